"""A table with any columns: the data of a user's own model. One without a year is a plain table of rows."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.data.formats import containers, sheets
from bifrost_fit.data.formats.cells import ColumnReader
from bifrost_fit.data.formats.numerals import clean, is_blank
from bifrost_fit.data.formats.parsing import marks_of, without_units
from bifrost_fit.data.formats.text import decode_file, lines_of
from bifrost_fit.data.problems import Report, Unreadable, folded, quoted
from bifrost_fit.data.tables.schema import BAD, YEAR, Column, Table

KEYS = Table(
    "your table",
    ("year",),
    (
        replace(YEAR, low=0, high=9999),
        Column("age", "integer", 0, 200, optional=True, plus="oldest", aliases=("alder", "возраст")),
        Column("replicate", "integer", 0, 1e6, optional=True),
    ),
    unique=False,
)
"""The columns that say what a row is for. They are known in any letter case."""
_TOP_ROWS = 100


def _key(heading: str) -> Column | None:
    return next((key for key in KEYS.columns if heading.casefold() in (key.name, *key.aliases)), None)


def _names_a_year(cells: Iterable[Any]) -> bool:
    return any(_key(clean(str(cell))) == KEYS.columns[0] for cell in cells)


def _expected(top: list[list[Any]]) -> Table:
    """What the header is known by, among these first rows. Without a year, the first row is taken for it."""
    rows = [cells for row in top if (cells := [clean(str(x)) for x in row if not is_blank(x)])]
    rows = [cells for cells in rows if not cells[0].startswith("#")]
    if not rows or any(map(_names_a_year, rows)):
        return KEYS
    return replace(KEYS, key=(), columns=tuple(Column(name) for name in rows[0]))


def _top_of(text: str) -> list[list[Any]]:
    """The first rows of a text, split at the first of the separators that it holds."""
    lines = [line for line in islice(lines_of(text), _TOP_ROWS) if not line.startswith("#")]
    separator = next((mark for mark in "\t;,|" if any(mark in line for line in lines)), None)
    return [[cell.strip(' "\n') for cell in line.split(separator)] for line in lines]


def typed_frame(sheet: sheets.Sheet, report: Report, *, needs_year: bool = True) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each column as numbers, or else as text; and, for each of text, what keeps it from being numbers.

    Its index is the row of the source. A bad cell in a key is an error, and so is one among numbers in a file; the
    first of each kind is reported.
    """
    blocks = list(sheet.blocks)
    if not any(len(block.rows) for block in blocks):
        report.raise_errors()
        raise Unreadable(report.file, "The table has no rows.", "Add them.")
    named = {at: heading for at, heading in enumerate(sheet.header) if heading}
    blocks[0] = without_units(blocks[0], list(named), sheet, report)
    rows, marks = np.concatenate([block.rows for block in blocks]), marks_of(sheet, list(blocks[0].columns))
    columns: dict[str, Any] = {}
    reasons = {}
    has_keys = needs_year or _names_a_year(sheet.header)
    for at, heading in named.items():
        key, own = _key(heading) if has_keys else None, Report(report.file)
        parts = [_plain(block.columns[at]) for block in blocks]
        reader = ColumnReader(heading, key or Column(heading, low=-np.inf, high=np.inf), own)
        values = np.concatenate([reader.read(part, x.rows, marks) for part, x in zip(parts, blocks, strict=True)])
        reader.finish(values)
        if (name := key.name if key else heading) in columns:
            report.error(f"Two columns are named {quoted(name)}.", "Rename one.", sheet.header_row)
        if key or not own.errors or (sheet.header_row and (values == BAD).sum() <= np.isfinite(values).sum()):
            columns[name] = values
            report.problems += reversed({fault.remedy: fault for fault in reversed(own.errors)}.values())
        else:
            columns[name], reasons[name] = list(_texts(chain(*parts))), own.errors[0].describe()
    frame = pd.DataFrame(columns, rows).dropna(how="all")
    if not has_keys:
        report.raise_errors()
        return frame, reasons
    if "year" not in frame:
        report.error("There is no column year.", f"Name one so. The columns are: {', '.join(named.values())}.")
    else:
        for row in frame.index[frame["year"].isna()][:1]:
            report.error("The year is missing.", "Fill it in, or delete the row.", int(row), "year")
    report.raise_errors()
    whole = [key.name for key in KEYS.columns if key.name in frame and frame[key.name].notna().all()]
    return frame.astype(dict.fromkeys(whole, "int64")), reasons


def _plain(cells: Any) -> Any:
    """True and false count as 1 and 0."""
    return cells.astype(float) if isinstance(cells, pd.Series) and cells.dtype.kind == "b" else cells


def _texts(cells: Iterator[Any]) -> Iterator[Any]:
    return (None if is_blank(cell) else clean(cell) if isinstance(cell, str) else cell for cell in cells)


def holds_one_table(path: Path) -> bool:
    """Whether this is a text file, or a workbook or R file with a single table."""
    return path.is_file() and (not _is_container(path) or len(containers.members(path)) == 1)


def _is_container(path: Path) -> bool:
    return path.suffix.lower() in (*containers.WORKBOOKS, *containers.R_FILES)


def read_frame(path: Path, *, needs_year: bool = True) -> pd.DataFrame:
    """The table in a file for which `holds_one_table`."""
    report = Report(str(path))
    if not _is_container(path):
        text = decode_file(path)[0]
        sheet = sheets.from_text(text, KEYS if needs_year else _expected(_top_of(text)), report)
    else:
        ((_, content),) = containers.members(path, report).values()
        if isinstance(content, pd.DataFrame):
            sheet = sheets.from_frame(content, report.file)
        else:
            top = [list(cells) for _, cells in islice(content(), _TOP_ROWS)]
            sheet = sheets.from_rows(content(), KEYS if needs_year else _expected(top), report)
    frame = typed_frame(sheet, report, needs_year=needs_year)[0].reset_index(drop=True)
    remarks = [replace(problem, file=path.name).describe() for problem in folded(report.problems)]
    frame.attrs |= {"source": str(path), "warnings": remarks}
    return frame
