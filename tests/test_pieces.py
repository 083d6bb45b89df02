"""Spliced, capped and layered annual losses, against closed forms, the lattice and plain simulation."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import truncop as to
from truncop.aggregation.euler_series import RULES, TAIL
from truncop.aggregation.mixtures import Mixture
from truncop.families.piecewise import Ceded, Retained

pytestmark = pytest.mark.filterwarnings("error")
EXPONENTIAL = to.Gamma(1, 1)
levels = st.sampled_from([0.3, 0.9, 0.99, 0.999, 0.9999])


def seeded(examples):
    return settings(derandomize=True, deadline=None, max_examples=examples)


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def counts(mean, size):
    return to.Poisson(mean) if size is None else to.NegativeBinomial(mean, size)


def capped_exponential_tail(frequency, cap, z):
    """Inclusion and exclusion over the losses past the cap, whose excesses are exponential again."""
    chances = np.exp(frequency.logpmf(np.arange(200)))
    with mpmath.workdps(50):
        below = 0
        for m in range(int(z / cap + 1e-12) + 1):
            room = max(mpmath.mpf(z) - m * mpmath.mpf(cap), 0)
            poisson = [mpmath.exp(-room)]
            for n in range(m, np.flatnonzero(chances > 1e-17)[-1] + 1):
                # The m-th difference of the gamma's distribution function is one of Poisson probabilities.
                while len(poisson) <= n:
                    poisson.append(poisson[-1] * room / len(poisson))
                signed = ((-1) ** j * math.comb(m - 1, j) * poisson[n - m + j] for j in range(m))
                inner = mpmath.fsum(signed) if m else 1 - mpmath.fsum(poisson[:n])
                below += chances[n] * mpmath.exp(-m * mpmath.mpf(cap)) * math.comb(n, m) * inner
        return float(1 - below)


@seeded(40)
@given(log_uniform(0.01, 8), st.none() | log_uniform(3, 30), log_uniform(0.02, 12), levels)
@example(0.5, None, 0.6, 0.9)  # on the atom at the cap
@example(6.0, None, 0.02, 0.999)  # on a far atom
def test_error_covers_the_exact_capped_exponential(mean, size, cap, level):
    frequency = counts(mean, size)
    assume(np.exp(frequency.logpmf(0)) < level - 1e-3 * (1 - level))
    found = to.AnnualLoss(frequency, to.Capped(EXPONENTIAL, cap)).estimate(level)
    above, below = (capped_exponential_tail(frequency, cap, x) for x in found.interval)
    assert above >= 1 - level >= below and found.error <= 1e-6 * found.value


def test_a_quantile_on_an_atom_is_exact_and_the_tail_jumps_there():
    z = to.AnnualLoss(to.Poisson(0.5), to.Capped(EXPONENTIAL, 0.1))
    assert z.quantile([0.9, 0.999]).tolist() == [0.1, 4 * 0.1]
    jump = math.exp(-0.5) * (0.5 * math.exp(-0.1)) ** 3 / 6
    assert z.sf(0.3 - 1e-10) - z.sf(0.3) == pytest.approx(jump, rel=1e-6)


@pytest.mark.parametrize("mean", [0.2, 30, 1e4])
def test_losses_that_are_all_at_the_cap_give_the_count(mean):
    z = to.AnnualLoss(to.Poisson(mean), to.Capped(to.Shifted(EXPONENTIAL, 9), 7))
    assert z.quantile([0.9, 0.999]).tolist() == (7 * stats.poisson.ppf([0.9, 0.999], mean)).tolist()


@pytest.mark.parametrize("mean", [3, 1e3, 1e6])
@pytest.mark.parametrize("times", [1e2, 1e6])
def test_a_body_far_narrower_than_the_cap(mean, times):
    """A loss is small or else at the cap, which comes 0.06 times a year. Two of those reach the level."""
    cap, share = times * mean, 0.06 / mean
    z = to.AnnualLoss(to.Poisson(mean), to.Capped(to.Spliced(EXPONENTIAL, EXPONENTIAL, 2 * cap, share), cap))
    body = to.AnnualLoss(to.Poisson(mean - 0.06), EXPONENTIAL)
    rest = (0.999 - stats.poisson.cdf(1, 0.06)) / stats.poisson.pmf(2, 0.06)
    found = z.estimate(0.999)
    assert abs(found.value - 2 * cap - body.quantile(rest)) <= found.error <= 1e-6 * found.value


@seeded(40)
@given(
    log_uniform(0.01, 1e6),
    st.none() | log_uniform(0.5, 30),
    log_uniform(0.1, 1.5),
    log_uniform(0.1, 1e3),
    levels,
)
def test_a_pareto_spliced_to_its_own_tail_is_unchanged(mean, size, shape, join, level):
    frequency, whole = counts(mean, size), to.GPD(shape, 1)
    assume(np.exp(frequency.logpmf(0)) < level - 1e-3 * (1 - level))
    tail = to.GPD(shape, 1 + shape * join)
    tail = to.Spliced(tail, to.GPD(shape, 1 + 3 * shape * join), 2 * join, tail.sf(2 * join))
    spliced = to.AnnualLoss(frequency, to.Spliced(whole, tail, join, whole.sf(join)))
    assert spliced.quantile(level) == pytest.approx(to.AnnualLoss(frequency, whole).quantile(level), rel=1e-6)


SPLICED = to.Spliced(to.Lognormal(0, 1), to.GPD(0.7, 4), 3, 0.1)


@pytest.mark.parametrize(
    ("frequency", "severity", "level"),
    [
        (to.Poisson(0.0105), SPLICED, 0.999),
        (to.Poisson(0.3), to.Truncated(SPLICED, 1), 0.95),
        (to.NegativeBinomial(40, 3), SPLICED, 0.999),
        (to.Poisson(100), to.Capped(to.Lognormal(0, 2), 3000), 0.999),
        (to.Poisson(1e4), to.Capped(to.GPD(1.2, 1), 1e4), 0.999),
        (to.Poisson(5), Ceded(SPLICED, 4, 2), 0.99),
        (to.NegativeBinomial(2, 2), Retained(to.Capped(SPLICED, 30), 10, 2), 0.995),
        (to.Poisson(1.4), to.Capped(to.Truncated(to.Lognormal(0, 0.17), 1.02), 1.3), 0.999),
        (to.Poisson(2), to.Capped(stats.burr12(2, 0.7), 9), 0.99),
    ],
    ids=[
        "at the join",
        "truncated",
        "varied",
        "past the cap",
        "busy",
        "ceded",
        "two atoms",
        "lumpy",
        "scipy",
    ],
)
def test_against_the_lattice(frequency, severity, level):
    z = to.AnnualLoss(frequency, severity)
    found, lattice = z.estimate(level), z.estimate(level, "fft", tolerance=2e-6)
    assert found.method == "cf" and abs(found.value - lattice.value) <= found.error + lattice.error


def test_the_other_methods_are_right_at_a_cap_or_refuse():
    z = to.AnnualLoss(to.Poisson(10), to.Capped(to.LogLogistic(0.8, 1), 9875))
    for method in ("fft", "panjer"):
        found = z.estimate(0.999, method, tolerance=3e-5)
        assert abs(found.value - z.quantile(0.999)) <= found.error
    with pytest.raises(ValueError, match="capped"):
        z.quantile(0.999, "quadrature")


def test_the_error_covers_a_kink_that_is_left_in_the_series():
    """Most losses fill the layer, so its edge is passed too often to be taken out."""
    frequency, severity = (
        to.NegativeBinomial(7429.87, 3.97816),
        Ceded(to.LogLogistic(1.53353, 1), 4.95777, 65.2338),
    )
    found = to.AnnualLoss(frequency, severity).estimate(0.999)
    above, below = Mixture(frequency, severity, np.ones(1)).at(np.array(found.interval), RULES[6])[:, TAIL]
    assert above >= 0.001 >= below


def test_the_rows_of_a_mixture_are_the_models_alone():
    shapes, shares, rates = [0.3, 0.3, 1.1, -0.2], [0.1, 0.1, 0.02, 1], np.array([5, 200, 30, 2])
    tails = to.Truncated(to.GPD(shapes, 5), 4).excess
    severity = to.Capped(to.Truncated(to.Spliced(to.Lognormal(0, 1), tails, 4, shares), 0.5), 300)
    weights, z = np.array([0.4, 0.3, 0.2, 0.1]), np.array([40.0, 340, 650])
    alone = [to.AnnualLoss(to.Poisson(rates[i]), severity.take(i)).sf(z) for i in range(4)]
    mixed = Mixture(to.Poisson(rates), severity, weights).at(z, RULES[1])[:, TAIL]
    assert mixed == pytest.approx(weights @ alone, rel=1e-4)


def simulated(z, cover, years):
    """The ceded and net totals of each year, by the definition."""
    rng = np.random.default_rng(1)
    year = np.repeat(np.arange(years), z.frequency.sample(years, rng))
    sizes = z.severity.sample(len(year), rng)
    layers = np.bincount(year, np.clip(sizes - cover.retention, 0, cover.limit), years)
    ceded = np.clip(layers - cover.annual_retention, 0, cover.annual_limit)
    return ceded, np.bincount(year, sizes, years) - ceded


@pytest.mark.parametrize(
    ("mean", "cover"),
    [
        (4, to.Cover(10, 5)),
        (4, to.Cover(3)),
        (4, to.Cover(10, 2, annual_limit=12, annual_retention=3)),
        (50, to.Cover(math.inf, 8, annual_limit=30)),
    ],
)
def test_ceded_and_net_against_simulation(mean, cover):
    z, years = to.AnnualLoss(to.NegativeBinomial(mean, 6), to.Lognormal(0, 1.1)), 100_000
    ceded, net = z.ceded(cover), z.net(cover, simulations=200_000)
    assert ceded.mean() + net.mean() == pytest.approx(z.mean(), rel=1e-8)
    for total, drawn in zip((ceded, net), simulated(z, cover, years), strict=True):
        low, high = total.estimate(0.99).interval
        assert np.mean(drawn > high) < 0.01 + 0.001 and np.mean(drawn >= low) > 0.01 - 0.001
        assert total.mean() == pytest.approx(drawn.mean(), abs=4 * drawn.std() / years**0.5)
        assert total.var() == pytest.approx(drawn.var(), rel=0.1)
        assert total.expected_shortfall(0.9) == pytest.approx(np.sort(drawn)[-years // 10 :].mean(), rel=0.02)
        assert stats.ks_2samp(total.sample(3000, rng=2).round(9), drawn.round(9)).pvalue > 1e-3
        assert pickle.loads(pickle.dumps(total)).quantile(0.99) == total.quantile(0.99)


def test_the_simulated_error_covers_an_exact_net_and_is_not_needlessly_wide():
    """With no retention and no limit for each loss, the net loss is the gross one less a function of it."""
    z, cover = to.AnnualLoss(to.Poisson(3), to.GPD(0.4, 1)), to.Cover(math.inf, 0, 6, 2)
    exact = z.quantile(0.99) - 6
    runs = [z.net(cover, simulations=30_000, rng=seed).estimate(0.99, tolerance=0.2) for seed in range(20)]
    assert all(abs(run.value - exact) <= run.error < 0.06 * exact for run in runs)


def test_too_few_simulations_warn():
    net = to.AnnualLoss(to.Poisson(3), to.GPD(0.4, 1)).net(to.Cover(5, 1, 8), simulations=2000)
    with pytest.warns(to.TruncopWarning, match="2,000 simulated years"):
        net.quantile(0.999)


def test_a_horizon_is_a_sum_of_independent_years():
    z = to.AnnualLoss(to.NegativeBinomial(4, 2), EXPONENTIAL)
    assert (z.over(2.25).mean(), z.over(2.25).var()) == pytest.approx((2.25 * z.mean(), 2.25 * z.var()))
    with pytest.raises(ValueError, match="years must be"):
        z.over(0)
