"""The notebooks: how they are stored, and that they run on the public data. ``make docs`` runs them as they are."""

import ast
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.own import BY_AGE, SURPLUS

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
EXAMPLE, REAL = "data = bf.datasets.example()", "data = bf.datasets.barents()"
OWN, IN_FORCE = NOTEBOOKS[5:7]
"""They have real data, and no line that chooses them."""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_stored_without_outputs_and_one_line_chooses_its_data(path):
    cells = code_cells(nbformat.read(path, 4))
    assert all(cell.outputs == [] and cell.execution_count is None for cell in cells)
    (line,) = (line for cell in cells for line in cell.source.splitlines() if "bf.datasets" in line)
    assert line.startswith(EXAMPLE) or path in (OWN, IN_FORCE)


def test_the_notebook_on_own_models_fits_those_of_the_page():
    def statements(code):
        return {ast.unparse(node) for node in ast.parse(code).body}

    shown = statements("\n".join(cell.source for cell in code_cells(nbformat.read(OWN, 4))))
    assert statements(SURPLUS + BY_AGE) <= shown


@pytest.mark.notebooks
@pytest.mark.parametrize("path", NOTEBOOKS[:5], ids=lambda path: path.stem)
def test_it_runs_on_the_public_data_and_shows_its_plots(path, tmp_path, sources, monkeypatch):
    notebook = nbformat.read(path, 4)
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    for cell in code_cells(notebook):
        cell.source = cell.source.replace(EXAMPLE, REAL)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / path.name)
    for cell in code_cells(notebook):
        pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(pictures) == any(call in cell.source for call in (".plot(", ".plot_", "plt.figure")), cell.source
    shown = str([cell.outputs for cell in code_cells(notebook)])
    assert "NOT CONVERGED" not in shown
    assert "on simulated data" not in shown
