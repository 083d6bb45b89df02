"""The quick route through a mixture, against the rotated contour, which shares no quadrature with it."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import truncop as to
from truncop.aggregation import mixtures
from truncop.aggregation.euler_series import DENSITY, NOISE, RULES, TAIL
from truncop.aggregation.tail_table import TailTable
from truncop.families.piecewise import Ceded, Retained

pytestmark = pytest.mark.filterwarnings("error")
RARITY = st.floats(0.1, 4)  # of a size, as the power of ten of its return period in losses


def size_at(severity, rarity):
    return float(severity.quantile(1 - 10**-rarity))


@st.composite
def severities(draw):
    severity = draw(
        st.builds(to.Lognormal, st.just(0), st.floats(0.05, 4))
        | st.builds(to.GPD, st.floats(-0.4, 2), st.just(1))
        | st.builds(to.Weibull, st.floats(0.15, 5), st.just(1))
    )
    if draw(st.booleans()):
        severity = draw(st.sampled_from([to.Truncated, to.Shifted]))(severity, size_at(severity, 0.5))
    if draw(st.booleans()):
        join = size_at(severity, draw(RARITY) / 2 + 0.3)
        severity = to.Spliced(severity, to.GPD(draw(st.floats(0, 1.3)), join), join, 0.05)
    start, layer = size_at(severity, draw(RARITY)), draw(st.sampled_from([None, Ceded, Retained]))
    return layer(severity, 3 * start, start) if layer else to.Capped(severity, start)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(severities(), st.floats(-1.5, 3.5), st.floats(0, 4.5), st.sampled_from([0, 0.999, 1, 1.02, 2]))
@example(to.Capped(to.Shifted(to.Lognormal(0, 1.2), 15), 1e4), 1.32, 2, 0)  # a comb too fine for the series
@example(to.Capped(to.Weibull(0.3, 1), 30), -1, 1, 1)  # at the cap, the rest starts with an infinite slope
def test_the_noise_covers_the_error(severity, log_rate, rarity, atoms):
    rows = mixtures.Mixture(to.NegativeBinomial(10**log_rate, 50), severity, np.ones(1))
    table = TailTable([rows.rows])
    z = atoms * table.atoms.max(initial=0) or rows.compound.guess(1 - rows.prob_any_loss / 10**rarity / 2)[0]
    [exact] = rows.at([z], RULES[4])
    for found in (table.at(z, lambda _: np.inf), table.at(z, lambda _: 0)):
        if found[NOISE] < 0.03 * found[DENSITY]:  # the most that any caller allows
            assert abs(found[TAIL] - exact[TAIL]) <= found[NOISE] + exact[NOISE]


@pytest.mark.parametrize("layer", [Ceded, Retained])
def test_a_piece_that_only_some_rows_have(layer):
    spliced = to.Spliced(to.Lognormal(0, 1), to.GPD(0.5, 2), join=np.array([2.0, 9.0]), tail_share=0.1)
    rows = mixtures.Mixture(to.Poisson(3), layer(spliced, 40, retention=5), np.array([0.5, 0.5]))
    for z in (3.0, 20.0, 41.0, 47.0):
        found, [exact] = TailTable([rows.rows]).at(z, lambda _: 0), rows.at([z], RULES[4])
        assert abs(found[TAIL] - exact[TAIL]) <= found[NOISE] + exact[NOISE] < 1e-2 * exact[TAIL]


def simulated(unit=1.0):
    losses = to.simulate_losses(to.Poisson(30), to.Lognormal(3, 2), threshold=5, years=6, rng=2)
    return to.Losses(losses.amounts * unit, threshold=5 * unit, dates=losses.dates, start=losses.dates.min())


def figures(cap):
    with to.collect():
        year = to.forecast(simulated(), cap=cap)
        parts = year, year.net(to.Cover(2000, retention=500))
        return [
            *year.quantile([0.5, 0.999]),
            parts[1].quantile(0.999),
            to.Total([year, year]).quantile(0.999),
        ]


@pytest.mark.parametrize("cap", [None, 3e4])
def test_a_forecast_is_the_same_without_its_table(cap, monkeypatch):
    quick = figures(cap)
    for module in (mixtures, to.portfolio.total):
        monkeypatch.setattr(module, "table_of", lambda mixtures: None)
    slow = figures(cap)
    assert quick != slow
    np.testing.assert_allclose(quick, slow, rtol=2e-3)


def test_an_ordinary_forecast_inverts_no_row_by_itself(monkeypatch):
    monkeypatch.setattr(mixtures, "Compound", None)
    with to.collect():
        found = to.forecast(simulated(), cap=3e4).estimate(0.999)
    assert 0 < found.error < 1e-3 * found.value


def test_the_table_has_no_unit_and_no_memory():
    with to.collect():
        fresh, used, scaled = (to.forecast(simulated(unit)) for unit in (1, 1, 1e-7))
        used.quantile([0.1, 0.99999])
        capital = fresh.quantile(0.999)
        assert used.quantile(0.999) == pytest.approx(capital, rel=1e-12)
        assert scaled.quantile(0.999) == pytest.approx(1e-7 * capital, rel=1e-4)


def test_a_quantile_beyond_floating_point_is_warned_of(monkeypatch):
    monkeypatch.setattr("truncop.inference.uncertainty.mixture_quantiles", lambda *_: np.full((1, 3), np.inf))
    with to.collect() as seen:
        assert to.forecast(simulated()).quantile(0.999) == np.inf
    assert any("outside the range of floating-point" in each.message for each in seen)
