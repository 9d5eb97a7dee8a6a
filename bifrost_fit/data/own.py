"""The data of a user's own model: one table, by year and perhaps by age, or else of plain rows."""

import copy
import hashlib
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.formats.any_table import KEYS, holds_one_table, read_frame, typed_frame
from bifrost_fit.data.formats.sheets import from_frame
from bifrost_fit.data.problems import Report
from bifrost_fit.data.tables.slips import apart, in_words, misread_integers

TABLE = "frame"
_UNIT_SLIP = 100


def _as_frame(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, str | PathLike):
        if not holds_one_table(path := Path(given).expanduser()):
            raise InputError(f"{path}: there is no such file, or it holds several tables. Give a file with one table.")
        return read_frame(path, needs_year=False)
    if isinstance(given, Data) or not isinstance(given, Mapping):
        remedy = "Choose one table, as data['name']" if isinstance(given, Data) else "Give one, or the path of a table"
        raise InputError(f"data is a {type(given).__name__}, not a DataFrame. {remedy}.")
    try:
        return pd.DataFrame(given)
    except ValueError:
        lengths = ", ".join(f"{name} has {np.size(values)}" for name, values in given.items())
        raise InputError(f"data: the columns differ in length: {lengths}. Write None for a missing value.") from None


def _label(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _by_year(table: pd.DataFrame, text: Collection[str], report: Report) -> pd.DataFrame:
    """Check a table of years, and sort it."""
    keys, table = [key.name for key in KEYS.columns if key.name in table], table.fillna({"replicate": 0})
    for row in table.index[table.duplicated(keys)][:1]:
        cell = ", ".join(f"{key} {table.at[row, key]:g}" for key in keys)
        remedy = (
            "Keep one row for each year, or for each year and age. Give each survey a column of its own. "
            "For a plain table, with any number of rows in a year, give the column year another name."
        )
        report.error(f"An earlier row is for {cell} too.", remedy, row)
    report.raise_errors()
    for name in table.columns.drop([*keys, *text]):
        if len(ratios := apart(table[name].where(table[name] > 0).groupby(table["year"]).median(), _UNIT_SLIP)):
            report.warn(in_words(ratios), "Check that all years are in the same unit.", column=name)
    return table.sort_values(keys)


class OwnData(Data):
    """One table, named "frame": the columns of numbers in a user's DataFrame, sorted by year and age.

    A table without years keeps its order. A column of text joins the table once a model uses it as labels.
    """

    __slots__ = ("_text", "_whole")

    def __init__(self, frame: Any, *, source: str = "", simulated: bool = False) -> None:
        frame = _as_frame(frame)
        self._source, self._simulated = str(source or frame.attrs.get("source", "")), bool(simulated)
        self._notes, self._hash = (), ""
        self._remarks = tuple((TABLE, text) for text in frame.attrs.get("warnings", ()))
        report = Report(self._place)
        table, text = typed_frame(from_frame(frame, report.file), report, needs_year=False)
        self._text: Mapping[str, str] = text
        """For each column that is left out, why it is not numbers."""
        for name in text:
            table[name] = table[name].map(_label, na_action="ignore").astype(object)
        self._whole = (_by_year(table, text, report) if "year" in table else table).reset_index(drop=True)
        self._tables = {TABLE: self._whole.drop(columns=list(text))}
        numbers = self._tables[TABLE]
        misread_integers(numbers.assign(year=0) if self._is_plain else numbers, report)
        self._findings = tuple(report.problems)

    @property
    def _is_plain(self) -> bool:
        return "year" not in self._whole

    def _require_years(self) -> None:
        if self._is_plain:
            columns = ", ".join(self._whole)
            raise InputError(f"{self._place}: There is no column year. Name one so. The columns are: {columns}.")

    @property
    def _kept_labels(self) -> list[str]:
        return [name for name in self._text if name in self._tables[TABLE]]

    def _with_labels(self, names: Collection[str]) -> "OwnData":
        """The same data, with these of its columns of text in the table."""
        if {*self._kept_labels} == (kept := self._text.keys() & names):
            return self
        other, table = copy.copy(self), self._whole.drop(columns=[x for x in self._text if x not in kept])
        other._tables, other._hash = {TABLE: table.fillna(dict.fromkeys(kept, ""))}, ""
        return other

    def __repr__(self) -> str:
        frame, source = self._tables[TABLE], f" from {self.source}" * bool(self.source)
        years = f"{len(frame)} rows" if self._is_plain else f"{frame['year'].min()}-{frame['year'].max()}"
        return f"Data{' (simulated)' * self.simulated}{source}\n  {TABLE}: {years}; {', '.join(frame)}"

    def replace(self, **tables: pd.DataFrame | None) -> "OwnData":
        for name in tables.keys() - {TABLE}:
            raise InputError(unknown_name("table", name, [TABLE]))
        return OwnData(tables.get(TABLE, self[TABLE]), source=self.source, simulated=self.simulated)

    def until(self, year: int) -> "OwnData":
        if self._is_plain:
            raise InputError(f"{self._place}: the table has no column year, so no years can be left out.")
        frame = self[TABLE]
        return self.replace(frame=frame[frame["year"] <= year])


def content_hash(data: Data | pd.DataFrame) -> str:
    """The SHA-256 of checked tables, or of a frame as it stands."""
    return data.hash if isinstance(data, Data) else hashlib.sha256(data.to_csv().encode(errors="replace")).hexdigest()
