"""Backtests: against independent answers, on awkward histories, and on every kind of executor."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import truncop as to
from truncop.validation import exceedance_map as maps
from truncop.validation.backtesting import Trial, backtest, judge, summarise
from truncop.validation.exceedance_map import MapPoint, weighted_mean

pytestmark = pytest.mark.filterwarnings(r"ignore:\[backtest_noisy\]")

WORLD = to.Poisson(20), to.Lognormal(3, 2), 1.548, 4
QUICK = {"models": "unbiased", "methods": "plug-in", "rng": 1}


def test_every_model_and_method_has_a_row():
    table = backtest(*WORLD, histories=2, rng=1)
    assert list(table.model) == ["unbiased"] * 3 + ["shifted"] * 3 + ["naive"] * 3
    assert list(table.method) == ["plug-in", "normal", "exact"] * 3
    assert table.notna().all(axis=None) and (table.histories == 2).all() and not table.failed.any()


def test_exceedance_agrees_with_counting():
    """The same question in plain NumPy: fit complete data, then count next years above the capital."""
    rng, beyond = np.random.default_rng(2), []
    years = np.array([rng.lognormal(0, 1, n).sum() for n in rng.poisson(5, 40_000)])
    for n in rng.poisson(20, 300):
        logs = rng.normal(size=n)
        counts = rng.poisson(n / 4, 2000)
        sizes = rng.lognormal(logs.mean(), logs.std(), counts.sum())
        totals = np.bincount(np.repeat(np.arange(2000), counts), sizes, 2000)
        beyond.append((years > np.quantile(totals, 0.95)).mean())
    [row] = backtest(to.Poisson(5), to.Lognormal(0, 1), 0, 4, 300, level=0.95, **QUICK).itertuples()
    assert abs(row.exceedance - np.mean(beyond)) < 3 * np.hypot(row.stderr, stats.sem(beyond))
    assert row.stderr == pytest.approx(stats.sem(beyond), rel=0.35)
    assert row.exceedance > 0.05 + 3 * row.stderr


@pytest.mark.parametrize(("rate", "sigma", "missing"), [(20, 2, 0.5), (20, 0.5, 0.1), (2000, 0.5, 0.7)])
def test_the_loose_tolerance_keeps_the_exceedance(rate, sigma, missing):
    truth = to.AnnualLoss(to.Poisson(rate), to.Lognormal(3, sigma))
    trial = Trial(truth, truth.severity.quantile(missing), 5, models=("unbiased",), methods=("exact",))
    losses = trial.history(3)
    with to.collect():
        capital = to.fit(losses).predictive(tolerance=1e-6).quantile(0.999)
    assert judge(trial, losses)[0]["exceedance"] == pytest.approx(truth.sf(capital), rel=0.02, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.floats(-8, 15), st.floats(0.4, 2.5), st.floats(0.01, 0.8))
def test_the_currency_does_not_matter(mu, sigma, missing):
    first, second = (
        backtest(to.Poisson(60), size, size.quantile(missing), 4, 3, **QUICK)
        for size in (to.Lognormal(0, sigma), to.Lognormal(mu, sigma))
    )
    assert_frame_equal(first, second, rtol=1e-4)


def test_no_history_is_dropped_in_silence():
    with to.collect() as seen:
        trials = backtest(to.Poisson(2), to.Lognormal(3, 2), 20, 4, 60, by_history=True, **QUICK)
    [row] = summarise(trials).itertuples()
    assert row.histories == 60 and row.failed == (trials["count"] < 3).sum() > 0 and row.at_bound > 0
    assert row.exceedance == pytest.approx(trials.exceedance.sum() / (60 - row.failed))
    assert f"In {row.failed} of 60" in next(w.message for w in seen if w.code == "histories_failed")


def test_a_world_with_nothing_to_fit_says_why():
    with pytest.warns(to.TruncopWarning, match="No losses reached the threshold"):
        table = backtest(to.Poisson(1e-5), to.Lognormal(3, 2), 20, 1, 5, rng=1)
    assert (table.failed == 5).all() and table.exceedance.isna().all()


def test_a_mean_that_rests_on_one_history_is_flagged():
    with pytest.warns(to.TruncopWarning, match="backtest_noisy.*unbiased plug-in"):
        backtest(*WORLD, histories=2, **QUICK)


@pytest.mark.parametrize("model", ["unbiased", "shifted", "naive"])
def test_a_fit_is_its_own_truth(model):
    fitted = to.fit(to.simulate_losses(to.Poisson(400), to.Weibull(0.7, 9), 3, 5, rng=1), model, "weibull")
    trials = backtest(fitted, histories=12, rng=1, models=model, methods="plug-in", by_history=True)
    assert trials["count"].mean() == pytest.approx(fitted.losses.count, rel=0.03)
    assert trials.capital.median() == pytest.approx(fitted.annual_loss().quantile(0.999), rel=0.05)


def test_a_fit_keeps_its_changing_threshold_and_its_bound():
    steps = {2020: 5, 2021: 5, 2022: 40}
    with to.collect():
        fitted = to.fit(to.simulate_losses(to.Poisson(90), to.Lognormal(3, 2), steps, 3, 1), max_missing=0.2)
    same = backtest(fitted.frequency, fitted.severity, steps, 3, 8, max_missing=0.2, **QUICK)
    assert backtest(fitted, histories=8, **QUICK).equals(same) and same.at_bound[0] > 0


def test_clustered_counts_need_a_clustered_fit():
    world = to.NegativeBinomial(200, 4), to.Gamma(2, 5), 2, 30, 8
    right, wrong = (backtest(*world, fit_frequency=name, **QUICK) for name in (None, "poisson"))
    assert right.exceedance[0] < 0.02 and wrong.exceedance[0] > 0.1


def test_a_scipy_distribution_can_be_the_truth():
    table = backtest(to.Poisson(400), stats.lognorm(1), 0.5, 10, 4, **QUICK)
    assert table.ratio_median[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"histories": 0}, "histories"),
        ({"level": 99.9}, "0.999 for 99.9%"),
        ({"models": ["unbiased", "honest"]}, "models must be one of"),
        ({"methods": []}, "methods is empty"),
        ({"methods": None}, "methods must be one of"),
        ({"max_missing": 1}, "max_missing"),
        ({"fit_severity": "normal"}, "severity must be one of"),
        ({"fit_frequency": "binomial"}, "fit_frequency"),
        ({"prior": to.Prior(sigma=(1, 3)), "methods": "normal"}, "prior is for"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        backtest(*WORLD, **options)


def test_the_truth_is_given_once_and_in_full():
    with pytest.raises(ValueError, match="threshold and years"):
        backtest(*WORLD[:3])
    with pytest.raises(ValueError, match="histories="):
        backtest(to.fit(to.simulate_losses(*WORLD, rng=1)), 100)


def on(executor):
    options = {"models": "unbiased", "methods": ["plug-in", "exact"], "by_history": True}
    return backtest(*WORLD, histories=21, rng=7, executor=executor, **options)


@pytest.fixture(scope="module")
def alone():
    return on(None)


def test_threads_give_the_same_result(alone):
    with ThreadPoolExecutor(3) as pool:
        assert_frame_equal(on(pool), alone, check_exact=True)


def test_processes_give_the_same_result(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(on(pool), alone, check_exact=True)


def test_a_dask_cluster_gives_the_same_result(alone):
    distributed = pytest.importorskip("distributed")
    # Even with no dashboard, the scheduler opens an HTTP port: let it take any free one.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        assert_frame_equal(on(client.get_executor()), alone, check_exact=True)


def test_tilted_and_plain_histories_agree():
    scenario = MapPoint(missing=0.5, sigma=1, count=100, years=10)
    trial = replace(scenario.trial, models=("unbiased",), methods=("plug-in",))
    histories = [scenario.tilting.history(number, seed=1) for number in range(150)]
    tilted, error = weighted_mean(
        np.array([judge(trial, losses)[0]["exceedance"] for losses in histories]),
        np.array([scenario.tilting.ratios(losses) for losses in histories]),
    )
    [plain] = backtest(to.Poisson(20), to.Lognormal(0, 1), 1, 10, 400, **QUICK).itertuples()
    assert abs(tilted - plain.exceedance) < 3 * np.hypot(error, plain.stderr) < 0.35 * tilted


def test_the_command_writes_a_map_like_the_stored_one(tmp_path, monkeypatch):
    small = partial(maps.exceedance_map, [MapPoint(0, 2, 3000)], 20)
    monkeypatch.setattr(maps, "exceedance_map", small)
    monkeypatch.setattr(maps, "ProcessPoolExecutor", ThreadPoolExecutor)
    maps.main([str(tmp_path / "map.csv")])
    written = pd.read_csv(tmp_path / "map.csv")
    stored = pd.read_csv(Path(__file__).parents[1] / "nbs" / "validation" / "exceedance_map.csv")
    assert list(written) == list(stored)
    same = stored.query("missing == 0 and sigma == 2 and count == 3000")
    assert written.exceedance.to_numpy() == pytest.approx(same.exceedance.to_numpy(), rel=0.05)


def test_the_command_refuses_a_bad_path_before_it_starts(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        maps.main([str(tmp_path / "nowhere" / "map.csv")])
    assert "a folder that exists" in capsys.readouterr().err
