"""The widgets, in Python and then live in JupyterLab."""

import gc
import io
import json
import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib import pyplot
from matplotlib.figure import Figure

import truncop as to
from truncop.paper.study import bias
from truncop.reading.loss_files import read_losses
from truncop.report.text import headline
from truncop.widgets import bias_explorer, launcher, loss_explorer, naive_explorer, uncertainty_explorer

ROOT = Path(__file__).parents[1]
LOSSES = to.simulate_losses(to.Poisson(60), to.Lognormal(8, 1.5), threshold=1000, years=5, rng=1)
FRAME = pd.DataFrame({"Date": LOSSES.dates, "Loss": LOSSES.amounts.round(2)})


def csv(frame):
    return frame.to_csv(index=False).encode()


def lead(frame, threshold=1000, **options):
    """The first line that the library gives for these losses."""
    with to.collect():
        words = headline(to.assess(read_losses(frame, threshold, **options)))
    return f"{words.title} {words.figure}"


def text(explorer):
    return BeautifulSoup(explorer.headline.value + explorer.summary.value, "html.parser").get_text(
        " ", strip=True
    )


def choose(explorer, **values):
    for name, value in values.items():
        explorer.controls[name].value = value


def pictures(explorer):
    return [panel.image.value for panel in explorer._panels if panel.image.layout.display != "none"]


@pytest.mark.parametrize(
    ("build", "states"),
    [
        (bias_explorer, [{"sigma": 0.5, "theta": 0.1, "psi": 0}, {"sigma": 3, "theta": 1e6, "psi": 0.9}]),
        (uncertainty_explorer, [{"years": 2, "psi": 0.8}, {"years": 50, "psi": 0}]),
        (naive_explorer, [{"alpha": 0.8}, {"alpha": 0.9999}]),
    ],
)
def test_sliders_work_at_their_ends_and_leave_nothing_behind(build, states):
    explorer = build()
    first = {name: control.value for name, control in explorer.controls.items()}
    before, open_figures = pictures(explorer), pyplot.get_fignums()
    gc.collect()
    figures = sum(isinstance(each, Figure) for each in gc.get_objects())
    for state in [*states, first]:
        with explorer.held():
            choose(explorer, **state)
        explorer.redraw()
        assert 'class="error"' not in explorer.summary.value and len(pictures(explorer)) == len(before)
        assert (pictures(explorer) == before) == (state is first)
    assert sum(isinstance(each, Figure) for each in gc.get_objects()) <= figures
    assert pyplot.get_fignums() == open_figures


def test_resample_draws_another_history():
    explorer = uncertainty_explorer()
    before = explorer.summary.value
    explorer.children[1].children[-1].click()
    assert explorer.summary.value != before


def test_a_workbook_is_settled_choice_by_choice():
    book, explorer = io.BytesIO(), loss_explorer()
    with pd.ExcelWriter(book) as writer:
        FRAME.to_excel(writer, sheet_name="Old", index=False)
        FRAME.assign(Cost=2 * FRAME.Loss).to_excel(writer, sheet_name="New", index=False)
    explorer.load("book.xlsx", book.getvalue())
    assert "type the threshold" in text(explorer) and not pictures(explorer)
    choose(explorer, threshold="2000")
    assert "Several sheets" in text(explorer)
    choose(explorer, sheet="New")
    assert (
        "“Amount" in text(explorer) and "--amount" not in text(explorer) and "amount=" not in text(explorer)
    )
    choose(explorer, amount="Cost")
    assert lead(FRAME.assign(Loss=2 * FRAME.Loss), 2000) in text(explorer)
    assert len(pictures(explorer)) == 3 and explorer.assessment.lead == "forecast"

    explorer.load("next.csv", csv(FRAME))  # nothing carries over
    assert [explorer.controls[name].value for name in ("threshold", "amount", "sheet")] == ["", None, None]
    assert explorer.assessment is None and "Capital" not in text(explorer) and not pictures(explorer)


def test_a_threshold_column_and_inflation_reach_the_fit(tmp_path):
    frame = FRAME.assign(Floor=np.where(FRAME.Date < "2003", 1500, 1000))
    (tmp_path / "losses.csv").write_bytes(csv(frame))
    explorer = loss_explorer(tmp_path / "losses.csv")
    choose(explorer, inflation="4%", threshold_column="Floor")
    assert lead(frame, "Floor", inflation=0.04) in text(explorer)
    assert "[rows_left_out]" in text(explorer)


def test_a_small_upload_is_awaited_without_a_warning():
    explorer = loss_explorer()
    explorer.chooser.uploader.notice.files = [{"name": "small.csv", "size": 40_000}]
    assert "Waiting for small.csv" in text(explorer) and "dropped" not in text(explorer)


