"""What tells one state of the code from another. The package's version number does not."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bifrost_fit.core.resources import shipped

_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "pandas", "scipy")


@cache
def source_digest() -> str:
    """Of the package's code and tables, as first seen by this process: the same in a wheel and with any line ends."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parents[1], shipped("data")):
        found = {path.relative_to(folder).parts: path for path in folder.rglob("*")}
        for parts, path in sorted(found.items()):
            hidden = any(part.startswith(".") or part == "_shipped" for part in parts)
            if path.suffix in (".py", ".csv", ".toml") and not hidden:
                content = hashlib.sha256(b"\n".join(path.read_bytes().splitlines())).hexdigest()
                digest.update(f"{'/'.join(parts)} {content}\n".encode())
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
