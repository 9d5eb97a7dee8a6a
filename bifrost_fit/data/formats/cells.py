"""From the cells of one column to checked values.

Words and labels become objects, and all else floats. A blank is NaN. A cell that has been reported is ``BAD``.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, repeat
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bifrost_fit.data.formats import dates, numerals
from bifrost_fit.data.formats.numerals import BadCell, Marks, clean, is_blank
from bifrost_fit.data.formats.writing import unguard
from bifrost_fit.data.problems import MAX_ALIKE, Report, quoted
from bifrost_fit.data.tables.schema import BAD, Column, fold

Cells: TypeAlias = Sequence[Any] | pd.Series

_MAX_LABEL = 200
_MAX_KNOWN = 200_000


@dataclass
class ColumnReader:
    """Reads one column of a file, a block of rows at a time."""

    heading: str
    column: Column
    report: Report
    divisor: float = 1.0
    orders: set[str] = field(default_factory=set)  # of day and month, as declared or seen so far
    _faults: Counter[str] = field(default_factory=Counter)
    _plus_groups: dict[int, int] = field(default_factory=dict)  # age -> first row
    plus_rows: list[np.ndarray] = field(default_factory=list)
    _known: dict[Any, float | str] = field(default_factory=dict)
    _plus_cells: set[Any] = field(default_factory=set)
    _serials: bool = False

    def read(self, cells: Cells, rows: np.ndarray, marks: Marks) -> np.ndarray:
        if self.column.kind not in ("number", "integer"):
            return self._each_distinct(cells, rows, marks)
        if isinstance(cells, pd.Series) and cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN on which arithmetic warns
        else:
            values = numerals.plain_numbers(cells.tolist() if isinstance(cells, pd.Series) else cells, marks)
        if values is None or np.isinf(values).any():
            values = self._each_distinct(cells, rows, marks)
        return self._within_limits(values / self.divisor + 0.0, rows)  # adding zero turns -0.0 into 0.0

    def finish(self, values: np.ndarray) -> None:
        """Report what only the whole column shows."""
        for remedy, count in self._faults.items():
            self.report.more(count, self.heading, remedy)
        for age, row in self._plus_groups.items():
            check_plus_group(age, values, self.column, self.report, row, self.heading)
        if self._serials:
            message = "Numbers are read as spreadsheet dates, with 1 January 1970 as 25569."
            self.report.warn(message, "To be safe, write dates like 1984-01-31.", column=self.heading)

    def _each_distinct(self, cells: Cells, rows: np.ndarray, marks: Marks) -> np.ndarray:
        """Read each distinct cell once, since columns of words and dates repeat themselves."""
        if isinstance(cells, pd.Series):
            try:
                codes, found = pd.factorize(cells)
            except TypeError:  # lists in cells
                codes, found = pd.factorize(cells.map(str))
            distinct: Sequence[Any] = [*found.tolist(), ""]  # a missing value has the code -1
        else:
            codes, distinct = np.arange(len(cells)), cells
        fresh = list(filterfalse(self._known.__contains__, dict.fromkeys(distinct)))
        if self.column.kind == "date":
            self.orders |= dates.orders_seen_in(fresh)
            self._serials |= any(map(dates.is_serial, fresh))
        faults = {}
        for cell in fresh:
            try:
                self._known[cell] = np.nan if is_blank(cell) else self._one(cell, marks)
            except BadCell as fault:
                faults[cell] = fault.args
            if self.column.plus != "no" and (label := numerals.age_label(clean(str(cell)))) and label[1]:
                self._plus_groups.setdefault(label[0], int(rows[np.argmax(codes == distinct.index(cell))]))
                self._plus_cells.add(cell)
        if self._plus_cells:
            self.plus_rows.append(rows[np.array([cell in self._plus_cells for cell in distinct])[codes]])
        kind = object if self.column.kind in ("word", "label") else float
        values = np.fromiter(map(self._known.get, distinct, repeat(BAD)), kind, len(distinct))[codes]
        if len(self._known) > _MAX_KNOWN:
            self._known.clear()
        for position in np.flatnonzero(values == BAD) if faults else ():
            self._fault(*faults[distinct[codes[position]]], row=rows[position])
        return values

    def _one(self, cell: Any, marks: Marks) -> float | str:
        column = self.column
        if column.kind == "date":
            return dates.read_date(cell, self.orders)
        if column.kind == "label":
            whole = isinstance(cell, float) and cell.is_integer()
            label = str(int(cell)) if whole else " ".join(unguard(clean(str(cell))).split())
            if len(label) > _MAX_LABEL or not label.isprintable():
                raise BadCell(f"{quoted(label)} is no label.", f"Use up to {_MAX_LABEL} printable characters.")
            return label
        if column.kind == "word":
            return _read_word(cell, column)
        if column.plus != "no" and isinstance(cell, str) and (age := numerals.age_label(clean(cell))):
            return age[0]
        if np.isinf(value := numerals.read_number(cell, column, marks, self.divisor)):
            raise BadCell(f"{quoted(cell)} is not a finite number.", "Correct it.")
        return value

    def _within_limits(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        for position in np.flatnonzero(outside_limits(values, self.column)):
            self._fault(*limit_fault(values[position], self.column, self.divisor), row=rows[position])
            values[position] = BAD
        return values

    def _fault(self, message: str, remedy: str, *, row: int) -> None:
        self._faults[remedy] += 1
        if self._faults[remedy] <= MAX_ALIKE:
            self.report.error(message, remedy, int(row) or None, self.heading)


def _read_word(cell: Any, column: Column) -> str:
    word = fold(cell)
    if word in column.words:
        return column.choices[column.words[word]]
    cause = "is a numeric code, and such codes differ between institutes" if word.isdigit() else "is not known"
    raise BadCell(f"{quoted(cell)} {cause}.", f"Write one of: {', '.join(column.choices)}.")


def outside_limits(values: np.ndarray, column: Column) -> np.ndarray:
    """Which values the column cannot hold."""
    outside = (values < column.low) | (values > column.high) | (column.positive & (values == 0))
    if column.kind == "integer":
        outside |= values != np.floor(values)
    return outside & np.isfinite(values)


def limit_fault(value: float, column: Column, divisor: float = 1.0) -> tuple[str, str]:
    """The message and remedy for a value outside the limits."""
    shown, limits = f"{value * divisor:.12g}", f"{column.low * divisor:.12g} to {column.high * divisor:.12g}"
    if value < 0 <= column.low:
        return f"{shown} is negative, and codes such as -1 and -999 are not read.", column.if_unknown()
    if value == 0 and column.positive:
        return "0 is not possible here.", column.if_unknown()
    if column.low <= value <= column.high:
        return f"{shown} is not a whole number.", "Correct it."
    if column.plus == "high":
        return f"Age {shown} is outside {limits}.", "Leave out younger fish, and add older ones to the oldest age."
    if column.high == 1:
        return f"{shown} is outside 0 to 1.", "Write a share, not a percentage."
    remedy = (
        "Correct it."
        if column.kind == "integer"
        else f"Correct it, or convert it to the unit of {_unit_name(column, divisor)}."
    )
    return f"{shown} is outside {limits}.", remedy


def _unit_name(column: Column, divisor: float) -> str:
    """The heading that has this unit."""
    return next((name for name, own in column.units.items() if own == divisor), column.name)


def check_plus_group(age: int, ages: np.ndarray, column: Column, report: Report, row: int | None, heading: str) -> None:
    """Only the oldest age can be a plus group."""
    if column.plus == "marked":
        return
    oldest = column.high if column.plus == "high" else ages[np.isfinite(ages)].max(initial=0)
    if age < oldest:
        message = f"{age}+ is a plus group, but the ages run to {oldest:.0f}."
        report.error(message, f"Give each age up to {oldest:.0f}+ by itself.", row, heading)
    elif column.plus == "alone":
        message = f"{age}+ is read as age {age} alone: this table has no plus group."
        report.warn(message, "To use older fish too, give each age by itself.", row, heading)
