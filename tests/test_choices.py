"""Every modelling choice reaches every figure that compares, varies or checks a fit."""

import dataclasses
import pickle

import numpy as np
import pytest

import truncop as to
from truncop.cli import _parser, main
from truncop.families.parametric import FAMILIES
from truncop.inference.spec import ModelSpec
from truncop.plots import fit_plots, style
from truncop.report.model_file import SETTINGS
from truncop.validation.comparison import all_models, rank_families
from truncop.validation.cross_checks import check_predictive, cross_check
from truncop.validation.diagnostics import check_fit
from truncop.validation.sensitivity import by_bound, capital_by_bound, capital_by_threshold, capital_interval
from truncop.widgets.your_losses import loss_controls

pytestmark = pytest.mark.filterwarnings("ignore::truncop.base.notices.TruncopWarning")

LOSSES = to.simulate_losses(to.NegativeBinomial(60, 6), to.Lognormal(3, 1.2), threshold=10, years=8, rng=2)
LEVEL = 0.995
CHANGES = {
    "severity": "weibull",
    "frequency": "negbin",
    "max_missing": 0.1,
    "prior": to.Prior(missing=(0.05, 0.1)),
    "method": "normal",
    "cap": float(LOSSES.amounts.max()),
    "horizon": 2.25,
}


def by_hand(severity="lognormal", frequency="poisson", max_missing=0.99, cap=None, horizon=1, **predictive):
    """The plug-in and predictive distributions, from the public interface and with no ModelSpec."""
    fit = to.fit(LOSSES, "unbiased", severity, frequency, max_missing)
    return fit.annual_loss(cap=cap).over(horizon), fit.predictive(cap=cap, **predictive).over(horizon)


def test_no_choice_is_left_untested():
    elsewhere = {"trend", "cover", "scenarios", "pool"}  # see test_history, test_assessment and test_cells
    assert {*ModelSpec.settings(of_cell=True), "method", "horizon"} == {*CHANGES, *elsewhere}


@pytest.mark.parametrize("name", CHANGES)
def test_a_choice_reaches_every_figure(name):
    change = {name: CHANGES[name]}
    choices, expected = ModelSpec(**change), [each.quantile(LEVEL) for each in by_hand(**change)]
    assert expected[1] != pytest.approx(by_hand()[1].quantile(LEVEL), rel=0.005), "the choice must matter"
    fit, family = choices.fit(LOSSES), change.get("severity", "lognormal")
    others = {key: value for key, value in change.items() if key != "severity"}

    records = [
        all_models(LOSSES, LEVEL, spec=choices)["unbiased"],
        by_bound(fit, LEVEL, [fit.max_missing], spec=choices)[fit.max_missing],
        to.compare(LOSSES, LEVEL, **change).iloc[0],
        to.compare_families(LOSSES, LEVEL, families=family, bootstrap=0, **others).iloc[0],
        capital_by_bound(fit, LEVEL, [fit.max_missing], spec=choices).iloc[0],
    ]
    for found in records:
        assert [found.capital, found.predictive_capital] == pytest.approx(expected, rel=3e-4)

    assert capital_by_threshold(fit, LEVEL, [10], spec=choices).capital[10] == pytest.approx(expected[0])
    assert cross_check(choices.plug_in(fit), LEVEL).verdict == "agrees"
    second = check_predictive(choices.predictive(fit), expected[1], LEVEL, draws=400).second
    assert abs(second.value - (1 - LEVEL)) < max(2 * second.error, 1e-4)

    # The middle of the posterior's capitals, found one draw at a time.
    [(counts, sizes)] = by_hand(**change)[1].draws(41, rng=1)
    capitals = [
        to.AnnualLoss(counts.take(i), sizes.take(i)).quantile(LEVEL, tolerance=1e-3) for i in range(41)
    ]
    low, high = capital_interval(fit, LEVEL, 0.6, spec=choices, draws=400)
    assert low < np.median(capitals) < high


