"The command line as a user meets it: results, strict JSON, and one clear message for bad input."

import inspect
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from bs4 import BeautifulSoup

import truncop as to
from truncop import cli
from truncop.cli import main
from truncop.families.parametric import FAMILIES
from truncop.reading.options import READING
from truncop.report.model_file import MODELLING, OVERALL

ROOT = Path(__file__).parents[1]
REFERENCE = pd.read_csv(ROOT / "tests/reference/fits.csv")


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def example(run, tmp_path):
    assert run("example", tmp_path / "losses.csv")[0] == 0
    return tmp_path / "losses.csv"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize("name, threshold", [("danishuni.csv", 1), ("SecuraRe.txt", 1200000)])
def test_reference_files(run, data, name, threshold):
    status, out, err = run("capital", data / name, "--threshold", threshold, "--json")
    found = strict(out)
    assert status == 0 and all(warning["message"] in err for warning in found["warnings"])
    for row in REFERENCE[REFERENCE.data == name].itertuples():
        model = found["models"][row.model]
        assert found["losses"] == {"count": row.count, "years": row.years, "threshold": threshold}
        assert model["params"] == pytest.approx(
            {"mu": row.mu, "sigma": row.sigma, "rate": row.rate}, rel=1e-6
        )
        assert model["capital"] == pytest.approx(row.capital, rel=1e-6)
        if row.model == "unbiased":
            assert found["recommended"] == pytest.approx(row.predictive_capital, rel=1e-4)


def test_danish_run_owns_up(run, danish_file):
    text = " ".join(run("capital", danish_file, "--threshold", 1, "--details")[1].split())
    for phrase in [
        "98% of the modelled losses",
        "leans on the bound",
        "reported losses only",
        "--max-missing",
    ]:
        assert phrase in text
    assert "gives 2,050" in text and "max_missing" not in text


def test_options_reach_the_library(run, example):
    options = ["--level", "99.5%", "--severity", "GPD", "--frequency", "negbin", "--max-missing", 0.2]
    found = strict(run("capital", example, "--threshold", 20000, "--start", 2016, "--json", *options)[1])
    with to.collect():
        fit = to.fit(to.read_losses(example, 20000, start=2016), "unbiased", "gpd", "negbin", 0.2)
        assert found["recommended"] == fit.predictive().quantile(0.995)
    assert found["losses"]["years"] == 9 and found["models"]["unbiased"]["missing_fraction"] == pytest.approx(
        0.2
    )
    assert (
        sum(group["count"] for group in found["file"]["left_out"]) + fit.losses.count == found["file"]["rows"]
    )


def test_flags_for_what_is_known(run, example):
    flags = "--severity lognormal --cap 2e8 --cover 5e7,retention=5e6 --scenario 2e7,years=10:100 --no-trend"
    flags += " --prior sigma=1.5:2.5 --horizon 2.25 --level 99%,0.999 --level 0.9 --business-indicator 2e9"
    found = strict(run("capital", example, "--threshold", 10000, "--json", *flags.split())[1])
    with to.collect():
        losses = to.read_losses(example, 10000)
        prior = to.Prior(sigma=(1.5, 2.5), scenarios=[to.Scenario(2e7, years=(10, 100))])
        period = to.fit(losses).predictive(prior=prior, cap=2e8).over(2.25)
        assert found["capital"] == period.quantile(0.99)
        assert found["levels"][1]["net"] == pytest.approx(period.net(to.Cover(5e7, 5e6)).quantile(0.999))
    assert [row["level"] for row in found["levels"]] == [0.99, 0.999, 0.9] and not found["options"]["trend"]
    assert found["basel"]["capital"] == to.basel_standardised(2e9, losses).capital


