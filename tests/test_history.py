"""The check against history, and its plots."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import truncop as to
from truncop import plots
from truncop.inference.spec import ModelSpec
from truncop.plots import style
from truncop.validation.history import forecast_year

pytestmark = pytest.mark.filterwarnings(
    "ignore::truncop.base.notices.TruncopWarning", "error::RuntimeWarning"
)

SEVERITY = to.Lognormal(3, 1)
NAMED = ModelSpec(severity="lognormal")


def history(rng=1, rate=80, years=6, threshold=10):
    return to.simulate_losses(to.Poisson(rate), SEVERITY, threshold, years, rng)


def with_counts(counts, **options):
    amounts = to.Truncated(SEVERITY, 10).sample(sum(counts), rng=1)
    return to.Losses(amounts, 10, dates=np.repeat(2015 + np.arange(len(counts)), counts), **options)


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.mark.parametrize("threshold", [10, {2001: 10, 2002: 10, 2003: 30, 2004: 30, 2005: 5, 2006: 40}])
def test_percentiles_are_uniform_under_the_truth(threshold):
    runs = [to.check_history(history(rng, years=5.5, threshold=threshold), choices=NAMED) for rng in range(8)]
    percentiles = [year.percentile for run in runs for year in run.years]
    assert len(percentiles) == 24 and stats.kstest(percentiles, "uniform").pvalue > 0.01
    assert not any(run.warnings for run in runs)


def test_a_year_is_forecast_from_the_years_before_it_alone():
    losses = with_counts([50, 60, 55, 52, 58, 61])
    earlier = to.Losses(losses.amounts[:217], 10, dates=losses.dates[:217])
    found, expected = forecast_year(losses, 2019, ModelSpec()), to.forecast(earlier, reported_only=True)
    assert (found.count, found.total) == (58, pytest.approx(losses.amounts[217:275].sum()))
    assert [found.low, found.median, found.high] == pytest.approx(
        expected.quantile([0.05, 0.5, 0.95]), rel=0.01
    )
    assert found.percentile == pytest.approx(expected.cdf(found.total), abs=0.01)


def test_the_choices_reach_the_forecasts():
    losses = with_counts([40, 50, 62, 78, 97, 120])

    def median(**choice):
        return to.check_history(losses, last=1, **choice).years[0].median

    assert median(trend=False) < 0.8 * median()
    assert median(cap=30) < 0.8 * median()
    assert median(severity="lognormal", prior=to.Prior(rate=(20, 22))) < 0.8 * median(severity="lognormal")


def test_one_wild_year_contradicts_a_light_family():
    losses = history()
    with pytest.warns(to.TruncopWarning, match="worse than forecast"):
        found = to.check_history(losses.with_amounts(np.r_[losses.amounts[:-1], 1e6]), choices=NAMED)
    assert codes(found) == ["history_exceeds"] and "History contradicts" in repr(found)


def test_a_fall_counts_unless_the_last_year_looks_unfinished():
    counts = [80, 85, 78, 82, 15]
    unfinished, whole = (
        to.check_history(with_counts(counts, end=end), choices=NAMED) for end in (None, 2019)
    )
    assert unfinished.years[-1].at_least and codes(unfinished) == []
    assert not whole.years[-1].at_least and codes(whole) == ["history_falls_short"]


def test_a_loss_at_a_lower_limit_makes_the_total_a_lower_bound():
    plain = with_counts([80] * 4)
    limits = np.resize([60, 200], plain.count)
    losses = to.Losses(np.minimum(plain.amounts, limits), 10, dates=plain.dates, limit=limits)
    assert forecast_year(losses, 2018, NAMED).at_least


@pytest.mark.parametrize(("top", "step", "at_least"), [(30, 0, False), (120, 0, True), (10, 10, False)])
def test_deductibles_and_rounding_do_not_bias_a_year(top, step, at_least):
    sizes, years = SEVERITY.sample(40_000, rng=1), np.repeat([2020, 2021, 2022, 2023], 10_000)
    amounts, deductibles = sizes.round(-1) if step else sizes, np.resize([10, top], len(sizes))
    seen = amounts >= deductibles
    found = forecast_year(
        to.Losses(amounts[seen], dates=years[seen], deductible=deductibles[seen]), 2023, NAMED
    )
    assert found.at_least == at_least
    assert found.median == pytest.approx(sizes[sizes >= found.threshold].sum() / 4, rel=0.05)
    assert at_least or found.low < found.total < found.high


def test_a_year_with_no_loss_and_a_long_series():
    found = to.check_history(with_counts([1, 2, 0, 1, 1] * 6), last=4, choices=NAMED)
    assert found.table().index.tolist() == [2041, 2042, 2043, 2044]
    # After 27 losses in 27 years the count is negative binomial, of size 27.5.
    assert found.years[1].percentile == pytest.approx((27 / 28) ** 28.5 / 2, abs=0.01)
    assert plots.plot_history(found, style.bare_figure().axes[0]).get_ylim()[0] == 0


def test_the_danish_years(danish):
    found = to.check_history(danish, last=3)
    assert codes(found) == [] and pickle.loads(pickle.dumps(found)) == found
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["years"][-1]["count"] == 218
    [points] = plots.plot_history(found, style.bare_figure().axes[0]).lines
    assert points.get_ydata().sum() == pytest.approx(danish.amounts[-663:].sum())


def test_the_annual_plot_leaves_out_a_part_year_and_takes_undated_losses():
    losses, year = history(years=3.5), to.AnnualLoss(to.Poisson(0.3), SEVERITY)
    dated, undated = style.bare_figure(1, 2).axes
    assert len(plots.plot_annual_loss(year, losses, ax=dated).lines[1].get_xdata()) == 3
    assert len(plots.plot_annual_loss(year, to.Losses(losses.amounts, 10, 3.5), ax=undated).lines) == 2