def test_the_plots_and_the_warnings_take_the_choices():
    choices, axes = ModelSpec(horizon=3), style.bare_figure(1, 2).axes
    fit, (plug_in, predictive) = to.fit(LOSSES), by_hand(horizon=3)
    fit_plots.plot_capital_by_threshold(fit, LEVEL, axes[0], spec=choices)
    assert axes[0].lines[0].get_ydata()[0] == pytest.approx(plug_in.quantile(LEVEL), rel=0.01)
    fit_plots.plot_capital_by_bound(fit, LEVEL, ax=axes[1], spec=choices)
    drawn = dict(axes[1].lines[0].get_xydata().tolist())
    assert drawn[0.99] == pytest.approx(predictive.quantile(LEVEL), rel=0.01)

    [spread] = check_fit(fit, choices.replace(level=LEVEL))
    ratio = by_hand(frequency="negbin", horizon=3)[1].quantile(LEVEL) / predictive.quantile(LEVEL)
    assert spread.factor == pytest.approx(ratio, rel=0.01)


def test_a_belief_about_sigma_stays_with_the_lognormal():
    options = {"families": ["weibull", "lognormal"], "bootstrap": 0}
    plain, believed = (
        to.compare_families(LOSSES, prior=p, **options) for p in (None, to.Prior(sigma=(2, 3)))
    )
    assert believed.predictive_capital["lognormal"] > 1.5 * plain.predictive_capital["lognormal"]
    assert believed.predictive_capital["weibull"] == pytest.approx(plain.predictive_capital["weibull"])


def test_results_cannot_be_changed_and_can_be_stored():
    models, bounds = all_models(LOSSES), by_bound(to.fit(LOSSES), bounds=[0.5])
    ranking = rank_families(LOSSES, ModelSpec(bootstrap=0), ["gpd"])
    for mapping in (models, bounds):
        with pytest.raises(TypeError, match="cannot be changed"):
            mapping["unbiased"] = None
    for record in (models["naive"], bounds[0.5], ranking.rows[0]):
        with pytest.raises(dataclasses.FrozenInstanceError):
            record.capital = 0
    table = ranking.table()
    table["capital"] = 0
    stored = pickle.loads(pickle.dumps((ranking, bounds)))
    assert stored[0].table().capital["gpd"] == ranking.rows[0].capitals.capital > 0
    assert stored[1][0.5].p == bounds[0.5].p


@pytest.fixture
def new_family():
    """One class, and nothing else."""

    @dataclasses.dataclass(frozen=True)
    class Stretched(to.Weibull):
        pass

    yield Stretched
    del FAMILIES["stretched"]


def test_a_new_family_appears_in_the_fits_the_help_the_model_file_and_the_form(new_family, tmp_path, capsys):
    assert "stretched" in to.compare_families(LOSSES, bootstrap=0).index
    with pytest.raises(SystemExit):
        main(["capital", "--help"])
    assert "stretched" in capsys.readouterr().out
    (tmp_path / "model.toml").write_text("version = 1\nseverity = 'stretched'")
    assessment = to.read_model(tmp_path / "model.toml").assess(LOSSES)
    assert (
        isinstance(assessment.pooled.fit.severity, new_family) and "sizes stretched" in assessment.details()
    )
    assert assessment.capital == pytest.approx(by_hand("weibull")[1].quantile(0.999))
    assert ("stretched", "stretched") in loss_controls()["severity"].options


def test_a_family_with_three_parameters_is_refused_and_spoils_nothing_else():
    @dataclasses.dataclass(frozen=True)
    class Moved(to.Weibull):
        location: float

    with pytest.raises(ValueError, match=r"needs two parameters.*has 3 \(shape, scale, location\)"):
        to.fit(LOSSES, severity="moved")
    assert "moved" not in to.compare_families(LOSSES, bootstrap=0).index


def test_every_setting_is_a_flag_a_key_and_a_control():
    assert (
        set(SETTINGS) <= loss_controls().keys() & vars(_parser().parse_args(["capital", "losses.csv"])).keys()
    )
