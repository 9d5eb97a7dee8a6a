"""From bytes to text, for every text file that the package reads."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from bifrost_fit.data.problems import Unreadable

MAX_TEXT_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = "[\udc80-\udcff]"  # a byte that is not valid UTF-8
_SAVE_AS_UTF8 = "Save it as UTF-8 text."


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not an ordinary file of at most ``limit`` bytes, without opening it."""
    if not path.is_file():
        raise Unreadable(path, "This is not a file." if path.exists() else "There is no such file.", "Check the path.")
    if (size := path.stat().st_size) > limit:
        message = f"The file has {size / 1e6:.0f} MB, and the limit is {limit / 1e6:.0f} MB."
        raise Unreadable(path, message, "Remove what is not needed, or split it into several CSV files.")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32, cp1252 or cp1251, with ``\\n`` line ends and no byte-order mark.

    A line such as ``# encoding: cp866`` near the top names any other encoding.
    """
    return decode_file(Path(path))[0]


def decode_file(path: Path) -> tuple[str, str | None]:
    """The text of a file, and its code page if that had to be inferred."""
    try:
        check_file(path, MAX_TEXT_BYTES)
        raw = path.read_bytes()
    except OSError as error:
        raise Unreadable(path, f"The file cannot be read ({error.strerror}).", "Check its permissions.") from error
    return decode(raw, path)


def decode(raw: bytes, path: object) -> tuple[str, str | None]:
    """The same for the bytes of a file. `path` names it in an error."""
    try:
        text, page = _decode(raw, path)
    except UnicodeError as error:
        raise Unreadable(path, f"The text is damaged ({error}).", _SAVE_AS_UTF8) from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise Unreadable(path, "The file holds NUL bytes, so it is damaged or is not text.", _SAVE_AS_UTF8, line)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a"), page


def _decode(raw: bytes, path: object) -> tuple[str, str | None]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding), None
    head = raw[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 and not head[1 - start :: 2].count(0):
            return raw.decode(encoding), None
    try:
        return raw.decode(), None
    except UnicodeDecodeError:
        pass
    if declared := re.search(rb"(?:^|[\r\n])\W?# *(?:en)?coding *[:=] *([\w-]+)", head, re.IGNORECASE):
        try:
            return raw.decode(declared[1].decode()), None
        except LookupError:
            raise Unreadable(path, f"The encoding '{declared[1].decode()}' is unknown.", _SAVE_AS_UTF8) from None
    return _decode_legacy(raw)


def _decode_legacy(raw: bytes) -> tuple[str, str]:
    """Keep what is valid UTF-8, because a file edited on two machines has some of each."""
    text = raw.decode(errors="surrogateescape")
    page = _code_page(text)
    # Two letters of cp1251 can form valid UTF-8 by chance, so there only whole Cyrillic words are kept.
    pattern = (
        f"{_STRAY}+" if page == "cp1252" else r"(?<![^\x00-\x7f])(?![\u0400-\u045f]+(?![^\x00-\x7f]))[^\x00-\x7f]+"
    )
    return re.sub(pattern, lambda run: run[0].encode(errors="surrogateescape").decode(page, "replace"), text), page


def _code_page(text: str) -> str:
    """Western letters such as ø sit inside ASCII words, and Cyrillic ones never do.

    Statistical detectors need more prose than a table of numbers has.
    """
    words = [run.span() for run in islice(re.finditer("[\udcc0-\udcff]+", text), 10_000)]
    western = sum(bool(re.search("[A-Za-z]", text[max(0, start - 1) : end + 1])) for start, end in words)
    return "cp1252" if 2 * western >= len(words) else "cp1251"


def lines_of(text: str) -> Iterator[str]:
    """The lines of a text, with their ends, without holding them all at once."""
    return chain.from_iterable(map(io.StringIO, _pieces(text)))


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000) + 1 or len(text)
        yield text[start:end]
        start = end