def test_a_list_shows_its_default_again_once_it_is_cleared():
    explorer = loss_explorer()
    choose(explorer, severity="gpd")
    choose(explorer, severity=None)
    assert explorer.controls["severity"].label == "not known: forecast"


def settle(explorer, **values):
    with explorer.held():
        choose(explorer, **values)
    explorer.redraw()
    assert explorer.assessment, text(explorer)
    return explorer.assessment


def test_the_modelling_choices_reach_the_assessment():
    explorer = loss_explorer()
    explorer.load("losses.csv", csv(FRAME))
    typed = {"threshold": "1000", "cap": "5e6", "horizon": "2", "cover": "1e5,retention=1e4", "unit": "EUR"}
    found = settle(explorer, severity="gpd", level=0.99, max_missing=0.9, prior="missing=0.1:0.4", **typed)
    choices = {"severity": "gpd", "max_missing": 0.9, "cap": 5e6, "horizon": 2, "cover": to.Cover(1e5, 1e4)}
    with to.collect():
        expected = to.assess(found.losses, 0.99, prior=to.Prior(missing=(0.1, 0.4)), **choices)
    assert (found.capital, found.measures.net) == (expected.capital, expected.measures.net)
    assert f"{headline(expected).figure} EUR" in text(explorer) and headline(expected).verdict in text(
        explorer
    )


