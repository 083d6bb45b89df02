"""The real site, built once and opened in a browser."""

import inspect
import shutil
import threading
from pathlib import Path

import pytest

import truncop
from docsite.project import Project
from docsite.readme import readme_files
from docsite.site import build, server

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


def test_site_has_no_dead_link_missing_alt_text_or_missing_docstring(site):
    assert not site[1], "\n".join(site[1])


def test_reference_has_every_top_level_name_and_method(site):
    pages = "".join(path.read_text("utf-8") for path in (site[0] / "reference").glob("*.html"))
    names = []
    for name in truncop.__all__:
        value = getattr(truncop, name)
        if not inspect.ismodule(value):
            names.append(name)
        if inspect.isclass(value):
            methods = inspect.getmembers(value, lambda m: inspect.isfunction(m) or isinstance(m, property))
            names += [f"{name}.{method}" for method, _ in methods if not method.startswith("_")]
    assert "Lognormal.cdf" in names
    assert [name for name in names if f'id="{name}"' not in pages] == []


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


def test_search_leads_to_the_entry_of_a_function(address, page):
    page.goto(address)
    tabs = page.locator(".md-tabs__link").all_inner_texts()
    assert [tab.strip() for tab in tabs] == [
        "Start",
        "Guides",
        "Concepts",
        "The paper's results",
        "Reference",
    ]
    page.click(".md-search__button")
    page.get_by_role("combobox").fill("simulate_losses")
    page.click('a[href*="reference/simulation.html"][href$="#simulate_losses"]:has(h2)')
    assert "threshold" in page.inner_text("#simulate_losses + .entry pre")
    assert page.errors + page.outside == []
