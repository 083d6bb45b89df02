"The fits against reference values, a general optimiser, and their invariances."

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import differentiate, optimize, stats

import truncop as to
from truncop.inference.likelihood import Likelihood
from truncop.inference.mle import maximise, search_slowly
from truncop.validation.variations import refit_samples, sample_of

pytestmark = pytest.mark.filterwarnings("error", "ignore::truncop.TruncopWarning")
REFERENCE = pd.read_csv(Path(__file__).parent / "reference/fits.csv")
TWINS = {
    "lognormal": (to.Lognormal(1, 1.5), lambda a, b: stats.lognorm(b, scale=np.exp(a))),
    "gpd": (to.GPD(0.4, 3), lambda a, b: stats.genpareto(a, scale=b)),
    "weibull": (to.Weibull(0.7, 3), lambda a, b: stats.weibull_min(a, scale=b)),
    "gamma": (to.Gamma(2, 3), lambda a, b: stats.gamma(a, scale=b)),
    "loglogistic": (to.LogLogistic(1.5, 3), lambda a, b: stats.fisk(a, scale=b)),
}


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: f"{row.data}-{row.model}")
def test_real_files(request, row):
    danish = row.data == "danishuni.csv"
    path = request.getfixturevalue("danish_file") if danish else request.getfixturevalue("data") / row.data
    columns = {"amount": "CPI-Adjusted Cost", "date": "Begin Date"} if "events" in row.data else {}
    fit = to.fit(to.read_losses(path, row.threshold, **columns), row.model)
    assert fit.params == pytest.approx({"mu": row.mu, "sigma": row.sigma, "rate": row.rate}, rel=1e-6)
    assert fit.annual_loss().quantile(0.999) == pytest.approx(row.capital, rel=1e-6)
    if not math.isnan(row.predictive_capital):
        assert fit.predictive().quantile(0.999) == pytest.approx(row.predictive_capital, rel=1e-4)


def test_published_danish_gpd(danish):
    "McNeil (1997): 109 excesses over 10, with shape 0.497 and scale 6.98."
    fit = to.fit(danish.above(10), "shifted", "gpd")
    assert fit.losses.count == 109
    assert (round(fit.params["shape"], 3), round(fit.params["scale"], 2)) == (0.497, 6.98)


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("name", TWINS)
def test_equation_34_by_brute_force(name, changing):
    "The paper's full likelihood, written with SciPy, has the same maximum and the same curvature."
    truth, twin = TWINS[name]
    thresholds = np.array([1.0, 1, 2, 3]) if changing else np.full(4, 2.0)
    losses = to.simulate_losses(to.Poisson(300), truth, dict(enumerate(thresholds, 2001)), 4, rng=1)
    fit = to.fit(losses, severity=name)
    best = np.array(list(fit.params.values()))

    def cost(relative):
        a, b, rate = (np.asarray(x * scale)[..., None] for x, scale in zip(relative, best, strict=True))
        amounts = twin(a, b).logpdf(losses.amounts) - twin(a, b).logsf(losses.thresholds)
        counts = stats.poisson.logpmf(losses.periods.count, rate * twin(a, b).sf(thresholds))
        return -amounts.sum(axis=-1) - counts.sum(axis=-1)

    other = optimize.minimize(cost, [1.05, 0.95, 1.05], method="Nelder-Mead", options={"xatol": 1e-6})
    assert other.x == pytest.approx(1, rel=1e-4)
    hessian = differentiate.hessian(cost, np.ones(3), initial_step=0.01, order=4, maxiter=1).ddf
    np.testing.assert_allclose(fit.cov, np.linalg.inv(hessian) * np.outer(best, best), rtol=2e-3)
    kept = twin(*best[:2]).sf(losses.thresholds)
    assert fit.loglik == pytest.approx(np.log(twin(*best[:2]).pdf(losses.amounts) / kept).sum())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(list(TWINS)),
    st.sampled_from(list(TWINS)),
    st.sampled_from(["unbiased", "shifted", "naive"]),
    st.sampled_from([0.3, 0.99]),
    st.floats(-12, 12),
    st.integers(0, 1000),
)
def test_any_currency_and_the_bound(truth, family, model, bound, power, seed):
    losses, unit = to.simulate_losses(to.Poisson(50), TWINS[truth][0], 2, 3, rng=seed), 10**power
    fit, scaled = (
        to.fit(to.Losses(losses.amounts * by, 2 * by, 3), model, family, max_missing=bound)
        for by in (1, unit)
    )
    assert scaled.annual_loss().quantile() == pytest.approx(
        unit * fit.annual_loss().quantile(), rel=1e-4, abs=0
    )
    missing = fit.severity.cdf(2) * (model == "unbiased")
    assert missing <= bound * (1 + 1e-9)
    assert ("at_bound" in [w.code for w in fit.warnings]) == (missing == pytest.approx(bound))


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0, 1.4])
def test_gpd_shapes_come_back(shape):
    truth = to.GPD(shape, 5)
    fit = to.fit(to.simulate_losses(to.Poisson(5000), truth, truth.quantile(0.3), 4, rng=1), severity="gpd")
    for name, value in {"shape": shape, "scale": 5, "rate": 5000}.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.stderr[name] < 0.15 * max(value, 1)


