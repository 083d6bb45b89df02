"The range of a firm, the effect of beliefs and the table of drivers, against the same figures found in full."

import json
import math

import numpy as np
import pytest

import truncop as to
from truncop.inference.spec import ModelSpec
from truncop.portfolio.cell import model_losses
from truncop.portfolio.cells import model_cells
from truncop.portfolio.drivers import drivers
from truncop.portfolio.ranges import CommonYears, capital_range, curves, knots
from truncop.validation.variations import belief_effect

pytestmark = pytest.mark.filterwarnings("error", "ignore::truncop.TruncopWarning")

LOSSES = to.simulate_losses(to.Poisson(60), to.Lognormal(10, 2), threshold=1e4, years=10, rng=1)
LINES = to.Losses(LOSSES.amounts, 1e4, 10, cells=np.resize(["A", "B"], LOSSES.count))
CYBER = {"Cyber": {"losses": None, "scenarios": [to.Scenario(1e6, (1, 4)), to.Scenario(2e7, (20, 80))]}}


def moved(table, assumed):
    [row] = [row for row in table.rows if row.assumed.startswith(assumed)]
    return dict(row.alternatives)


@pytest.mark.parametrize("copula", [None, to.StudentT(0.3, 4), to.Gumbel(1.5)], ids=repr)
def test_common_years_give_the_total_of_known_parts(copula):
    parts = [
        to.AnnualLoss(to.Poisson(rate), to.Lognormal(0, sigma))
        for rate, sigma in [(30, 2), (3, 2.4), (300, 1)]
    ]
    levels = knots(0.999, 0.4)
    known = [curves(part.quantile(levels)[None], levels) for part in parts]
    [found] = CommonYears(known, copula, 0.999, 4096).quantiles(known)
    assert found == pytest.approx(to.Total(parts, copula).quantile(0.999), rel=0.06)


def test_the_range_of_a_sum_is_that_of_independent_draws():
    firm = model_cells(LINES, ModelSpec(severity="lognormal"))
    drawn = sum(
        to.AnnualLoss(*cell.distribution.posterior.draw(600, rng)).quantile(0.999, tolerance=3e-3)
        for rng, cell in enumerate(firm.cells)
    )
    found = capital_range(firm, 0.6)
    assert found[:3] == pytest.approx(np.quantile(drawn, [0.2, 0.5, 0.8]), rel=0.1)
    assert found.percentile == pytest.approx(np.mean(drawn < firm.capital), abs=0.06)
    assert capital_range(firm, 0.6, "independent").high < found.high


def test_the_drivers_of_one_cell_are_its_capitals_under_each_alternative():
    scenario = to.Scenario(3e7, (20, 100), "Fraud")
    spec = ModelSpec(cap=2e8, horizon=2).replace(scenarios=[scenario])
    table = drivers(model_losses(LOSSES, spec))
    smaller = LOSSES.amounts < LOSSES.amounts.max()
    alternatives = {
        ("The cap", "halved"): spec.replace(cap=1e8).forecast(LOSSES),
        ("Scenario 'Fraud'", "left out"): spec.replace(prior=None).forecast(LOSSES),
        ("Scenario 'Fraud'", "half as often"): spec.replace(scenarios=[to.Scenario(3e7, (40, 200))]).forecast(
            LOSSES
        ),
        ("The trend", "none"): spec.replace(trend=False).forecast(LOSSES),
        ("The largest", "left out"): spec.forecast(
            to.Losses(LOSSES.amounts[smaller], 1e4, dates=LOSSES.dates[smaller])
        ),
    }
    for (assumed, instead), year in alternatives.items():
        assert moved(table, assumed)[instead] == pytest.approx(year.quantile(0.999), rel=0.05)
    spans = [row.high / row.low for row in table.rows]
    assert spans == sorted(spans, reverse=True)
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["capital"] == table.capital


def test_the_drivers_of_a_firm_follow_its_caps_under_a_copula():
    spec = ModelSpec("lognormal", cap=1e8, copula=to.StudentT(0.3, 4))
    table = drivers(firm := model_cells(LINES, spec, CYBER))
    doubled = model_cells(LINES, spec.replace(cap=2e8), CYBER).capital
    assert moved(table, "The cap")["doubled"] == pytest.approx(doubled, rel=0.05)
    assert moved(table, "The dependence between cells")["the capitals added"] == firm.gross.sum


def test_the_drivers_of_cells_that_share_a_tail():
    table, cells = drivers(model_cells(LINES, ModelSpec())), LINES.by_cell().values()
    alone = sum(to.forecast(cell).quantile(0.999) for cell in cells)
    assert moved(table, "Cells share")["each alone"] == pytest.approx(alone, rel=0.05)
    without = model_cells(LINES._take(LINES.amounts < LINES.amounts.max()), ModelSpec())
    assert moved(table, "The largest")["left out"] == pytest.approx(without.capital, rel=0.05)


def test_an_alternative_that_the_model_refuses_has_no_figure():
    close = [to.Scenario(1e6, (10, 15)), to.Scenario(2e6, (12, 18))]
    table = drivers(model_losses(LOSSES, ModelSpec(severity="lognormal").replace(scenarios=close)))
    assert math.isnan(moved(table, "Scenario of 2,000,000")["twice as often"]) and "n/a" in str(table)


@pytest.mark.parametrize("severity", [None, "lognormal"])
@pytest.mark.parametrize(
    "prior, codes",
    [
        (to.Prior(scenarios=[to.Scenario(1e7, (5, 25))]), []),
        (to.Prior(scenarios=[to.Scenario(1e7, (300, 600))]), ["belief_lowers_capital"]),
        (to.Prior(sigma=(1.2, 1.3)), ["belief_lowers_capital"]),
        (
            to.Prior(scenarios=[to.Scenario(1e6, (1, 3)), to.Scenario(2e9, (3, 6), "Rogue")]),
            ["scenario_strain"],
        ),
    ],
)
def test_beliefs_are_set_against_the_data(severity, prior, codes):
    cell = model_losses(LOSSES, spec := ModelSpec(severity, prior=prior), checked=False)
    without, warnings = belief_effect(LOSSES, spec, cell.distribution, cell.capital)
    plain = to.fit(LOSSES).predictive() if severity else to.forecast(LOSSES)
    assert without == pytest.approx(plain.quantile(0.999))
    assert [warning.code for warning in warnings] == codes
    for warning in warnings:
        assert warning.factor == without / cell.capital and warning.seriousness == "reservation"
        assert ("Rogue" in warning.message) == (warning.code == "scenario_strain")


def test_there_is_no_figure_without_beliefs_if_there_are_none_or_nothing_else():
    stated = ModelSpec().replace(scenarios=CYBER["Cyber"]["scenarios"])
    assert belief_effect(None, stated, to.scenario_loss(stated.prior), 1.0) == (None, ())
    assert belief_effect(LOSSES, ModelSpec(prior=to.Prior()), to.fit(LOSSES).predictive(), 1.0) == (None, ())
