"""The real site, built once and opened in a browser."""

import re
import shutil
import threading
from pathlib import Path

import pytest

import truncop
from docsite.project import Project
from docsite.readme import readme_files
from docsite.site import build, server
from truncop.widgets.explorers import TRUE_MODEL, simulated_history

ROOT = Path(__file__).parents[1]

# What a reader would see wrong on the open page.
FAULTS = r"""() => {
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, style, .katex").forEach(element => element.remove());
    const tex = prose.textContent.match(/\\[a-zA-Z]+|\$\$|\$[^\s\d$][^$]*\$/g) ?? [];
    const unset = [...document.querySelectorAll(".maths:not(:has(.katex))")];
    const broken = [...document.images].filter(image => !image.naturalWidth);
    const extra = document.documentElement.scrollWidth - document.documentElement.clientWidth;
    return [
        ...[...tex, ...unset.map(element => element.textContent)].map(text => `raw TeX: ${text}`),
        ...broken.map(image => `broken image: ${image.src}`),
        ...(extra > 0 ? [`scrolls sideways by ${extra} px`] : []),
    ];
}"""


@pytest.fixture(scope="module")
def project():
    return Project.read(ROOT)


@pytest.fixture(scope="module")
def site(project, tmp_path_factory):
    """The folder of the built site, and its problems."""
    if not shutil.which("npm"):
        pytest.skip("there is no npm on PATH to fetch KaTeX")
    folder = tmp_path_factory.mktemp("site") / "site"
    return folder, build(project, folder)


@pytest.fixture(scope="module")
def address(site):
    with server(site[0]) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_readme_is_in_sync_with_the_index_notebook(project):
    stale = [p.name for p, made in readme_files(project).items() if not p.exists() or p.read_bytes() != made]
    assert stale == [], "run `make export`"


def test_site_has_no_dead_link_stray_page_or_missing_alt_text(site):
    assert not site[1], "\n".join(site[1])


def test_reference_has_the_public_interface_and_no_more(site):
    pages = "".join(path.read_text("utf-8") for path in (site[0] / "reference").glob("*.html"))
    names = set(re.findall(r'<h[23] id="truncop[a-z_.]*\.([\w.]+)"', pages))
    assert {*truncop.__all__, "Severity.cdf", "Distribution.quantile", "Fit.predictive"} <= names
    assert not names & {"Likelihood", "Severity.log_density", "write_atomically"}
    assert "Everything else in the package is internal" in pages


def test_every_page_is_whole_on_a_phone(site, address, page):
    page.set_viewport_size({"width": 360, "height": 740})
    faults = {}
    for path in sorted(site[0].rglob("*.html")):
        name = path.relative_to(site[0]).as_posix()
        page.goto(f"{address}/{name}")
        if found := page.evaluate(FAULTS) + page.errors + page.outside:
            faults[name] = found
        page.errors.clear()
        page.outside.clear()
    assert faults == {}


def test_faults_on_a_page_are_seen(address, page):
    # The test's own server, under a name that counts as outside.
    picture = address.replace("127.0.0.1", "localhost") + "/assets/logo.svg"
    page.set_content(rf'<article>$\mu$ <img src="{picture}"><hr width="2000"></article>')
    assert [fault[:7] for fault in page.evaluate(FAULTS)] == ["raw TeX", "broken ", "scrolls"]
    assert set(page.outside) == {picture}
    assert "ERR_NAME_NOT_RESOLVED" in page.errors[0]


def test_the_tabs_are_one_reading_path(address, page):
    page.goto(address)
    tabs = [tab.strip() for tab in page.locator(".md-tabs__link").all_inner_texts()]
    assert tabs == ["Start", "Learn", "Guides", "Reference", "Internals"]


def search(page, address, words):
    """The links that a search for `words` gives, best first."""
    page.goto(address)
    page.click(".md-search__button")
    page.get_by_role("combobox").fill(words)
    return page.locator("a:has(h2)")


def test_search_leads_to_the_entry_of_a_function(address, page):
    search(page, address, "simulate_losses").and_(page.locator('[href$=".simulate_losses"]')).click()
    assert "threshold" in page.inner_text('[id$=".simulate_losses"] + .doc-signature')
    assert page.errors + page.outside == []


def test_a_search_for_var_leads_to_the_quantile(address, page):
    first = search(page, address, "VaR").first
    assert "quantile" in first.inner_text() and "glossary.html#var" in first.get_attribute("href")


def test_a_solution_opens_on_a_click(address, page):
    page.goto(f"{address}/paper/shifted_bias.html")
    solution = page.locator("details.solution").first
    assert not solution.locator("pre").first.is_visible()
    solution.locator("summary").click()
    assert solution.locator("pre").first.is_visible()


def test_the_bias_sliders_show_the_librarys_values_on_a_phone(address, browser):
    phone = browser.new_context(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True)
    page = phone.new_page()
    page.goto(f"{address}/guides/widgets/bias.html")
    assert f"{truncop.bias('shifted', 1, 10, 0.3):+.1%}" in page.inner_text(".sliders table")
    sigma = page.get_by_role("slider", name="Spread")
    sigma.tap(position={"x": sigma.bounding_box()["width"] - 3, "y": 15})
    page.get_by_role("slider", name="Reported").press("End")
    page.get_by_role("slider", name="Missing").press("ArrowLeft")
    expected = truncop.bias("naive", sigma=3, theta=1e6, psi=0.2)
    assert f"{expected:+.1%}" in page.inner_text(".sliders table")
    naive = page.evaluate("Chart.getChart(document.querySelector('canvas')).data.datasets[2]")
    marked = [point for point, radius in zip(naive["data"], naive["pointRadius"], strict=True) if radius]
    assert marked == [{"x": 0.2, "y": pytest.approx(expected, rel=1e-3)}]
    assert page.evaluate(FAULTS) == []
    phone.close()


def test_the_uncertainty_sliders_work_in_a_page_opened_as_a_file(site, page):
    page.goto((site[0] / "guides/widgets/uncertainty.html").as_uri())
    page.get_by_role("slider", name="Years").press("End")
    fit = truncop.fit(simulated_history(seed=2, years=50, psi=0.1))
    ratio = fit.annual_loss().quantile(0.999) / TRUE_MODEL.quantile(0.999)
    assert page.locator(".sliders tr", has_text="plug-in").inner_text().endswith(f"{ratio:.2f}")
    assert page.outside == []
