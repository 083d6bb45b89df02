"The command line as a user meets it: results, strict JSON, and one clear message for bad input."

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import truncop as to
from truncop.cli import main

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


def test_danish_run_owns_up(run, data):
    text = " ".join(run("capital", data / "danishuni.csv", "--threshold", 1)[1].split())
    for phrase in [
        "98% of the modelled losses",
        "leans on the bound",
        "reported losses only",
        "the bound is why",
    ]:
        assert phrase in text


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


def test_changing_thresholds_and_inflation(run, example):
    thresholds = {year: 10_000 if year < 2020 else 25_000 for year in range(2015, 2025)}
    given = ",".join(f"{year}={value}" for year, value in thresholds.items())
    found = strict(run("capital", example, "--threshold", given, "--inflation", "2%", "--json")[1])
    restated = {str(year): value * 1.02 ** (2024 - year) for year, value in thresholds.items()}
    assert found["losses"]["thresholds"] == pytest.approx(restated)


def test_cells_families_and_report(run, example, tmp_path):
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
        (GOOD, ["--max-missing", "1"], "max_missing"),
        (GOOD, ["--severity", "pareto"], "lognormal"),
        (GOOD, ["--rng", "-1"], "rng"),
        (GOOD, ["--report", "losses.csv"], "losses.csv"),
        (GOOD, ["--report", "nowhere/out.html"], "nowhere"),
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


def test_a_real_process_with_a_plain_console(example):
    example.write_text(example.read_text().replace("Retail", "Détail 零售"), encoding="utf-8")
    command = [sys.executable, "-m", "truncop", "capital", example, "--threshold", "1e4", "--by", "Line"]
    ran = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert ran.returncode == 0 and b"Use this figure" in ran.stdout and rb"D\xe9tail" in ran.stdout
