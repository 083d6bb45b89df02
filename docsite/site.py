"""The whole site: pages, navigation and KaTeX go to Zensical, and what comes back is checked."""

import json
import shutil
import subprocess
import sys
import tarfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bs4 import BeautifulSoup

from docsite.links import check
from docsite.markup import for_generator
from docsite.pages import Page
from docsite.project import BuildError, Group, Project
from docsite.reference import Reference

HERE = Path(__file__).parent


def run(command: list[str], folder: Path) -> None:
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise BuildError(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")


def add_katex(project: Project, folder: Path) -> None:
    """Put KaTeX's script, style, fonts and licence in `folder`. npm fetches them the first time."""
    package = project.settings["site"]["katex"]
    archive = project.root / "build" / f"{package.replace('@', '-')}.tgz"
    if not archive.exists():
        npm = shutil.which("npm")
        if npm is None:
            raise BuildError("The site needs npm, to fetch KaTeX once. Install Node.js and npm.")
        archive.parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=archive.parent) as download:
            run([npm, "pack", package], Path(download))
            Path(download, archive.name).replace(archive)
    (folder / "fonts").mkdir(parents=True)
    with tarfile.open(archive) as files:
        for member in files:
            name = Path(member.name).name
            wanted = name in ("katex.min.js", "katex.min.css", "LICENSE") or name.endswith(".woff2")
            if wanted and (content := files.extractfile(member)):
                (folder / ("fonts" if name.endswith(".woff2") else "") / name).write_bytes(content.read())


def write_pages(project: Project, folder: Path, problems: list[str]) -> list[Any]:
    """Write every page into `folder`, and return the navigation as nested {title: content} entries."""
    navigation: list[Any] = []

    def add(group: Group, title: str, name: str, page: BeautifulSoup) -> None:
        entries = navigation
        for heading in group:
            if not entries or not isinstance(entries[-1].get(heading), list):
                entries.append({heading: []})
            entries = entries[-1][heading]
        entries.append({title: f"{name}.md"})
        path = folder / f"{name}.md"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(for_generator(page), "utf-8")

    groups = project.navigation(problems)
    reference = Reference("truncop", [notebook for group in groups.values() for notebook in group], problems)
    for group, notebooks in groups.items():
        for notebook in notebooks:
            page = Page(notebook, folder, problems).render(reference.entries(notebook.module))
            add(group, notebook.title or notebook.name, notebook.name, page)
    add(("Reference",), "All names", "reference/index", reference.overview())
    for group, notebooks in groups.items():
        for module in (notebook.module for notebook in notebooks if notebook.module in reference.names):
            add(("Reference", group[-1]), module, f"reference/{module}", reference.page(module))
    return navigation


def build(project: Project, output: Path) -> list[str]:
    """Build the site in `output`, and return its problems. A site with problems is still there to look at."""
    problems: list[str] = []
    with TemporaryDirectory() as temporary:
        stage = Path(temporary)
        shutil.copytree(HERE / "assets", stage / "docs" / "assets")
        add_katex(project, stage / "docs" / "assets" / "katex")
        settings = {
            "site_name": project.settings["site"]["title"],
            "site_description": project.notebooks["index"].purpose,
            "nav": write_pages(project, stage / "docs", problems),
        }
        lines = [f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items()]
        (stage / "mkdocs.yml").write_text((HERE / "theme.yml").read_text("utf-8") + "".join(lines), "utf-8")
        run([sys.executable, "-m", "zensical", "build", "--strict"], stage)
        for needs_an_address in ("404.html", "sitemap.xml"):
            (stage / "site" / needs_an_address).unlink(missing_ok=True)
        shutil.rmtree(output, ignore_errors=True)
        shutil.move(stage / "site", output)
    return [*problems, *check(output)]


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        pass


def server(site: Path, port: int = 0) -> ThreadingHTTPServer:
    """A server for the folder `site` that only this machine can reach. Port 0 is any free one."""
    try:
        return ThreadingHTTPServer(("127.0.0.1", port), partial(QuietHandler, directory=site))
    except OSError as error:
        raise BuildError(
            f"Cannot serve on port {port}: {error.strerror}. Try `make serve PORT=8001`."
        ) from error