def test_flags_for_what_a_loss_is(run, tmp_path):
    rows = [f"{2020 + i % 3},E{i // 2},{min(30 + i * i, 2500)},{i},{10 + i % 7},2500" for i in range(60)]
    (file := tmp_path / "claims.csv").write_text("\n".join(["Year,Ref,Paid,Back,Own,Most", *rows]))
    for given in [
        {"threshold": 10, "event": "Ref", "recovery": "Back", "basis": "net"},
        {"deductible": "Own", "limit": "Most"},
        {"threshold": 10, "limit": 2500},
    ]:
        flags = [word for name, value in given.items() for word in (f"--{name}", value)]
        status, out, _ = run("capital", file, "--amount", "Paid", "--severity", "lognormal", "--json", *flags)
        with to.collect():
            expected = to.fit(to.read_losses(file, amount="Paid", **given))
        assert status == 0 and strict(out)["models"]["unbiased"]["params"] == expected.params


def test_one_command_takes_the_example_bank_to_a_report(run, tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    command = run("example", "bank.csv", "--model", "bank.toml")[1].splitlines()[-1].split()
    status, out, _ = run(*command[1:], "--json")
    found, page = strict(out), BeautifulSoup(Path("report.html").read_text("utf-8"), "html.parser")
    gross = found["cells"]["gross"]
    assert status == 0 and found["verdict"] != "not supported by the data"
    assert (
        sum(gross["allocation"].values()) == pytest.approx(found["capital"]) and len(gross["allocation"]) == 5
    )
    assert found["levels"][0]["net"] < found["capital"] < gross["worst_case"]
    assert "basel_record" in [warning["code"] for warning in found["warnings"]]
    assert page.select_one("#reproduce pre").text == Path("bank.toml").read_text()
    assert all(page.select(f".{table} table") for table in ("cells", "totals", "basel"))


def test_a_flag_wins_over_the_model_file(run, example, tmp_path):
    (model := tmp_path / "model.toml").write_text(
        "version = 1\nthreshold = 2e4\nlevel = 0.9\nmax_missing = 7"
    )
    assert "max_missing in the model file must be" in run("capital", example, "--model", model)[2]
    found = strict(run("capital", example, "--model", model, "--max-missing", 0.9, "--json")[1])
    assert (found["losses"]["threshold"], found["level"], found["options"]["max_missing"]) == (2e4, 0.9, 0.9)


def test_the_settings_are_the_arguments_of_the_library():
    arguments = (set(inspect.signature(function).parameters) for function in (to.read_losses, to.assess))
    assert set(READING) == next(arguments) - {"source"}
    assert set(MODELLING | OVERALL) == next(arguments) - {"losses", "cells"}
    assert all(family in MODELLING["severity"].help for family in FAMILIES)


@pytest.mark.parametrize("command", ["", "capital", "example", "study", "explore"])
def test_help_has_an_example_that_parses(run, command):
    examples = re.split(r"\nexamples?:\n", run(*command.split(), "--help")[1])[1].splitlines()
    assert examples and all(cli._parser().parse_args(shlex.split(line)[1:]) for line in examples)


def test_changing_thresholds_and_inflation(run, example):
    thresholds = {year: 10_000 if year < 2020 else 25_000 for year in range(2015, 2025)}
    given = ",".join(f"{year}={value}" for year, value in thresholds.items())
    found = strict(run("capital", example, "--threshold", given, "--inflation", "2%", "--json")[1])
    restated = {str(year): value * 1.02 ** (2024 - year) for year, value in thresholds.items()}
    assert found["losses"]["thresholds"] == pytest.approx(restated)


def test_cells_families_and_report(run, example, tmp_path, no_pictures):
    options = ["--by", "Line", "--families", "--bootstrap", 0, "--report", tmp_path / "out.html"]
    found = strict(run("capital", example, "--threshold", 10000, "--json", *options)[1])
    assert found["recommended"] == pytest.approx(
        sum(c["predictive_capital"] for c in found["cells"]["cells"])
    )
    assert found["families"]["lognormal"]["capital"] == found["models"]["unbiased"]["capital"]
    assert found["file"]["sha256"] in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_threshold_zero(run, example):
    models = strict(run("capital", example, "--threshold", 0, "--json")[1])["models"]
    assert models["unbiased"] == models["shifted"] == models["naive"]


GOOD = "Year,Loss\n" + "".join(f"{2020 + i % 3},{10 + i * i}\n" for i in range(40))


@pytest.mark.parametrize(
    "text, options, message",
    [
        (None, [], "no file|not exist|No such"),
        ("", [], "empty"),
        ("Year,Loss\n", [], "no "),
        ("Year,Loss\n2020,11\n2021,12\n", [], "Too few losses"),
        ("Year,Loss\n" + "2020,11\n" * 9, [], "are equal"),
        ("Loss\n11\n12\n15\n", [], "--years"),
        (GOOD, ["--amount", "Cost"], "Cost"),
        (GOOD, ["--level", "99.9"], "0.999 for 99.9%"),
        (GOOD, ["--level", "nan"], "level"),
        (GOOD, ["--years", "0"], "years"),
        (GOOD, ["--threshold", "-1"], "threshold"),
        (GOOD, ["--threshold", "1e9"], "threshold"),
        (GOOD, ["--threshold", "10,000"], "Write it plainly"),
        (GOOD, ["--threshold", "2020=1,2020=2"], "each year once"),
        (GOOD, ["--max-missing", "1"], "--max-missing must"),
        (GOOD, ["--severity", "pareto"], "lognormal"),
        (GOOD, ["--rng", "-1"], "rng"),
        (GOOD, ["--report", "losses.csv"], "losses.csv"),
        (GOOD, ["--report", "nowhere/out.html"], "nowhere"),
        (None, ["--report", "nowhere/out.html"], "its folder does not exist"),
        (GOOD, ["--report", "."], "it is a folder"),
        (GOOD, ["--model", "absent.toml"], "absent.toml"),
        (GOOD, ["--cap", "20"], "cap"),
        (GOOD, ["--cover", "-5"], "--cover: limit"),
        (GOOD, ["--cover", "5,retension=1"], "Did you mean 'retention'"),
        (GOOD, ["--scenario", "5e6"], "needs the key 'years'"),
        (GOOD, ["--copula", "gaussian,corr=0.3"], "--by"),
    ],
)
def test_bad_input(run, tmp_path, monkeypatch, text, options, message):
    monkeypatch.chdir(tmp_path)
    if text is not None:
        Path("losses.csv").write_text(text)
    status, out, err = run("capital", "losses.csv", "--threshold", 10, "--json", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert any(phrase in err for phrase in message.split("|")), err
    assert text is None or Path("losses.csv").read_text() == text


def test_the_threshold_is_asked_for(run, example):
    assert "Give --threshold" in run("capital", example)[2]


def test_too_little_memory_is_one_message(run, example, monkeypatch):
    def exhausted(*args, **options):
        raise MemoryError

    monkeypatch.setattr("truncop.report.model_file.read_losses", exhausted)
    status, out, err = run("capital", example, "--threshold", 10000)
    assert (status, out, err.count("\n")) == (2, "", 1) and "memory" in err


@pytest.mark.parametrize("module", ["numpy", "pandas"])
def test_ctrl_c_while_a_library_loads_prints_no_traceback(example, module):
    header, rows = example.read_text().split("\n", 1)
    example.write_text(f"{header}\n{rows * 40}")  # only a long file is read with pandas
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, args: event == "import" and args[0] == {module!r} and signal.raise_signal(2))
from truncop.cli import main
sys.exit(main(["capital", {str(example)!r}, "--threshold", "10000", "--families"]))
"""
    ran = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (ran.returncode, ran.stderr) == (130, b"")


def test_a_small_file_is_assessed_without_pandas(example):
    run = f"main(['capital', {str(example)!r}, '--threshold', '1e4', '--by', 'Line'])"
    code = f"import sys; from truncop.cli import main; sys.exit({run} or 'pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True).returncode == 0


def test_a_real_process_with_a_plain_console(example):
    example.write_text(example.read_text().replace("Retail", "Détail 零售"), encoding="utf-8")
    command = [sys.executable, "-m", "truncop", "capital", example, "--threshold", "1e4", "--by", "Line"]
    ran = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert ran.returncode == 0 and b"Verdict: usable" in ran.stdout and rb"D\xe9tail" in ran.stdout
