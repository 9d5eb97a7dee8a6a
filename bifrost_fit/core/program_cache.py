"""JAX's cache of compiled programs, which outlives the process: where it is, its size, and mending it."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from bifrost_fit.core.files import cache_folder

MOST_BYTES = 2**30


def is_private(folder: Path) -> bool:
    """Whether it is there, and only its owner, the user, can write to it."""
    try:
        status = folder.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def trim(folder: Path) -> None:
    """Drop the oldest programs beyond `MOST_BYTES`. In a folder that the user has named to JAX, only ours count."""
    patterns = ["*.program", *["*-cache"] * (folder == cache_folder() / "compiled")]
    with suppress(OSError):  # another process may be at the same work
        entries = [(path.stat(), path) for pattern in patterns for path in folder.glob(pattern)]
        room = MOST_BYTES
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (room := room - status.st_size) < 0:
                path.unlink()


def private_cache() -> Path | None:
    """The cache folder, or None where it cannot be made or others could write to it: JAX runs what it finds there."""
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    if not is_private(folder):
        warnings.warn(f"{folder} is not private, so compiled programs are not kept. Run chmod 700 on it.", stacklevel=2)
        return None
    return folder


def _replace_damaged_entries() -> None:
    """JAX compiles again what it cannot read, but never writes over an entry. So delete such an entry first.

    No public hook gives the entry's name. With a JAX that lacks this private one, damaged entries only cost time.
    """
    if (read := getattr(compilation_cache, "get_executable_and_time", None)) is None:
        return

    def read_or_delete(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return read(cache_key, *arguments, **options)
        except Exception as error:
            try:
                Path(jax.config.values["jax_compilation_cache_dir"], f"{cache_key}-cache").unlink()
            except OSError:
                raise error from None
            return None, None

    compilation_cache.get_executable_and_time = read_or_delete


def keep_programs() -> None:
    """Switch the cache on, in our folder unless the user has named another to JAX."""
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
        trim(folder)
    _replace_damaged_entries()
