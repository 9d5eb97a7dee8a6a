"""The Lowestoft format of ICES assessments for one quantity by year and age, and the lines that it is made of."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.assessments.attributes import weights_in
from bifrost_fit.data.formats.numerals import BadCell, Marks, clean, is_blank, read_number
from bifrost_fit.data.formats.sheets import Block, Sheet
from bifrost_fit.data.formats.text import lines_of, read_text
from bifrost_fit.data.problems import Report, Unreadable, spans
from bifrost_fit.data.tables.schema import FIRST_YEAR, LAST_YEAR, MAX_AGE, Column

_ANY = Column("value", low=-np.inf, high=np.inf)
_FULL, _BY_AGE, _CONSTANT, _BY_YEAR = 1, 2, 3, 5
_MISSING = re.compile(r"-(?:1|9+)(?:[.,]0*)?")
"""The codes for a missing value: -1, -9, -99 and so on."""

Rows = list[tuple[int, list[str]]]
"""Line numbers, with their cells."""


def fields(line: str) -> list[str]:
    """Values are parted by semicolons, by spaces or, on a line without either, by commas."""
    line = clean(line.split("#")[0]).rstrip(",; \t")
    mark = r"\s*;\s*" if ";" in line else r",?\s+" if re.search(r"\s", line) else ","
    return [cell.strip('"') for cell in re.split(mark, line)] if line else []


def body(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines after the title that are not empty."""
    return ((number, line) for number, line in enumerate(lines_of(text), 1) if number > 1 and fields(line))


def heading(text: str, count: int) -> list[str]:
    """The first lines after the title, with one space between their values."""
    return [" ".join(fields(line)) for _, line in islice(body(text), count)]


@dataclass
class Lines:
    """The lines of a file that are still to be read."""

    report: Report
    left: list[tuple[int, str]]  # last first
    row: int = 1

    @classmethod
    def of(cls, text: str, report: Report) -> "Lines":
        return cls(report, list(body(text))[::-1])

    def fault(self, message: str, remedy: str = "Correct the file.") -> Unreadable:
        return Unreadable(self.report.file, message, remedy, self.row)

    def text(self, what: str) -> str:
        if not self.left:
            raise self.fault(f"The file ends before {what}.", "Make the stated years agree with the rows.")
        self.row, line = self.left.pop()
        return line.strip()

    def block(self, years: np.ndarray, width: int, what: str) -> Rows:
        """A row of `width` cells for each year. A cell with a code for a missing value is made blank.

        Columns beyond the stated ages are left out, but only if every row has them: one longer row is a slip.
        """
        rows: Rows = []
        for year in years:
            cells = fields(self.text(f"the row of {year}"))
            if len(cells) < width or (rows and len(cells) != len(rows[0][1])):
                if len(cells) == width:
                    (self.row, cells), year = rows[0], years[0]
                message = f"The row has {len(cells)} values, but {what} of {year} needs {width}."
                raise self.fault(message, "Check the stated years and ages. Write -1 for a missing value.")
            rows.append((self.row, ["" if _MISSING.fullmatch(cell) else cell for cell in cells]))
        labelled = [cells[0] for _, cells in rows] == list(map(str, years))
        if labelled and len(rows[0][1]) > width:
            rows = [(number, cells[1:]) for number, cells in rows]
            self.report.warn("The first column holds the years, and is left out.", "", rows[0][0])
        if extra := len(rows[0][1]) - width:
            message = f"The rows of {spans(years)} have {extra} more than the {width} values that the heading states."
            remedy = "The last are left out. If they are ages, correct the heading."
            self.report.warn(message, remedy, rows[0][0])
        return [(number, cells[:width]) for number, cells in rows]

    def numbers(self, rows: Rows) -> np.ndarray:
        """The cells as a matrix, with NaN for a blank."""
        marks, values = Marks.seen_in((cell for _, cells in rows for cell in cells), " "), []
        for self.row, cells in rows:
            try:
                values.append([np.nan if is_blank(cell) else read_number(cell, _ANY, marks) for cell in cells])
            except BadCell as fault:
                raise self.fault(fault.args[0], "Write each value as a plain number, with a decimal point.") from None
        return np.array(values)

    def leading(self, count: int, what: str) -> np.ndarray:
        """The numbers that start a line of the heading; a remark may follow them."""
        cells = fields(self.text(what))[:count]
        (values,) = self.numbers([(self.row, [cell.removesuffix("+") for cell in cells])])
        if len(values) < count or not np.isfinite(values).all():
            raise self.fault(f"This line should give {what}.")
        return values

    def span(self, what: str, low: int, high: int) -> np.ndarray:
        first, last = self.leading(2, f"the first and last {what}")
        if not low <= first <= last <= high or first % 1 or last % 1:
            raise self.fault(f"The {what}s {first:g} to {last:g} are not a range within {low} to {high}.")
        return np.arange(int(first), int(last) + 1)

    def surplus(self) -> Unreadable:
        self.row = self.left[-1][0]
        return self.fault("There are more rows than the heading states.", "Make the heading agree with the rows.")


