"""The checks that every route runs: what they catch, what they leave alone, and the figures they give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import truncop as to
from truncop.inference.data_checks import check_losses, late_start
from truncop.validation.diagnostics import check_fit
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
