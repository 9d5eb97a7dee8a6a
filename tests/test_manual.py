"""The Python examples of the README and the manual run, page by page and in their order."""

import re
import shutil
from pathlib import Path

import pytest

import bifrost_fit as bf

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.notebooks
@pytest.mark.parametrize("page", EXAMPLES)
def test_its_examples_run_and_its_fits_converge(page, tmp_path, sources, example, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sources / "cod-lowestoft", "my-stock")
    example.write("my-tables")
    names = {"__name__": "page"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)
        assert all(value.converged for value in names.values() if isinstance(value, bf.Fit))
