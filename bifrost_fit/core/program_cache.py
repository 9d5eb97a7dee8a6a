"""JAX's cache of compiled programs, which outlives the process: switching it on, mending it, and passing it by."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from bifrost_fit.core.kept import private_cache, trim

_read: Any = getattr(compilation_cache, "get_executable_and_time", None)
_write: Any = getattr(compilation_cache, "put_executable_and_time", None)
HOOKED = bool(_read and _write)
"""No public hook serves. With a JAX that lacks these private ones, starts are only slower."""
_thread = threading.local()


@contextmanager
def passed_by(wanted: bool) -> Iterator[None]:
    """Compile afresh on this thread. A program that JAX has read from its cache is serialised without its code."""
    _thread.passed_by = wanted
    try:
        yield
    finally:
        _thread.passed_by = False


def _read_or_delete(cache_key: str, *arguments: Any, **options: Any) -> Any:
    """JAX compiles again what it cannot read, but never writes over an entry. So delete such an entry first."""
    if getattr(_thread, "passed_by", False):
        return None, None
    try:
        return _read(cache_key, *arguments, **options)
    except Exception as error:
        try:
            Path(jax.config.values["jax_compilation_cache_dir"], f"{cache_key}-cache").unlink()
        except OSError:
            raise error from None
        return None, None


def _write_unless_passed_by(*arguments: Any, **options: Any) -> None:
    if not getattr(_thread, "passed_by", False):
        _write(*arguments, **options)


def keep_programs() -> None:
    """Switch the cache on, in our folder unless the user has named another to JAX."""
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
        trim(folder)
    if HOOKED:
        compilation_cache.get_executable_and_time = _read_or_delete
        compilation_cache.put_executable_and_time = _write_unless_passed_by
