"""Sets JAX up: float64, whole-loop kernels on the CPU, and a compilation cache that outlives the process.

Every module that compiles or traces imports this one, so a fresh worker process is set up like its parent.
"""

import os
import warnings
from pathlib import Path

import jax

from bifrost_fit.core.files import cache_folder

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA takes these only from the environment, and ignores those it does not know. The first compiles a whole loop into
# one CPU kernel; the second computes what several results share only once; the last two halve the time to compile.
_CPU_OPTIONS = {
    "xla_cpu_small_while_loop_byte_threshold": "1000000000",
    "xla_cpu_use_multi_output_fusion": "true",
    "xla_cpu_disable_loop_unrolling": "1",
    "xla_cpu_disable_slp_vectorizer": "1",
}


def with_cpu_options(flags: str) -> str:
    """Add our options to a value of ``XLA_FLAGS``. All that is there stays, and wins."""
    ours = ",".join(f"{name}={value}" for name, value in _CPU_OPTIONS.items() if name not in flags)
    if not ours:
        return flags
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{ours},")
    return f"{flags} {_EXTRA_OPTIONS}{ours}".strip()


def private_cache() -> Path | None:
    """The cache folder, or None where it cannot be made or others could write to it: JAX runs what it finds there."""
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        warnings.warn(f"{folder} is not private, so compiled programs are not kept. Run chmod 700 on it.", stacklevel=2)
        return None
    return folder


def require_float64() -> None:
    """Switch float64 on, also after other code has switched it off."""
    jax.config.update("jax_enable_x64", True)


os.environ["XLA_FLAGS"] = with_cpu_options(os.environ.get("XLA_FLAGS", ""))
require_float64()
# A program then runs on the thread that calls it, so that threads use several cores.
jax.config.update("jax_cpu_enable_async_dispatch", False)
if not jax.config.values["jax_compilation_cache_dir"] and (_folder := private_cache()):
    jax.config.update("jax_compilation_cache_dir", str(_folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
