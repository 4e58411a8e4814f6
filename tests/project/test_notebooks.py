"""The notebooks run from top to bottom at a small size, and are committed with their pictures."""

import re

import nbformat
import pytest
from conftest import ROOT
from nbclient import NotebookClient

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@each_notebook
def test_it_runs_and_draws_the_pictures_that_are_committed(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_GRID", "24")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    committed = pictures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == committed > 0


@each_notebook
def test_what_is_committed_is_small_and_free_of_warnings_and_local_paths(path):
    assert path.stat().st_size < 600_000
    for output in outputs(nbformat.read(path, as_version=4)):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(?<![\w.])/\w+/\w+", text)
