"""The package stays small enough to find one's way in."""

from pathlib import Path

import bifrost_fit as bf


def test_no_folder_has_over_18_files():
    package = Path(bf.__file__).parent
    folders = [path.parent for path in package.rglob("__init__.py")]
    sizes = {str(x.relative_to(package)): sum(file.is_file() for file in x.iterdir()) for x in folders}
    assert len(sizes) > 30
    assert {name: size for name, size in sizes.items() if size > 18} == {}
