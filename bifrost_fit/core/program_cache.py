"""JAX's cache of compiled programs, which outlives the process: switching it on, and mending it."""

from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from bifrost_fit.core.kept import private_cache, trim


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
