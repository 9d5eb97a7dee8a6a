"""The data frames of a large R file, with each column decoded only if it is asked for.

The package rdata builds an object for every string. That takes many minutes for the tables of a cruise or a bootstrap,
which hold millions. This reader knows only lists and plain vectors, as "R Internals" describes them in section 1.8.
"""

import bz2
import gzip
import lzma
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.cruises.archives import MAX_UNPACKED_BYTES, File, too_large
from bifrost_fit.data.problems import Unreadable

_SYMBOL, _PAIR, _STRING, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST, _POINTER = 1, 2, 9, 10, 13, 14, 16, 19, 22
_COMPACT, _NULL, _REFERENCE = 238, 254, 255
_HAS_ATTRIBUTES = 1 << 9
_NA_INTEGER = -(2**31)
_WHOLE = struct.Struct(">i")
_PACKINGS = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DAMAGE = (struct.error, ValueError, LookupError, TypeError, AttributeError, RecursionError, EOFError, OSError)


class _Strings(NamedTuple):
    """Where a vector of strings lies in the file."""

    content: bytes
    start: int
    length: int

    def decoded(self) -> list[str | None]:
        found: list[str | None] = []
        at = self.start
        for _ in range(self.length):
            (size,) = _WHOLE.unpack_from(self.content, at + 4)
            found.append(None if size < 0 else self.content[at + 8 : at + 8 + size].decode("utf-8", "replace"))
            at += 8 + max(size, 0)
        return found


class Vector(NamedTuple):
    """An R vector or list."""

    values: Any
    attributes: dict[str, Any]

    @property
    def names(self) -> list[str]:
        """Those of its elements."""
        return [str(name) for name in self.attributes["names"].column()] if "names" in self.attributes else []

    def column(self) -> Any:
        """Return its values, with None or NaN for NA. A factor gives its labels."""
        if isinstance(self.values, _Strings):
            return self.values.decoded()
        numbers = np.array(self.values, dtype=float)
        if "i" in getattr(self.values, "dtype", numbers.dtype).str:
            numbers[self.values == _NA_INTEGER] = np.nan
        if "levels" in self.attributes:
            labels = np.array([None, *self.attributes["levels"].column()], dtype=object)
            return labels[np.nan_to_num(numbers).astype(int)]
        return numbers


class _Reader:
    def __init__(self, content: bytes) -> None:
        if not content.startswith((b"RDX2\nX\n", b"RDX3\nX\n", b"X\n")):
            raise ValueError("it is not in R's usual binary format")
        self.content, self.references = content, list[Any]()
        self.at = 7 if content.startswith(b"RDX") else 2
        version, _, _ = self.whole(), self.whole(), self.whole()
        if version == 3:
            self.take(self.whole())  # the name of the writer's encoding

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.content) - self.at:
            raise ValueError("it ends too soon")
        self.at += size
        return memoryview(self.content)[self.at - size : self.at]  # type: ignore[return-value]

    def whole(self) -> int:
        return int(_WHOLE.unpack(self.take(4))[0])

    def strings(self, length: int) -> _Strings:
        start, at, content, size_at = self.at, self.at, self.content, _WHOLE.unpack_from
        for _ in range(length):
            (size,) = size_at(content, at + 4)
            at += 8 + size if size > 0 else 8
        self.at = at
        return _Strings(content, start, length)

    def pairs(self, flags: int) -> dict[Any, Any]:
        """Read a linked list, by the tags of its elements or else by their places."""
        found: dict[Any, Any] = {}
        while flags & 0xFF == _PAIR:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & (1 << 10) else len(found)
            found[tag], flags = self.item(), self.whole()
        self.item(flags)
        return found

    def compact(self) -> Vector:
        """Read one of R's alternative forms of a vector: a sequence, a wrapper, or numbers that stand for strings."""
        kind, state, attributes = self.item()[0], self.item(), self.item() or {}
        if kind in ("compact_intseq", "compact_realseq"):
            length, first, step = state.values
            if length > len(self.content):
                raise ValueError("a sequence is too long")
            return Vector(first + step * np.arange(int(length)), attributes)
        wrapped = (state.values if isinstance(state, Vector) else state)[0]
        return Vector(wrapped.values, attributes)

    def item(self, flags: int | None = None) -> Any:
        flags = self.whole() if flags is None else flags
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.whole()) - 1]
        if kind == _PAIR:
            return self.pairs(flags)
        if kind == _COMPACT:
            return self.compact()
        if kind == _STRING:
            return bytes(self.take(max(self.whole(), 0))).decode("utf-8", "replace")
        if kind == _SYMBOL:
            self.references.append(self.item())
            return self.references[-1]
        values: Any
        if kind == _POINTER:  # a data.table points to itself
            self.references.append(None)
            values = [self.item(), self.item()]
        elif kind in (_LOGICAL, _INTEGER, _REAL):
            dtype = np.dtype(">f8" if kind == _REAL else ">i4")
            values = np.frombuffer(self.take(self.whole() * dtype.itemsize), dtype)
        elif kind == _STRINGS:
            values = self.strings(self.whole())
        elif kind == _LIST:
            values = [self.item() for _ in range(self.whole())]
        else:
            raise ValueError("it holds more than lists of tables")
        return Vector(values, self.item() if flags & _HAS_ATTRIBUTES else {})


def _unpacking(stream: IO[bytes]) -> Any:
    opener: Any = _PACKINGS.get(stream.read(2))
    stream.seek(0)
    return opener(stream) if opener else stream


def start_of(file: File) -> bytes:
    """Return the first bytes of an R file once it is unpacked, or none if it cannot be."""
    with file.opened() as stream:
        try:
            return bytes(_unpacking(stream).read(100_000))
        except (*_DAMAGE, lzma.LZMAError, zlib.error):
            return b""


def _frames(
    item: Any, path: tuple[str, ...], columns: frozenset[str]
) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    if isinstance(item, dict):
        for name, part in item.items():
            yield from _frames(part, (*path, str(name)), columns)
    elif isinstance(item, Vector) and isinstance(item.values, list):
        named = list(zip(item.names or map(str, range(len(item.values))), item.values, strict=True))
        if "row.names" in item.attributes:
            yield path, pd.DataFrame({name: part.column() for name, part in named if name in columns})
        else:
            for name, part in named:
                yield from _frames(part, (*path, name), columns)


def read_frames(file: File, columns: frozenset[str]) -> list[tuple[tuple[str, ...], pd.DataFrame]]:
    """Return each data frame after the names of the lists that hold it. It has those of `columns` that it has."""
    with file.opened() as stream:
        try:
            unpacked, content = _unpacking(stream), bytearray()
            while piece := unpacked.read(2**24):
                content += piece
                if len(content) > MAX_UNPACKED_BYTES:
                    raise too_large(file)
            return list(_frames(_Reader(content).item(), (), columns))  # type: ignore[arg-type]
        except Unreadable:
            raise
        except (*_DAMAGE, lzma.LZMAError, zlib.error) as error:
            raise Unreadable(file, f"The R file cannot be read ({error}).", "Save its tables from R again.") from None
