"""The independent methods against reference values, closed forms and each other."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from truncop import GPD, AnnualLoss, Gamma, Lognormal, NegativeBinomial, Poisson, Shifted, Truncated, Weibull
from truncop.aggregation.clt_approximation import moments
from truncop.aggregation.fft_panjer import fft, panjer
from truncop.aggregation.monte_carlo import monte_carlo
from truncop.aggregation.quadrature import quadrature
from truncop.base.batches import TooMuchWork
from truncop.families.parametric import family_named
from truncop.families.severities import as_severity

with (Path(__file__).parent / "reference" / "compound.csv").open() as table:
    REFERENCE = list(csv.DictReader(table))

TOLERANCE = {fft: 1e-6, panjer: 1e-6, quadrature: 1e-5}


def counts(mean, size=None):
    return NegativeBinomial(mean, float(size)) if size else Poisson(mean)


def reference_cases():
    """Every row for the FFT, and a share of them for each slower method."""
    for i, row in enumerate(REFERENCE):
        mean = float(row["mean_count"])
        severity = family_named(row["severity"])(float(row["param1"]), float(row["param2"]))
        model = counts(mean, row["negbin_size"]), severity, float(row["level"])
        for method, used in [
            (fft, True),
            (panjer, mean <= 1000 and i % 2 == 0),
            (quadrature, i % 5 == 4),
            (monte_carlo, mean <= 10),
        ]:
            if used:
                name = "-".join([method.__name__, *list(row.values())[:6]])
                yield pytest.param(method, model, float(row["quantile"]), id=name)


@pytest.mark.parametrize(("method", "model", "quantile"), list(reference_cases()))
def test_reference_values(method, model, quantile):
    estimate = method(*model, simulations=50_000, rng=1) if method is monte_carlo else method(*model)
    assert abs(estimate.value - quantile) <= estimate.error + 2e-9 * quantile
    assert estimate.error <= TOLERANCE.get(method, 1) * quantile


def gamma_quantile(frequency, shape, scale, shift, level):
    """A sum of n gamma losses is gamma, so the annual loss is a mixture over n."""
    n = np.arange(
        1, int(frequency.mean + 40 * math.sqrt(frequency.var) + 40 * frequency.var / frequency.mean)
    )
    weights = np.exp(frequency.logpmf(n))

    def gap(u):
        return weights @ special.gammaincc(n * shape, np.maximum(math.exp(u) - n * shift, 0)) - (1 - level)

    return scale * math.exp(optimize.brentq(gap, -200, 50, xtol=1e-14))


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@pytest.mark.parametrize(("method", "examples"), [(fft, 25), (panjer, 8), (quadrature, 5)])
def test_errors_cover_the_closed_form(method, examples):
    @settings(derandomize=True, deadline=None, max_examples=examples)
    @given(
        mean=powers(-2, 2.5),
        size=st.none() | powers(0, 2),
        shape=powers(-0.5, 1.5),
        scale=powers(-9, 12),
        shift=st.just(0.0) | powers(-1, 0.5),
        level=st.sampled_from([0.01, 0.5, 0.99, 0.999, 0.99999]),
    )
    @example(mean=5.23, size=None, shape=4900, scale=1, shift=0, level=0.5)  # inside a narrow tooth
    @example(mean=40.9, size=None, shape=53.4, scale=1, shift=315, level=0.999)  # a comb
    def check(mean, size, shape, scale, shift, level):
        frequency = counts(mean, size)
        assume(1 - level < -0.999 * math.expm1(frequency.log_pgf(1.0)))
        exact = gamma_quantile(frequency, shape, scale, shift, level)
        estimate = method(frequency, Shifted(Gamma(shape, scale), shift * scale), level)
        assert abs(estimate.value - exact) <= estimate.error <= 1e-4 * exact

    check()


@pytest.mark.parametrize(
    ("frequency", "severity", "level"),
    [
        (Poisson(0.05), Truncated(Lognormal(0, 0.5), 2), 0.999),
        (Poisson(3), GPD(-0.4, 1e9), 0.9),
        (NegativeBinomial(20, 0.7), GPD(2.5, 1e-6), 0.999),
        (Poisson(4), Weibull(0.15, 1), 0.05),
        (Poisson(7), stats.uniform(1, 2), 0.99),
        (Poisson(200), stats.pareto(0.8, scale=1e4), 0.999),
    ],
    ids=["truncated", "bounded", "no mean", "near the atom", "scipy bounded", "scipy no mean"],
)
def test_awkward_severities_agree_with_the_inversion(frequency, severity, level):
    inverted = AnnualLoss(frequency, severity).estimate(level)
    for method, tolerance in TOLERANCE.items():
        estimate = method(frequency, as_severity(severity), level)
        assert abs(estimate.value - inverted.value) <= estimate.error + inverted.error
        assert estimate.error <= tolerance * estimate.value


@pytest.mark.parametrize("method", TOLERANCE)
def test_a_quantile_that_only_one_loss_reaches(method):
    exact = 1e6 + stats.lognorm(2).ppf((0.999 * math.exp(0.01) - 1) / 0.01)
    assert method(Poisson(0.01), Shifted(Lognormal(0, 2), 1e6), 0.999).value == pytest.approx(
        exact, rel=1e-12
    )


def test_fft_reaches_its_tolerance_at_three_million_losses():
    model = Poisson(3.3e6), Lognormal(3, 1)
    mean, var = moments(*model)
    t, skewness = special.ndtri(0.999), math.exp(1.5) / math.sqrt(3.3e6)
    cornish_fisher = mean + math.sqrt(var) * (t + skewness * (t**2 - 1) / 6)
    estimate = fft(*model, 0.999)
    assert estimate.value == pytest.approx(cornish_fisher, rel=1e-7)
    assert estimate.error < 1e-6 * estimate.value


@pytest.mark.parametrize(
    ("method", "mean"), [("mc", 1e4), ("panjer", 1e6), ("quadrature", 1e9), ("fft", 1e10)]
)
def test_too_much_work_is_refused_and_the_method_named_can_do_it(method, mean):
    annual = AnnualLoss(Poisson(mean), Lognormal(0, 1))
    with pytest.raises(TooMuchWork, match="method='cf'"):
        annual.quantile(0.999, method=method)
    assert annual.quantile(0.999) == pytest.approx(annual.quantile(0.999, method="clt"), rel=2e-3)
