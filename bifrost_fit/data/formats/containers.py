"""Files that hold several tables: workbooks and R's own formats."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bifrost_fit.data.formats.r_files import read_r
from bifrost_fit.data.formats.sheets import Row
from bifrost_fit.data.formats.text import check_file
from bifrost_fit.data.formats.workbooks import read_workbook
from bifrost_fit.data.problems import Report, Unreadable
from bifrost_fit.data.tables.names import target

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
R_FILES = (".rda", ".rdata", ".rds")
MAX_PACKED_BYTES = 100_000_000

Member = tuple[str, pd.DataFrame | Callable[[], Iterator[Row]]]  # its place in the file, and its content


def members(path: Path, report: Report | None = None) -> dict[str, Member]:
    """The sheets of a workbook, or the frames and matrices of an R file, by name."""
    check_file(path, MAX_PACKED_BYTES)
    if path.suffix.lower() in WORKBOOKS:
        return {name: (f"sheet {name}", rows) for name, rows in read_workbook(path).items()}
    content = read_r(path, report)
    found = {}
    for name, frame in _frames(content, path.stem):
        if frame is None:
            message = f"{name} is not a data frame, or a matrix with row and column names."
            raise Unreadable(path, message, "Convert it with as.data.frame, or save the tables without it.")
        if name in found:
            raise Unreadable(path, f"Two objects are named {name}.", "Save one set of tables in each file.")
        found[name] = frame
    return {name: ("" if name == path.stem else f"object {name}", frame) for name, frame in found.items()}


def _frames(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Data frames and labelled matrices. The members of a list named cod become cod.weight_kg and so on."""
    if isinstance(content, pd.DataFrame):
        yield name, content
    elif isinstance(content, Mapping):
        for key, value in content.items():
            yield from _frames(value, f"{name}.{key}" if target(f"{name}.{key}") else str(key))
    elif hasattr(content, "to_pandas") and content.ndim == 2:
        yield name, content.to_pandas().rename_axis(index=None, columns=None)
    elif target(name):
        yield name, None
