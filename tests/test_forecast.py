"""The forecast: against simulation and a plain grid, and on data of every kind."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import truncop as to

pytestmark = pytest.mark.filterwarnings("ignore::truncop.TruncopWarning")


def history(rate=40, severity=None, threshold=0.4, years=10, rng=1):
    return to.simulate_losses(to.Poisson(rate), severity or to.Lognormal(0, 2), threshold, years, rng)


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.fixture(scope="module")
def losses():
    return history()


@pytest.fixture(scope="module")
def plain(losses):
    return to.forecast(losses)


@pytest.mark.parametrize("options", [{}, {"reported_only": True}, {"cap": 3000.0}])
def test_quantiles_agree_with_simulation(losses, options):
    year, levels = to.forecast(losses, **options), np.array([0.1, 0.5, 0.9, 0.99, 0.999])
    totals = year.sample(100_000, rng=np.random.default_rng(1))
    below = (totals[:, None] <= year.quantile(levels)).mean(axis=0)
    assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / len(totals))).all()


def test_the_stated_error_covers_a_finer_computation(plain):
    coarse, fine = plain.estimate([0.5, 0.999]), plain.estimate([0.5, 0.999], tolerance=2e-5)
    assert (np.abs(coarse.value - fine.value) <= coarse.error).all()
    assert (coarse.error <= 1e-3 * coarse.value).all()


def test_a_familys_evidence_and_tail_against_a_plain_grid():
    """The lognormal part, from SciPy alone: a grid in the threshold's score t and in ln m."""
    losses = to.Losses(to.Truncated(to.Lognormal(0, 1), 1).sample(30, rng=3), 1, years=5)
    t, log_m = np.meshgrid(np.linspace(-12, special.ndtri(0.99), 1500), np.linspace(-2, 1, 200))
    half, quarter, near, far = (stats.norm.isf(stats.norm.sf(t) * p) for p in (0.5, 0.25, *np.exp([-4, -9])))
    sigma, w = np.exp(log_m) / (half - t), np.log((quarter - half) / (half - t))
    prior = np.gradient(w, t[0], axis=1) / 8 * (0.01 + special.expit((1 - sigma * (far - near) / 5) / 0.1))
    x = losses.amounts[:, None, None]
    loglik = (stats.lognorm.logpdf(x, sigma, scale=np.exp(-t * sigma)) - stats.norm.logsf(t)).sum(axis=0)

    def integral(values):
        return np.trapezoid(np.trapezoid(np.exp(loglik) * prior * values, t[0]), log_m[:, 0])

    part = to.forecast(losses).posterior.components[0]
    assert part.log_evidence == pytest.approx(np.log(integral(1)), abs=1e-3)
    count, size, weights = part.nodes(2)
    tail = stats.norm.sf(t + np.log(300) / sigma) / stats.norm.sf(t)
    assert weights @ (count.mean * size.sf(300)) == pytest.approx(
        6.1 * integral(tail) / integral(1), rel=1e-3
    )


def test_it_is_repeatable_picklable_and_frozen(losses, plain):
    assert to.forecast(losses).quantile() == plain.quantile() == pickle.loads(pickle.dumps(plain)).quantile()
    with pytest.raises(AttributeError):
        plain.tolerance = 0.5
    with pytest.raises(TypeError):
        plain.families["gpd"] = 1


def test_the_parts_add_up_and_bracket_the_capital(plain):
    parts = plain.parts()
    assert list(parts) == ["family", "join", "losses", "weight", "capital"]
    assert parts.weight.sum() == pytest.approx(1)
    assert parts.groupby("family").weight.sum().to_dict() == pytest.approx(dict(plain.families))
    assert parts.capital.min() < plain.quantile() < parts.capital.max()


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.floats(-6, 9), st.integers(0, 1000))
def test_the_currency_does_not_matter(power, seed):
    small, unit = history(rate=12, rng=seed), 10**power
    large = to.Losses(small.amounts * unit, 0.4 * unit, dates=small.dates, start=2001, end=2010)
    assert to.forecast(large).quantile() / unit == pytest.approx(to.forecast(small).quantile(), rel=2e-3)


def test_a_heavy_tail_is_covered_where_the_lognormal_fails():
    truth = to.AnnualLoss(to.Poisson(250), stats.burr12(2, 0.6))
    losses = to.simulate_losses(truth.frequency, truth.severity, 0.3, 10, rng=1)
    assert to.fit(losses).predictive().quantile() < truth.quantile() / 4
    assert 0.5 < to.forecast(losses).quantile() / truth.quantile() < 3


