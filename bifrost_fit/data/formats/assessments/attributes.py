"""The lines below a Lowestoft table that give SAM its weights or covariances.

They look like remarks, but they are R code, and SAM runs them. Here they are never run. Weights are read if the code
does nothing but list their numbers, as SAM itself writes them. All else is refused by name.
"""

import re
from typing import NamedTuple

import numpy as np

from bifrost_fit.data.formats.numerals import clean
from bifrost_fit.data.formats.text import lines_of
from bifrost_fit.data.problems import Unreadable

_NAME = re.compile(r"""\s*"?#+\s*['’]\s*@\s*([\w-]+)(.*)""")
_CODE = re.compile(r"""\s*"?#+\s*['’](.*)""")
_MATRIX = re.compile(r"structure\(c\(([^()]*)\),(?:dim|\.Dim)=c\((\d{1,4})L?,(\d{1,4})L?\)(,.*)?\)")
_LABELS = r"""(?:NULL|"-?\d+"|c\(["\d,-]*\))"""
_DIMNAMES = re.compile(rf",(?:dimnames|\.Dimnames)=list\((?:\w+=)?{_LABELS},(?:\w+=)?{_LABELS}\)")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?")
_FORM = "Write them as structure(c(…), dim = c(YEARS, AGES)), as dput does in R; or give them as the argument weights."


class Weights(NamedTuple):
    """The weights below one table."""

    line: int
    values: np.ndarray
    """By year and age, with NaN for NA."""

    def for_cells(self, file: str, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Return the values, if they are as many as the table has."""
        if self.values.shape != (len(years), len(ages)):
            message = "The @weight has {} rows and {} columns, ".format(*self.values.shape)
            message += f"but the table above it has {len(years)} years and {len(ages)} ages."
            raise Unreadable(file, message, "Give a weight, or NA, for each of its cells.", self.line)
        return self.values


def _matrix(code: str, file: str, line: int) -> np.ndarray:
    """Spaces are dropped beside the marks alone, so that two numbers with no comma between them stay a fault."""
    found = _MATRIX.fullmatch(re.sub(r" ?([(),=]) ?", r"\1", " ".join(code.split())))
    cells = found[1].split(",") if found else []
    is_plain = all(cell in ("NA", "NA_real_") or _NUMBER.fullmatch(cell) for cell in cells)
    if not (found and is_plain and (found[4] is None or _DIMNAMES.fullmatch(found[4]))):
        message = "The lines below @weight do more than list numbers of 0 or more, and R code is never run."
        raise Unreadable(file, message, _FORM, line)
    shape = int(found[2]), int(found[3])
    if len(cells) != shape[0] * shape[1]:
        raise Unreadable(file, f"The @weight lists {len(cells)} numbers, but its dim is {shape}.", _FORM, line)
    values = [np.nan if cell.startswith("NA") else float(cell.removesuffix("L")) for cell in cells]
    return np.reshape(values, shape, order="F")


def weights_in(text: str, file: str) -> list[Weights]:
    """Return the weights of a file, in their order."""
    code: dict[int, list[str]] = {}
    open_at = None
    for number, line in enumerate(map(clean, lines_of(text)), 1):
        if number > 1 and (named := _NAME.match(line)):
            if named[1] != "weight":
                message = f"SAM reads @{named[1]} and the lines below it as part of the model. That is not supported."
                raise Unreadable(file, message, "Delete those lines to fit the model without them.", number)
            code[open_at := number] = [named[2]]
        elif open_at and (more := _CODE.match(line)):
            code[open_at].append(more[1])
        elif line and not line.startswith("#"):
            open_at = None
    return [Weights(line, _matrix(" ".join(parts), file, line)) for line, parts in code.items()]
