"""Problems found in tables, gathered so that a user sees them all at once."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError

MAX_ALIKE = 100  # problems of one kind in one column that are listed singly; the rest are counted
_MAX_RAISED = 20
_VALUE = re.compile(r"-?\d[\d.,]*(?:e[-+]?\d+)?\+?")

Severity = Literal["error", "warning"]


@dataclass(frozen=True)
class Problem:
    """One fault. ``row`` is the line or sheet row as an editor shows it; the rows of a frame count from 1."""

    severity: Severity
    file: str
    row: int | None
    column: str | None
    message: str
    remedy: str
    suspect: tuple[int, ...] = ()
    """The years whose numbers a warning finds to be almost surely wrong."""

    def __str__(self) -> str:
        return f"{self.severity}: {self.describe()}"

    def describe(self) -> str:
        """The place, the fault and the remedy, in one printable line."""
        place = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        line = f"{', '.join(part for part in map(str, filter(None, place)))}: {self.message} {self.remedy}".strip()
        return "".join(letter if letter.isprintable() else " " for letter in line)


class Unreadable(InputError):
    """A fault that stops the reading of one file, while the others are still checked."""

    def __init__(self, file: object, message: str, remedy: str, row: int | None = None) -> None:
        self.problem = Problem("error", str(file), row, None, message, remedy)
        super().__init__(self.problem.describe())

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


@dataclass
class Report:
    """Adds problems, on behalf of one file, to a list that many files share."""

    file: str = ""
    problems: list[Problem] = field(default_factory=list)

    def at(self, file: str) -> "Report":
        return Report(file, self.problems)

    def error(self, message: str, remedy: str, row: int | None = None, column: str | None = None) -> None:
        self.problems.append(Problem("error", self.file, row, column, message, remedy))

    def warn(self, message: str, remedy: str, row: int | None = None, column: str | None = None) -> None:
        self.problems.append(Problem("warning", self.file, row, column, message, remedy))

    def doubt(self, years: Iterable[float], message: str, remedy: str, column: str | None = None) -> None:
        """Warn that the numbers of some years are almost surely wrong."""
        self.problems.append(Problem("warning", self.file, None, column, message, remedy, tuple(map(int, years))))

    def rows(
        self, frame: pd.DataFrame, faulty: Any, column: str | None, message: Callable[[Any], str] | str, remedy: str
    ) -> None:
        """An error for each faulty row of a frame that carries ``_file`` and ``_row``."""
        found = np.flatnonzero(faulty)
        for position in found[:MAX_ALIKE]:
            row = frame.iloc[position]
            text = message if isinstance(message, str) else message(row)
            self.at(row["_file"]).error(text, remedy, int(row["_row"]) or None, column)
        self.more(len(found), column, remedy)

    def blanks(self, frame: pd.DataFrame, faulty: Any, column: str, key: Sequence[str], remedy: str) -> None:
        """Errors for missing values. Rows that were joined from several files have no place, and share one."""
        joined = frame["_row"] == 0
        self.rows(frame, faulty & ~joined, column, lambda row: f"The value for {_cell(row, key)} is missing.", remedy)
        if (faulty & joined).any():
            self.error(f"The value for {cells(frame[faulty & joined], key)} is missing.", remedy, column=column)

    def more(self, count: int, column: str | None, remedy: str) -> None:
        """Count the problems of one kind that were not listed."""
        if count > MAX_ALIKE:
            self.error(f"{count - MAX_ALIKE} more rows have the same fault.", remedy, column=column)

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "error"]

    def raise_errors(self) -> None:
        """Raise one error that lists the first problems, if there are any."""
        errors = self.errors
        if not errors:
            return
        kinds = folded(errors)
        lines = [problem.describe() for problem in kinds[:_MAX_RAISED]]
        if len(kinds) > _MAX_RAISED:
            lines.append(f"... and {len(kinds) - _MAX_RAISED} more. `bifrost-fit data check` lists them all.")
        raise InputError(lines[0] if len(kinds) == 1 else "\n  ".join([f"{len(kinds)} errors in the data:", *lines]))


def folded(problems: Iterable[Problem]) -> list[Problem]:
    """One problem for all that differ only in their place and values: the first, which names the others' rows."""
    kinds: dict[Any, list[Problem]] = {}
    for problem in dict.fromkeys(problems):
        shapes = (_VALUE.sub("#", text or "") for text in (problem.column, problem.message, problem.remedy))
        kinds.setdefault((problem.severity, problem.file, *shapes) if problem.row else problem, []).append(problem)
    found = []
    for first, *rest in kinds.values():
        rows = spans(problem.row or 0 for problem in rest)
        more = f" {len(rest)} more like it, in row{'s' * (not rows.isdigit())} {rows}." * bool(rest)
        found.append(replace(first, message=first.message + more))
    return found


def _cell(row: Any, key: Sequence[str]) -> str:
    parts = [f"{name} {row[name]}".removesuffix(".0") for name in key if name != "year" and pd.notna(row.get(name))]
    return " in ".join(filter(None, [", ".join(parts), f"{row['year']:.0f}" if "year" in key else ""]))


def cells(frame: pd.DataFrame, key: Sequence[str]) -> str:
    """Some rows by their key: ``age 3 in 1984``, or ``12 cells in 1984–1986 (the first is age 3 in 1984)``."""
    first = _cell(frame.sort_values([name for name in key if name in frame]).iloc[0], key)
    years = f" in {spans(frame['year'])}" if "year" in key else ""
    return first if len(frame) == 1 else f"{len(frame)} cells{years} (the first is {first})"


def spans(values: Iterable[float]) -> str:
    """Whole numbers as short text: ``1984–1986, 1990``."""
    ordered = np.unique(np.fromiter(values, float)).astype(int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def quoted(value: object) -> str:
    """A user's value for a message, cut to a readable length."""
    text = f"{value:.12g}" if isinstance(value, float) else str(value).strip()
    return f"'{text[:40]}...'" if len(text) > 43 else f"'{text}'"
