"""The one form that text files, worksheets and frames all take: a header, and blocks of cells below it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.cells import Cells
from bifrost_fit.data.formats.layouts import header_score
from bifrost_fit.data.formats.numerals import clean
from bifrost_fit.data.formats.text import lines_of
from bifrost_fit.data.problems import MAX_ALIKE, Report, Unreadable, quoted
from bifrost_fit.data.tables.schema import MAX_COLUMNS, MAX_ROWS, Table, fold

Row = tuple[int, Sequence[Any]]

_TOP_ROWS = 100  # how far down the header may be
_FIRST_BLOCK_ROWS = 5_000  # the rows that show the decimal mark and the order of dates
_BLOCK_ROWS = 1_000  # few enough to stay in the processor's cache
_SEPARATORS = (",", ";", "\t", "|", " ")
_SETTINGS = {"decimal": ("point", "comma"), "dates": ("day-first", "month-first")}
_TOTALS = frozenset(["total", "totals", "grandtotal", "sum", "totalt", "итого", "всего", "сумма"])
_COMMENT = re.compile(r"```|#(?![\w/]+[!?]$|N/A$|I/T$|Н/Д$|#+$)")  # but not a spreadsheet error such as #REF!


class Block(NamedTuple):
    rows: np.ndarray
    columns: Sequence[Cells]


@dataclass
class Sheet:
    header: list[str]
    blocks: Iterator[Block]
    header_row: int | None = None
    separator: str | None = None
    settings: dict[str, str] = field(default_factory=dict)


def _heading(cell: Any) -> str:
    return f"{cell:g}" if isinstance(cell, float) else clean(str(cell))


def _too_large(file: str) -> Unreadable:
    message = f"The table is larger than the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS} columns."
    return Unreadable(file, message, "Remove what is not needed.")


def from_frame(frame: pd.DataFrame, file: str) -> Sheet:
    """A frame as a sheet. A named index counts as columns, and so do the row labels of a matrix."""
    if len(frame) > MAX_ROWS or frame.shape[1] > MAX_COLUMNS:
        raise _too_large(file)
    header = [_heading(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level, name in enumerate(frame.index.names):
        if name not in frame.columns and (name is not None or frame.index.nlevels == 1):
            header.insert(level, "" if name is None else _heading(name))
            columns.insert(level, pd.Series(frame.index.get_level_values(level)))
    return Sheet(header, iter([Block(np.arange(1, len(frame) + 1), columns)]))


def from_text(text: str, table: Table, report: Report) -> Sheet:
    """Delimited text as a sheet. The separator is the one that makes the best header."""
    if not text or text.isspace():
        raise Unreadable(report.file, "The file is empty.", "Export the table again, or remove the file.")
    if text.count("\n") > MAX_ROWS + _TOP_ROWS:
        raise _too_large(report.file)
    top = [line[:20_000] for line in islice(lines_of(text), _TOP_ROWS)]
    separator = max(_SEPARATORS, key=lambda mark: max(header_score(_split_one(line, mark), table) for line in top))
    scores = [header_score(_split_one(line, separator), table) for line in top]
    start = scores.index(max(scores))
    # Titles are split one by one, so that a stray quote in them cannot swallow the table.
    titles = [(number, _split_one(line, separator)) for number, line in enumerate(top[:start], 1)]
    if "\n# " in text:
        text = re.sub(r"(?m)^# .*", "", text)
    body = _split(islice(lines_of(text), start, None), separator, start, report.file)
    sheet = from_rows(chain(titles, body), table, report)
    sheet.separator = separator
    return sheet


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_one(line: str, separator: str) -> list[str]:
    return [line] if _COMMENT.match(line.strip()) else next(_reader([line.rstrip("\n")], separator, False), [])


def _split(lines: Iterable[str], separator: str, offset: int, file: str) -> Iterator[Row]:
    reader = _reader(lines, separator, True)
    number = offset + 1
    try:
        for cells in reader:
            yield number, cells
            number = offset + reader.line_num + 1
    except csv.Error as error:
        message = f"A quotation mark is not closed, or a value is far too long ({error})."
        raise Unreadable(file, message, "Put quotation marks around whole values only.", number) from error


def has_header(rows: Iterable[Sequence[Any]], table: Table) -> bool:
    """Whether one of the top rows has more of the table's header than a single name."""
    return any(header_score([_heading(cell) for cell in cells], table) > 2 for cells in islice(rows, _TOP_ROWS))


