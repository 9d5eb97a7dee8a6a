"""Sets JAX up: float64, and whole-loop kernels on the CPU.

Every module that compiles or traces imports this one, so a fresh worker process is set up like its parent.
"""

import os
import re
from pathlib import Path

import jax

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.versions import code_versions

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA takes these only from the environment, and ignores those it does not know. The first compiles a whole loop into
# one CPU kernel; the second computes what several results share only once; the next two halve the time to compile; the
# last saves a tenth of it in JAX 0.12.
_CPU_OPTIONS = {
    "xla_cpu_small_while_loop_byte_threshold": "1000000000",
    "xla_cpu_use_multi_output_fusion": "true",
    "xla_cpu_disable_loop_unrolling": "1",
    "xla_cpu_disable_slp_vectorizer": "1",
    "xla_cpu_disable_tiled_emitter": "1",
}


def _flags_in(value: str) -> str:
    """As XLA reads it: a value that does not start with a dash names a file, which is read if it starts with one."""
    if value.strip()[:1] in ("", "-"):
        return value.strip()
    try:
        text = Path(value).read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(
            f"XLA_FLAGS is {value!r}, which is no file that can be read ({error.strerror}). "
            "Set it to flags that start with --, or to a file of them, or unset it."
        ) from None
    return text if text.startswith("-") else ""


def with_cpu_options(value: str) -> str:
    """Add our options to a value of ``XLA_FLAGS``. All that is there, or in the file that it names, stays and wins."""
    flags = _flags_in(value)
    ours = ",".join(f"{name}={setting}" for name, setting in _CPU_OPTIONS.items() if name not in flags)
    if not ours:
        return flags
    if _EXTRA_OPTIONS in flags:
        return re.sub(f"{_EXTRA_OPTIONS}[\"']?", rf"\g<0>{ours},", flags)
    return f"{_EXTRA_OPTIONS}{ours} {flags}".strip()  # ours first: XLA stops at a word that is no flag


def require_float64() -> None:
    """Switch float64 on, also after other code has switched it off."""
    jax.config.update("jax_enable_x64", True)


os.environ["XLA_FLAGS"] = with_cpu_options(os.environ.get("XLA_FLAGS", ""))
require_float64()
# A program then runs on the thread that calls it, so that threads use several cores.
jax.config.update("jax_cpu_enable_async_dispatch", False)
code_versions()  # noted now, so that an upgrade on disk is not taken for the code that this process runs
