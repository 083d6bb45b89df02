"""What releases 0.1 (75b635f) and 0.2 (92da6e3) offered still works. They wrote the files in released/."""

import inspect
import json
import pickle
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import truncop as to
from truncop.base.warning_codes import CODES
from truncop.cli import main

FOLDER = Path(__file__).with_name("released")
# A line is a module, a name and any parameters. "*" starts the keyword-only ones, and "=" marks a default.
NAMES = re.findall(
    r"(\S+) ([\w.]+)(?:\((.*)\))?", "".join(path.read_text() for path in FOLDER.glob("names*.txt"))
)
MODULES = sorted({module for module, *_ in NAMES})
VERSIONS = {version: json.loads((FOLDER / f"version_{version}.json").read_text()) for version in (1, 2)}


def each_stored(kind):
    cases = [(version, name) for version, figures in VERSIONS.items() for name in figures[kind]]
    return pytest.mark.parametrize(("version", "name"), cases)


def is_field(cls, name):
    return any(name in inspect.get_annotations(base) for base in cls.__mro__)


def check_calls(function, listed):
    """The longest and the shortest call that the old signature allowed still bind to the same names."""
    before, _, after = listed.partition("*")
    positional, keywords = ([word for word in part.split(",") if word] for part in (before, after))
    signature = inspect.signature(function)
    for wanted in (lambda word: True, lambda word: not word.endswith("=")):
        places, names = ([w.rstrip("=") for w in part if wanted(w)] for part in (positional, keywords))
        bound = signature.bind(*places, **dict.fromkeys(names)).arguments
        assert [bound.get(name) for name in places] == places


@pytest.mark.parametrize("module", MODULES)
def test_every_released_name_takes_its_released_arguments(module):
    starred = {}
    exec(f"from {module} import *", starred)
    for _, path, parameters in (entry for entry in NAMES if entry[0] == module):
        name, _, member = path.partition(".")
        found = getattr(import_module(module), name)
        assert starred[name] is found
        if member and is_field(found, member):
            continue
        found = getattr(found, member) if member else found
        if parameters:
            try:
                check_calls(found, parameters)
            except (TypeError, AssertionError) as error:
                pytest.fail(f"{path}({parameters}): {error}")


def test_the_list_is_whole():
    assert (len(MODULES), len(NAMES)) == (141, 1604)


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def test_old_modules_are_attributes_of_the_package_and_load_only_on_use():
    code = "import sys, truncop.paper_figures, truncop as to; print(to.normal.hazard(0.0), *sys.modules)"
    hazard, *loaded = run("-c", code).split()
    assert float(hazard) == pytest.approx(0.7978845608)
    assert "matplotlib" not in loaded


def test_an_old_module_runs_as_a_command():
    assert "--workers" in run("-m", "truncop.exceedance_map", "--help")


def test_unknown_names_are_still_errors():
    with pytest.raises(ModuleNotFoundError):
        import_module("truncop.no_such_module")
    for module in ("truncop", "truncop.annual_loss", "truncop.plots"):
        assert not hasattr(import_module(module), "no_such_name")


@pytest.fixture(params=["as stored", "stored again"])
def stored(request, version):
    objects = pickle.loads((FOLDER / f"version_{version}.pickle").read_bytes())
    with to.collect():
        yield objects if request.param == "as stored" else pickle.loads(pickle.dumps(objects))


@each_stored("losses")
def test_stored_losses(stored, version, name):
    losses = stored["losses"][name]
    found = {"count": losses.count, "years": losses.years, "total": losses.amounts.sum()}
    found |= {"threshold": losses.current_threshold, "capital": to.fit(losses).annual_loss().quantile(0.999)}
    assert found == pytest.approx(VERSIONS[version]["losses"][name], rel=1e-6)
    assert repr(losses).startswith("<Losses") and not losses.amounts.flags.writeable


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_losses_keep_their_file_and_cells(stored, version):
    losses = stored["losses"]["read"]
    assert sorted(losses.by_cell()) == ["A", "B"]
    assert sum(group.count for group in losses.source.left_out) == {1: 2, 2: 3}[version]
    assert to.assess(losses).to_dict()["file"]["name"] == "losses.csv"


@each_stored("fits")
def test_stored_fit(stored, version, name):
    fit, expected = stored["fits"][name], VERSIONS[version]["fits"][name]
    assert dict(fit.params) == expected["params"]
    assert dict(fit.stderr) == pytest.approx(expected["stderr"], rel=1e-6, nan_ok=True)
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-12)
    assert fit.annual_loss().quantile(0.999) == pytest.approx(expected["capital"], rel=2e-8)
    # Each release is within 1e-4 of the exact figure.
    assert fit.predictive().quantile(0.999) == pytest.approx(expected["predictive"], rel=2e-4)


@each_stored("annual")
def test_stored_annual_loss(stored, version, name):
    annual, expected = stored["annual"][name], VERSIONS[version]["annual"][name]
    assert annual.quantile(0.999) == pytest.approx(expected["quantile"], rel=2e-8)
    assert annual.sf(1000.0) == pytest.approx(expected["tail"], rel=1e-6, abs=1e-10)


def test_a_result_is_of_the_class_at_its_released_path():
    losses = to.read_losses(FOLDER / "losses.csv", threshold=5000, amount="Loss", by="Line")
    with to.collect():
        cells, forecast = to.cell_capitals(losses), to.forecast(losses)
    assert isinstance(cells.gross, to.portfolio.cell_totals.Totals)
    assert isinstance(forecast, to.aggregation.distributions.Distribution)
    assert isinstance(forecast.counts, to.inference.forecast_counts.CountForecast)
    assert isinstance(forecast.part_rows()[0], to.inference.forecast_outlook.PartRow)


def test_the_released_warning_codes_are_all_known():
    assert set(VERSIONS[2]["codes"].split()) <= CODES.keys()


@pytest.mark.parametrize("command", VERSIONS[2]["flags"])
def test_the_released_flags_are_all_taken(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(VERSIONS[2]["flags"][command].split()) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def keys(value, path=""):
    if isinstance(value, dict):
        return {
            key
            for name, each in value.items()
            for key in {f"{path}.{name}"[1:], *keys(each, f"{path}.{name}")}
        }
    return {key for each in value for key in keys(each, path)} if isinstance(value, list) else set()


@pytest.mark.parametrize("flags", VERSIONS[2]["runs"])
def test_the_released_json_keys_and_model_file(flags, capsys, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert main(["capital", "losses.csv", *flags.split(), "--json"]) == 0
    printed, expected = json.loads(capsys.readouterr().out), VERSIONS[2]["runs"][flags]
    assert set(expected["keys"].split()) <= keys(printed)
    assert printed["recommended"] == pytest.approx(expected["recommended"], rel=2e-4)
    for row, stored in zip(printed["levels"], expected.get("levels", ()), strict=False):
        assert {name: row[name] for name in stored} == pytest.approx(stored, rel=0.01)  # two simulations
