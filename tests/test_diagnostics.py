"""The diagnostic warnings, tables and plots, on real files and on awkward data."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import truncop as to
from truncop.plots import fit_plots as plots
from truncop.plots import style
from truncop.reading.loss_files import read_losses
from truncop.validation.diagnostics import SIGNIFICANCE, count_tests, diagnose
from truncop.validation.goodness import tail_fit
from truncop.validation.sensitivity import (
    capital_by_threshold,
    capital_interval,
    missing_interval,
    missing_profile,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::truncop.base.notices.TruncopWarning", "error::RuntimeWarning"
)

LOGNORMAL = to.Lognormal(3, 2)
STEPS = {2001: 0, 2002: 5, 2003: 5, 2004: 40, 2005: 40, 2006: 40}


def codes(losses, **options):
    return {warning.code for warning in diagnose(to.fit(losses, **options))}


def with_counts(counts):
    years = np.repeat(2000 + np.arange(len(counts)), counts)
    amounts = LOGNORMAL.sample(len(years), rng=1)
    return to.Losses(amounts, 0, dates=years, start=2000, end=1999 + len(counts))


def test_noaa_has_a_trend(data):
    file = data / "events-US-1980-2024-Q4.csv"
    assert codes(read_losses(file, 1000, amount="CPI-Adjusted Cost", date="Begin Date")) == {"trend"}


@pytest.mark.parametrize(
    ("threshold", "gap"), [(1.2e6, False), (1e6, True), (1200, True), (1.2, True), (0, True)]
)
def test_a_wrong_threshold_or_unit_is_noticed(data, threshold, gap):
    assert ("threshold_gap" in codes(read_losses(data / "SecuraRe.txt", threshold))) == gap


def test_warnings_are_raised_as_well_as_returned():
    fit = to.fit(with_counts([60, 50, 41, 33, 28, 22, 19, 15]))
    with pytest.warns(to.TruncopWarning, match="falls by about") as raised:
        found = diagnose(fit)
    assert tuple(each.message for each in raised) == found


def test_negative_binomial_counts_answer_overdispersion():
    losses = with_counts([31, 12, 45, 22, 9, 38, 17, 41, 14, 29])
    assert codes(losses) == {"overdispersion"}
    assert codes(losses, frequency="negbin") == set()


@pytest.mark.parametrize(
    ("frequency", "years"),
    [
        (to.Poisson(40), 6.02),  # a last year of one week
        (to.Poisson(0.5), 40),
        (to.NegativeBinomial(60, 4), 12),  # scatter is no trend
    ],
)
def test_steady_counts_rarely_fail_a_test(frequency, years):
    found = [
        count_tests(to.fit(to.simulate_losses(frequency, LOGNORMAL, 5, years, rng))) for rng in range(200)
    ]
    assert sum(tests.trend_p < SIGNIFICANCE for tests in found) <= 4
    assert sum(tests.dispersion_p < SIGNIFICANCE for tests in found) <= 4 or hasattr(frequency, "size")


@pytest.mark.parametrize("model", ["unbiased", "naive"])
def test_a_raised_threshold_is_no_trend(model):
    losses = to.simulate_losses(to.Poisson(500), LOGNORMAL, STEPS, 6, rng=1)
    assert codes(losses, model=model) == set()
    assert codes(to.Losses(losses.amounts, 0, dates=losses.dates)) & {"trend", "overdispersion"}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 60), min_size=3, max_size=12).filter(lambda counts: sum(counts) >= 3))
def test_reversing_time_reverses_the_trend(counts):
    forward, back = (count_tests(to.fit(with_counts(order))) for order in (counts, counts[::-1]))
    assert (1 + forward.growth) * (1 + back.growth) == pytest.approx(1, abs=1e-4)
    assert forward.trend_p == pytest.approx(back.trend_p, abs=1e-4)
    assert 0 <= forward.trend_p <= 1 and 0 <= forward.dispersion_p <= 1


def test_growth_is_that_of_a_poisson_regression():
    counts, time = np.array([3, 0, 7, 5, 12, 9, 20]), np.arange(7)
    found = optimize.minimize(
        lambda b: -stats.poisson.logpmf(counts, np.exp(b[0] + b[1] * time)).sum(), [1, 0]
    )
    assert count_tests(to.fit(with_counts(counts))).growth == pytest.approx(np.expm1(found.x[1]), rel=1e-4)


def test_the_intervals_cover_the_truth_about_as_often_as_they_say():
    capital, missing = to.AnnualLoss(to.Poisson(50), LOGNORMAL).quantile(0.999), LOGNORMAL.cdf(5)
    fits = [to.fit(to.simulate_losses(to.Poisson(50), LOGNORMAL, 5, 8, rng)) for rng in range(60)]
    capitals = [capital_interval(fit, confidence=0.5, draws=400) for fit in fits]
    fractions = [missing_interval(fit, 0.5) for fit in fits]
    for truth, intervals in [(capital, capitals), (missing, fractions)]:
        assert stats.binomtest(sum(low < truth < high for low, high in intervals), 60).pvalue > 0.01


def test_the_command_lines_diagnostics_load_nothing_heavy():
    code = (
        "import sys, truncop as to; from truncop.validation.diagnostics import diagnose;"
        "from truncop.validation import sensitivity;"
        "fit = to.fit(to.simulate_losses(to.Poisson(50), to.Lognormal(3, 2), 5, 8, 1));"
        "diagnose(fit); sensitivity.capital_interval(fit); sensitivity.by_bound(fit); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy.stats", "matplotlib"} & set(loaded)


FAMILIES = {
    "lognormal": LOGNORMAL,
    "gpd": to.GPD(-0.2, 60),
    "weibull": to.Weibull(0.6, 30),
    "gamma": to.Gamma(1.5, 30),
    "loglogistic": to.LogLogistic(1.5, 20),
}


@cache
def family_fit(name, frequency="poisson"):
    losses = to.simulate_losses(to.NegativeBinomial(300, 30), FAMILIES[name], STEPS, 6, rng=1)
    return to.fit(losses, severity=name, frequency=frequency)


@pytest.mark.parametrize("frequency", ["poisson", "negbin"])
@pytest.mark.parametrize("name", FAMILIES)
def test_every_familys_profile_peaks_at_its_fit(name, frequency):
    fit = family_fit(name, frequency)
    below, at, above = missing_profile(fit, fit.missing_fraction + np.array([-0.01, 0, 0.01])).loglik
    assert at == pytest.approx(0, abs=1e-5) and max(below, above) < -1e-3


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_follows_its_own_losses(name):
    fit = family_fit(name)
    points = tail_fit(fit)
    assert abs(points.exceedance - points.fitted_exceedance).max() < 0.04
    table = capital_by_threshold(fit, thresholds=[0, 20])
    assert table.capital[0] == pytest.approx(fit.annual_loss().quantile(0.999), rel=1e-6)
    assert table["count"][20] == (fit.losses.amounts >= 20).sum()


def test_a_missing_fraction_that_cannot_be_has_no_likelihood():
    # One year in six has no threshold, so at most 5/6 of the losses are missing.
    assert missing_profile(family_fit("lognormal"), 0.9).loglik[0] == -np.inf


def claims():
    sizes, deductibles = LOGNORMAL.sample(600, rng=1), np.linspace(1, 30, 600).round()
    seen, years = sizes >= deductibles, np.resize([2001, 2002, 2003], 600)
    paid = np.minimum(sizes.round(), 500)
    return to.Losses(paid[seen], dates=years[seen], deductible=deductibles[seen], limit=500)


AWKWARD = {
    "three losses": lambda: to.Losses([12, 30, 400], 10, dates=[2001, 2001, 2001]),
    "ties at the threshold": lambda: to.Losses(np.r_[[10.0] * 40, 11, 15], 10, dates=[2001, 2003] * 21),
    "changing threshold": lambda: family_fit("lognormal").losses,
    "many losses": lambda: to.simulate_losses(to.Poisson(2e4), LOGNORMAL, 20, 10, rng=1),
    "deductibles, limits and rounding": claims,
}


@pytest.mark.parametrize("case", AWKWARD)
def test_every_plot_draws_a_few_finite_points(case):
    fit, figure = to.fit(AWKWARD[case]()), style.bare_figure(1, len(plots.__all__))
    for name, ax in zip(plots.__all__, figure.axes, strict=True):
        assert getattr(plots, name)(fit, ax=ax) is ax
        points = np.concatenate([line.get_xydata() for line in ax.lines])
        assert 0 < len(points) < 3000 and np.isfinite(points).all(), name
        assert ax.get_xlabel() and ax.get_ylabel()
