"""CSV that keeps every digit, and in which no text becomes a spreadsheet formula."""

import re

import pandas as pd

# Apostrophes that the text already has are stepped over, so that the guard can be taken off again exactly.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
# A spreadsheet set to another separator splits an unquoted field, and a piece of it could then start a formula.
_SPLIT = re.compile(r"([;\t\r\n])(?=['\" ]*[=+\-@])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def _guard(value: object) -> object:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    text = _SPLIT.sub(r"\1'", re.sub("\r\n?", "\n", value))  # a lone CR would be left unquoted, and end the row
    return f"'{text}" if _FORMULA.match(value) else text


def unguard(text: str) -> str:
    """Take off the apostrophes that ``csv_text`` put on."""
    if "'" not in text:
        return text
    text = text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    return re.sub(r"([;\t\r\n])'(?=['\" ]*[=+\-@])", r"\1", text)


def csv_text(frame: pd.DataFrame) -> str:
    """A frame as CSV, without its index. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = [_guard(value) for value in frame.iloc[:, position].tolist()]
            safe.isetitem(position, pd.Series(cells, index=frame.index, dtype=object))
    return safe.to_csv(index=False, header=[_guard(str(name)) for name in frame.columns], lineterminator="\n")
