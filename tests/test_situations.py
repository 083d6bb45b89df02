"""The forecast where years differ, one loss dwarfs the rest, or cells are small: against known truths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import truncop as to
from benchmarks import situations

pytestmark = pytest.mark.filterwarnings("ignore::truncop.TruncopWarning")


def lognormal(count, sigma=1.5, rng=1):
    return to.Lognormal(10, sigma).sample(count, rng)


@pytest.mark.parametrize("world", ["growing sizes", "larger lately", "costly years", "storms", "giants"])
def test_the_capital_holds_where_a_steady_model_fails(world):
    """On seeds that neither the stored trials nor the choice of constants used."""
    runs = [situations.run("years", f"{world}, 50 a year", seed) for seed in range(5000, 5003)]
    assert np.median([run["exceeded"] for run in runs]) < 0.005


def growing(rate=0.08):
    years = np.repeat(np.arange(2015, 2025), 300)
    return to.Losses(lognormal(len(years), 1) * (1 + rate) ** (years - 2025), 0, dates=years)


def test_growth_in_the_sizes_is_found_stated_and_can_be_turned_off():
    year, still = to.forecast(growing()), to.forecast(growing(), trend=False)
    assert year.sizes.growth == pytest.approx(0.08, abs=0.02) and still.sizes.growth == 0
    assert f"{year.sizes.growth:+.1%}" in " ".join(year.assumptions)
    truth = to.AnnualLoss(to.Poisson(300), to.Lognormal(10, 1)).quantile(0.5)
    assert year.quantile(0.5) == pytest.approx(truth, rel=0.08) and still.quantile(0.5) < 0.8 * truth
    assert abs(to.forecast(growing().restate(0.08)).sizes.growth) < 0.01


@pytest.mark.parametrize("rate", [-0.1, 0.1])
def test_a_quantile_never_falls_as_the_horizon_grows(rate):
    counts = (60 * (1 + rate) ** np.arange(10)).astype(int)
    years = np.repeat(np.arange(2015, 2025), counts)
    year = to.forecast(to.Losses(lognormal(len(years)), 0, dates=years))
    quantiles = [year.over(horizon).quantile([0.5, 0.999]) for horizon in (0.5, 1, 2.25, 10, 100)]
    assert (np.diff(quantiles, axis=0) > 0).all()


def test_a_giant_lifts_the_capital_above_itself_and_is_named():
    found = to.assess(to.Losses(np.r_[lognormal(600, 1.2), 1e9], 0, years=10))
    assert found.capital > 1e9 and "1,000,000,000" in found.reservations[0].message


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(30, 450), st.integers(0, 1000))
def test_dropping_the_smallest_loss_makes_no_jump(count, seed):
    amounts = np.sort(to.Truncated(to.Lognormal(10, 1.5), 1e4).sample(count, seed))
    both = [to.Losses(each, 1e4, years=10) for each in (amounts, amounts[1:])]
    step, of_one_family = (
        np.ptp(np.log([make(losses).quantile() for losses in both]))
        for make in (to.forecast, lambda losses: to.fit(losses).predictive())
    )
    assert step < of_one_family + 0.05  # one family has no splice points, so its step is the data's own


@pytest.fixture(scope="module")
def seven():
    labels = np.random.default_rng(2).choice(list("ABCDEFG"), 1600)
    return to.Losses(lognormal(1600, 1.8), 0, years=10, cells=labels)


def test_cells_that_are_alike_do_not_each_pay_for_their_ignorance(seven):
    shared, alone = to.cell_capitals(seven), to.cell_capitals(seven, pool=False)
    ratios = [situations.run("firms", "alike, 7 cells", seed)["ratio"] for seed in range(5000, 5003)]
    assert 0.7 < np.median(ratios) < 2.5 and shared.capital < alone.capital / 2
    assert [cell.alone for cell in shared.cells] == pytest.approx([c.capital for c in alone.cells], rel=0.02)


def test_a_named_family_or_no_pool_makes_one_cell_stand_alone(seven):
    found = to.assess(seven, cells={"A": {"severity": "lognormal"}, "B": {"pool": False}}).cells
    own = seven.by_cell()
    assert found["A"].capital == to.fit(own["A"]).predictive().quantile()
    assert found["B"].capital == to.forecast(own["B"]).quantile()
    assert found["C"].distribution.others == 4


def test_a_few_large_losses_are_never_dropped_in_silence():
    legal = [2e7, 4e7, 6e7, 9e7, 1.4e8, 3e8]
    losses = to.Losses(np.r_[lognormal(400), legal], 0, years=10, cells=["Retail"] * 400 + ["Legal"] * 6)
    assert to.cell_capitals(losses)["Legal"].capital > 3e8
    [warning] = [w for w in to.cell_capitals(losses, min_losses=10).warnings if w.code == "cells_skipped"]
    assert "650,000,000" in warning.message
