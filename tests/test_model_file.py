"""The model file: what it means, what wins over it, and how it is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

import truncop as to
from truncop.report.model_file import SETTINGS, flag_arguments

pytestmark = pytest.mark.filterwarnings("ignore::truncop.base.notices.TruncopWarning")

COMMON = 'version = 1\nthreshold = 10\nby = "Line"\nseverity = "lognormal"\n'


@pytest.fixture(scope="module")
def frame():
    losses = to.simulate_losses(to.Poisson(90), to.Lognormal(3, 1.2), 5, years=6, rng=1, start=2015)
    lines = np.resize(["Retail", "Trading", "Payments"], losses.count)
    return pd.DataFrame({"Date": losses.dates, "Loss": losses.amounts, "Line": lines})


@pytest.fixture
def model(tmp_path):
    def model(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_text(text, encoding=encoding)
        return to.read_model(tmp_path / "model.toml")

    return model


def test_a_cell_has_its_own_record_and_model(frame, model):
    own = '[cells.Retail]\nthreshold = 5\nseverity = "weibull"\n[cells.Trading]\nstart = 2017\ncap = 2000'
    found = model(COMMON + "inflation = 0.02\n" + own).assess(frame)

    def alone(line, threshold=10, **period):
        return to.read_losses(frame[frame.Line == line], threshold, inflation=0.02, **period)

    expected = {
        "Retail": to.fit(alone("Retail", 5), severity="weibull").predictive(),
        "Trading": to.fit(alone("Trading", start=2017)).predictive(cap=2000),
        "Payments": to.fit(alone("Payments")).predictive(),
    }
    for line, year in expected.items():
        assert found.cells[line].capital == pytest.approx(year.quantile(0.999), rel=1e-6)
    said = " ".join(found.assumptions)
    assert "Cell 'Retail' has its own record" in said and "a cap of 2,000" in said and "Payments" not in said


def test_a_cell_that_ends_early_is_restated_to_the_common_year(frame, model):
    found = model(COMMON + "inflation = 0.1\n[cells.Retail]\nend = 2018").assess(frame)
    assert found.cells["Retail"].model.losses.current_threshold == pytest.approx(10 * 1.1**2)


def test_changes_win_over_the_file_but_not_over_a_cell_s_record(frame, model):
    text = COMMON + "cap = 5000\nyears = 9\n[cells.Retail]\nthreshold = 30\ncap = 3000"
    found = model(text).assess(frame, cap=4000, threshold=15, start=2015)
    models = {cell.label: cell.model for cell in found.cells.cells}
    assert {each.choices.cap for each in models.values()} == {4000} and found.losses.years == 6
    assert (models["Retail"].losses.threshold, models["Trading"].losses.threshold) == (30, 15)


def test_a_matrix_follows_its_own_order_of_cells(frame, model):
    matrix = "corr = [[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]]"
    copula = f'[copula]\nfamily = "gaussian"\ncells = ["Trading", "Retail", "Payments"]\n{matrix}'
    found = model(COMMON + copula).assess(frame)
    assert [cell.label for cell in found.cells.cells] == ["Payments", "Retail", "Trading"]
    assert found.to_dict()["options"]["copula"]["corr"] == [[1, 0.1, 0], [0.1, 1, 0.8], [0, 0.8, 1]]
    assert sum(found.cells.gross.allocation.values()) == pytest.approx(found.capital)


def test_a_prior_with_external_losses_beside_the_file(frame, model, tmp_path):
    frame.to_csv(tmp_path / "others.csv", index=False)
    text = '[prior]\nsigma = [1, 2]\nquantiles = {"0.99" = [200, 900]}\n[prior.external]\nfile = "others.csv"'
    prior = model(f"{COMMON}{text}\nthreshold = 50").settings["prior"]
    assert (prior.shape, prior.quantiles) == ((1, 2), ((0.99, (200, 900)),))
    assert prior.external.count == (frame.Loss >= 50).sum()


LAYERS = (to.Cover(200, retention=100), to.Cover(700, retention=300, annual_limit=900))
TOWER = "[{limit = 200, retention = 100}, {limit = 700, retention = 300, annual_limit = 900}]"


@pytest.mark.parametrize("key", ["cover", "policy"])
def test_insurance_is_one_table_or_a_tower(model, key):
    for one in ("{limit = 200, retention = 100}", "[{limit = 200, retention = 100}]"):
        assert model(f"version = 1\n{key} = {one}").settings == {key: LAYERS[0]}
    assert model(f"version = 1\n{key} = {TOWER}").settings[key].layers == LAYERS
    flags = map(SETTINGS[key].kind.parse, ["200,retention=100", "700,retention=300,annual_limit=900"])
    assert flag_arguments({key: [*flags]})[key].layers == LAYERS
    with pytest.raises(ValueError, match=f"{key}: .*overlap"):
        model(f"version = 1\n[[{key}]]\nlimit = 200\n[[{key}]]\nlimit = 700\nretention = 150")


def test_a_model_comes_back_from_its_own_text_and_its_pickle(model):
    cells = f"[cells.Retail]\ncover = {TOWER}\npool = false\n[cells.Trading]\ncover = []"
    first = model(f"{COMMON}paid = true\npolicy = {TOWER}\n{cells}")
    assert first.settings["paid"] and first.cells["Retail"]["cover"].layers == LAYERS
    assert first.cells["Trading"] == {"cover": None} and first.cells["Retail"]["pool"] is False
    assert model(repr(first)) == pickle.loads(pickle.dumps(first)) == first
    with pytest.raises(ValueError, match="'policy' is not a key of cells.Retail.*above the first"):
        model(f"{COMMON}[cells.Retail]\npolicy = {TOWER}")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cover", "5,retention=1,retention=2"),
        ("cover", "5,limit=6"),
        ("cover", "5,annual-limit=7, annual_limit=8"),
        ("prior", "rate=1:2,rate=3:4"),
        ("threshold", "2020=5,02020=6"),
    ],
)
def test_a_key_given_twice_in_a_flag_is_refused(name, text):
    with pytest.raises(ValueError, match="twice|each year once"):
        SETTINGS[name].kind.parse(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_windows_saved(model, encoding):
    assert model('version = 1\r\nunit = "€"\r\nthreshold = {2020 = 5}\r\n', encoding).settings == {
        "unit": "€",
        "threshold": {2020: 5},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("threshold = 10", "no version"),
        ("version = 2\nsomething = 1", "version 2.*upgrade"),
        ('version = "1"', "without quotes.*Write: version = 1"),
        pytest.param("version = 1\nlimit = 1" + "0" * 400, "limit is too large", id="400 digits"),
        pytest.param("version = 1\nlimit = 1" + "0" * 5000, "too large a number", id="5000 digits"),
        pytest.param("version = 1\nlevel = " + "[" * 600 + "]" * 600, "nested too deeply", id="brackets"),
        pytest.param("version = 1\nlevel" + ".a" * 900 + " = 1", "nested too deeply", id="dots"),
        ("version = 1\nthreshold = {2020 = 5, 02020 = 6}", "one a year"),
        (
            'version = 1\n[copula]\nfamily = "gaussian"\ncorr = [[1, 0], [0, 1]]\ncells = ["a", "a", "b"]',
            "rows once",
        ),
        ("version = 1\nthreshold = ", "not valid TOML"),
        ("version = 1\ntreshold = 10", "'treshold' is not a key. Did you mean 'threshold'"),
        ("version = 1\n[cover]\nlimit = 5\ncap = 9", "above the first"),
        ("version = 1\n[cover]\nretention = 5", "cover needs the key 'limit'"),
        ("version = 1\ncover = {limit = -5}", "cover: limit must"),
        ('version = 1\ncap = "5m"', "cap must be a number"),
        ('version = 1\ntrend = "no"', "true or false"),
        ("version = 1\ncells = {Retail = 5}", "cells.Retail must be a table"),
        ("version = 1\n[cells.Retail]\nlevel = 0.9", "not a key of cells.Retail"),
        ("version = 1\n[[cells.Retail.scenarios]]\namount = 5\nyears = [9, 3]", "cells.Retail.scenarios: "),
        ('version = 1\ncopula = {family = "gumbell", theta = 2}', "Did you mean 'gumbel'"),
        ('version = 1\ncopula = {family = "student_t", corr = 0.3}', "takes corr and df"),
        ('version = 1\ncopula = {family = "gaussian", corr = [[1, 0], [0, 1]]}', "goes with cells"),
    ],
)
def test_a_bad_file_is_refused_by_name(model, text, message):
    with pytest.raises(ValueError, match=f"model.toml: .*{message}"):
        model(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cells.retial]\ncap = 5e3", "no cell 'retial'.*Did you mean 'Retail'"),
        ("[cells.Tradng]\nthreshold = 20", "Did you mean 'Trading'"),
        ("[cells.Flood]\nscenarios = [{amount = 5e3, years = [5, 50]}]", "no cell 'Flood'"),
        ("[cells.Retail]\ncap = 11", "Retail"),
        ('[cells.Retail]\nseverity = "pareto"', "Cell 'Retail': severity"),
    ],
)
def test_a_bad_cell_is_refused_by_name(frame, model, text, message):
    with pytest.raises(ValueError, match=message):
        model(COMMON + text).assess(frame)
