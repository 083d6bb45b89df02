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
def test_real_files(data, row):
    columns = {"amount": "CPI-Adjusted Cost", "date": "Begin Date"} if "events" in row.data else {}
    fit = to.fit(to.read_losses(data / row.data, row.threshold, **columns), row.model)
    assert fit.params == pytest.approx({"mu": row.mu, "sigma": row.sigma, "rate": row.rate}, rel=1e-6)
    assert fit.annual_loss().quantile(0.999) == pytest.approx(row.capital, rel=1e-6)
    if not math.isnan(row.predictive_capital):
        assert fit.predictive().quantile(0.999) == pytest.approx(row.predictive_capital, rel=1e-4)


def test_published_danish_gpd(data):
    "McNeil (1997): 109 excesses over 10, with shape 0.497 and scale 6.98."
    fit = to.fit(to.read_losses(data / "danishuni.csv", 10), "shifted", "gpd")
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
