"""The capital of risk cells."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import truncop as to
from truncop.inference.spec import ModelSpec
from truncop.portfolio.cells import cell_capitals, model_cells


@pytest.fixture(autouse=True)
def seen():
    with to.collect() as warnings:
        yield warnings


def bank(rates, years=5, threshold=3, sigma=1.5):
    "Dated losses, with a cell for each label and rate."
    own = [
        to.simulate_losses(to.Poisson(rate), to.Lognormal(3, sigma), threshold, years, rng=seed)
        for seed, rate in enumerate(rates.values())
    ]
    return to.Losses(
        np.concatenate([losses.amounts for losses in own]),
        threshold,
        dates=np.concatenate([losses.dates for losses in own]),
        cells=[label for label, losses in zip(rates, own, strict=True) for _ in range(losses.count)],
    )


@pytest.mark.parametrize(("severity", "frequency"), [("gpd", "poisson"), ("lognormal", "negbin")])
def test_both_totals_agree_with_simulation(severity, frequency):
    found = cell_capitals(bank({"a": 25, "b": 3}, years=20), 0.99, severity=severity, frequency=frequency)
    fits, generator, n = [c.fit for c in found.capitals.values()], np.random.default_rng(1), 60_000
    for method, total in [("annual_loss", found.independent), ("predictive", found.predictive_independent)]:
        years = sum(getattr(fit, method)().sample(n, generator) for fit in fits)
        assert abs((years > total.value).mean() - 0.01) < 3.5 * np.sqrt(0.01 / n)


def test_cells_share_the_period():
    amounts = np.random.default_rng(1).lognormal(3, 1, 80)
    dates, labels = [2011, 2020] * 20 + [2020] * 40, ["old"] * 40 + ["new"] * 40
    found = cell_capitals(to.Losses(amounts, 0, dates=dates, cells=labels))
    alone = to.fit(to.Losses(amounts[40:], 0, years=10))
    assert found.capitals["new"].fit.params["rate"] == pytest.approx(4)
    assert found.capitals["new"].predictive_capital == pytest.approx(alone.predictive().quantile(0.999))


def test_cells_that_cannot_be_fitted_are_named_and_the_rest_run():
    amounts = np.r_[np.random.default_rng(1).lognormal(3, 1, 42), [7.0] * 12]
    losses = to.Losses(amounts, 0, 4, cells=[1] * 40 + ["few"] * 2 + ["flat"] * 12)
    assert not cell_capitals(losses).skipped  # by default they take their tail from the others
    found = cell_capitals(losses, severity="lognormal", min_losses=10)
    assert "Too few" in found.skipped["few"] and "equal" in found.skipped["flat"]
    [warning] = found.warnings
    assert (
        warning.code == "cells_skipped"
        and "'flat', 'few'" in warning.message
        and "14 losses" in warning.message
    )
    assert found.independent.value == found.sum == found.capitals[1].capital
    assert found.table()["count"].to_dict() == {1: 40, "few": 2, "flat": 12}
    assert [cell["cell"] for cell in found.to_dict()["skipped"]] == ["few", "flat"]


def test_many_cells_raise_each_code_once(seen):
    found = cell_capitals(bank({f"line {i}": 4.5 for i in range(8)}, threshold=0, sigma=2.5))
    codes = [warning.code for warning in found.warnings]
    assert len(codes) == len(set(codes)) and set(found.warnings) <= set(seen)
    largest = found.table().query("count < 30").leading_capital.idxmax()
    assert f"Cell '{largest}': Only" in found.warnings[codes.index("few_losses")].message


def test_rare_losses_do_not_diversify():
    # Each cell alone has a loss in under 5% of years, so its 95% quantile is 0. Together they have more.
    amounts = np.random.default_rng(1).lognormal(3, 1, 80)
    found = cell_capitals(to.Losses(amounts, 0, years=1000, cells=["a", "b"] * 40), 0.95)
    assert found.sum == 0 < found.independent.value
    assert [warning.code for warning in found.warnings] == ["zero_capital", "total_above_sum"]


def test_the_result_is_immutable_picklable_and_strict_json():
    amounts = np.random.default_rng(1).lognormal(3, 1, 60)
    even = to.Losses(amounts, 0, dates=[2001, 2002, 2003] * 20, cells=["a", "b"] * 30)
    found = cell_capitals(even, frequency="negbin")
    assert found.to_dict()["cells"][0]["params"]["size"] is None  # infinite, at the Poisson limit
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["sum"]["capital"] == found.sum
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.level = 0.5
    with pytest.raises(TypeError):
        found.capitals["a"] = None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_losses": 1000}, "None of the 1 cells"),
        ({"severity": "x"}, "^severity"),
        ({"level": 2}, "^level"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        cell_capitals(bank({"a": 10}), **options)
    with pytest.raises(ValueError, match="no cells"):
        cell_capitals(to.Losses([1, 2, 3], 0, 1))


@pytest.fixture(scope="module")
def two():
    return bank({"a": 30, "b": 12})


def test_the_forecast_leads_unless_a_family_is_named(two):
    default, named = cell_capitals(two, pool=False), cell_capitals(two, severity="lognormal")
    forecasts = [to.forecast(own).quantile(0.999) for own in two.by_cell().values()]
    assert default.capital == pytest.approx(sum(forecasts)) and default["a"].basis == "forecast"
    assert named.capital == named.predictive_sum == default.predictive_sum and named["a"].forecast is None
    assert named.totals() == default.totals()
    assert named.gross.quantile([0.99, 0.999])[1] == pytest.approx(named.capital, rel=1e-4)


@pytest.mark.parametrize(
    ("severity", "choice"),
    [
        (None, {"prior": to.Prior(sigma=(1, 1.1))}),
        (None, {"horizon": 2.25, "trend": False, "pool": False}),
        ("lognormal", {"prior": to.Prior(sigma=(1, 1.1))}),
        ("lognormal", {"cap": 1e3}),
        ("lognormal", {"horizon": 2.25}),
        ("lognormal", {"max_missing": 0.05}),
    ],
)
def test_every_choice_reaches_every_cell(two, severity, choice):
    found, choices = cell_capitals(two, severity=severity, **choice), ModelSpec(severity, **choice)
    own = two.by_cell()["b"]
    leading = choices.predictive(choices.fit(own)) if severity else choices.forecast(own)
    plain = to.fit(own).predictive() if severity else to.forecast(own)
    assert found["b"].capital == leading.quantile(0.999) != pytest.approx(plain.quantile(0.999), rel=0.01)
    stated = found.to_dict()["cells"][1]["choices"]
    assert choice.keys() <= stated.keys() and stated.items() <= choices.to_dict().items()


@pytest.mark.parametrize("severity", [None, "lognormal"])
def test_a_cell_that_records_only_from_a_higher_threshold_is_named(severity):
    losses = bank({"a": 30, "b": 120})
    kept = (losses.cells == "a") | (losses.amounts >= 30)
    gappy = to.Losses(losses.amounts[kept], 3, dates=losses.dates[kept], cells=losses.cells[kept])
    found = cell_capitals(gappy, severity=severity)
    [gap] = (warning for warning in found.warnings if warning.code == "threshold_gap")
    assert gap.message.startswith("Cell 'b'") and gap not in found.asides


def test_a_firm_with_overrides_insurance_scenarios_and_a_copula(two):
    own, cover = two.by_cell(), to.Cover(5_000)
    scenarios = to.Prior(scenarios=[to.Scenario(300, years=(2, 5)), to.Scenario(3_000, years=(30, 60))])
    special = {
        "a": {"severity": "gpd", "cover": cover},
        "b": {"losses": own["b"].above(5)},
        "empty": {"losses": None, "scenarios": scenarios.scenarios, "prior": to.Prior(rate=(1, 2))},
        "cyber": {"losses": None, "severity": "lognormal", "prior": scenarios},
    }
    corr = np.array([[1, 0.5, 0, 0.2], [0.5, 1, 0, 0.3], [0, 0, 1, 0], [0.2, 0.3, 0, 1]])
    found = model_cells(two, ModelSpec(copula=to.StudentT(corr, 4)), special)
    assert [cell.basis for cell in found.cells] == ["gpd", "forecast", "", "scenarios"]
    assert list(found.capitals) == ["a", "b"] and found.gross.copula.corr[0] == (1, 0.5, 0.2)

    assert (
        found.capital
        == to.Total([cell.distribution for cell in found.modelled], found.gross.copula).quantile()
    )
    for totals in (found.gross, found.net):
        assert sum(totals.allocation.values()) == pytest.approx(totals.capital)
        assert max(totals.sum, totals.capital) < totals.worst_case
    assert found.net.capital < found.capital and found["b"].net is None
    assert found["a"].net == found["a"].distribution.net(cover).quantile(0.999)

    data = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert data["scenario_cells"][0]["leading"]["capital"] == found["cyber"].capital
    assert data["cells"][0]["cover"]["annual_limit"] is None and data["capital"] == found.capital
    assert found.table().net.notna().tolist() == [True, False, False, False]
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    with pytest.raises(TypeError):
        found.gross.allocation["a"] = 0


def test_mistakes_in_the_model_stop_before_any_fit(two):
    with pytest.raises(ValueError, match="cell 'a' has a cap of 50"):
        cell_capitals(two, cap=50)
    with pytest.raises(ValueError, match="3 rows, but there are 2"):
        cell_capitals(two, copula=to.Gaussian(np.eye(3)))
    with pytest.raises(ValueError, match="^cover"):
        cell_capitals(two, cover=100)
    with pytest.raises(ValueError, match="'horizon' is not a choice of a cell"):
        model_cells(two, ModelSpec(), {"a": {"horizon": 2}})
