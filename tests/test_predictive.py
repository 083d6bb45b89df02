"The predictive distribution against simulation, closed forms, and a Metropolis chain."

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import truncop as to
from truncop.aggregation import mixtures as averaging
from truncop.aggregation.annual_loss import quantiles, tails

pytestmark = pytest.mark.filterwarnings("error", "ignore::truncop.TruncopWarning")


def agrees_with_simulation(predictive, n=60_000):
    years, levels = predictive.sample(n, rng=1), np.array([0.5, 0.99, 0.999])
    found = predictive.estimate(levels)
    assert (found.error <= predictive.tolerance * found.value).all()
    for level, quantile in zip(levels, found.value, strict=True):
        # A quantile on an atom has too few years above it, and too many at or above it.
        above, from_it = (years > quantile * (1 + 1e-9)).sum(), (years >= quantile * (1 - 1e-9)).sum()
        assert min(stats.binom.sf(above - 1, n, 1 - level), stats.binom.cdf(from_it, n, 1 - level)) > 5e-4
    return years


@pytest.mark.parametrize(
    "truth",
    [to.GPD(0.5, 2), to.GPD(-0.2, 4), to.Weibull(0.7, 3), to.Gamma(2, 2), to.LogLogistic(2, 3)],
    ids=repr,
)
@pytest.mark.parametrize("model", ["unbiased", "shifted"])
def test_each_family(truth, model):
    losses = to.simulate_losses(to.Poisson(12), truth, threshold=1, years=10, rng=1)
    agrees_with_simulation(to.fit(losses, model, type(truth).__name__).predictive())


@pytest.mark.parametrize("options", [{}, {"method": "normal"}, {"reported_only": True}], ids=str)
@pytest.mark.parametrize("frequency", ["poisson", "negbin"])
def test_counts_and_changing_thresholds(frequency, options):
    thresholds = {year: 0.5 if year < 2006 else 1.0 for year in range(2001, 2011)}
    losses = to.simulate_losses(to.NegativeBinomial(25, 4), to.Lognormal(0.5, 1), thresholds, 10, rng=1)
    agrees_with_simulation(to.fit(losses, frequency=frequency).predictive(**options))


def log_jeffreys(mu, sigma, cut):
    "In (mu, ln sigma), from the moments of a truncated normal."
    t = (cut - mu) / sigma
    moments = [np.ones_like(t), np.exp(stats.norm.logpdf(t) - special.log_ndtr(-t))]
    for k in range(2, 5):
        moments.append((k - 1) * moments[k - 2] + t ** (k - 1) * moments[1])
    _, a, b, c, d = moments
    return np.log((b - a * a) * (d - b * b) - (c - a * b) ** 2) / 2 - np.log(sigma)


def log_truncated(losses, mu, sigma):
    logs, t = np.log(losses.amounts), (np.log(losses.threshold) - mu) / sigma
    each = -np.log(sigma) - (logs.var() + (logs.mean() - mu) ** 2) / (2 * sigma**2) - special.log_ndtr(-t)
    return np.where(t < special.ndtri(0.99), losses.count * each, -np.inf)


def belief(value, low, high):
    return stats.norm.logpdf(value, (low + high) / 2, (high - low) / 2 / special.ndtri(0.95))


OWN = to.simulate_losses(to.Poisson(30), to.Lognormal(3, 1.2), threshold=15, years=5, rng=1)
EXTERNAL = to.simulate_losses(to.Poisson(100), to.Lognormal(3, 1.2), threshold=40, years=5, rng=2)
RATE = stats.gamma(25, scale=1.2)
IMAGINED = {
    400: stats.gamma(8, scale=1 / 30),
    1000: stats.gamma(3, scale=1 / 300),
}  # losses a year above each
SCENARIOS = [to.Scenario(x, 1 / np.flip(rate.interval(0.9))) for x, rate in IMAGINED.items()]


def log_scenarios(rate, mu, sigma):
    "As a density in the logs of the yearly counts."
    above = {x: rate * special.ndtr((mu - np.log(x)) / sigma) for x in IMAGINED}
    return sum(IMAGINED[x].logpdf(count) + np.log(count) for x, count in above.items())