def test_a_boundary_is_named():
    even = to.Losses(np.linspace(1, 2, 200) ** 0.5, 0, 1)
    assert "shape_at_limit" in [w.code for w in to.fit(even, severity="gpd").warnings]


def test_negbin_at_its_poisson_limit():
    losses = to.Losses(to.Lognormal(0, 1).sample(200, rng=1), 0, dates=np.repeat(range(2001, 2006), 40))
    limit, poisson = to.fit(losses, frequency="negbin"), to.fit(losses)
    assert limit.params == poisson.params | {"size": math.inf}
    assert [w.code for w in limit.warnings] == ["poisson_limit"]
    assert limit.predictive().quantile() == poisson.predictive().quantile()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"model": "truncated"}, "model must be one of"),
        ({"severity": "pareto"}, "severity must be one of"),
        ({"frequency": "negbin"}, "at least 3 calendar years"),
        ({"max_missing": 1}, "max_missing must be strictly between 0 and 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        to.fit(to.Losses([1, 2, 3, 4], 1, 1), **options)


@pytest.mark.parametrize("family", TWINS)
def test_a_threshold_far_in_the_tail_of_a_trial_severity(family):
    "A tail that underflowed to 0 would give the losses above it an infinite likelihood."
    thresholds = {2001: 60, 2002: 20, 2003: 0.5}
    losses = to.simulate_losses(to.Poisson(40), to.Lognormal(3, 2), thresholds, 3, rng=0)
    apart, pooled = (to.fit(losses, severity=family, frequency=name) for name in ("negbin", "poisson"))
    assert 0 <= apart.loglik - pooled.loglik < 3
    assert apart.params["rate"] == pytest.approx(pooled.params["rate"], rel=2)


@pytest.mark.parametrize("model", ["unbiased", "shifted"])
@pytest.mark.parametrize("frequency", ["poisson", "negbin"])
def test_a_threshold_past_the_end_of_a_bounded_severity(model, frequency):
    "No loss can reach the threshold of 2003, and no excess any threshold."
    rng = np.random.default_rng(1)
    amounts, years = rng.uniform(10, 12, 200), rng.choice([2001, 2002, 2004], 200)
    losses = to.Losses(amounts, {2001: 10, 2002: 10, 2003: 50, 2004: 10}, dates=years)
    uniform = -200 * math.log(amounts.max() - 10)  # the GPD of shape -1
    assert to.fit(losses, model, "gpd", frequency).loglik == pytest.approx(uniform, abs=1)


def claims(truth, rate=150, rng=1):
    "Four years of claims on 300 policies, each with its own deductible, and most with a limit."
    generator = np.random.default_rng(rng)
    deductible, limit = (truth.quantile(generator.uniform(*ends, 300)) for ends in [(0, 0.6), (0.8, 0.99)])
    limit[::4] = np.nan
    return to.simulate_losses(to.Poisson(rate), truth, 0, 4, generator, deductible=deductible, limit=limit)


def scipy_fit(twin, start, low, high, cuts):
    "The best parameters, as multiples of `start`, and the log-likelihood, for sizes from `low` to `high`."
    exact, width = low == high, np.where(high < np.inf, high - low, 1)

    def cost(relative):
        model = twin(*relative * start)
        ranges = (model.sf(low) - model.sf(high))[~exact] / width[~exact]
        return model.logsf(cuts).sum() - model.logpdf(low[exact]).sum() - np.log(ranges).sum()

    found = optimize.minimize(cost, [1.02, 0.98], method="Nelder-Mead", options={"xatol": 1e-5})
    return found.x, -found.fun


@pytest.mark.parametrize("model", ["unbiased", "shifted", "naive"])
@pytest.mark.parametrize("name", TWINS)
def test_deductibles_and_limits_by_brute_force(name, model):
    truth, twin = TWINS[name]
    losses = claims(truth)
    fit, cuts = to.fit(losses, model, name), losses.thresholds
    a, b, rate = fit.params.values()
    low, cuts = losses.amounts - cuts * (model == "shifted"), cuts * (model == "unbiased")
    relative, loglik = scipy_fit(twin, np.array([a, b]), low, np.where(losses.censored, np.inf, low), cuts)
    assert losses.censored.sum() > 30 and relative == pytest.approx(1, rel=1e-4)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert rate == pytest.approx((1 / twin(a, b).sf(cuts)).sum() / 4, rel=1e-6)


@pytest.mark.parametrize("name", TWINS)
def test_rounded_and_limited_by_brute_force(name):
    truth, twin = TWINS[name]
    sizes = np.minimum(truth.sample(1500, rng=1).round(), 12)
    losses = to.Losses(sizes[sizes >= 2], 2, 5, limit=12)
    fit, x = to.fit(losses, severity=name), losses.amounts
    a, b, rate = fit.params.values()
    high = np.where(x < 12, x + 0.5, np.inf)
    relative, loglik = scipy_fit(twin, np.array([a, b]), x - 0.5, high, np.full(len(x), 1.5))
    assert relative == pytest.approx(1, rel=1e-4) and fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert rate == pytest.approx(len(x) / 5 / twin(a, b).sf(1.5))


@pytest.mark.parametrize("name", TWINS)
def test_true_parameters_come_back_from_claims(name):
    truth = TWINS[name][0]
    fit = to.fit(claims(truth, rate=20_000), severity=name)
    for parameter, value in (vars(truth) | {"rate": 20_000}).items():
        assert abs(fit.params[parameter] - value) < 3.5 * fit.stderr[parameter] < 0.15 * value


def test_standard_errors_with_deductibles_are_the_spread_of_the_estimates():
    "The weights are so unequal here that counting every claim alike would give half the rate's error."
    truth, terms = (to.Poisson(500), to.Lognormal(0, 1)), {"deductible": [0, 7], "limit": 12}
    fits = [to.fit(to.simulate_losses(*truth, 0, 4, seed, **terms)) for seed in range(300)]
    for name in ("mu", "sigma", "rate"):
        stated = np.mean([fit.stderr[name] for fit in fits])
        assert np.std([fit.params[name] for fit in fits]) == pytest.approx(stated, rel=0.13)
    drawn = fits[0].predictive().posterior.sample(4000, rng=1)
    assert drawn["rate"].std() == pytest.approx(fits[0].stderr["rate"], rel=0.15)


@pytest.mark.parametrize("first", ["threshold", "rounding"])
def test_rounding_to_thousands_leaves_the_capital(first):
    sizes = to.Lognormal(9, 2).sample(5000, rng=2)
    rounded = sizes.round(-3)[(sizes if first == "threshold" else sizes.round(-3)) >= 10_000]
    exact, allowed, ignored = (
        to.fit(to.Losses(amounts, 10_000, 10, rounding=step)).predictive().quantile(0.999)
        for amounts, step in [(sizes[sizes >= 10_000], None), (rounded, None), (rounded, 0)]
    )
    assert allowed == pytest.approx(exact, rel=0.05)
    assert (ignored > 1.15 * exact) == (first == "rounding")


def test_one_deductible_is_a_threshold():
    amounts = to.Truncated(to.Lognormal(3, 2), 10).sample(200, rng=1)
    expected = to.fit(to.Losses(amounts, 10, 4)).params
    for terms in [
        {"deductible": 10},
        {"threshold": 10, "deductible": np.linspace(0, 10, 200), "limit": np.nan},
    ]:
        assert to.fit(to.Losses(amounts, years=4, **terms)).params == pytest.approx(expected, rel=1e-12)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(["gross", "net"]), st.floats(-0.05, 0.2))
