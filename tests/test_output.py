"""What each reader gets from the command: one screen, a workbook, and the same figures by every route."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import truncop as to
from truncop.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::truncop.TruncopWarning")
LABELS = ["=1+1", "007", *(f"Line {n}" for n in range(18))]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Twenty cells, with rows to leave out, a giant and a storm."""
    losses = to.simulate_losses(to.Poisson(90), to.Lognormal(10, 1.2), 1e4, years=8, rng=1, start=2017)
    table = pd.DataFrame({"Date": losses.dates, "Loss": losses.amounts.round(2).astype(object)})
    table["Line"], table["Desk"] = np.resize(LABELS, len(table)), np.resize([*"ABC"], len(table))
    table.loc[:2, "Loss"] = ["TBD", 5, 9e8]
    table.loc[100:160, "Date"] = pd.Timestamp("2019-05-14")
    table.to_csv(path := tmp_path_factory.mktemp("input") / "losses.csv", index=False)
    return path


@pytest.fixture
def capital(file, capsys):
    def run(*flags):
        try:
            status = main(["capital", str(file), "--threshold", "10000", *map(str, flags)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("flags", ["", "--by Line --severity lognormal --level 0.999,0.99 --cover 1e6"])
def test_the_default_is_one_screen(capital, flags):
    lines = capital(*flags.split())[1].splitlines()
    assert len(lines) <= 35 and "--details" in lines[-1]
    assert all(any(word in line for line in lines) for word in ("Capital at", "Verdict", "range", "naive"))


def test_the_command_on_every_core_gives_the_library_s_result(capital, file):
    printed = json.loads(capital("--by", "Desk", "--json")[1])
    found = to.assess(to.read_losses(file, 10_000, by="Desk"))
    assert (
        printed["capital"] == pytest.approx(found.capital, rel=1e-9) and printed["verdict"] == found.verdict
    )
    assert [each["code"] for each in printed["warnings"]] == [each.code for each in found.warnings]


def test_a_workbook_has_numbers_as_numbers_and_text_as_text(capital, tmp_path, no_pictures):
    flags = "--by", "Line", "--severity", "lognormal", "--json", "--report", tmp_path / "out.xlsx"
    printed, book = json.loads(capital(*flags)[1]), openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {"=1+1", "007"} <= {row[0] for row in book["Risk cells"].values}
    assert pytest.approx(printed["capital"], rel=1e-12) in [c.value for c in cells if c.data_type == "n"]
    curve = [row for row in book["Exceedance curve"].values if isinstance(row[0], float)]
    assert pytest.approx((0.001, printed["capital"])) in [row[:2] for row in curve]
    assert {2, 3} <= {value for row in book["Rows left out"].values for value in row}


def test_an_extension_that_is_not_written_is_refused(capital, tmp_path):
    status, _, error = capital("--report", tmp_path / "out.pdf")
    assert status == 2 and ".html" in error and ".xlsx" in error and not list(tmp_path.iterdir())


def test_a_repeated_flag_drops_no_value(capital):
    layers = "--cover", "2e5,retention=1e5", "--cover", "7e5,retention=3e5"
    printed = json.loads(capital("--severity", "lognormal", "--json", *layers)[1])
    assert [layer["retention"] for layer in printed["layers"]] == [1e5, 3e5]
    for flags, named in [(("--cap", 1e9, "--cap", 2e9), "--cap"), ((*layers[:3], "1e6"), "overlap")]:
        status, _, error = capital(*flags)
        assert status == 2 and named in error
