"""The checks that every route runs: what they catch, what they leave alone, and the figures they give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import truncop as to
from truncop.base.notices import on_capital
from truncop.inference.data_checks import check_losses, late_start
from truncop.inference.spec import ModelSpec
from truncop.portfolio.cell import CellModel, model_cell, model_losses
from truncop.validation.diagnostics import check_fit
from truncop.validation.record import check_record, yearly_totals
from truncop.validation.sensitivity import by_bound, missing_interval

pytestmark = pytest.mark.filterwarnings(
    "ignore::truncop.base.notices.TruncopWarning", "error::RuntimeWarning"
)

SIZES = to.Truncated(to.Lognormal(9.5, 1.5), 10_000).sample(300, rng=1).round(2)
YEARS = np.resize(np.arange(2015, 2025), 300)


def dated(amounts=SIZES, threshold=10_000, **options):
    return to.Losses(amounts, threshold, dates=YEARS, **options)


def codes(warnings):
    return {warning.code for warning in warnings}


ROUTES = {
    "compare": to.compare,
    "compare_families": lambda losses: to.compare_families(losses, families="lognormal", bootstrap=0),
    "forecast": lambda losses: to.forecast(losses),
    "assess": lambda losses: to.assess(losses),
    "cells": lambda losses: to.cell_capitals(dated(losses.amounts, losses.threshold, cells=["A"] * 300)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_warns_of_a_wrong_unit_and_a_limit(route):
    with to.collect() as seen:
        ROUTES[route](dated(np.minimum(SIZES, 200_000), threshold=10))
    assert codes(seen) >= {"threshold_gap", "ties_at_top"}


def significant(x, digits):
    unit = 10 ** (np.floor(np.log10(x)) - digits + 1)
    return (x / unit).round() * unit


LIMITS = np.resize([100_000, 250_000, np.inf], 300)
FORMS = {
    "exact": (dated, set()),
    "three digits": (lambda: dated(significant(SIZES, 3)), set()),
    "thousands": (lambda: dated(SIZES.round(-3)), {"rounded_amounts"}),
    "ten thousands, restated": (lambda: dated(SIZES.round(-4)).restate(0.03), {"rounded_amounts"}),
    "one digit": (lambda: dated(significant(SIZES, 1)), {"rounded_amounts"}),
    "thousands but for one": (lambda: dated(np.r_[SIZES[:-1].round(-3), 12_345]), {"banded_amounts"}),
    "half are round guesses": (
        lambda: dated(np.where(YEARS % 2, SIZES, significant(SIZES, 1))),
        {"banded_amounts"},
    ),
    "bands": (lambda: dated(3 * 10 ** np.floor(np.log10(SIZES))), {"banded_amounts"}),
    "a limit": (lambda: dated(np.minimum(SIZES, 300_000)), {"ties_at_top"}),
    "a limit and a fee": (lambda: dated(np.minimum(SIZES, 300_000) + np.arange(300)), {"ties_at_top"}),
    "a limit that one passed": (lambda: dated(np.r_[np.minimum(SIZES, 3e5)[:-1], 4e5]), {"ties_at_top"}),
    "several limits": (lambda: dated(np.minimum(SIZES, LIMITS)), {"ties_at_top"}),
    "declared limits": (lambda: dated(np.minimum(SIZES, LIMITS), limit=LIMITS), set()),
    "an old, higher threshold": (lambda: dated(SIZES * np.where(YEARS < 2018, 2, 1)), {"threshold_changed"}),
    "deductibles": (lambda: dated(deductible=np.where(SIZES > 50_000, 50_000, 10_000)), set()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_the_amounts_gets_its_warning(form):
    make, expected = FORMS[form]
    assert codes(check_losses(make())) == expected


def test_a_factor_is_the_ratio_of_two_fits():
    def capital(losses):
        return to.fit(losses).annual_loss().quantile(0.999)

    paid = np.minimum(SIZES, 200_000)
    [ties], [gap] = check_losses(dated(paid)), check_losses(dated(threshold=10))
    assert ties.factor == pytest.approx(capital(dated(paid, limit=200_000)) / capital(dated(paid)), rel=0.01)
    assert gap.factor == pytest.approx(
        capital(dated(threshold=SIZES.min())) / capital(dated(threshold=10)), rel=0.01
    )


def test_the_chance_of_a_late_start_is_hypergeometric():
    found = late_start(to.Losses(np.arange(10.0, 50), 10, dates=[2020] * 15 + [2020, 2021] * 5 + [2021] * 15))
    assert (found.first, found.others) == (2021, 16)
    assert found.p == pytest.approx(2 * stats.hypergeom.pmf(16, 40, 20, 16))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.sampled_from([10, 11, 20, 20.5, 500, 1e4]) | st.floats(10, 1e9), min_size=1, max_size=40))
def test_the_checks_take_any_amounts_in_any_order_and_unit(amounts):
    amounts = np.array(amounts, float)
    years = np.resize([2020, 2021, 2022], len(amounts))
    found = check_losses(to.Losses(amounts, 10, dates=years, rounding=0))
    again = check_losses(to.Losses(amounts[::-1] * 1000, 10_000, dates=years[::-1], rounding=0))
    assert codes(found) == codes(again)
    assert all(warning.factor is None or warning.factor > 0 for warning in found)


def test_the_danish_losses(danish):
    fit = to.fit(danish)
    found = {warning.code: warning for warning in check_fit(fit)}
    assert found.keys() == {"threshold_changed", "family_rejected", "family_beaten", "trend"}
    rival = to.fit(danish, severity="loglogistic").predictive().quantile(0.999)
    assert found["family_beaten"].factor == pytest.approx(rival / fit.predictive().quantile(0.999), rel=0.01)
    assert "loglogistic" in found["family_beaten"].message

    least = missing_interval(fit)[0]
    bounds = by_bound(fit, bounds=[0.5, least - 0.002, least + 0.002, 0.99], tolerance=0.01)
    assert [each.rejected for each in bounds.values()] == [True, True, False, False]


def test_a_trend_gives_the_capital_at_next_years_rate():
    counts = np.round(200 * 1.1 ** np.arange(10)).astype(int)
    amounts = to.Lognormal(3, 0.3).sample(counts.sum(), rng=1)
    [trend] = check_fit(to.fit(to.Losses(amounts, 0, dates=np.repeat(np.arange(2015, 2025), counts))))
    then, now = (to.AnnualLoss(to.Poisson(n), to.Lognormal(3, 0.3)) for n in (200 * 1.1**10, counts.mean()))
    assert trend.factor == pytest.approx(then.quantile(0.999) / now.quantile(0.999), rel=0.02)


# The leading posterior against its record.


def checks_of(losses, severity="lognormal", **choices):
    cell = model_losses(losses, ModelSpec(severity).replace(**choices))
    return {check.statistic: check for check in cell.checks}, codes(on_capital(cell.warnings))


def recorded(rng, deductibles=(0,), limits=(np.inf,), raised=8000, rate=150):
    "Eight and a half years of lognormal losses: amounts, dates, deductibles and limits."
    dates = np.datetime64("2016-01-01") + rng.integers(0, 3104, rng.poisson(8.5 * rate))
    size = rng.lognormal(10, 1.2, len(dates))
    low, high = rng.choice(deductibles, len(dates)), rng.choice(limits, len(dates))
    seen = size >= np.maximum(low, np.where(dates < np.datetime64("2021"), 8000, raised))
    return np.minimum(size, high)[seen], dates[seen], low[seen], high[seen]


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"raised": 60_000},
        {"deductibles": (0, 3e4, 9e4)},
        {"limits": (5e4, 5e4, 2e5, np.inf)},
        {"limits": (9e4,)},
    ],
    ids=str,
)
def test_the_models_ranges_are_those_of_simulated_records(terms):
    rng = np.random.default_rng(1)
    amounts, dates, low, high = recorded(rng, **terms, rate=600)
    threshold = {year: 8000 if year < 2021 else terms.get("raised", 8000) for year in range(2016, 2025)}
    losses = to.Losses(amounts, threshold, dates=dates, end="2024-06-30", deductible=low, limit=high)
    checks, found = checks_of(losses)
    truth = []
    for amounts, dates, *_ in (recorded(rng, **terms, rate=600) for _ in range(300)):
        totals = np.bincount(dates.astype("M8[Y]").astype(int) - 46, amounts)
        truth.append([amounts.max(), np.sort(amounts)[-5], totals.max()])
    ranges = np.quantile(truth, [0.05, 0.95], axis=0).T
    for name, ends, error in zip(list(checks)[:3], ranges, [0.25, 0.15, 0.08], strict=True):
        assert checks[name][2:4] == pytest.approx(ends, rel=error), name
    assert not found & {"outlier", "tail_misfit", "years_misfit", "shared_days", "record_exceeds"}


def stormy(**options):
    "Twenty-five calm years, two of which have 45 large losses on one day."
    calm = to.simulate_losses(to.Poisson(15), to.Lognormal(9, 1), 1000, years=25, rng=1)
    days, large = calm.dates[[80, 170]], np.random.default_rng(1).uniform(5e4, 2e5, 90)
    return days, to.Losses(
        np.r_[calm.amounts, large], 1000, dates=np.r_[calm.dates, days.repeat(45)], **options
    )


def test_storm_days_are_named_and_no_capital_below_their_years_is_supported():
    days, losses = stormy()
    for spec in ModelSpec(), ModelSpec("weibull"):
        cell = model_losses(losses, spec)
        [shared] = [each for each in on_capital(cell.warnings) if each.code == "shared_days"]
        assert all(str(day) in shared.message for day in days)
        assert "record_refutes" in codes(cell.warnings) or cell.capital > np.sort(yearly_totals(losses))[-2]
    assert "record_refutes" in codes(cell.warnings)


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("unit", ["M8[M]", "M8[Y]"])
def test_booking_in_batches_is_no_storm(unit, share):
    amounts, dates, *_ = recorded(rng := np.random.default_rng(2))
    booked = np.where(rng.random(len(dates)) < share, dates.astype(unit).astype("M8[D]"), dates)
    assert "shared_days" not in checks_of(to.Losses(amounts, 8000, dates=booked, end="2024-06-30"))[1]


def test_the_years_above_a_capital_are_counted_at_its_level_and_horizon():
    losses, year = dated(), to.fit(dated()).predictive()
    totals = np.sort([SIZES[each == YEARS].sum() for each in range(2015, 2025)])

    def found(capital, losses=losses, **choices):
        return codes(check_record(year, capital, losses, ModelSpec().replace(**choices)).warnings)

    assert found(totals[-1]) == set()
    assert found(totals[-2]) == {"record_exceeds"}
    assert found(totals[-3]) == found(0, horizon=100) == {"record_refutes"}
    assert found(totals[-3], level=0.8) == set()
    assert found(totals[-1], horizon=3) == {"record_refutes"}
    assert found(totals[0] / 2, to.Losses(SIZES, 10_000, years=10)) == {"record_refutes"}


def test_a_rare_cell_has_one_verdict_with_a_label_or_without():
    amounts = SIZES[:40]
    alone, labelled = (
        to.assess(to.Losses(amounts, 0, years=400, cells=cells), 0.8) for cells in (None, ["A"] * 40)
    )
    assert alone.capital == labelled.capital == 0
    assert alone.verdict == labelled.verdict == "usable with reservations"


def test_a_giant_is_named_and_growth_is_noticed():
    assert "outlier" in checks_of(dated(np.r_[SIZES[:-1], 1e10]))[1]
    amounts, dates, *_ = recorded(np.random.default_rng(3))
    grown = to.Losses(
        amounts * 1.1 ** (dates.astype("M8[Y]").astype(int) - 46), 8000, dates=dates, end="2024-06-30"
    )
    checks, found = checks_of(grown)
    assert "years_misfit" in found and checks["Growth factor over the record"].fails


def test_a_forecast_is_not_advised_to_use_the_forecast():
    cell = model_losses(stormy()[1], ModelSpec())
    assert not codes(cell.warnings) & {"family_rejected", "family_beaten", "trend", "overdispersion"}


@pytest.mark.parametrize("idle", [{"cap": 1e30}, {"prior": to.Prior(rate=(0.01, 1e4))}], ids=["cap", "prior"])
def test_an_irrelevant_cap_or_prior_does_not_improve_a_verdict(idle):
    few = to.Losses([2e4, 5e4, 3e5, 1.1e4, 7e4], 1e4, years=3)
    assert "beyond_data" in checks_of(few, **idle)[1]
    assert "beyond_data" not in checks_of(few, cap=2e6)[1]


def test_scenarios_alone_need_a_cap_that_matters():
    spec = ModelSpec().replace(scenarios=[to.Scenario(1e7, (10, 30)), to.Scenario(1e8, (20, 50))])
    cells = [model_cell("Fraud", CellModel(None, spec.replace(cap=cap))) for cap in (None, 1e30, 5e8)]
    assert ["far_from_data" in codes(cell.warnings) for cell in cells] == [True, True, False]


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.floats(10, 1e9), min_size=1, max_size=12), st.sampled_from([0, 10]))
def test_any_record_gets_finite_checks(amounts, threshold):
    dates = np.datetime64("2020-03-01") + 200 * np.arange(len(amounts))
    losses = to.Losses(amounts, threshold, dates=dates)
    for check in check_record(to.fit(dated()).predictive(), 1e12, losses, ModelSpec()).checks:
        assert np.isfinite(check[1:]).all() and check.low <= check.high and 0 <= check.p <= 1