def test_a_light_tail_costs_little():
    truth = to.AnnualLoss(to.Poisson(300), to.Gamma(2, 1))
    assert 1 < to.forecast(history(300, truth.severity, 0.5)).quantile() / truth.quantile() < 1.25


def by_year(counts, last_day=364, rng=1):
    generator = np.random.default_rng(rng)
    first = np.repeat(np.arange(2010, 2010 + len(counts)), counts).astype(str).astype("M8[D]")
    dates = first + generator.integers(0, 365, sum(counts)).astype("m8[D]")
    kept = dates <= first[-1] + np.timedelta64(last_day, "D")
    amounts = to.Truncated(to.Lognormal(0, 1), 0.5).sample(sum(counts), generator)
    return to.Losses(amounts[kept], 0.5, dates=dates[kept])


def test_a_trend_is_carried_forward_unless_turned_off():
    counts = [round(60 * 1.12**year) for year in range(10)]
    rising, steady = (to.forecast(by_year(counts), trend=trend) for trend in (True, False))
    assert rising.counts.mean == pytest.approx(60 * 1.12**10, rel=0.03)
    assert steady.counts.growth == 0 and steady.counts.mean == pytest.approx(np.mean(counts), rel=0.15)
    assert rising.quantile(0.5) > 1.4 * steady.quantile(0.5)


def test_years_that_differ_widen_the_forecast():
    calm, wild = (
        to.forecast(by_year(counts)) for counts in ([100] * 8, [60, 150, 70, 130, 160, 50, 70, 110])
    )
    assert wild.counts.spread > 0.3 > 0.1 > calm.counts.spread
    assert wild.quantile(0.9) > 1.3 * calm.quantile(0.9)


@pytest.mark.parametrize("last, last_day", [(100, 90), (100, 250), (55, 364), (10, 364)])
def test_a_short_or_thin_last_year_is_no_fall(last, last_day):
    found = to.forecast(by_year([100] * 8 + [last], last_day))
    assert found.counts.mean == pytest.approx(100, rel=0.05)
    assert "incomplete_year" in codes(found)


def test_a_threshold_that_changes_is_no_trend():
    thresholds = {year: 0.3 if year < 2006 else 2.0 for year in range(2001, 2011)}
    found = to.forecast(history(400, to.Lognormal(0, 1), thresholds), reported_only=True)
    assert abs(found.counts.growth) < 3 * found.counts.growth_error
    truth = to.AnnualLoss(to.Poisson(400 * to.Lognormal(0, 1).sf(2)), to.Truncated(to.Lognormal(0, 1), 2))
    assert found.quantile(0.5) == pytest.approx(truth.quantile(0.5), rel=0.12)


def test_restating_for_inflation_undoes_it():
    steady = history(300, to.Lognormal(0, 1), 0.2)
    nominal = steady.amounts * 1.08 ** (steady.dates.astype("M8[Y]").astype(int) - 40)
    seen = to.Losses(nominal[nominal >= 0.5], 0.5, dates=steady.dates[nominal >= 0.5]).restate(0.08)
    assert to.forecast(seen).quantile(0.5) == pytest.approx(to.forecast(steady).quantile(0.5), rel=0.1)


@pytest.mark.parametrize("kind", ["deductibles", "limits", "rounding"])
def test_deductibles_limits_and_rounding_leave_the_forecast_in_place(kind):
    whole = history(300, to.Lognormal(1, 1), 1.0)
    x, generator = whole.amounts, np.random.default_rng(2)
    if kind == "deductibles":
        deductible = generator.choice([1.0, 2.0, 6.0], len(x))
        seen = to.Losses(x[x >= deductible], 1, 10, deductible=deductible[x >= deductible])
    elif kind == "limits":
        limit = generator.choice([3.0, 10.0, np.inf], len(x))
        seen = to.Losses(np.minimum(x, limit), 1, 10, limit=limit)
    else:
        seen = to.Losses(np.round(x), 1, 10)
    expected = to.forecast(to.Losses(x, 1, 10)).quantile([0.5, 0.99])
    np.testing.assert_allclose(to.forecast(seen).quantile([0.5, 0.99]), expected, rtol=0.08)
    assert "forecast_rejected" not in codes(to.forecast(seen))


def test_a_belief_about_sigma_selects_the_lognormal(losses):
    undated, prior = to.Losses(losses.amounts, 0.4, 10), to.Prior(sigma=(1.8, 2.2))
    found = to.forecast(undated, prior=prior)
    assert dict(found.families) == {"lognormal": 1}
    assert found.quantile() == pytest.approx(to.fit(undated).predictive(prior=prior).quantile(), rel=1e-3)


