"""Sends a user's function to another process, which need not have the user's files."""

import inspect
import pickle
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

_lock = threading.Lock()


def _own_modules(function: Any) -> list[ModuleType]:
    """The loaded modules that lie beside the function's file, or below it, and are not installed packages."""
    with suppress(TypeError):
        folder = Path(inspect.getfile(getattr(function, "func", function))).absolute().parent
        files = {name: vars(x).get("__file__") for name, x in list(sys.modules.items()) if isinstance(x, ModuleType)}
        return [
            sys.modules[name]
            for name, file in files.items()
            if isinstance(file, str)
            and Path(file).is_relative_to(folder)
            and not Path(file).is_relative_to(sys.base_prefix)
            and not {"site-packages", "dist-packages", "bifrost_fit"} & {*Path(file).parts}
            and sys.modules[name].__name__ == name != "__main__"
        ]
    return []


def packed(value: Any, function: Any) -> bytes:
    """A pickle of `value`, which holds `function`. With Dask installed, it holds the code and its globals too."""
    try:
        import cloudpickle
    except ImportError:
        return pickle.dumps(value)
    with _lock:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _own_modules(function) if module.__name__ not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
