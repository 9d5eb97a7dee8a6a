"""Compiled programs, kept on disk for the next process.

A program is stored under its own lowered text, the compiler's settings and the processor. So it is compiled again only
when it computes something else, whatever has changed in the source, and a user's model is kept like any other.

Getting that text takes a trace of several seconds. So a built-in program also has a shortcut: a small entry, named
after our source, the function, its static argument and the shapes, that points to the stored program.
"""

import dataclasses
import hashlib
import pickle
import platform
import re
import sys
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

from bifrost_fit.core.devices import home
from bifrost_fit.core.kept import entry_in, private_cache, read_entry, source_unchanged, write_entry
from bifrost_fit.core.versions import code_versions

_PLAIN = (type(None), bool, int, float, str, np.bool_, np.int64, np.float64)
_USERS = ("bifrost_fit.modelling.own", "bifrost_fit.statespace.own")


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
    if kind in (FunctionType, type):
        return _name(value)
    if kind is partial:
        return "partial", _described((value.func, value.args, tuple(value.keywords.items())))
    if isinstance(value, tuple):
        return "" if kind is tuple else _name(kind), *map(_described, value)
    if dataclasses.is_dataclass(value):
        return _name(kind), _described(tuple(getattr(value, field.name) for field in dataclasses.fields(value)))
    raise _Foreign


def _serialised(program: Any) -> tuple[bytes, Any, Any]:
    """JAX calls this interface experimental. If it moves, the import fails, and no program is kept."""
    from jax.experimental.serialize_executable import serialize

    return serialize(program)


def _probe() -> bytes:
    """Return an empty program as XLA stores it, with the features of the processor and the options that XLA took."""
    with jax.default_device(home()):
        return _serialised(jax.jit(lambda: ()).lower().compile())[0]


@cache
def _machine() -> str:
    """Describe what XLA compiles for, in its own words.

    A program uses every instruction that the processor has. XLA reads ``XLA_FLAGS`` only once, so the variable alone
    does not say which options are in force.
    """
    probe = _probe()
    features = re.findall(rb"(?:[+-][\w.-]+,){8,}", probe)
    options = re.findall(rb"xla_cpu_[a-z_]+", probe)
    processor = sorted(set(features)) or platform.node()
    return repr((platform.system(), platform.machine(), processor, sorted(set(options)), environ.get("XLA_FLAGS")))


def _folder() -> Path | None:
    """Return where programs are kept; or None if the user has switched JAX's cache off, or on.

    A program that JAX has read from its own cache cannot be stored a second time.
    """
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"] or settings["jax_compilation_cache_dir"]:
        return None
    try:
        _machine()
    except Exception:
        return None
    return private_cache()


def _surroundings() -> tuple[Any, ...]:
    """Return all that decides what a lowered program is compiled to."""
    settings = {name: str(value) for name, value in sorted(jax.config.values.items()) if "cache" not in name}
    devices = [(x.id, x.device_kind, x.client.platform_version) for x in (home(), *jax.local_devices())]
    libraries = [code_versions()[name] for name in ("jax", "jaxlib")]
    return _machine(), devices, settings, libraries, sys.version_info[:2]


def shortcut_of(identity: Hashable, structure: Any) -> Path | None:
    """Return the file of the shortcut for this identity and structure of arguments. A user's code has none."""
    if (folder := _folder()) is None:
        return None
    try:
        described = _described(identity)
    except _Foreign:
        return None
    return entry_in(folder, _surroundings(), described, str(structure)).with_suffix(".shortcut")


def _omits_constants(lowered: jax.stages.Lowered) -> bool:
    """Return whether it has arguments that we do not pass. JAX 0.12 makes such arguments of large constants."""
    try:
        module: Any = lowered.compiler_ir()
        (main,) = (function for function in module.body.operations if function.name.value == "main")
        return len(main.arguments) != len(jax.tree.leaves(lowered.args_info))
    except Exception:
        return True


def entry_of(lowered: jax.stages.Lowered, options: Any, shortcut: Path | None) -> Path | None:
    """Return the file of a lowered program; or None if nothing that we have says all that it computes.

    The text omits the code of a call back into Python, and may omit constants. Those of a built-in program follow from
    our source, so its shortcut's name stands for them.
    """
    if (folder := _folder()) is None or "callback" in (text := lowered.as_text()):
        return None
    constants = ""
    if _omits_constants(lowered):
        if shortcut is None or not source_unchanged():
            return None
        constants = shortcut.name
    types = [(x.shape, str(x.dtype)) for x in jax.tree.leaves((lowered.args_info, lowered.out_info))]
    digest = hashlib.sha256(repr((_surroundings(), options, types, constants)).encode() + text.encode())
    return folder / f"{digest.hexdigest()}.kept"


def read_program(entry: Path, trees: tuple[Any, Any], devices: list[Any]) -> Any:
    """Return the compiled program; or None if it is absent, damaged or cannot be loaded."""
    if (content := read_entry(entry)) is None:
        return None
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        code = zlib.decompress(content)
        if b"lapack" in code:  # JAX sets LAPACK up only when it lowers a call to it
            with jax.default_device(home()):
                jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
        return deserialize_and_load(code, *trees, backend=devices[0].client, execution_devices=devices)
    except Exception:
        return None


def follow_shortcut(shortcut: Path, devices: list[Any]) -> Any:
    """Return the program that a shortcut points to, or None."""
    if (content := read_entry(shortcut)) is None:
        return None
    try:
        name, trees = pickle.loads(content)
    except Exception:
        return None
    return read_program(shortcut.with_name(name), trees, devices)


def load_or_compile(lowered: jax.stages.Lowered, options: Any, devices: list[Any], shortcut: Path | None) -> Any:
    """Return the compiled program, and keep it. Not every program can be stored, which only costs time."""
    if (entry := entry_of(lowered, options, shortcut)) is None:
        return lowered.compile(options)
    trees = lowered.in_tree, lowered.out_tree
    if (program := read_program(entry, trees, devices)) is None:
        program = lowered.compile(options)
        with suppress(Exception):  # before it is handed out, for a sort cannot be serialised once it has run
            write_entry(entry, zlib.compress(_serialised(program)[0], 1))
    if shortcut and source_unchanged():
        with suppress(Exception):
            write_entry(shortcut, pickle.dumps((entry.name, trees)))
    return program