def from_rows(rows: Iterator[Row], table: Table, report: Report) -> Sheet:
    """Numbered rows as a sheet: find the header below any titles, and gather the rows below it."""
    top = list(islice(rows, _TOP_ROWS))
    scores = [header_score([_heading(cell) for cell in cells], table) for _, cells in top]
    if not any(scores):
        needed = ", ".join(column.name for column in table.columns if not column.optional)
        raise Unreadable(report.file, f"No row names the columns of {table.name}.", f"Add a header with: {needed}.")
    start = scores.index(max(scores))
    header = [_heading(cell) for cell in top[start][1]]
    while not header[-1]:
        header.pop()
    if len(header) > MAX_COLUMNS:
        raise _too_large(report.file)
    if _has_row_names([cells for _, cells in top[start + 1 :] if _filled(cells) > 1], len(header)):
        header.insert(0, "")
    blocks = _blocks(chain(top[start + 1 :], rows), len(header), report)
    return Sheet(header, blocks, top[start][0], settings=_read_titles(top[:start], len(header), report))


def _filled(cells: Sequence[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in cells)


def _has_row_names(rows: list[Sequence[Any]], width: int) -> bool:
    """R's ``write.table`` starts each row with a distinct name that the header does not mention."""
    longer = (
        bool(rows) and all(len(cells) == width + 1 for cells in rows) and _filled([cells[-1] for cells in rows]) > 0
    )
    return longer and isinstance(rows[0][0], str) and len({cells[0] for cells in rows}) == len(rows)


def _read_titles(rows: list[Row], width: int, report: Report) -> dict[str, str]:
    """The settings among the rows above the header."""
    settings = {}
    for number, cells in rows:
        text = " ".join(map(str, cells)).strip().lower()
        if match := re.fullmatch(r"# *(decimal|dates) *[:=] *(\S+?)[,;\s]*", text):
            if match[2] in _SETTINGS[match[1]]:
                settings[match[1]] = match[2]
            else:
                remedy = f"Write {' or '.join(_SETTINGS[match[1]])}."
                report.error(f"{quoted(match[2])} is not a setting for {match[1]}.", remedy, number)
        elif _filled(cells) >= max(2, width - 1) and not re.search(r"[^\d\s.,+-]", text):
            report.error("There are data above the header.", "Move the header to the top of the table.", number)
    return settings


def _blocks(rows: Iterator[Row], width: int, report: Report) -> Iterator[Block]:
    ragged = 0
    remedy = "Give each row one value per column, with NA for none. Where commas separate values, use decimal points."
    numbers, in_order, size = list[int](), list[Any](), _FIRST_BLOCK_ROWS
    for number, cells in rows:
        first = cells[0] if cells else ""
        if len(cells) != width or not (first[:1].isdigit() if isinstance(first, str) else isinstance(first, float)):
            if _is_not_data(cells, number, report):
                continue
            if len(cells) < width or _filled(cells[width:]):
                ragged += 1
                if ragged <= MAX_ALIKE:
                    report.error(f"The row has {len(cells)} values, but the header has {width}.", remedy, number)
                continue
            cells = cells[:width]
        numbers.append(number)
        in_order += cells
        if len(numbers) == size:
            yield _block(numbers, in_order)
            numbers, in_order, size = [], [], _BLOCK_ROWS
    if numbers:
        yield _block(numbers, in_order)
    report.more(ragged, None, remedy)


def _block(numbers: list[int], in_order: list[Any]) -> Block:
    width = len(in_order) // len(numbers)
    return Block(np.array(numbers), [in_order[position::width] for position in range(width)])


def _is_not_data(cells: Sequence[Any], number: int, report: Report) -> bool:
    first = next((text for cell in cells if (text := str(cell).strip())), "")
    if first[:1].isalpha() and fold(first) in _TOTALS:
        report.warn("This row of totals is left out.", "Delete it.", number)
        return True
    return not first or (bool(_COMMENT.match(first)) and _filled(cells) == 1)
