"""From bytes to text, for every text file that the package reads."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

from bifrost_fit.data.problems import Unreadable

MAX_TEXT_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    path = Path(path)
    try:
        check_file(path, MAX_TEXT_BYTES)
        text = _decode(path.read_bytes(), path)
    except OSError as error:
        raise Unreadable(path, f"The file cannot be read ({error.strerror}).", "Check its permissions.") from error
    except UnicodeError as error:
        raise Unreadable(path, f"The text is damaged ({error}).", _SAVE_AS_UTF8) from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise Unreadable(path, "The file holds NUL bytes, so it is damaged or is not text.", _SAVE_AS_UTF8, line)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 and not head[1 - start :: 2].count(0):
            return raw.decode(encoding)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        pass
    if declared := re.search(rb"(?:^|[\r\n])\W?# *(?:en)?coding *[:=] *([\w-]+)", head, re.IGNORECASE):
        try:
            return raw.decode(declared[1].decode())
        except LookupError:
            raise Unreadable(path, f"The encoding '{declared[1].decode()}' is unknown.", _SAVE_AS_UTF8) from None
    # Line by line, because a file edited on two machines can be UTF-8 in part.
    lines = raw.decode(errors="surrogateescape").split("\n")
    legacy = {
        number: line.encode(errors="surrogateescape")
        for number, line in enumerate(lines)
        if not line.isascii() and re.search("[\udc80-\udcff]", line)
    }
    page = _code_page(b"\n".join(legacy.values())[:1_000_000])
    for number, line in legacy.items():
        lines[number] = line.decode(page, errors="replace")
    return "\n".join(lines)


def _code_page(raw: bytes) -> str:
    """Western letters such as ø sit inside ASCII words, and Cyrillic ones never do.

    Statistical detectors need more prose than a table of numbers has.
    """
    words = re.findall(rb"[A-Za-z\xc0-\xff]*[\xc0-\xff][A-Za-z\xc0-\xff]*", raw)
    western = sum(min(word) < 0x80 for word in words)
    return "cp1252" if 2 * western >= len(words) else "cp1251"


def lines_of(text: str) -> Iterator[str]:
    """The lines of a text, with their ends, without holding them all at once."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000)
        end = len(text) if end < 0 else end
        yield from (line + "\n" for line in text[start:end].split("\n"))
        start = end + 1