def test_a_belief_about_a_shape_needs_its_family(losses):
    with pytest.raises(ValueError, match="severity"):
        to.forecast(losses, prior=to.Prior(shape=(0.3, 0.6)))
    assert dict(to.forecast(losses, prior=to.Prior(shape=(0.3, 0.6)), severity="gpd").families) == {"gpd": 1}


@pytest.mark.parametrize(
    "prior",
    [
        to.Prior(quantiles={0.9999: (1200, 2400)}),
        to.Prior(scenarios=[to.Scenario(1700, years=(150, 400))]),
        history(2000, threshold=20, rng=5),
    ],
    ids=["quantile", "scenario", "external"],
)
def test_true_knowledge_of_the_tail_brings_the_capital_nearer_the_truth(losses, plain, prior):
    truth, found = (
        to.AnnualLoss(to.Poisson(40), to.Lognormal(0, 2)).quantile(),
        to.forecast(losses, prior=prior),
    )
    assert abs(np.log(found.quantile() / truth)) < abs(np.log(plain.quantile() / truth))
    assert not codes(found) & {"prior_conflict", "scenario_conflict"}


@pytest.mark.parametrize("prior", [to.Prior(missing=(0.69, 0.71)), to.Prior(rate=(98, 102))])
def test_a_belief_about_the_missing_losses_sets_their_number(prior):
    seen = history(100, to.Lognormal(0, 1), np.exp(special.ndtri(0.7)))
    mixtures = to.forecast(to.Losses(seen.amounts, seen.threshold, 10), prior=prior).mixtures(1)
    assert sum(rows.weights @ rows.frequency.mean for rows in mixtures) == pytest.approx(100, rel=0.12)


@pytest.mark.parametrize(
    "prior, code",
    [
        (to.Prior(scenarios=[to.Scenario(20, years=(50, 100))]), "scenario_conflict"),
        (to.Prior(quantiles={0.5: (100, 200)}), "prior_conflict"),
        (to.Prior(rate=(5, 8)), "prior_conflict"),
    ],
)
def test_a_belief_that_the_data_contradict_is_named(losses, prior, code):
    assert code in codes(to.forecast(losses, prior=prior))


def test_the_bound_on_missing_losses_holds_in_every_row(danish):
    for bound in (0.99, 0.7):
        for rows in to.forecast(danish, max_missing=bound).posterior.mixtures(0):
            assert rows.severity.cdf(1.0).max() < bound + 0.03  # a splice's body is rescaled a little


def test_the_danish_capital_is_near_that_of_the_families_that_fit(danish):
    found = to.forecast(danish)
    assert 3500 < found.quantile() < 12_000 and "forecast_rejected" not in codes(found)


def test_caps_covers_and_horizons(losses, plain):
    cover = to.Cover(500, retention=100)
    assert to.forecast(losses, cap=3000).quantile() < plain.quantile()
    assert plain.ceded(cover).mean() < np.inf == plain.mean()
    assert plain.net(cover).quantile() < plain.quantile() < plain.over(2.25).quantile()
    assert plain.over(3).quantile(0.5) == pytest.approx(np.median(plain.over(3).sample(20_000, 1)), rel=0.02)
    with pytest.raises(ValueError, match="largest observed loss"):
        to.forecast(losses, cap=10)


def test_the_tail_and_the_quantile_are_inverses(plain):
    found = optimize.brentq(lambda x: plain.sf(x) - 0.01, 100, 1e5, rtol=1e-4)
    assert found == pytest.approx(plain.quantile(0.99), rel=2e-3)


def test_it_runs_the_checks_of_every_route(losses):
    assert "threshold_gap" in codes(to.forecast(to.Losses(losses.amounts * 1000, 0.4, 10)))
    assert "few_losses" in codes(to.forecast(to.Losses([12, 30, 400], 10, 2)))
    with pytest.warns(to.TruncopWarning, match="few_losses"):
        to.forecast(to.Losses([12, 30, 400], 10, 2))


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"losses": [1, 2, 3]}, "losses must be"),
        ({"losses": to.Losses([5, 6], 1, 1)}, "Too few"),
        ({"losses": to.Losses([5] * 9, 1, 1)}, "are equal"),
        ({"max_missing": 1}, "max_missing"),
        ({"trend": "no"}, "trend"),
        ({"reported_only": 0.999}, "reported_only"),
        ({"prior": "vague"}, "Losses or a Fit"),
        ({"severity": "pareto"}, "severity"),
    ],
)
def test_bad_arguments(losses, options, cause):
    with pytest.raises(ValueError, match=cause):
        to.forecast(**{"losses": losses} | options)
