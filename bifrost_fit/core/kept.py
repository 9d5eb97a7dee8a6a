"""What one process keeps for the next: entries with a checksum, in a private folder of bounded size."""

import hashlib
import os
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import cache_folder, write_all
from bifrost_fit.core.versions import code_versions, source_digest

MOST_BYTES = 2**30
_CHECKSUM = 32  # bytes
Made = TypeVar("Made")


def is_private(path: Path) -> bool:
    """Return whether it is there, and only its owner, the user, can write to it."""
    try:
        status = path.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def private_cache() -> Path | None:
    """Return the cache folder; or None if it is switched off, cannot be made, or others could write to it.

    What lies there is run. The switch is JAX's own variable, which is read here because tables need no JAX.
    """
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "f", "false", "n", "no", "off"):
        return None
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    if not is_private(folder):
        warnings.warn(f"{folder} is not private, so compiled programs are not kept. Run chmod 700 on it.", stacklevel=2)
        return None
    return folder


def trim(folder: Path) -> None:
    """Drop the oldest entries beyond `MOST_BYTES`. Earlier releases left some whose names end in "-cache"."""
    with suppress(OSError):  # another process may be at the same work
        paths = [path for path in folder.iterdir() if path.name.endswith((".kept", ".shortcut", "-cache"))]
        room = MOST_BYTES
        for status, path in sorted(((path.stat(), path) for path in paths), key=lambda entry: -entry[0].st_mtime):
            if (room := room - status.st_size) < 0:
                path.unlink()


def entry_in(folder: Path, *key: Any) -> Path:
    """The file for a key, under this source and these libraries."""
    return folder / f"{hashlib.sha256(repr((code_versions(), key)).encode()).hexdigest()}.kept"


def read_entry(entry: Path) -> bytes | None:
    """Return its content; or None if it is absent or damaged, or others could have written it."""
    if not is_private(entry):
        return None
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(entry)  # so that it is among the last to be dropped
    whole = hashlib.sha256(entry.name.encode() + content[_CHECKSUM:]).digest() == content[:_CHECKSUM]
    return content[_CHECKSUM:] if whole else None


def write_entry(entry: Path, content: bytes) -> None:
    """Keep it, for this user alone. A failure only costs time."""
    with suppress(InputError, OSError):
        write_all({entry: hashlib.sha256(entry.name.encode() + content).digest() + content}, private=True)
        trim(entry.parent)


def source_unchanged() -> bool:
    """Return whether the source on disk is still that which this process runs, and after which entries are named."""
    try:
        return source_digest.__wrapped__() == source_digest()
    except OSError:
        return False


def kept(make: Callable[[], Made], *key: Any) -> Made:
    """What `make` gives, from an earlier process if one had the same key. The key's repr must decide the result."""
    if (folder := private_cache()) is None:
        return make()
    if (content := read_entry(entry := entry_in(folder, *key))) is not None:
        with suppress(Exception):  # a library that is not in the key may have changed its classes
            return pickle.loads(content)
    made = make()
    if source_unchanged():
        write_entry(entry, pickle.dumps(made))
    return made
