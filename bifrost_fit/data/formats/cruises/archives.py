"""A file that lies on disk or in a zip archive. Nothing is ever unpacked to disk."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from bifrost_fit.data.problems import Unreadable

MAX_UNPACKED_BYTES = 2_000_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, NotImplementedError, OSError)
"""What zipfile raises for an archive that is damaged, has a password, or is packed in a way that it lacks."""


class File(NamedTuple):
    """`member` is its name in the archive at `path`, or "" if it is the file at `path` itself."""

    path: Path
    member: str = ""

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def place(self) -> PurePosixPath:
        """Its path, as if the archive were a folder."""
        return PurePosixPath(self.path.as_posix(), self.member.replace("\\", "/").lstrip("/"))

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """Open it for reading. A member never gives more bytes than the archive states for it."""
        if not self.member:
            with self.path.open("rb") as stream:
                yield stream
            return
        with _archive(self.path) as archive, archive.open(self.member) as stream:
            yield stream

    def start(self, count: int = 4096) -> bytes:
        """Return its first bytes."""
        with self.opened() as stream:
            return stream.read(count)


def too_large(place: object) -> Unreadable:
    """Return the error for a file that unpacks past the limit."""
    message = f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB."
    return Unreadable(place, message, "If you trust it, unpack it yourself, and give the files that are needed.")


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except Unreadable:
        raise
    except _DAMAGE as error:
        raise Unreadable(path, f"The archive cannot be read ({error}).", "Unpack it, or fetch it again.") from None


def _is_hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in parts)


def files_in(path: Path) -> list[File]:
    """Return all the files of a folder or a zip archive, at any depth, but for hidden ones."""
    if path.is_dir():
        found = (file for file in sorted(path.rglob("*")) if file.is_file())
        return [File(file) for file in found if not _is_hidden(file.relative_to(path).parts)]
    with _archive(path) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise too_large(path)
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise Unreadable(path, "The archive is packed by an unusual method.", "Unpack it, and give its folder.")
    names = sorted({member.filename for member in members})
    return [File(path, name) for name in names if not _is_hidden(PurePosixPath(name.replace("\\", "/")).parts)]
