"""The model of a specification that names a function in a Python file."""

import runpy
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.own import TABLE, OwnData
from bifrost_fit.modelling.own.frames import FromFrame
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.protocol import is_plain


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The file may import its neighbours, as it could if it were run as a script."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def builder(stated: str, folder: Path) -> Callable[..., Any]:
    """Run the file in ``my_model.py:build``, and give its function as ``build(data, years, options)``."""
    file, _, name = (part.strip() for part in stated.rpartition(":"))
    if not file.lower().endswith(".py") or not name.isidentifier():
        raise InputError(f"model = {stated!r} cannot be read. Name a file and a function in it: 'my_model.py:build'.")
    if not (path := (folder / Path(file.replace("\\", "/")).expanduser()).absolute()).is_file():
        raise InputError(f"model = {stated!r}, but {path} does not exist. Give a path relative to this file.")
    with _importing_from(path.parent), explained(file):
        defined = runpy.run_path(str(path), run_name="your_model")
    if not callable(defined.get(name)):
        own = [key for key, value in defined.items() if getattr(value, "__module__", "") == "your_model"]
        raise InputError(f"{file}: {unknown_name('function', name, own)}")

    def build(data: Data | pd.DataFrame, years: tuple[int, int] | None, options: Mapping[str, Any]) -> Any:
        source, simulated = (
            (data.source, data.simulated) if isinstance(data, Data) else (data.attrs.get("source"), False)
        )
        with _importing_from(path.parent), explained(stated):
            model = defined[name](data if isinstance(data, Data) else data.copy(), **options)
        if not hasattr(model, "kernel"):
            raise InputError(
                f"{stated} returns {type(model).__name__}, not a model. End it with: return bf.Custom(...)"
            )
        if years is not None and is_plain(model):
            raise InputError(f"{stated}: its table has no column year. Remove years from the specification.")
        if isinstance(model, FromFrame):
            named = OwnData(model.data[TABLE], source=source or "", simulated=simulated or model.data.simulated)
            return model.derive(data=named, years=years)
        return model.derive(years=years)

    return build