def test_selections_keep_each_loss_whole(seed, basis, inflation):
    rng = np.random.default_rng(seed)
    deductible, limit = rng.choice([0, 20, 50], 300), rng.choice([200, 900, np.nan], 300)
    gross = np.fmin(
        to.Truncated(to.Lognormal(4, 1), np.maximum(deductible, 10)).sample(300, rng).round(-1), limit
    )
    gross, year = np.maximum(gross, 10), rng.integers(2001, 2006, 300)
    terms = {"deductible": deductible, "limit": limit, "recovery": rng.choice([0, 10], 300), "basis": basis}
    losses = to.Losses(gross, 10, dates=year, cells=rng.choice(["a", "b"], 300), **terms)

    def rows(each):
        columns = [
            each.amounts,
            each.gross,
            each.thresholds,
            each.limits,
            *each.bounds,
            each.dates.astype(int),
        ]
        return np.array(columns).T

    whole, year = rows(losses), losses.dates.astype(int) + 1970
    assert losses.rounding == 10
    assert np.array_equal(rows(losses.between(2002, 2003)), whole[(year >= 2002) & (year <= 2003)])
    assert np.array_equal(rows(losses.by_cell()["a"]), whole[losses.cells == "a"])
    assert np.array_equal(rows(losses.with_amounts(losses.amounts + 1).pooled()), whole)
    assert np.array_equal(
        rows(losses.above(60))[:, [0, 1, 3, 4, 5]], whole[whole[:, 0] >= 60][:, [0, 1, 3, 4, 5]]
    )
    restated = losses.restate(inflation)
    np.testing.assert_allclose(
        rows(restated)[:, :6], whole[:, :6] * (1 + inflation) ** (2005 - year[:, None])
    )
    assert np.array_equal(restated.censored, losses.censored)


