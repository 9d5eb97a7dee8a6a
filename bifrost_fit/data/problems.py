"""Problems found in tables, gathered so that a user sees them all at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError

MAX_ALIKE = 100  # problems of one kind in one column that are listed singly; the rest are counted
_MAX_RAISED = 20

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
        lines = [problem.describe() for problem in errors[:_MAX_RAISED]]
        if len(errors) > _MAX_RAISED:
            lines.append(f"... and {len(errors) - _MAX_RAISED} more. `bifrost-fit data check` lists them all.")
        raise InputError(lines[0] if len(errors) == 1 else "\n  ".join([f"{len(errors)} errors in the data:", *lines]))


def spans(values: Iterable[float]) -> str:
    """Whole numbers as short text: ``1984–1986, 1990``."""
    ordered = np.unique(np.fromiter(values, float)).astype(int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def quoted(value: object) -> str:
    """A user's value for a message, cut to a readable length."""
    text = f"{value:.12g}" if isinstance(value, float) else str(value).strip()
    return f"'{text[:40]}...'" if len(text) > 43 else f"'{text}'"
