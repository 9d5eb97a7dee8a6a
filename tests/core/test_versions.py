import shutil
from pathlib import Path

import pytest

from bifrost_fit.core import resources, versions

ROOT = Path(__file__).parents[2]


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small copy of the package, which the digest is then taken of."""
    for name in ("bifrost_fit/core", "data/cod"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for module in (resources, versions):
        monkeypatch.setattr(module, "__file__", str(tmp_path / "bifrost_fit" / "core" / "any.py"))
    return tmp_path / "bifrost_fit"


digest = versions.source_digest.__wrapped__


def test_line_ends_stray_files_and_the_layout_of_a_wheel_leave_the_digest_alone(package):
    before = digest()
    for path in [*package.rglob("*.py"), *package.parent.rglob("*.csv")]:
        path.write_bytes(b"\r\n".join(path.read_bytes().splitlines()))
    (package / ".ipynb_checkpoints").mkdir()
    for name in (".ipynb_checkpoints/x.py", "core/files.py~", ".DS_Store"):
        (package / name).write_text("x")
    assert digest() == before
    shutil.move(package.parent / "data", package / "_shipped" / "data")
    assert digest() == before


@pytest.mark.parametrize("name", ["core/errors.py", "core/new.py", "../data/cod/natural_mortality.csv"])
def test_changed_code_or_tables_change_the_digest(package, name):
    before = digest()
    with (package / name).open("a") as file:
        file.write("1")
    assert digest() != before
