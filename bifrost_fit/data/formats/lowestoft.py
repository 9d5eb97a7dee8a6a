"""The Lowestoft formats of ICES assessments: one quantity by year and age, and survey indices."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.numerals import BadCell, Marks, is_blank, read_number
from bifrost_fit.data.formats.sheets import Block, Sheet, from_frame
from bifrost_fit.data.formats.text import lines_of, read_text
from bifrost_fit.data.problems import Unreadable
from bifrost_fit.data.tables.schema import FIRST_YEAR, LAST_YEAR, MAX_AGE, Column

_ANY = Column("value", low=-np.inf, high=np.inf)
_FULL, _BY_AGE, _CONSTANT, _BY_YEAR = 1, 2, 3, 5


def _fields(line: str) -> list[str]:
    """Values are parted by spaces or, on a line without any, by commas."""
    line = line.split("#")[0].strip().strip(",;")
    return re.split(r",?\s+|;" if re.search(r"[\s;]", line) else ",", line) if line else []


def _body(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines after the title that are not empty."""
    return ((number, line) for number, line in enumerate(lines_of(text), 1) if number > 1 and _fields(line))


@dataclass
class _Lines:
    file: str
    lines: list[tuple[int, str]]  # last first
    row: int = 1

    def fault(self, message: str, remedy: str = "Correct the file.") -> Unreadable:
        return Unreadable(self.file, message, remedy, self.row)

    def text(self, what: str) -> str:
        if not self.lines:
            raise self.fault(f"The file ends before {what}.", "Make the stated years agree with the rows.")
        self.row, line = self.lines.pop()
        return line.strip()

    def cells(self, count: int, what: str) -> list[str]:
        cells = _fields(self.text(what))
        if len(cells) != count:
            raise self.fault(f"The row has {len(cells)} values, but {what} needs {count}.", "Check the stated ages.")
        return cells

    def numbers(self, cells: list[str]) -> list[float]:
        try:
            return [np.nan if is_blank(c) else read_number(c, _ANY, Marks(frozenset("."))) for c in cells]
        except BadCell as fault:
            raise self.fault(*fault.args) from None

    def leading(self, count: int, what: str) -> list[float]:
        """The numbers that start a line of the heading; a remark may follow them."""
        values = self.numbers(_fields(self.text(what))[:count])
        if len(values) < count or not np.isfinite(values).all():
            raise self.fault(f"This line should give {what}.")
        return values

    def span(self, what: str, low: int, high: int) -> np.ndarray:
        first, last = self.leading(2, f"the first and last {what}")
        if not low <= first <= last <= high or first % 1 or last % 1:
            raise self.fault(f"The {what}s {first:g} to {last:g} are not a range within {low} to {high}.")
        return np.arange(int(first), int(last) + 1)

    def end(self) -> None:
        if self.lines:
            self.row = self.lines[-1][0]
            raise self.fault("There are more rows than the heading states.", "Make the heading agree with the rows.")


def _lines(text: str, file: str) -> _Lines:
    return _Lines(file, list(_body(text))[::-1])


def is_lowestoft(text: str) -> bool:
    """Whether the lines after the title are two codes, two years, two ages and a layout code."""
    head = [" ".join(_fields(line)) for _, line in islice(_body(text), 4)]
    shapes = (r"\d\d? \d\d?", r"\d{4,} \d{4,}", r"\d+ \d+", r"\d")
    return len(head) == 4 and all(
        re.fullmatch(rf"{s}(?: [^\d].*)?", line) for s, line in zip(shapes, head, strict=True)
    )


