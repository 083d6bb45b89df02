"""Totals of several parts: independent, under a copula, and at their worst."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import truncop as to
from truncop.portfolio.marginals import WHOLE, Focus, by_tails, marginal
from truncop.portfolio.total import IndependentTotal


@pytest.fixture(autouse=True)
def seen():
    with to.collect() as warnings:
        yield warnings


@pytest.mark.parametrize("level", [0.05, 0.9, 0.999, 0.99999])
@pytest.mark.parametrize("shapes", [(0.3, 5), (2, 400)])
def test_gammas_of_one_scale_have_a_closed_form(level, shapes):
    n = np.arange(200)
    weights = np.outer(stats.poisson.pmf(n, 4), stats.nbinom.pmf(n, 2, 2 / 5)).ravel()[1:]
    shape = np.add.outer(n * shapes[0], n * shapes[1]).ravel()[1:]
    exact = optimize.brentq(lambda z: weights @ stats.gamma.sf(z, shape) - (1 - level), 1e-6, 1e5, rtol=1e-13)
    counts = to.Poisson(4), to.NegativeBinomial(3, 2)
    parts = (to.AnnualLoss(count, to.Gamma(a, 1)) for count, a in zip(counts, shapes, strict=True))
    found = IndependentTotal(parts).estimate(level)
    assert abs(found.value - exact) <= found.error <= 1e-6 * exact


SEVERITIES = [
    to.Lognormal(10, 3),
    to.Lognormal(0, 0.05),
    to.GPD(-0.4, 1e-6),
    to.GPD(1.5, 1),
    to.Weibull(0.4, 1),
    to.Truncated(to.Lognormal(0, 1), 2),
]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from(SEVERITIES), st.floats(-2, 6), st.floats(0.01, 0.99), st.sampled_from([0.5, 0.999]))
def test_a_split_stream_adds_up_within_the_stated_error(severity, power, share, level):
    rate = 10**power
    whole = to.AnnualLoss(to.Poisson(rate), severity).estimate(level)
    with to.collect() as seen:
        parts = [to.AnnualLoss(to.Poisson(rate * part), severity) for part in (share, 1 - share)]
        found = IndependentTotal(parts).estimate(level)
    assert abs(found.value - whole.value) <= found.error + whole.error
    assert bool(seen) == (found.error > 1e-6 * found.value)


def test_the_other_methods_of_a_total():
    whole = to.AnnualLoss(to.NegativeBinomial(6, 3), to.Lognormal(0, 1))
    total = IndependentTotal([to.AnnualLoss(to.NegativeBinomial(2 * k, k), whole.severity) for k in (1, 2)])
    for name, x in [("cdf", [0, 5]), ("pdf", 5), ("expected_shortfall", 0.99), ("quantile", [0.01, 0.5])]:
        assert getattr(total, name)(x) == pytest.approx(getattr(whole, name)(x), rel=1e-6)
    assert (total.mean(), total.var()) == pytest.approx((whole.mean(), whole.var()))
    with pytest.raises(ValueError, match="parts must be"):
        IndependentTotal([1.0])


def test_spikes_bring_a_warning(seen):
    parts = [to.AnnualLoss(to.Poisson(2), to.Lognormal(0, 1e-5))] * 2
    found = IndependentTotal(parts).estimate(0.999)
    assert abs(found.value - stats.poisson.ppf(0.999, 4)) <= found.error
    assert [warning.code for warning in seen] == ["accuracy"]


def history(rate, sigma, seed=1):
    return to.simulate_losses(to.Poisson(rate), to.Lognormal(3, sigma), 3, years=8, rng=seed)


def covers(found, truth, tolerance=5e-3):
    return abs(found.value - truth) <= found.error <= tolerance * truth


def test_independent_parts_are_exact_however_they_are_nested():
    inner = to.Total([to.Gamma(2, 3), to.Gamma(0.5, 3)])
    found = to.Total([inner, to.Gamma(4, 3)]).estimate(0.999)
    assert found.method == "cf" and covers(found, stats.gamma.ppf(0.999, 6.5, scale=3), 1e-6)


@pytest.mark.parametrize("level", [0.9, 0.999])
@pytest.mark.parametrize("rate", [0.3, 30])
def test_a_split_stream_of_capped_losses_adds_up(rate, level, seen):
    sizes = to.Capped(to.Lognormal(0, 2), 20)
    whole = to.AnnualLoss(to.Poisson(rate), sizes).quantile(level)
    found = to.Total([to.AnnualLoss(to.Poisson(rate / 2), sizes)] * 2).estimate(level)
    assert covers(found, whole) and not seen


def test_many_rare_layers_get_margins_as_fine_as_they_need(seen):
    def layer(rate):
        return to.AnnualLoss(to.Poisson(rate), to.GPD(1, 1)).ceded(to.Cover(30))

    found = to.Total([layer(3 / 56)] * 56, to.Gumbel(1)).estimate(0.999)
    assert covers(found, layer(3).quantile(0.999)) and not seen


def test_the_published_clayton_probabilities():
    # Arbenz, Embrechts and Puccetti (2011), as quoted by gemact.
    total = to.Total([to.GPD(1 / 0.9, 1 / 0.9), to.GPD(1 / 1.8, 1 / 1.8)], to.Clayton(1.2))
    published = np.array([0.315835041, 0.983690399, 0.999748719])
    assert total.sf([1, 1e2, 1e4]) == pytest.approx(1 - published, rel=2e-3)
    for level, amount in zip(published, [1, 1e2, 1e4], strict=True):
        assert covers(total.estimate(level), amount)


def pair_quantile(first, second, below, level):
    "The quantile of a sum of two. `below(u, v)` is the chance of a first rank under u, given a second of v."
    scores = np.arange(-6, 7, 1e-3)
    v, weights = special.ndtr(scores), stats.norm.pdf(scores) * 1e-3
    y = second.quantile(v)

    def miss(z):
        return weights @ below(np.clip(first.cdf(z - y), 1e-100, 1 - 1e-16), v) - level

    return optimize.brentq(miss, 1e-3, 1e9, rtol=1e-7)


def t_given(u, v, corr=-0.3, df=3):
    a, b = special.stdtrit(df, np.maximum(u, 1e-30)), special.stdtrit(df, v)
    return special.stdtr(df + 1, (a - corr * b) / np.sqrt((1 - corr**2) * (df + b * b) / (df + 1)))


def gumbel_given(u, v, theta=2):
    norm = (np.log(1 / u) ** theta + np.log(1 / v) ** theta) ** (1 / theta)
    return np.exp(-norm) / v * (np.log(1 / v) / norm) ** (theta - 1)


@pytest.mark.parametrize(("copula", "below"), [(to.StudentT(-0.3, 3), t_given), (to.Gumbel(2), gumbel_given)])
def test_a_pair_against_its_integral(copula, below):
    parts = to.GPD(1.5, 1), to.Lognormal(3, 2)
    assert covers(to.Total(parts, copula).estimate(0.999), pair_quantile(*parts, below, 0.999))


def test_many_independent_parts_without_means():
    # A sum of d Lévy variables is d² times one of them.
    found = to.Total([stats.levy()] * 56).estimate(0.999)
    assert found.method == "mc" and covers(found, 56**2 * stats.levy.ppf(0.999))


def test_anything_with_a_quantile_is_a_part():
    class Exponential:
        def quantile(self, level):
            return -math.log1p(-level)

    found = to.Total([Exponential(), stats.make_distribution(stats.gamma)(a=2)]).estimate(0.999)
    assert covers(found, stats.gamma.ppf(0.999, 3))


def test_equal_ranks_add_the_quantiles_of_any_parts():
    rare = to.AnnualLoss(to.Poisson(0.02), to.GPD(1.2, 500))
    net = to.fit(history(20, 1.5)).predictive().net(to.Cover(5_000, 500))
    parts = [
        to.forecast(history(9, 1)),
        net,
        rare,
        rare.ceded(to.Cover(2_000, 100, 3_000)),
        to.Lognormal(5, 1),
    ]
    total, each = to.Total(parts, to.Gaussian(1)), np.array([part.quantile(0.999) for part in parts])
    assert covers(total.estimate(0.999), each.sum())
    assert total.allocation(0.999) == pytest.approx(each, rel=0.03)


def test_a_simulated_total_has_the_other_methods():
    # Independent Poisson streams, simulated because they are given a copula, against their one stream.
    whole = to.AnnualLoss(to.Poisson(3), to.GPD(0.3, 1))
    total = to.Total([to.AnnualLoss(to.Poisson(rate), whole.severity) for rate in (1, 2)], to.Gumbel(1))
    for name, x, allowed in [
        ("sf", [-1, 0, 5, 300], 0.01),
        ("expected_shortfall", 0.999, 0.01),
        ("pdf", 9, 0.03),
    ]:
        assert getattr(total, name)(x) == pytest.approx(getattr(whole, name)(x), rel=allowed)
    assert (total.mean(), total.var()) == pytest.approx((whole.mean(), whole.var()), rel=0.03)
    assert total.quantile(0.04) == 0 and not total.allocation(0.04).any()
    assert (
        stats.kstest([x for x in total.sample(2_000, rng=1) if x], lambda x: 1 - whole.sf(x) / whole.sf(0))[1]
        > 0.01
    )
    assert covers(total.over(2).estimate(0.999), whole.over(2).quantile(0.999))
    assert covers(total.net(to.Cover(10, 5)).estimate(0.99), whole.net(to.Cover(10, 5)).quantile(0.99))


def test_moments_under_dependence():
    parts = [to.Lognormal(0, 1), to.Lognormal(1, 0.5)]
    covariance = parts[0].mean() * parts[1].mean() * math.expm1(0.6 * 0.5)
    assert to.Total(parts, to.Gaussian(0.6)).var() == pytest.approx(
        sum(p.var() for p in parts) + 2 * covariance, rel=0.01
    )
    heavy = to.GPD(0.9, 1)  # its shortfall is (quantile + scale) / (1 - shape)
    shortfall = to.Total([heavy] * 3, to.Gaussian(1)).expected_shortfall(0.99)
    assert shortfall == pytest.approx(3 * (heavy.quantile(0.99) + 1) / 0.1, rel=0.01)
    assert to.Total([to.GPD(1, 1), heavy], to.Clayton(1)).expected_shortfall() == math.inf


def test_the_allocation_is_the_slope_of_the_quantile():
    def total(scale):
        return to.Total(
            [to.AnnualLoss(to.Poisson(2), to.GPD(1.2, scale)), to.AnnualLoss(to.Poisson(9), to.GPD(0.8, 5))]
        )

    slope = (total(1.001).quantile(0.999) - total(0.999).quantile(0.999)) / 0.002
    allocation = total(1).allocation(0.999)
    assert allocation[0] == pytest.approx(slope, rel=0.01)
    assert allocation.sum() == pytest.approx(total(1).quantile(0.999), rel=1e-12)


@settings(derandomize=True, deadline=None, max_examples=4)
@given(
    st.lists(st.sampled_from(SEVERITIES), min_size=2, max_size=4),
    st.sampled_from([to.StudentT(0.5, 1), to.Gaussian(-0.3), to.Clayton(8), to.Gumbel(30)]),
)
def test_any_total_lies_between_its_largest_part_and_its_worst_case(parts, copula):
    total = to.Total(parts, copula)
    found = total.estimate(0.999)
    assert max(part.quantile(0.999) for part in parts) <= found.value + found.error
    assert found.value - found.error <= total.worst_case(0.999) and found.error <= 5e-3 * found.value


@pytest.mark.parametrize(
    "make",
    [
        lambda: to.AnnualLoss(to.Poisson(1e5), to.Lognormal(0, 2)),
        lambda: to.AnnualLoss(to.Poisson(0.5), to.Capped(to.GPD(1, 1), 30)),
        lambda: to.fit(history(3, 2)).predictive(),
        lambda: to.fit(history(40, 1.5)).predictive(cap=20_000),
    ],
)
def test_a_margin_is_within_its_stated_error(make):
    part, tails = make(), np.array([0.3, 0.04, 0.003, 7e-4, 2e-5])
    (losses, errors), exact = marginal(part)(tails), part.estimate(1 - tails)
    assert (abs(losses - exact.value) <= 2 * errors + exact.error).all() and (errors < 3e-3 * losses)[
        1:
    ].all()


def test_the_same_result_each_run_and_after_pickling():
    total = to.Total([to.AnnualLoss(to.Poisson(5), to.Lognormal(0, 2)), to.GPD(1, 1)], to.StudentT(0.3, 4))
    first, stored = total.quantile([0.99, 0.999]), pickle.dumps(total)
    assert pickle.loads(stored).quantile(0.999) == first[1] and len(stored) < 20_000
    assert total.sf(first[1]) == pytest.approx(0.001, rel=1e-6)
    with pytest.raises(AttributeError):
        total.copula = None


def test_a_level_out_of_reach_brings_a_warning(seen):
    assert to.Total([to.Lognormal(0, 1)] * 2, to.Clayton(1)).estimate(1 - 1e-12).error == math.inf
    assert [warning.code for warning in seen] == ["accuracy"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: to.Total([]), "one or more"),
        (lambda: to.Total({"a": to.GPD(1, 1)}), "a list"),
        (lambda: to.Total([to.GPD(1, 1), 3.0]), "entry 1"),
        (lambda: to.Total([to.fit(history(9, 1))]), "predictive"),
        (lambda: to.Total([to.GPD(np.ones(2), 1)]), "arrays"),
        (lambda: to.Total([to.GPD(1, 1)], "gaussian"), "^copula"),
        (lambda: to.Total([to.GPD(1, 1)] * 3, to.Gaussian(np.eye(2))), "3 parts"),
        (lambda: to.Total([to.GPD(1, 1)] * 2).over(2), "annual loss"),
        (lambda: to.Total([to.GPD(1, 1)] * 2).worst_case(99.9), "0.999 for 99.9%"),
    ],
)
def test_bad_totals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_part_with_a_least_loss_is_tabulated_by_its_tails():
    year = to.AnnualLoss(to.Poisson(0.5), to.Capped(to.Truncated(to.Lognormal(0, 2), 1), 100))
    curve, tails = by_tails(year, Focus(WHOLE, float(year.sf(0)), 1)), np.array([0.39, 0.3, 0.1, 0.01])
    losses, errors = curve(tails)
    assert (np.abs(losses - year.quantile(1 - tails)) <= errors + 1e-3 * losses).all()