PRIORS = {
    "default": (None, lambda mu, sigma, t: 0),
    "missing": (to.Prior(missing=(0.3, 0.5)), lambda mu, sigma, t: belief(t, *special.ndtri([0.3, 0.5]))),
    "sigma and quantile": (
        to.Prior(sigma=(1, 1.5), quantiles={0.99: (200, 500)}),
        lambda mu, sigma, t: (
            belief(np.log(sigma), 0, np.log(1.5))
            + belief(mu + sigma * special.ndtri(0.99), *np.log([200, 500]))
        ),
    ),
    "rate": (to.Prior(rate=RATE.interval(0.9)), lambda mu, sigma, t: 0),
    "scenarios": (to.Prior(scenarios=SCENARIOS), lambda mu, sigma, t: 0),
    "external": (EXTERNAL, lambda mu, sigma, t: log_truncated(EXTERNAL, mu, sigma)),
}


@pytest.mark.parametrize("name", PRIORS)
def test_against_metropolis(name):
    prior, log_belief = PRIORS[name]

    def log_posterior(x):
        "In (mu, ln sigma, ln theta)."
        mu, sigma, theta = x[0], np.exp(x[1]), np.exp(x[2])
        t = (np.log(15) - mu) / sigma
        rate = theta / special.ndtr(-t)
        of_rate = RATE.logpdf(rate) + np.log(rate) if name == "rate" else x[2] / 2
        if name == "scenarios":
            of_rate += log_scenarios(rate, mu, sigma)
        of_severity = log_jeffreys(mu, sigma, np.log(40 if name == "external" else 15)) + log_belief(
            mu, sigma, t
        )
        return log_truncated(OWN, mu, sigma) + OWN.count * x[2] - 5 * theta + of_rate + of_severity

    rng, chains = np.random.default_rng(1), 8000
    x = np.array([[3], [0.2], [3]]) + 0.03 * rng.standard_normal((3, chains))
    with np.errstate(all="ignore"):
        height = log_posterior(x)
        for _ in range(400):  # each step is a difference of two other chains, so it follows the ridge
            proposed = x + rng.uniform(0, 1, chains) * (
                x[:, rng.permutation(chains)] - x[:, rng.permutation(chains)]
            )
            new = log_posterior(proposed)
            taken = np.log(rng.random(chains)) < new - height
            x[:, taken], height[taken] = proposed[:, taken], new[taken]

    predictive = to.fit(OWN).predictive(prior=prior)
    severity = to.Lognormal(x[0], np.exp(x[1]))
    exceeded = tails(to.Poisson(np.exp(x[2]) / severity.sf(15)), severity, predictive.quantile(0.99))
    error = exceeded.std() / chains**0.5
    assert abs(exceeded.mean() - 0.01) < 3.5 * error < 0.0012
    assert stats.ks_2samp(predictive.posterior.sample(chains, rng=2)["sigma"], severity.sigma).pvalue > 1e-3
    assert not [w for w in predictive.warnings if "conflict" in w.code]


@pytest.mark.parametrize(
    "prior",
    [
        to.Prior(sigma=(3, 3.5)),
        to.Prior(missing=(0.0001, 0.001)),
        to.Prior(rate=(2, 4)),
        to.Prior(quantiles={0.99: (2e5, 5e5)}),
        to.Prior(external=to.Losses(EXTERNAL.amounts * 10, 0, 5)),
    ],
    ids=["sigma", "missing", "rate", "quantile", "external"],
)
def test_conflicts_are_named(prior):
    assert "prior_conflict" in [w.code for w in to.fit(OWN).predictive(prior=prior).warnings]


