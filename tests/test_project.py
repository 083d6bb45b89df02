"""Rules that hold for the project as a whole."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import truncop

ROOT = Path(__file__).parents[1]


def modules(root):
    paths = (root / "truncop").rglob("*.py")
    found = {path.relative_to(root / "truncop").with_suffix("").as_posix(): path for path in paths}
    return {name: path.read_text("utf-8") for name, path in found.items() if name != "_modidx"}


def notebooks(root):
    return {path.relative_to(root): path.read_text("utf-8") for path in (root / "nbs").rglob("*.ipynb")}


def differing(ours, theirs):
    return sorted(str(name) for name in ours.keys() | theirs.keys() if ours.get(name) != theirs.get(name))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A copy of the notebooks, cleaned and exported afresh."""
    folder = tmp_path_factory.mktemp("exported")
    shutil.copy(ROOT / "pyproject.toml", folder)
    shutil.copytree(ROOT / "nbs", folder / "nbs")
    for tool in ("nbdev-clean", "nbdev-export"):
        subprocess.run([Path(sys.executable).with_name(tool)], cwd=folder, check=True)
    return folder


def test_package_is_in_sync_with_the_notebooks(exported):
    assert differing(modules(ROOT), modules(exported)) == [], "run `make export`"


def test_notebooks_are_clean(exported):
    assert differing(notebooks(ROOT), notebooks(exported)) == [], "run `make export`"


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    return set(subprocess.check_output(command, cwd=ROOT, text=True).split())


def test_import_is_light():
    heavy = {"matplotlib", "pandas", "ipywidgets", "jinja2", "tqdm", "scipy.stats"}
    assert (
        loaded_by("import truncop as to; to.AnnualLoss, to.fit, to.assess, to.read_losses") & heavy == set()
    )


def imports(source):
    """The dotted name of everything that `source` imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = ".".join(filter(None, ["truncop" if node.level else "", node.module]))
            yield from (f"{parent}.{alias.name}" for alias in node.names)


def test_package_needs_no_development_tool():
    used = {name.split(".")[0] for source in modules(ROOT).values() for name in imports(source)}
    assert used & {"nbdev", "fastcore", "execnb", "pytest", "hypothesis", "mpmath", "sympy"} == set()


def test_each_notebook_exports_the_module_of_its_own_name():
    special = {"interface": "__init__", "module_entry": "__main__"}
    for name, text in modules(ROOT).items():
        notebook = re.search(r"File to edit: \S*?nbs/(\S+)\.ipynb", text)[1]
        assert special.get(notebook, notebook.replace("/index", "/__init__")) == name


def test_type_checkers_see_the_same_public_names():
    source = modules(ROOT)["__init__"]
    declared = {name.rpartition(".")[2]: name.rpartition(".")[0] for name in imports(source)}
    assert {name: declared.get(name) for name in truncop._HOMES} == {
        name: getattr(truncop, name).__module__ for name in truncop._HOMES
    }
    assert declared["*"] == "truncop.families.parametric"
    assert {getattr(truncop, name).__module__ for name in set(truncop.__all__) - truncop._HOMES.keys()} == {
        declared["*"]
    }


def test_no_module_hides_a_top_level_name():
    assert {name.split("/")[0] for name in modules(ROOT)} & set(truncop.__all__) == set()


def test_no_file_holds_a_path_of_the_machine_that_made_it():
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    pattern = r"(^|[^[:alnum:]_.])/(tmp|root|home|work|Users|var/folders)/|site-packages[/]"
    found = subprocess.run(["git", "grep", "-InE", pattern], cwd=ROOT, capture_output=True, text=True)
    assert found.returncode in (0, 1), found.stderr
    # Pictures are stored in base 64, where any letters can follow a slash.
    assert [line[:200] for line in found.stdout.splitlines() if '"image/' not in line] == []


def test_no_page_shows_a_stray_warning_or_progress_bar():
    assert [str(name) for name, text in notebooks(ROOT).items() if '"name": "stderr"' in text] == []
