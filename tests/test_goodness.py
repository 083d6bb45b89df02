"""Goodness-of-fit tests and the table of families."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import truncop as to
from truncop.families.parametric import FAMILIES
from truncop.inference.likelihood import Sample
from truncop.inference.spec import ModelSpec
from truncop.validation.comparison import compare_families
from truncop.validation.goodness import STATISTICS, goodness_of_fit, positions, statistics

FALLING = {2001: 60, 2002: 20, 2003: 0.5}


@pytest.fixture(autouse=True)
def seen():
    with to.collect() as warnings:
        yield warnings


def history(seed, threshold=8, rate=40, severity=None):
    return to.simulate_losses(to.Poisson(rate), severity or to.Lognormal(3, 2), threshold, 3, rng=seed)


def claims(seed, severity, count=150):
    """Losses with three deductibles and two limits, in whole fives."""
    sizes = severity.sample(count, seed)
    deductibles, limits = np.resize([5, 10, 25], count), np.resize([60, 150], count)
    seen = sizes >= deductibles
    paid = np.minimum(5 * np.round(sizes / 5), limits)
    return to.Losses(paid[seen], years=3, deductible=deductibles[seen], limit=limits[seen], rounding=5)


def codes(warnings):
    return [warning.code for warning in warnings]


@pytest.mark.parametrize(
    ("model", "family", "make", "histories"),
    [
        ("unbiased", "lognormal", lambda rng: history(rng, 20), 200),
        ("unbiased", "lognormal", lambda rng: history(rng, FALLING), 60),
        ("unbiased", "lognormal", lambda rng: claims(rng, to.Lognormal(3, 1.5)), 60),
        ("unbiased", "loglogistic", lambda rng: history(rng, 5, severity=to.LogLogistic(1.5, 20)), 60),
        ("shifted", "lognormal", lambda rng: history(rng, 0), 100),
    ],
    ids=["one threshold", "changing threshold", "claims", "loglogistic", "shifted"],
)
def test_p_values_are_uniform_under_the_truth(model, family, make, histories):
    # With 9 samples a p-value is one of 0.1 to 1. Jitter makes it continuous.
    generator = np.random.default_rng(1)
    fits = [to.fit(make(generator), model, family) for _ in range(histories)]
    rows = [goodness_of_fit(fit, 9, generator).row() for fit in fits]
    for name in STATISTICS:
        p = np.array([row[f"{name}_p"] for row in rows]) - generator.random(histories) / 10
        assert stats.kstest(p, "uniform").pvalue > 0.003, name


@pytest.mark.parametrize("model", ["unbiased", "shifted", "naive"])
def test_each_loss_stands_against_its_own_threshold(model):
    losses = history(2, FALLING)
    fit = to.fit(losses, model)
    law, x, cut = (
        stats.lognorm(fit.params["sigma"], scale=np.exp(fit.params["mu"])),
        losses.amounts,
        losses.thresholds,
    )
    u = {"unbiased": 1 - law.sf(x) / law.sf(cut), "shifted": law.cdf(x - cut), "naive": law.cdf(x)}[model]
    found = goodness_of_fit(fit, 0)
    assert found.ks == pytest.approx(stats.kstest(u, "uniform").statistic)
    assert found.cvm == pytest.approx(stats.cramervonmises(u, "uniform").statistic)
    assert np.isnan(found.ad_p)


def test_a_bootstrap_stops_early_only_for_large_p_values():
    right, wrong = (
        goodness_of_fit(to.fit(history(6, rate=100), m), 999, rng=1) for m in ("unbiased", "naive")
    )
    assert right.bootstrap < 999 == wrong.bootstrap
    assert min(right.ks_p, right.cvm_p, right.ad_p, right.ad_upper_p) > 0.1
    assert wrong.p_text("ad") == "≤ 0.001" and "ad" in wrong.to_dict()["at_floor"]
    assert right.to_dict()["at_floor"] == [] and "≤" not in repr(right)


def test_small_samples_stand_in_for_large_ones(monkeypatch):
    fit = to.fit(history(7, rate=1500))
    small = goodness_of_fit(fit, 999, rng=1).row()
    monkeypatch.setattr("truncop.validation.goodness._SAMPLE_SIZE", fit.losses.count)
    assert goodness_of_fit(fit, 999, rng=2).row() == pytest.approx(small, abs=0.1)


def test_a_wrong_family_is_found_behind_deductibles_limits_and_rounding():
    fit = to.fit(claims(1, to.LogLogistic(2.5, 30), count=3000), severity="weibull")
    assert goodness_of_fit(fit, 49, rng=1).at_floor("ad")


@pytest.mark.parametrize("model", ["unbiased", "shifted", "naive"])
@pytest.mark.parametrize("family", FAMILIES)
def test_ties_at_both_ends_stay_finite(model, family):
    amounts = np.r_[[10.0] * 8, np.linspace(11, 19, 30), [20.0] * 8]
    found = goodness_of_fit(to.fit(to.Losses(amounts, 10, 2), model, family), 3, rng=1)
    assert np.isfinite(list(found.row().values())).all()
    assert codes(found.warnings) == ["rounded_amounts"]


def test_the_end_of_a_bounded_severity_is_not_an_outlier():
    sample = Sample.of(np.linspace(1, 20, 20))
    assert statistics(positions(sample, to.GPD(-1, 20))).max() < 2
    assert 1e100 < statistics(positions(sample, to.Gamma(1, 0.001)))[-1] < np.inf


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.floats(-600, 0) | st.sampled_from([0, -np.inf]), min_size=3, max_size=30))
def test_statistics_are_finite_and_positive(log_tail):
    found = statistics(np.array(log_tail, float))
    assert np.isfinite(found).all() and (found > 0).all()


def test_a_seed_fixes_the_result_in_any_currency():
    losses = history(3)
    first = goodness_of_fit(to.fit(losses), 49, rng=5)
    assert pickle.loads(pickle.dumps(first)) == first == goodness_of_fit(to.fit(losses), 49, rng=5)
    scaled = goodness_of_fit(to.fit(to.Losses(losses.amounts * 1e9, 8e9, 3)), 49, rng=5)
    assert scaled.row() == pytest.approx(first.row())


def test_a_huge_sample_is_subsampled_openly():
    losses = history(4, rate=50_000)
    right, wrong = (goodness_of_fit(to.fit(losses, model), 19, rng=1) for model in ("unbiased", "naive"))
    assert codes(right.warnings) == ["subsampled"]
    assert right.ks == goodness_of_fit(to.fit(losses), 0).ks
    assert wrong.ad_p == 0.05 < right.ad_p


def test_a_row_does_not_depend_on_the_other_families():
    both = compare_families(history(5), families=["GPD", "lognormal"], bootstrap=9, rng=1)
    alone = compare_families(history(5), families="lognormal", bootstrap=9, rng=1)
    own = alone.columns.drop(["delta_aic", "plausible"])
    assert both.loc["lognormal", own].equals(alone.loc["lognormal", own])
    assert both.index.name == "family" and both.aic.is_monotonic_increasing and both.delta_aic.iloc[0] == 0


def test_a_family_that_fails_is_named(monkeypatch, seen):
    def fit(choices, losses, model="unbiased"):
        if choices.severity == "gpd":
            raise ValueError("It broke.")
        return to.fit(losses, model, choices.severity)

    monkeypatch.setattr(ModelSpec, "fit", fit)
    table = compare_families(history(5), families=["gpd", "lognormal"], bootstrap=0)
    assert list(table.index) == ["lognormal", "gpd"] and table.columns[-1] == "warnings"
    assert np.isnan(table.capital["gpd"]) and table.warnings["gpd"] == "family_failed"
    assert [w.message for w in seen] == ["The gpd family has no figures. It broke."]


def test_two_humps_fit_no_family(seen):
    generator = np.random.default_rng(1)
    amounts = np.r_[generator.lognormal(2, 0.3, 100), generator.lognormal(5, 0.3, 100)]
    compare_families(to.Losses(amounts, 0, 5), families=["lognormal", "loglogistic"], bootstrap=99, rng=1)
    assert "no_family_fits" in codes(seen)


def test_the_published_danish_aic(danish):
    assert (
        round(compare_families(danish, model="naive", families="lognormal", bootstrap=0).aic.iloc[0]) == 8120
    )


@pytest.mark.parametrize("options", [{"bootstrap": -1}, {"families": []}, {"level": 99}, {"frequency": "x"}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        compare_families(history(1), **options)