def test_what_a_loss_is_reaches_the_reader():
    frame = FRAME.assign(Ref=np.arange(len(FRAME)) // 2, Back=1.0, Own=500, Top=1e9)
    explorer = loss_explorer()
    explorer.load("losses.csv", csv(frame))
    terms = {
        "amount": "Loss",
        "event": "Ref",
        "recovery": "Back",
        "basis": "net",
        "deductible": "Own",
        "limit": "Top",
    }
    losses = settle(explorer, severity="lognormal", **terms).losses
    with to.collect():
        assert losses.amounts == pytest.approx(read_losses(frame, **terms).amounts)
    assert losses.count < len(frame) and losses.basis == "net" and losses.limits == pytest.approx(1e9)


def test_a_control_wins_over_the_model_file_only_when_it_is_set(tmp_path):
    (tmp_path / "model.toml").write_text('version = 1\nthreshold = 1000\nlevel = 0.99\nseverity = "gpd"\n')
    explorer = loss_explorer()
    explorer.load("losses.csv", csv(FRAME))
    found = settle(explorer, model=str(tmp_path / "model.toml"), severity="lognormal")
    assert (found.level, found.lead) == (0.99, "lognormal")


def test_a_typed_path_is_read_and_its_report_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my losses.csv").write_bytes(csv(FRAME))
    explorer = loss_explorer(threshold=1000)
    choose(explorer, severity="lognormal")
    explorer.chooser.path.value = '"my losses.csv"'
    explorer.saver.button.click()
    assert headline(explorer.assessment).figure in Path("my losses-report.html").read_text("utf-8")
    assert "Saved as" in explorer.saver.outcome.value

    explorer.saver.path.value = "my losses.csv"
    explorer.saver.button.click()
    assert 'class="error"' in explorer.saver.outcome.value and Path("my losses.csv").read_bytes() == csv(
        FRAME
    )

    explorer.chooser.path.value = "gone.csv"
    assert "does not exist" in text(explorer) and "Capital" not in text(explorer)
    assert explorer.assessment is None and explorer.saver.layout.display == "none"


def test_users_text_stays_text():
    name, explorer = "<img src=x>", loss_explorer()
    frame = FRAME.assign(**{name: ["<b>few</b>"] * 2 + ["<script>a</script>"] * (len(FRAME) - 2)})
    explorer.load("<script>.csv", csv(frame))
    pages = [explorer.summary.value]
    choose(explorer, by=name, threshold="1000")
    assert "<b>few</b>" in text(explorer) and "[few_losses]" in text(explorer)
    pages += [explorer.summary.value, explorer.headline.value]
    choose(explorer, threshold="<b>")
    assert not BeautifulSoup("".join([*pages, explorer.summary.value]), "html.parser").select(
        "img, script, b"
    )


@pytest.mark.parametrize(
    "content", [b"", bytes(range(256)) * 9, b"PK\x03\x04broken", b"a,b\nx,y\n", b"Year,Loss\n2020,5\n"]
)
def test_a_bad_file_shows_a_message(content):
    explorer = loss_explorer()
    explorer.load("bad.csv", content, threshold=1)
    assert 'class="error"' in explorer.summary.value and "could not be computed" not in text(explorer)
    assert not pictures(explorer)


def test_the_copies_hold_only_what_works_live(tmp_path):
    for path in launcher.copy_notebooks(tmp_path / "new"):
        cells = json.loads(path.read_text())["cells"]
        sources = ["".join(cell["source"]) for cell in cells]
        assert sum(cell["cell_type"] == "code" for cell in cells) == 1
        assert all((path.parent / link).exists() for link in re.findall(r"\]\((.*?)\)", "".join(sources)))


def test_explore_says_what_is_wrong(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="Cannot make the folder"):
        launcher.explore(tmp_path / "file")
    monkeypatch.setattr(launcher, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r'pip install "\.\[lab\]"'):
        launcher.explore(tmp_path)


# Live, in a browser. The waits are long only so that a busy machine passes.
PATIENCE = 120_000
LARGEST_UPLOAD = 14_000_000  # lowered from that of `explore`, so that a test can pass it


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The address, with its token, of a JupyterLab that `explore` started in a home of its own."""
    home = tmp_path_factory.mktemp("home")
    log = home / "log"
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JUPYTER", "XDG", "IPYTHON"))}
    inherited.pop("PYTHONWARNINGS", None)  # Jupyter's own deprecations are not ours to mend
    environment = inherited | {"HOME": str(home), "PYTHONPATH": str(ROOT)}
    code = (
        "from truncop.widgets import launcher\n"
        f"launcher._LARGEST_UPLOAD = min(launcher._LARGEST_UPLOAD, {LARGEST_UPLOAD})\n"
        "launcher.explore(port=0, browser=False)"
    )
    with log.open("w") as output:
        server = subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while not (found := re.search(r"http://127\.0\.0\.1:[1-9]\S+token=\w+(?=\s)", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield urlsplit(found[0])
    finally:
        server.terminate()
        server.wait(60)
    with pytest.raises(urllib.error.URLError, match="refused"):  # it did not outlive `explore`
        status(urlsplit(found[0]), "/api")


def status(lab, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(f"http://{lab.netloc}{path}", timeout=60).status
    except urllib.error.HTTPError as error:
        return error.code


def start(page, lab, path):
    """Open a notebook, and return its widget, which starts by itself."""
    page.set_default_timeout(PATIENCE)
    page.goto(lab._replace(path=path).geturl())
    widget = page.locator(".truncop:visible")
    widget.wait_for()
    return widget


def test_the_server_wants_its_token(lab):
    assert status(lab, "/api/contents") == 403
    assert status(lab, f"/api/contents?{lab.query}") == 200


def test_a_slider_changes_a_number_to_the_librarys_value(page, lab):
    widget = start(page, lab, "/doc/tree/bias.ipynb")
    widget.get_by_text(f"{bias('shifted', sigma=1, theta=10, psi=0.3):+.1%}").wait_for()
    widget.locator(".noUi-handle").first.press("ArrowRight")
    widget.get_by_text(f"{bias('shifted', sigma=1.1, theta=10, psi=0.3):+.1%}").wait_for()
    page.wait_for_function("[...document.querySelectorAll('.truncop img')].every(x => x.naturalWidth)")
    assert page.outside == []


def upload(page, name, content):
    with page.expect_file_chooser() as chooser:
        page.locator(".truncop:visible").get_by_text("Upload a file").click()
    chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": content})


def test_an_upload_gives_its_capital_and_a_dropped_one_says_so(page, lab):
    widget = start(page, lab, lab.path)
    shown = "lists => lists.map(list => list.selectedOptions[0]?.text ?? '')"
    assert "default:\xa099.9%" in (defaults := widget.locator("select").evaluate_all(shown)) and all(defaults)
    upload(page, "losses.csv", csv(FRAME.assign(Note="x" * 50_000)))  # past Jupyter's usual 10 MB
    widget.get_by_text("The first rows of losses.csv").wait_for()
    widget.get_by_label("Threshold", exact=True).fill("1000")
    page.keyboard.press("Enter")
    widget.locator("#capital").get_by_text(lead(FRAME).split()[-1]).wait_for()

    widget.get_by_text("Save the report").click()
    with page.expect_download() as download:
        widget.get_by_text("Download losses-report.html").click()
    assert "Capital report: losses.csv" in download.value.path().read_text("utf-8")

    upload(page, "huge.csv", b"1" * (LARGEST_UPLOAD + 1))
    widget.get_by_text("the upload was dropped").wait_for()
    assert "Capital at" not in widget.inner_text()
    upload(page, "next.csv", csv(FRAME))  # the button still works
    widget.get_by_text("The first rows of next.csv").wait_for()
    assert page.outside == []