def is_lowestoft(text: str) -> bool:
    """Whether the lines after the title are some codes, two years, two ages and a layout code."""
    head, shapes = heading(text, 4), (r"\d\d?(?: \d\d?)*", r"\d{4,} \d{4,}", r"\d+ \d+\+?", r"\d")
    return len(head) == 4 and all(
        re.fullmatch(rf"{s}(?: [^\d].*)?", line) for s, line in zip(shapes, head, strict=True)
    )


def _matrix(lines: Lines) -> tuple[np.ndarray, np.ndarray, Rows]:
    """The years, the ages, and for each year its line number and one cell per age."""
    lines.text("the sex and file codes")
    years, ages = lines.span("year", FIRST_YEAR, LAST_YEAR), lines.span("age", 0, MAX_AGE)
    (code,) = lines.leading(1, "the layout code")
    if code not in (_FULL, _BY_AGE, _CONSTANT, _BY_YEAR):
        raise lines.fault(f"The layout code {code:g} is not known.", "Use 1, 2, 3 or 5.")
    width = len(ages) if code in (_FULL, _BY_AGE) else 1
    rows = lines.block(years if code in (_FULL, _BY_YEAR) else years[:1], width, "the row")
    if lines.left:
        raise lines.surplus()
    return years, ages, [(row, cells * (len(ages) // width)) for row, cells in rows] * (len(years) // len(rows))


def as_sheet(text: str, report: Report) -> Sheet:
    """A year-by-age file as a wide sheet."""
    years, ages, rows = _matrix(Lines.of(text, report))
    columns = [years.tolist(), *zip(*(cells for _, cells in rows), strict=True)]
    block = Block(np.array([number for number, _ in rows]), columns)
    return Sheet(["year", *map(str, ages)], iter([block]), separator=" ")


def read_lowestoft(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A year-by-age file as ``year, age, value``, in the file's own unit. A missing value is NaN."""
    lines = Lines.of(read_text(path), Report(str(path)))
    years, ages, rows = _matrix(lines)
    return long_form(years, ages, value=lines.numbers(rows))


def long_form(years: np.ndarray, ages: np.ndarray, **matrices: np.ndarray) -> pd.DataFrame:
    """One row for each year and age."""
    columns = {"year": years[:, None], "age": ages, **matrices}
    return pd.DataFrame({name: np.broadcast_to(x, (len(years), len(ages))).ravel() for name, x in columns.items()})


def weights_table(text: str, file: str) -> pd.DataFrame | None:
    """Return the weights below the catch numbers, as rows of the table observation_weights; or None."""
    if not (found := weights_in(text, file)):
        return None
    if len(found) > 1:
        raise Unreadable(file, "The file has @weight twice.", "Keep one.", found[1].line)
    years, ages, _ = _matrix(Lines.of(text, Report(file)))
    return long_form(years, ages, weight=found[0].for_cells(file, years, ages)).assign(fleet="catch")
