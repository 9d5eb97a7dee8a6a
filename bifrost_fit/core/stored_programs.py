"""Programs kept whole between processes, so that a second one neither traces nor compiles them.

An entry is named after all that decides it: our source, the libraries and their settings, the processor, the function,
its static argument and the shapes. What holds a user's code has no such name, and is never kept.
"""

import dataclasses
import pickle
import platform
import zlib
from collections.abc import Hashable
from contextlib import suppress
from functools import cache, partial
from os import environ
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bifrost_fit.core.devices import home
from bifrost_fit.core.kept import entry_in, is_private, read_entry, write_entry
from bifrost_fit.core.program_cache import HOOKED

_PLAIN = (type(None), bool, int, float, str, np.bool_, np.int64, np.float64)
_USERS = "bifrost_fit.modelling.own"


class _Foreign(Exception):
    """Something that our source does not decide."""


def _name(thing: Any) -> str:
    module, name = thing.__module__, thing.__qualname__
    if not module.startswith("bifrost_fit.") or module.startswith(_USERS) or "<" in name:
        raise _Foreign
    return f"{module}.{name}"


def _described(value: Any) -> Any:
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype) or (kind is type and value in _PLAIN):
        return repr(value)
    if kind is FunctionType:
        return _name(value)
    if kind is partial:
        return "partial", _described((value.func, value.args, tuple(value.keywords.items())))
    if isinstance(value, tuple):
        return "" if kind is tuple else _name(kind), *map(_described, value)
    if dataclasses.is_dataclass(value):
        return _name(kind), _described(tuple(getattr(value, field.name) for field in dataclasses.fields(value)))
    raise _Foreign


@cache
def _machine() -> str:
    """A program uses every instruction that the processor has."""
    features = getattr(getattr(np, "_core", np)._multiarray_umath, "__cpu_features__", None)  # type: ignore[attr-defined]
    return repr((platform.system(), platform.machine(), features or platform.node(), environ.get("XLA_FLAGS")))


def entry_of(identity: Hashable, structure: Any) -> Path | None:
    """The file of the program with this identity and structure of arguments; or None if it is not to be kept."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not HOOKED or not folder or not is_private(Path(folder)):
        return None
    try:
        described = _described(identity)
    except _Foreign:
        return None
    settings = {name: str(value) for name, value in sorted(settings.items()) if "cache" not in name}
    device = home().id, home().device_kind, home().client.platform_version
    return entry_in(Path(folder), _machine(), device, settings, described, str(structure))


def read_program(entry: Path) -> Any:
    """The compiled program; or None if it is absent, damaged or cannot be loaded."""
    if (content := read_entry(entry)) is None:
        return None
    try:
        code, given, results = pickle.loads(zlib.decompress(content))
        if b"lapack" in code:  # JAX sets LAPACK up only when it lowers a call to it
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
        return deserialize_and_load(code, given, results, backend=home().client, execution_devices=[home()])
    except Exception:
        return None


def write_program(entry: Path, program: Any) -> None:
    """Not every program can be serialised, which only costs time."""
    with suppress(Exception):
        write_entry(entry, zlib.compress(pickle.dumps(serialize(program)), 1))
