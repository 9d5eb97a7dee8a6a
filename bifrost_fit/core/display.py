"""How a result shows itself, in a console and in a notebook."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from bifrost_fit.core.errors import Notice

DOUBTED = ", ON DOUBTFUL INPUT, do not use"
FAILS_REPLAY = ", WHICH FAILS ITS REPLAY OF HISTORY"
_THIN_SPACE = "\u202f"
"""It sets thousands apart on a page, where it keeps a number on one line."""


def tagged(notice: Notice) -> str:
    """A warning as a line of text."""
    return f"[{notice.code}] {notice.message}"


class Display(NamedTuple):
    """A heading, a sentence, a DataFrame, and warnings."""

    heading: str
    table: Any
    layout: dict[str, Any]
    """Arguments of `DataFrame.to_string`."""
    warnings: Sequence[Notice]
    about: str = ""


class Shown:
    """A base for results. All text but the table's markup is escaped."""

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, table, layout, warnings, about = self._display()
        lines = [heading, about, table.to_string(na_rep="", **layout) if len(table) else ""]
        return "\n".join([*filter(None, lines), *map(tagged, warnings)]).replace(_THIN_SPACE, " ")

    def _repr_html_(self) -> str:
        heading, table, layout, warnings, about = self._display()
        items = "".join(f"<li><code>{escape(code)}</code> {escape(message)}</li>" for code, message in warnings)
        top = f"<p><strong>{escape(heading)}{'.' * bool(about)}</strong> {escape(about)}</p>"
        return f"{top}{table.to_html(na_rep='', **layout) if len(table) else ''}<ul>{items}</ul>"


def amount(value: float, unit: str = "") -> str:
    """Return a value to three digits, with no exponent where it is large, and with its unit if it has one."""
    digits = figure(float(f"{value:.3g}")).replace(_THIN_SPACE, " ") or "nan"
    return f"{digits} {unit}".strip()


def figure(value: float, digits: int = 4) -> str:
    """Return a value to so many digits, or whole if it has more. From 10 000, its thousands are set apart."""
    text = grouped(value, digits)
    return text if abs(value) >= 10_000 else text.replace(_THIN_SPACE, "")


def with_decimals(value: float) -> str:
    """Return a value for a column of yields and risks: to three decimals, unless it is large."""
    return f"{value:.3f}" if abs(value) < 100 else figure(value)


def grouped(value: float, digits: int = 4) -> str:
    """Return a value for people: a large one whole, with its thousands set apart; and a small one to so many digits."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}".replace(",", _THIN_SPACE)
    return "" if math.isnan(value) else f"{value:.{digits}g}"
