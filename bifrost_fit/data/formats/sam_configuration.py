"""The text format in which the R package stockassessment (SAM) saves a configuration."""

import re
from os import PathLike
from typing import NamedTuple

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.formats.numerals import clean
from bifrost_fit.data.formats.text import lines_of, read_text


class Entry(NamedTuple):
    """One setting."""

    line: int
    rows: list[list[str]]

    @property
    def cells(self) -> list[str]:
        """All its values."""
        return [cell for row in self.rows for cell in row]


def read_entries(path: str | PathLike[str]) -> dict[str, Entry]:
    """A line ``$name`` starts a setting, and the lines after it hold its values. ``#`` starts a remark."""
    entries: dict[str, Entry] = {}
    for number, line in enumerate(lines_of(read_text(path)), 1):
        cells = re.findall(r"""[^\s,;"'“”]+""", clean(line.split("#")[0]))
        if cells and cells[0].startswith("$"):
            if (name := cells.pop(0)[1:]) in entries:
                raise InputError(f"{path}, line {number}: {name} is set twice. Keep one.")
            entry = entries[name] = Entry(number, [])
        if cells and not entries:
            raise InputError(
                f"{path}, line {number}: a value comes before any $name. Give a file that SAM's saveConf wrote."
            )
        if cells:
            entry.rows.append(cells)
    if not entries:
        raise InputError(f"{path}: it holds no setting. Give a file that SAM's saveConf wrote.")
    return entries
