"""Execute a notebook, and write it with its outputs as a page of the manual: notebook_page.py NOTEBOOK PAGE."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

PLOTS = (".plot(", ".plot_", "plt.figure")


def main(source: Path, page: Path) -> None:
    notebook = nbformat.read(source, 4)
    os.environ.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        cell.source = cell.source.replace("](../docs/", "](../")
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]  # progress
            pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
            if pictures != any(call in cell.source for call in PLOTS) or "NOT CONVERGED" in str(cell.outputs):
                sys.exit(f"{source}: this cell did not converge, or shows {pictures} pictures:\n{cell.source}")
    text, found = MarkdownExporter().from_notebook_node(notebook, {"unique_key": page.stem})
    page.parent.mkdir(exist_ok=True)
    for name, content in found["outputs"].items():
        page.with_name(name).write_bytes(content)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
