"""Numbers as people write them, and a refusal where ``1.234`` could be either of two."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import quoted
from bifrost_fit.data.tables.schema import Column, fold

_BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", "#n/a", "#i/t", "#н/д", "н/д"])
_DASHES = frozenset(["-", "--", "–", "—", "−", ".", ".."])
_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")
_AGE = re.compile(r"(?:age|alder|возраст|a|x)?[ _.]*([0-9]{1,4})(?:\.0+)? ?(\+|plus|\.|\+gp)?", re.IGNORECASE)


class BadCell(Exception):
    """A cell that cannot be read. Its arguments are the message and the remedy."""


def clean(text: str) -> str:
    """Text without outer spaces, invisible marks, no-break spaces or full-width forms."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text)).replace("−", "-")
        text = re.sub(
            "[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), text
        )
    return text.strip()


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or one of the usual ways to write a missing value."""
    if isinstance(cell, str):
        text = clean(cell)
        return text.lower() in _BLANKS or text in _DASHES
    return pd.isna(cell) is True


def age_label(text: str) -> tuple[int, bool] | None:
    """The age in ``5``, ``5+``, ``age5`` or R's ``X5``, and whether it is marked as a plus group."""
    match = _AGE.fullmatch(text)
    return (int(match[1]), match[2] not in (None, ".")) if match else None


@dataclass(frozen=True)
class Marks:
    """The marks that a file is seen to use before decimals, and between thousands."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def declared(cls, decimal: str) -> "Marks":
        return cls(frozenset(decimal), frozenset(_OTHER[decimal]))

    @classmethod
    def seen_in(cls, cells: Iterable[Any], separator: str | None) -> "Marks":
        """Gather the evidence of the cells that can be read only one way."""
        decimal, thousands = set[str](), set[str]()
        # The shape of a number is all that matters, and a file has few shapes.
        shapes = "\0".join(cell for cell in cells if isinstance(cell, str)).translate(
            str.maketrans("23456789", "1" * 8)
        )
        for text in map(clean, set(re.sub(r"[01]{4,}", "1111", shapes).split("\0"))):
            if _TWO_WAYS.fullmatch(text):
                continue
            if _PLAIN.fullmatch(text):
                decimal |= set(text) & set(".,")
            elif grouped := _GROUPED.fullmatch(text):
                thousands.add(grouped[1])
                decimal |= set(text) & set(".,") - {grouped[1]}
        if separator in (",", " ") and not decimal and "." not in thousands:
            decimal = {"."}
        elif separator == "," and decimal == {"."}:
            thousands.add(",")
        return cls(frozenset(decimal), frozenset(thousands))

    def is_decimal(self, mark: str) -> bool:
        return self.decimal == {mark} and mark not in self.thousands


def plain_numbers(cells: Sequence[Any], marks: Marks) -> np.ndarray | None:
    """A whole column at once, if it holds nothing but plain numbers and blanks."""
    try:
        text = "\0".join(cells)
    except TypeError:
        return np.array(cells, dtype=float) if set(map(type, cells)) <= {float, int} else None
    if any(mark in text and not marks.is_decimal(mark) for mark in ".,"):
        return None
    if not text.isascii() or text.encode().translate(None, b"0123456789.,eE+-NA \0"):
        return None
    if "," in text:
        cells = text.replace(",", ".").split("\0")
    if "NA" in text or "" in cells:
        cells = [cell if cell and cell != "NA" else "nan" for cell in cells]
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def read_number(cell: Any, column: Column, marks: Marks, divisor: float = 1.0) -> float:
    """One cell that is not blank, in the unit of the file."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        raise BadCell(f"{quoted(cell)} is a date or time.", "A spreadsheet may have converted a number: type it again.")
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell)
    text = clean(str(cell))
    if fold(text) in column.words:
        return column.words[fold(text)]
    if text.endswith("%") and column.high == 1:
        return read_number(text[:-1], column, marks, 100) / 100
    if two_ways := _TWO_WAYS.fullmatch(text):
        return _settle(text, two_ways[1], column, marks, divisor)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if text.startswith("#"):
        raise BadCell(f"{quoted(text)} is a spreadsheet error.", "Repair the formula, and save the file again.")
    raise BadCell(f"{quoted(text)} is not a number.", "Write the number alone, with no unit or comment.")


def _settle(text: str, mark: str, column: Column, marks: Marks, divisor: float) -> float:
    small, large = float(text.replace(mark, ".")), float(text.replace(mark, ""))
    if marks.is_decimal(mark):
        return small
    if mark in marks.thousands and mark not in marks.decimal:
        return large
    if not column.low <= large / divisor <= column.high:
        return small
    if not column.low <= small / divisor <= column.high:
        return large
    raise BadCell(
        f"{quoted(text)} is ambiguous: the {_NAMES[mark]} may mark decimals ({small:g}) or thousands ({large:g}).",
        "Use one decimal mark throughout, or put '# decimal: point' or '# decimal: comma' above the header.",
    )
