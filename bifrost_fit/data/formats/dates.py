"""Dates as people write them, and a refusal where day and month could be swapped."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

from bifrost_fit.data.formats.numerals import BadCell, clean
from bifrost_fit.data.problems import quoted
from bifrost_fit.data.tables.schema import FIRST_YEAR, LAST_YEAR, MONTHS

_EPOCH = datetime.date(1970, 1, 1)
_EPOCH_SERIAL = 25_569  # a spreadsheet's number for 1970-01-01. Smaller numbers may be R's days since that date.
_LAST_SERIAL = 80_000
_TIME = re.compile(r"(?:T|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-]\d\d:?(?:\d\d)?)?$", re.I)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4})")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d*)?")
_ISO = "Write dates like 1984-01-31."


def _without_time(cell: Any) -> str:
    text = clean(str(cell))
    return _TIME.sub("", text) if ":" in text else text


def orders_seen_in(cells: Iterable[Any]) -> set[str]:
    """Which of day-first and month-first the cells prove."""
    found = [match for cell in cells if (match := _YEAR_LAST.fullmatch(_without_time(cell)))]
    tests = (("day-first", 1), ("month-first", 3))
    return {order for order, group in tests if any(12 < int(match[group]) <= 31 for match in found)}


def is_serial(cell: Any) -> bool:
    """Whether a cell is a spreadsheet's day number."""
    match = _SERIAL.fullmatch(clean(str(cell)))
    return match is not None and _EPOCH_SERIAL <= int(match[1]) <= _LAST_SERIAL


def read_date(cell: Any, orders: set[str]) -> float:
    """One cell that is not blank, as days since 1970. The time of day is dropped."""
    text = _without_time(cell)
    if is_serial(text):
        return int(text[:5]) - _EPOCH_SERIAL
    try:
        date = datetime.date(*_parts(text, orders))
    except ValueError:
        raise BadCell(f"{quoted(text)} is not a date in the calendar.", _ISO) from None
    if not FIRST_YEAR <= date.year <= LAST_YEAR:
        raise BadCell(f"{quoted(text)} is outside the years {FIRST_YEAR}-{LAST_YEAR}.", "Correct the year.")
    return (date - _EPOCH).days


def _parts(text: str, orders: set[str]) -> tuple[int, int, int]:
    if match := re.fullmatch(r"(\d{4})[./-](\d\d?)[./-](\d\d?)", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text
    ):
        return int(match[1]), int(match[2]), int(match[3])
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if match[2] == "." and not orders and first != second:
            orders.add("day-first")  # the custom with dots; a later date that contradicts it is then refused
        if orders == {"month-first"}:
            return year, first, second
        if orders == {"day-first"} or first == second:
            return year, second, first
        cause = "the column has both orders of day and month" if orders else "day and month could be either way round"
        raise BadCell(
            f"{quoted(text)} is ambiguous: {cause}.",
            "Write dates like 1984-01-31, or put '# dates: day-first' or '# dates: month-first' above the header.",
        )
    words = [word for word in re.findall(r"[^\W\d_]+", text.casefold()) if word not in ("г", "st", "nd", "rd", "th")]
    digits = sorted(re.findall(r"\d+", text), key=len)
    if len(words) == 1 and words[0] in MONTHS and len(digits) == 2 and len(digits[0]) <= 2 and len(digits[1]) == 4:
        return int(digits[1]), MONTHS[words[0]], int(digits[0])
    raise BadCell(f"{quoted(text)} is not a date with a day, a month and a four-digit year.", _ISO)
