"""The report: what it says, how it is written, and how it looks in a browser."""

import hashlib
import os

import numpy as np
import pytest
from bs4 import BeautifulSoup

import truncop as to
from truncop.aggregation import annual_loss
from truncop.base.batches import TooMuchWork
from truncop.base.formats import rounded
from truncop.cli import main
from truncop.reading.loss_files import read_losses
from truncop.report import page as report
from truncop.report.assessment import assess
from truncop.report.page import render_report, write_report

pytestmark = pytest.mark.filterwarnings(
    "ignore::truncop.base.notices.TruncopWarning", "error::RuntimeWarning"
)

COLUMN, CELL = "<script>document.title='run'</script>", "<img src=x> $a_{$ {{ 7*7 }}"
NAME = "R&D's losses.dat" if os.name == "nt" else "<script>R&D's losses.dat"


def text(html, selector="body"):
    return " ".join(BeautifulSoup(html, "html.parser").select_one(selector).get_text(" ").split())


def simulated(threshold=5, rate=40):
    return to.simulate_losses(to.Poisson(rate), to.Lognormal(3, 1.5), threshold, years=6, rng=1)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Two cells and one too small to stand alone, with rows to leave out and with markup in every name."""
    losses = simulated()
    cells = ["Small"] * 2 + [CELL, "Retail"] * losses.count
    rows = [f"{a:.2f},{d},{c}" for a, d, c in zip(losses.amounts, losses.dates, cells, strict=False)]
    path = tmp_path_factory.mktemp("input") / NAME
    path.write_text("\n".join([f"{COLUMN},Date,Line", "TBD,2001-01-01,Retail", "2,2001-01-01,Retail", *rows]))
    return path


@pytest.fixture(scope="module")
def found(file):
    return assess(read_losses(file, 5, amount=COLUMN, by="Line"), families=True, bootstrap=0)


@pytest.fixture(scope="module")
def written(found, tmp_path_factory):
    return write_report(found, tmp_path_factory.mktemp("output") / "report.html", command="truncop <b>")


def test_sections_come_in_order(written):
    sections = BeautifulSoup(written.read_text("utf-8"), "html.parser").select("main > section")
    expected = "opening result summary figures warnings data assumptions cell-1 cell-2 comparison methods"
    expected += " cross-check reproduce signatures"
    assert [section["id"] for section in sections] == expected.split()


def test_it_says_what_the_assessment_says(found, written, file):
    html = written.read_text("utf-8")
    assert text(html, "#capital") == rounded(found.cells.capital)
    assert all(warning.message in text(html, "#warnings") for warning in found.warnings)
    assert all(repr(group).split(" (")[0] in text(html, "#data") for group in found.losses.source.left_out)
    assert "row 2." in text(html, "#data") and "row 3." in text(html, "#data")
    assert all(rounded(each.capital) in text(html, "#comparison") for each in found.models.values())
    assert all(family in text(html, ".families") for family in found.families.index)
    assert "Small 2 forecast" in text(html, ".cells") and "may be apart" in text(html, "#methods")
    assert "Jeffreys" in text(html, "#methods")
    assert text(html, "#cross-check").count(" agrees") == 3  # the sum, and two plug-in capitals
    for fact in (
        hashlib.sha256(file.read_bytes()).hexdigest(),
        to.__version__,
        "max_missing=0.99",
        "truncop <b>",
    ):
        assert fact in text(html, "#reproduce")


def test_each_material_cell_is_validated(found, written):
    html = written.read_text("utf-8")
    for place, cell in enumerate(sorted(found.cells.modelled, key=lambda cell: -cell.capital)[:2], 1):
        said = text(html, f"#cell-{place}")
        assert cell.label in said and rounded(cell.capital) in said and "(90% range)" in said
        assert all(words in said for words in ("reproduce the record", "past years", "parts of the"))


def test_in_a_browser_text_stays_text_and_nothing_is_fetched(page, written):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(written.as_uri())
    assert page.title() == f"Capital report: {NAME}"
    assert COLUMN in page.inner_text("#reproduce") and CELL in page.inner_text(".cells")
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0 && i.alt != '')") == [True] * 10
    assert [url for url in requests if not url.startswith("data:")] == [written.as_uri()]
    assert page.errors == []


@pytest.mark.parametrize(("media", "width"), [("screen", 1280), ("screen", 360), ("print", 665)])
def test_it_fits_a_desktop_a_phone_and_a_sheet_of_a4(page, written, media, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    page.goto(written.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_it_prints_on_a_few_pages(page, written):
    page.goto(written.as_uri())
    assert 5 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 12


def test_the_board_s_part_fits_one_sheet(page, written):
    page.set_viewport_size({"width": 665, "height": 800})  # A4 less the margins is 665 by 1009 pixels
    page.emulate_media(media="print")
    page.goto(written.as_uri())
    assert page.evaluate("document.querySelector('#summary').getBoundingClientRect().bottom") < 1009


@pytest.mark.parametrize("way", ["same", "respelled", "symlink", "hard link"])
def test_it_never_overwrites_the_input(found, file, tmp_path, way):
    before, path = file.read_bytes(), tmp_path / "report.html"
    if way == "symlink":
        path.symlink_to(file)
    elif way == "hard link":
        path.hardlink_to(file)
    else:
        path = file if way == "same" else f"{file.parent}/../{file.parent.name}/./{file.name}"
    with pytest.raises(ValueError, match="is the input file"):
        write_report(found, path)
    assert file.read_bytes() == before


def test_it_spares_a_loss_file_that_it_did_not_read_itself(tmp_path):
    (path := tmp_path / "losses.CSV").write_text("12\n30\n400\n")
    with pytest.raises(ValueError, match="looks like a loss file"):
        write_report(to.Losses([12, 30, 400], 10, 2), path)


def test_a_failure_leaves_the_old_report(found, tmp_path, monkeypatch, no_pictures):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("old")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="no space left"):
        patch.setattr(os, "fsync", full)
        write_report(found, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
    assert "Capital report" in write_report(found, path).read_text("utf-8")


def test_bad_arguments(found, tmp_path):
    with pytest.raises(ValueError, match="read_losses"):
        write_report("losses.csv", tmp_path / "report.html")
    with pytest.raises(ValueError, match="give level to assess"):
        write_report(found, tmp_path / "report.html", level=0.99)
    with pytest.raises(ValueError, match="path must be"):
        write_report(found, None)
    with pytest.raises(ValueError, match="must come from assess"):
        render_report(found.losses)


def refuse(*args, **options):
    raise TooMuchWork("It needs too many points.")


@pytest.mark.parametrize(
    ("refusing", "outcome"),
    [(["fft"], "real-axis quadrature"), (["fft", "quadrature", "panjer"], "none not checked")],
)
def test_a_method_that_refuses_is_named(monkeypatch, no_pictures, refusing, outcome):
    for method in refusing:
        monkeypatch.setitem(annual_loss.METHODS, method, (refuse, 1e-6))
    said = text(render_report(assess(simulated())), "#cross-check")
    assert outcome in said
    assert all(f'Method "{method}" refused. It needs too many points.' in said for method in refusing)


@pytest.mark.parametrize("cells", [None, ["A", "B"]])
def test_a_capital_that_a_second_method_contradicts_gets_a_reservation(cells, monkeypatch, no_pictures):
    quantile = to.Predictive.quantile
    monkeypatch.setattr(to.Predictive, "quantile", lambda *args, **more: 0.8 * quantile(*args, **more))
    amounts = simulated().amounts
    losses = to.Losses(amounts, 5, years=6, cells=cells and np.resize(cells, len(amounts)))
    found = assess(losses, severity="lognormal")
    assert "methods_disagree" in [warning.code for warning in found.reservations]
    assert "disagrees" in text(render_report(found), "#cross-check")


def test_a_report_does_not_change_the_verdict(tmp_path):
    losses = simulated()
    late = losses.dates >= np.datetime64("2005")
    found = assess(losses.with_amounts(np.where(late, 100, 1) * losses.amounts), severity="lognormal")
    checked, _ = report.report_on(found, tmp_path / "report.xlsx", None)
    assert checked.warnings == found.warnings and found.verdict != "usable"


AWKWARD = {
    "three undated losses": (lambda: to.Losses([12, 30, 400], 10, 2), {}, "too few losses to try a higher"),
    "no threshold": (lambda: simulated(0), {"level": 0.99}, "finds nothing missing"),
    "no shifted fit": (lambda: to.Losses([10, 30, 400], 10, 2), {}, "[model_skipped]"),
    "capital of 0": (lambda: to.Losses([12, 30, 400], 10, 1e5), {}, "capital of 0 cannot be simulated"),
    "changing threshold": (
        lambda: simulated({year: 2 * (year - 2000) for year in range(2001, 2007)}),
        {"prior": to.Prior(missing=(0.1, 0.4))},
        "2001: 2; 2002: 4",
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_losses_still_get_a_report(case, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
    monkeypatch.setattr("truncop.report.evidence._PAST_YEARS", 1)
    losses, options, expected = AWKWARD[case]
    said = text(write_report(losses(), tmp_path / "report.html", bootstrap=0, **options).read_text("utf-8"))
    assert expected in said and "nan" not in said.split() and "disagrees" not in said


def test_the_command_line_reports_on_the_danish_losses(danish_file, tmp_path):
    path = tmp_path / "danish.html"
    assert not main(
        ["capital", str(danish_file), "--threshold", "1", "--unit", "DKK m", "--report", str(path)]
    )
    html = path.read_text("utf-8")
    assert text(html, "#capital").endswith(" DKK m") and "gives 2,050" in text(html, "#figures")
    assert "expected loss" in text(html, "#figures") and "99.5%" in text(html, "#figures")
    assert "leans on the bound" in text(html, "#warnings") and "≤" in text(html, ".tests")
    assert "at most 99% missing (used)" in text(html, "#comparison")
    assert "Not assessed" not in html