@pytest.mark.parametrize(
    "model, options, message",
    [
        ("naive", {"prior": to.Prior(missing=(0.1, 0.2))}, "unbiased"),
        ("shifted", {"prior": EXTERNAL}, "unbiased"),
        ("unbiased", {"prior": to.Prior(missing=(0.995, 0.999))}, "max_missing"),
        ("unbiased", {"prior": to.Prior(sigma=(1, 2)), "method": "normal"}, "exact"),
        ("unbiased", {"method": "mcmc"}, "method must be one of"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(ValueError, match=message):
        to.fit(OWN, model).predictive(**options)


def test_predictive_capital_scales():
    scaled = to.Losses(OWN.amounts * 1e9, 15e9, 5)
    assert to.fit(scaled).predictive().quantile() == pytest.approx(1e9 * to.fit(OWN).predictive().quantile())


FLAT_FEES = to.Losses(20_000 + np.arange(80) / 100, 10_000, years=5)


@pytest.mark.parametrize("severity", ["lognormal", "weibull"])
def test_losses_of_one_size_add_up_to_a_count_of_them(severity):
    found = to.fit(FLAT_FEES, severity=severity).predictive().estimate(0.999)
    assert abs(found.value - 20_000.4 * stats.nbinom.ppf(0.999, 80.5, 5 / 6)) <= found.error
    assert found.error <= 1e-4 * found.value


def test_a_spent_budget_stops_the_work_and_names_the_cause(monkeypatch):
    monkeypatch.setattr(averaging, "_BUDGET", 0)
    predictive = to.fit(FLAT_FEES).predictive()
    with pytest.warns(to.TruncopWarning, match="nearly of one size"):
        found = predictive.estimate(0.999)
    assert abs(found.value - 20_000.4 * stats.nbinom.ppf(0.999, 80.5, 5 / 6)) <= found.error
    assert max(predictive._mixtures) == 1


@pytest.mark.parametrize("severity", ["gpd", "weibull"])
def test_no_loss_reaches_the_latest_threshold(severity):
    rng = np.random.default_rng(1)
    amounts, years = rng.uniform(10, 20, 200), rng.choice([2001, 2002], 200)
    losses = to.Losses(amounts, {2001: 10, 2002: 10, 2003: 500}, dates=years, end=2003)
    fitted = to.fit(losses, severity=severity)
    assert fitted.annual_loss(reported_only=True).quantile(0.999) == 0
    assert fitted.predictive(reported_only=True).quantile(0.999) == 0


def counted(counts, severity, threshold=0):
    "Losses with these yearly counts."
    amounts = to.Truncated(severity, threshold).sample(sum(counts), rng=1)
    return to.Losses(amounts, threshold, dates=np.repeat(2001 + np.arange(len(counts)), counts))


@pytest.mark.parametrize("counts", [[10, 45, 22], [1900, 2300, 2050, 1700, 2150, 2000]], ids=str)
def test_overdispersed_counts_against_their_closed_form(counts):
    # Given the size r, next year's count is beta negative binomial. c = 1 / sqrt(r) has the weights below.
    fit = to.fit(counted(counts, to.Lognormal(10, 0.5)), frequency="negbin")
    n, c = np.array(counts), np.geomspace(1e-3, 10, 1000)
    r, first, second = c**-2, n.sum() + 0.5, len(n) * c**-2
    ways = (special.gammaln(n + r[:, None]) - special.gammaln(r[:, None])).sum(axis=1)
    weights = special.softmax(ways + special.betaln(first, second) - c)  # sqrt(r) cancels dc / d ln c
    k = np.arange(round(1.6 * n.mean()) + 1)[:, None]
    log_pmf = special.betaln(first + k, second + r) - special.betaln(first, second)
    log_pmf -= special.betaln(r, k + 1) + np.log(r + k)
    exact = 1 - (np.exp(log_pmf) @ weights).sum()
    [rows] = fit.predictive().posterior.mixtures(1)
    count, shares = rows.frequency, rows.weights
    _, first_rows, kind = np.unique(count.mean, return_index=True, return_inverse=True)
    found = 1 - (np.exp(count.take(first_rows).logpmf(k)) @ np.bincount(kind, shares)).sum()
    assert found == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    "severity, frequency, capital",
    [("lognormal", "poisson", 2051.083), ("lognormal", "negbin", 2350.072), ("gamma", "negbin", 1471.498)],
)
def test_danish_capital_is_as_released(danish, severity, frequency, capital):
    found = to.fit(danish, severity=severity, frequency=frequency).predictive().estimate(0.999)
    assert abs(found.value - capital) <= found.error <= 1e-4 * capital


STEADY = to.fit(OWN)
VARYING = to.fit(counted([18, 30, 22, 41, 25, 15, 33, 28], to.Lognormal(3, 1.2), 15), frequency="negbin")
COVER = to.Cover(limit=200, retention=100)
CHANGED = {
    "cap": lambda fit: fit.predictive(cap=1500),
    "nine quarters": lambda fit: fit.predictive().over(2.25),
    "ceded": lambda fit: fit.predictive().ceded(COVER),
    "net": lambda fit: fit.predictive(reported_only=True).over(0.5).net(COVER),
    "scenarios": lambda fit: fit.predictive(prior=to.Prior(scenarios=SCENARIOS)).over(2),
}


@pytest.mark.parametrize("name", CHANGED)
@pytest.mark.parametrize("fit", [STEADY, VARYING], ids=["poisson", "negbin"])
def test_caps_covers_and_horizons(fit, name):
    predictive = pickle.loads(pickle.dumps(CHANGED[name](fit)))
    years = agrees_with_simulation(predictive)
    if name not in ("cap", "ceded"):
        assert predictive.mean() == predictive.expected_shortfall(0.99) == np.inf
        return
    excess = np.maximum(years - predictive.quantile(0.99), 0) / 0.01
    shortfall = predictive.expected_shortfall(0.99) - predictive.quantile(0.99)
    for computed, drawn in [(predictive.mean(), years), (shortfall, excess)]:
        assert abs(computed - drawn.mean()) < 4 * stats.sem(drawn) < 0.3 * computed


def test_a_cover_applies_to_the_losses_of_each_simulated_year():
    rng, drawn = np.random.default_rng(1), STEADY.predictive().posterior.sample(1_000_000, rng=2)
    years = []
    for _ in range(2):
        year = np.repeat(np.arange(1_000_000), rng.poisson(drawn["rate"]))
        sizes = rng.lognormal(drawn["mu"][year], drawn["sigma"][year])
        years.append(np.bincount(year, np.clip(sizes - 100, 0, 200), 1_000_000))
    two_years = STEADY.predictive().over(2)
    assert two_years.ceded(COVER).var() == pytest.approx(sum(years).var(), rel=0.04)
    annual = to.Cover(200, 100, annual_limit=500, annual_retention=300)  # these renew each year
    one_year = STEADY.predictive().ceded(annual).mean()  # by inversion, so it adds no noise of its own
    assert one_year == pytest.approx(np.clip(np.array(years) - 300, 0, 500).mean(), rel=0.02)
    assert two_years.ceded(annual).mean() == pytest.approx(2 * one_year, rel=0.02)


def test_the_rate_is_drawn_once_for_a_horizon():
    count = to.fit(to.Losses(OWN.amounts, 0, 5)).predictive().over(4).over(2.5).ceded(to.Cover(1e-6))
    exact = stats.nbinom(OWN.count + 0.5, 5 / 15)
    assert [count.mean() * 1e6, count.var() * 1e12] == pytest.approx(exact.stats("mv"), rel=1e-6)


def test_a_cap_cannot_bound_the_mean_of_three_wild_years():
    fit = to.fit(counted([10, 45, 22], to.Lognormal(0, 1)), frequency="negbin")
    with pytest.warns(to.TruncopWarning, match="far higher rate"):
        assert fit.predictive(cap=100).mean() == np.inf


def test_scenarios_weigh_on_overdispersed_counts_as_a_likelihood():
    drawn = VARYING.predictive().posterior.sample(200_000, rng=1)
    weights = special.softmax(log_scenarios(drawn["rate"], drawn["mu"], drawn["sigma"]))
    count, severity, shares = VARYING.predictive(prior=to.Prior(scenarios=SCENARIOS)).posterior.nodes(1)
    for name, values in {"sigma": severity.sigma, "rate": count.mean, "size": count.size}.items():
        logs = np.log(drawn[name])
        error = np.linalg.norm(weights * (logs - weights @ logs))
        assert abs(shares @ np.log(values) - weights @ logs) < 4 * error < 0.05


@pytest.mark.parametrize("fit", [STEADY, VARYING], ids=["poisson", "negbin"])
@pytest.mark.parametrize("amount, years, words", [(100, (20, 50), "more common"), (1e6, (2, 5), "rarer")])
def test_a_scenario_against_the_data_is_named(fit, amount, years, words):
    with pytest.warns(to.TruncopWarning, match=f"scenario_conflict.*Flood.*far {words}"):
        fit.predictive(prior=to.Prior(scenarios=[to.Scenario(amount, years, "Flood")]))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(100, 3000), st.floats(1, 100))
def test_a_more_alarming_scenario_raises_the_capital(amount, years):
    mild, alarming = (to.Prior(scenarios=[to.Scenario(amount, (n, 4 * n))]) for n in (2 * years, years))
    assert STEADY.predictive(prior=mild).quantile() < STEADY.predictive(prior=alarming).quantile()


@pytest.mark.parametrize("fields", [{"deductible": [15, 30, 60]}, {"limit": 150}, {"step": 10}], ids=str)
def test_the_posterior_finds_the_truth_through_deductibles_limits_and_rounding(fields):
    amounts = to.Truncated(to.Lognormal(4, 1), 15).sample(3000, rng=1)
    if "deductible" in fields:
        own = np.resize(fields["deductible"], 3000)
        losses = to.Losses(amounts[amounts > own], 15, 10, deductible=own[amounts > own])
    elif "limit" in fields:
        losses = to.Losses(np.minimum(amounts, 150), 15, 10, limit=150)
    else:
        losses = to.Losses(np.round(amounts, -1), 15, 10)
    drawn = to.fit(losses).predictive().posterior.sample(4000, rng=1)
    for name, truth in {"mu": 4, "sigma": 1, "rate": 300 / to.Lognormal(4, 1).sf(15)}.items():
        assert abs(drawn[name].mean() - truth) < 3 * drawn[name].std() < 0.15 * truth


OUTAGE = [to.Scenario(1e6, (2, 5)), to.Scenario(2e7, (50, 200))]


@pytest.mark.parametrize("options", [{}, {"cap": 2e7}, {"severity": "gpd"}], ids=str)
def test_a_cell_of_scenarios(options):
    agrees_with_simulation(pickle.loads(pickle.dumps(to.scenario_loss(OUTAGE, **options))).over(3))


def test_one_scenario_gives_the_stated_chance_of_a_loss():
    rate = stats.gamma(4, scale=1 / 50)
    cell = to.scenario_loss([to.Scenario(1e6, 1 / np.flip(rate.interval(0.9)))])
    assert cell.cdf(0) == pytest.approx((50 / 51) ** 4)


def test_sharp_scenarios_give_back_the_model_behind_them():
    frequency, severity = to.Poisson(40), to.Lognormal(10, 2)
    periods = {x: 1 / (40 * severity.sf(x)) for x in (1e6, 1e7, 1e8)}
    scenarios = [to.Scenario(x, (n / 1.02, n * 1.02)) for x, n in periods.items()]
    truth = to.AnnualLoss(frequency.thin(severity.sf(1e6)), to.Truncated(severity, 1e6))
    cell = to.scenario_loss(scenarios)
    assert cell.quantile(0.999) == pytest.approx(truth.quantile(0.999), rel=0.01)


# The range of the true capital

RANGED = {
    "fit": lambda: STEADY.predictive(),
    "negbin, three years": lambda: VARYING.predictive().over(3),
    "cap": lambda: STEADY.predictive(cap=1.2 * OWN.amounts.max()),
    "net of cover": lambda: STEADY.predictive().net(COVER),
    "scenarios": lambda: to.scenario_loss(OUTAGE, cap=1e8),
}


@pytest.mark.parametrize("name", RANGED)
def test_the_range_holds_the_capitals_of_models_drawn_one_by_one(name):
    year = RANGED[name]()
    capitals = np.concatenate([quantiles(*batch, 0.999, 3e-3) for batch in year.draws(300, rng=5)])
    low, high = year.interval(confidence=0.7)
    for outside in (capitals < 0.99 * low, capitals > 1.01 * high):
        assert stats.binom.sf(outside.sum() - 1, 300, 0.15) > 1e-3
    for outside in (capitals < 1.01 * low, capitals > 0.99 * high):
        assert stats.binom.cdf(outside.sum(), 300, 0.15) > 1e-3
    assert RANGED[name]().interval(confidence=0.7) == (low, high)


def test_the_range_of_a_forecast_counts_the_rate_as_unknown_and_not_as_luck():
    "With losses of nearly one size, the capital is set by the rate, whose posterior is a gamma."
    sizes = to.Lognormal(0, 0.1)
    year = to.forecast(to.Losses(sizes.sample(200, rng=1), 0, years=0.2))
    rates = stats.gamma(200.5, scale=5).interval(0.9)
    expected = [to.AnnualLoss(to.Poisson(rate), sizes).quantile() for rate in rates]
    assert year.interval() == pytest.approx(expected, rel=0.025)
    assert year.interval()[1] < year.quantile()


def test_a_range_may_start_at_no_capital_and_refuses_a_percentage():
    rare = to.scenario_loss([to.Scenario(1e6, (300, 3000))])
    low, high = rare.interval()
    assert low == 0 < 1e6 < high
    with pytest.raises(ValueError, match="confidence must be strictly between 0 and 1"):
        rare.interval(confidence=90)


@pytest.mark.parametrize(
    "make",
    [
        lambda prior: to.fit(OWN, severity="gpd").predictive(prior=prior),
        lambda prior: to.forecast(OWN, severity="weibull", prior=prior),
        lambda prior: to.scenario_loss(prior, severity="gpd"),
    ],
)
def test_a_belief_about_sigma_is_refused_for_another_family(make):
    with pytest.raises(ValueError, match="sigma belongs to the lognormal"):
        make(to.Prior(sigma=(0.5, 0.9), scenarios=OUTAGE))