def test_events_are_added_up_before_the_threshold_and_the_limit():
    bookings = {"event": list("AABBCD"), "dates": [2021, 2020, 2021, 2021, 2022, 2022], "limit": 30}
    losses = to.Losses([6, 7, 20, 10, 4, 11], 10, recovery=[1, np.nan, 0, 5, 0, 3], basis="net", **bookings)
    assert (losses.amounts.tolist(), losses.gross.tolist()) == ([12, 25], [13, 30])
    assert losses.censored.tolist() == [False, True] and losses.periods.count.tolist() == [1, 1, 0]
    assert [w.code for w in losses.warnings] == ["totals_left_out", "many_at_limit"]


def test_an_amount_above_its_limit_is_exact_and_named():
    losses = to.Losses([5, 10, 12], 1, 1, limit=10)
    assert losses.censored.tolist() == [False, True, False] and losses.warnings[0].code == "above_limit"
    assert losses.above(11).warnings[-1].code == "limit_below_threshold"


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.sampled_from(list(TWINS)), st.sampled_from(list(TWINS)), st.sampled_from([8, 60]), st.integers(0, 999)
)
def test_newton_finds_what_the_slow_search_finds(truth, family, count, seed):
    amounts = to.Truncated(TWINS[truth][0], 3).sample(count, seed)
    likelihood = Likelihood.of(type(TWINS[family][0]), to.Losses(amounts, 3, 1), max_missing=0.9)
    fast, slow = maximise(likelihood), search_slowly(likelihood)
    assert likelihood(*fast) > likelihood(*slow) - 1e-5
    assert likelihood.log_reported(*fast) >= math.log(0.1) - 1e-9


@pytest.mark.parametrize("name", TWINS)
def test_a_batch_of_refits_is_each_refit(name):
    "A batch is condensed more coarsely, which must stay far below the sampling noise."
    fit = to.fit(claims(TWINS[name][0], rate=20), severity=name)
    samples = [sample_of(fit).redrawn(fit.severity, seed) for seed in range(6)]
    singly = [maximise(Likelihood.of(type(fit.severity), sample, 0.99))[1] for sample in samples]
    assert refit_samples(fit, samples).shape == pytest.approx(singly, abs=0.01 * np.std(singly))


def test_a_cap_bounds_each_loss_but_not_below_one_that_happened():
    fit = to.fit(to.simulate_losses(to.Poisson(20), to.Lognormal(3, 2), 10, 4, rng=1))
    largest = fit.losses.amounts.max()
    for year in (fit.annual_loss, fit.predictive):
        assert year(cap=largest).quantile(0.999) < year().quantile(0.999) / 2
        with pytest.raises(ValueError, match="largest observed loss"):
            year(cap=0.99 * largest)
