"""What tells one state of the code from another. The package's version number does not."""

import hashlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bifrost_fit.core.resources import shipped

_LIBRARIES = ("blackjax", "jax", "jaxlib", "numpy", "optax", "pandas", "scipy")


def _sources(folder: str | Path, lead: str = "") -> Iterator[tuple[str, str]]:
    """The name within a folder, and the path, of each file of code or tables."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.startswith(".") or entry.name in ("_shipped", "__pycache__"):
            continue
        if entry.is_dir():
            yield from _sources(entry.path, f"{lead}{entry.name}/")
        elif entry.name.endswith((".py", ".csv", ".toml")):
            yield lead + entry.name, entry.path


@cache
def source_digest() -> str:
    """Of the package's code and tables, as first seen by this process: the same in a wheel and with any line ends."""
    digest = hashlib.sha256()
    for name, path in (*_sources(Path(__file__).parents[1]), *_sources(shipped("data"))):
        content = hashlib.sha256(b"\n".join(Path(path).read_bytes().splitlines())).hexdigest()
        digest.update(f"{name} {content}\n".encode())
    return digest.hexdigest()


@cache
def code_versions() -> dict[str, str]:
    """All the code that computes a result. Work may be shared only between processes that agree on it."""
    own = {"bifrost-fit": f"source {source_digest()[:16]}", "Python": "{}.{}".format(*sys.version_info)}
    return own | {name: version(name) for name in _LIBRARIES}


def differences(theirs: dict[str, str], ours: dict[str, str]) -> str:
    """In words, such as "jax 0.10.2, not 0.11.0". It is empty where they agree."""
    unlike = (name for name in ours if theirs.get(name) != ours[name])
    return "; ".join(f"{name} {theirs.get(name, 'unknown')}, not {ours[name]}" for name in unlike)
