"""Every notebook runs from top to bottom in a process of its own. Its examples are its tests."""

import subprocess
import sys
from pathlib import Path

import pytest

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(
    path.relative_to(NBS).as_posix()
    for path in NBS.rglob("*.ipynb")
    if path.parent.name != ".ipynb_checkpoints"
)


def run(notebook):
    command = [Path(sys.executable).with_name("nbdev-test"), notebook]
    return subprocess.run(command, cwd=NBS.parent, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook(name):
    result = run(NBS / name)
    # nbdev-test also exits with 0 when it finds nothing to run.
    if result.returncode or "Success." not in result.stdout:
        pytest.fail(result.stdout + result.stderr, pytrace=False)
