"""From a sheet to a long frame of parsed cells, each row with its ``_file`` and ``_row``."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from bifrost_fit.data.formats import layouts
from bifrost_fit.data.formats.cells import Cells, ColumnReader
from bifrost_fit.data.formats.numerals import Marks, is_blank
from bifrost_fit.data.formats.sheets import Block, Sheet
from bifrost_fit.data.problems import Report, Unreadable
from bifrost_fit.data.tables.schema import Table


def parse(sheet: Sheet, table: Table, quantity: str | None, report: Report) -> pd.DataFrame | None:
    """Read every cell. Returns nothing if the header cannot be used."""
    layout = layouts.plan(sheet.header, table, quantity, report, sheet.header_row)
    if layout is None:
        return None
    orders = {sheet.settings["dates"]} if "dates" in sheet.settings else set()
    readers = {
        at: ColumnReader(sheet.header[at] or column.name, column, report, divisor, set(orders))
        for at, (column, divisor) in layout.columns.items()
    }
    numeric = [at for at, reader in readers.items() if reader.column.kind in ("number", "integer")]
    first = next(sheet.blocks, None)
    if first is None:
        raise Unreadable(
            report.file, "The table has a header but no usable rows.", "Add the rows, or remove the table."
        )
    marks = marks_of(sheet, [first.columns[at] for at in numeric])

    rows, pieces = [], {at: list[np.ndarray]() for at in readers}
    unnamed = set(layout.unnamed)
    for block in chain([without_units(first, numeric, sheet, report)], sheet.blocks):
        rows.append(block.rows)
        for at, reader in readers.items():
            pieces[at].append(reader.read(block.columns[at], block.rows, marks))
        for at in [at for at in unnamed if not all(map(is_blank, block.columns[at]))]:
            report.error(f"Column {at + 1} has values but no name.", "Name it or delete it.", sheet.header_row)
            unnamed.remove(at)

    columns, marked = {}, None
    for at, reader in readers.items():
        values = np.concatenate(pieces.pop(at))
        reader.finish(values)
        columns[layout.keys.get(at, reader.column.name)] = pd.Series(values, dtype=values.dtype, copy=False)
        if reader.column.plus == "marked" and reader.plus_rows:
            marked = np.isin(np.concatenate(rows), np.concatenate(reader.plus_rows))
    empty = np.logical_and.reduce([column.isna().to_numpy() for column in columns.values()])
    frame = pd.DataFrame({**columns, "_row": np.concatenate(rows)}, copy=False)
    if marked is not None:
        frame["plus_group"] = np.where(marked, 1.0, frame.get("plus_group", 0.0))
    frame["_file"] = pd.Categorical.from_codes(np.zeros(len(frame), dtype=np.int8), [report.file])
    return layout.reshape(frame[~empty] if empty.any() else frame, report)


def _texts(columns: list[Cells]) -> Iterator[object]:
    return chain.from_iterable(c for c in columns if not isinstance(c, pd.Series) or c.dtype.kind not in "iuf")


def marks_of(sheet: Sheet, columns: list[Cells]) -> Marks:
    """The decimal and thousands marks that a sheet declares, or that these columns show."""
    if "decimal" in sheet.settings:
        return Marks.declared("." if sheet.settings["decimal"] == "point" else ",")
    return Marks.seen_in(_texts(columns), sheet.separator)


def without_units(block: Block, numeric: list[int], sheet: Sheet, report: Report) -> Block:
    """Refuse a row of units below the header as one fault: it could contradict the units in the column names."""
    if sheet.header_row is None:
        return block
    cells = [cell for at in numeric if not is_blank(cell := block.columns[at][0])]
    if not cells or any(re.match(r"\s*[-+.,]?\d", str(cell)) for cell in cells):
        return block
    remedy = "Check that the values are in the units that the column names give, and delete the row."
    report.error("The row below the header holds units or other text, not numbers.", remedy, int(block.rows[0]))
    return Block(block.rows[1:], [cells[1:] for cells in block.columns])