def _matrix(lines: _Lines) -> tuple[np.ndarray, np.ndarray, list[tuple[int, list[str]]]]:
    """The years, the ages, and for each year its line number and one cell per age."""
    lines.leading(2, "the sex and file codes")
    years, ages = lines.span("year", FIRST_YEAR, LAST_YEAR), lines.span("age", 0, MAX_AGE)
    (code,) = lines.leading(1, "the layout code")
    if code not in (_FULL, _BY_AGE, _CONSTANT, _BY_YEAR):
        raise lines.fault(f"The layout code {code:g} is not known.", "Use 1, 2, 3 or 5.")
    width = len(ages) if code in (_FULL, _BY_AGE) else 1
    rows = []
    for year in years if code in (_FULL, _BY_YEAR) else years[:1]:
        cells = lines.cells(width, f"the row of {year}")
        rows.append((lines.row, cells * (len(ages) // width)))
    lines.end()
    return years, ages, rows * (len(years) // len(rows))


def as_sheet(text: str, file: str) -> Sheet:
    """A year-by-age file as a wide sheet."""
    years, ages, rows = _matrix(_lines(text, file))
    columns = [years.tolist(), *zip(*(cells for _, cells in rows), strict=True)]
    block = Block(np.array([number for number, _ in rows]), columns)
    return Sheet(["year", *map(str, ages)], iter([block]), separator=" ")


def read_lowestoft(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A Lowestoft file as a long frame, in the file's own units.

    A year-by-age file gives ``year, age, value``. A survey file gives ``fleet, year, age, value, effort, start, end``:
    ``value`` is not divided by ``effort``, ``start`` and ``end`` are fractions of the year, and a negative index,
    the format's mark for a missing one, is NaN.
    """
    lines = _lines(read_text(path), str(path))
    if lines.lines and re.fullmatch(r"1\d\d", _fields(lines.lines[-1][1])[0]):
        return _fleets(lines)
    years, ages, rows = _matrix(lines)
    values = []
    for lines.row, cells in rows:
        values.append(lines.numbers(cells))
    return _long(years, ages, np.array(values))


def is_survey(text: str) -> bool:
    """Whether the lines after the title are 100 plus the number of fleets, a name, and two years."""
    head = [" ".join(_fields(line)) for _, line in islice(_body(text), 3)]
    return len(head) == 3 and bool(re.fullmatch(r"1\d\d( \D.*)?", head[0]) and re.match(r"\d{4} \d{4}\b", head[2]))


def survey_table(survey: pd.DataFrame) -> pd.DataFrame:
    """A survey file as the table cod_survey: each index over its effort, at the middle of the survey."""
    seen = survey[survey["value"].notna() & (survey["effort"] > 0)].reset_index(drop=True)
    columns = {"abundance": seen["value"] / seen["effort"], "time_of_year": (seen["start"] + seen["end"]) / 2}
    return seen[["year", "fleet", "age"]].assign(**columns)


def survey_sheet(text: str, file: str) -> Sheet:
    """A survey file as a long sheet."""
    return from_frame(survey_table(_fleets(_lines(text, file))), file)


def _fleets(lines: _Lines) -> pd.DataFrame:
    (code,) = lines.leading(1, "100 plus the number of fleets")
    fleets = [_fleet(lines) for _ in range(max(1, int(code) - 100))]
    lines.end()
    return pd.concat(fleets, ignore_index=True)


def _fleet(lines: _Lines) -> pd.DataFrame:
    name = lines.text("the name of a fleet")
    years = lines.span("year", FIRST_YEAR, LAST_YEAR)
    _, _, start, end = lines.leading(4, "two codes, and the start and end of the survey")
    if not 0 <= start <= end <= 1:
        raise lines.fault(f"The survey's start and end, {start:g} and {end:g}, are not fractions of a year in order.")
    ages = lines.span("age", 0, MAX_AGE)
    rows = np.array([lines.numbers(lines.cells(len(ages) + 1, f"the effort and ages of {year}")) for year in years])
    rows[rows < 0] = np.nan
    frame = _long(years, ages, rows[:, 1:]).assign(effort=np.repeat(rows[:, 0], len(ages)), start=start, end=end)
    frame.insert(0, "fleet", name)
    return frame


def _long(years: np.ndarray, ages: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years)), "value": values.ravel()}
    )
