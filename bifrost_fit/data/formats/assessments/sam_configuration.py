"""The text format in which the R package stockassessment (SAM) saves a configuration."""

import re
from os import PathLike
from typing import NamedTuple

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.formats.numerals import clean
from bifrost_fit.data.formats.text import lines_of, read_text

_HEADING = re.compile(r"""[\s"]*\$\s*([\w.]*)(.*)""")
_VALUE = re.compile(r"[-+]?[\d.]+(?:e[-+]?\d+)?|NA|ID|AR|US|A?LN", re.IGNORECASE)


class Entry(NamedTuple):
    """One setting."""

    line: int
    rows: list[list[str]]

    @property
    def cells(self) -> list[str]:
        """All its values."""
        return [cell for row in self.rows for cell in row]


def _cells(text: str) -> list[str]:
    return re.findall(r"""[^\s,;"'“”]+""", text)


def read_entries(path: str | PathLike[str]) -> dict[str, Entry]:
    """Return the settings by name. A line ``$name`` starts one, and the lines below it hold its values.

    ``#`` starts a remark. As in SAM, words beside a name or above the first are a remark too. Plain values beside a
    name count.
    """
    entries: dict[str, Entry] = {}
    entry, may_hold_a_value = None, []
    for number, line in enumerate(lines_of(read_text(path)), 1):
        line = clean(line.split("#")[0])
        if heading := _HEADING.match(line):
            name, beside = heading[1], _cells(heading[2])
            if name in entries:
                raise InputError(f"{path}, line {number}: {name} is set twice. Keep one.")
            entry = entries[name] = Entry(number, [])
            if beside and all(map(_VALUE.fullmatch, beside)):
                entry.rows.append(beside)
            elif beside and _VALUE.fullmatch(beside[0].lstrip("=:") or beside[-1]):
                may_hold_a_value.append(name)
        elif entry is not None and (cells := _cells(line)):
            entry.rows.append(cells)
    for name in may_hold_a_value:
        if not entries[name].rows:
            place = f"{path}, line {entries[name].line}"
            raise InputError(
                f"{place}: {name} has text beside it, and nothing below. Write its values on the next line."
            )
    if not entries:
        raise InputError(f"{path}: it holds no setting. Give a file that SAM's saveConf wrote.")
    return entries
