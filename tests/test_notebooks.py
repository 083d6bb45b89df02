"""Every notebook runs from top to bottom in a process of its own. Its examples are its tests."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(
    path.relative_to(NBS).as_posix()
    for path in NBS.rglob("*.ipynb")
    if path.parent.name != ".ipynb_checkpoints" and '"cell_type": "code"' in path.read_text("utf-8")
)


@pytest.fixture(scope="module")
def processes():
    """Most notebooks take less time than their imports, so each starts from a process that has those."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    shared = ["nbdev.test", "pytest", "hypothesis", "scipy.stats", "pandas", "matplotlib.figure"]
    context.set_forkserver_preload(shared)
    return context


def execute(notebook, log):
    from nbdev.test import nb_test_cells, test_nb

    with log.open("w") as file:
        os.dup2(file.fileno(), 2)
    return bool(nb_test_cells(notebook)) and test_nb(notebook, basepath=NBS.parent)[0]


def failure(notebook, processes, folder):
    """What went wrong in `notebook`, or None."""
    with ProcessPoolExecutor(1, processes) as pool:
        passed = pool.submit(execute, notebook, folder / "log").result()
    return None if passed else (folder / "log").read_text(errors="replace") or "It has no cell to run."


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook(name, processes, tmp_path):
    if problem := failure(NBS / name, processes, tmp_path):
        pytest.fail(problem, pytrace=False)


def test_a_failing_cell_is_reported(processes, tmp_path):
    text = (NBS / "base/batches.ipynb").read_text("utf-8").replace("assert ", "assert not ")
    (tmp_path / "broken.ipynb").write_text(text, "utf-8")
    assert "AssertionError" in failure(tmp_path / "broken.ipynb", processes, tmp_path)
