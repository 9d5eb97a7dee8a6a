"""Sends a user's function to another process, which need not have the user's files."""

import inspect
import pickle
import sys
import threading
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import jax

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.own.tracing import Trace

_lock = threading.Lock()


def _own_modules(function: Any) -> list[ModuleType]:
    """Return the loaded modules that lie beside the function's file, or below it, and are not installed packages."""
    with suppress(TypeError):
        code = inspect.unwrap(getattr(function, "func", function))
        folder = Path(inspect.getfile(code if inspect.isroutine(code) else type(code))).absolute().parent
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
    """Return a pickle of `value`, which holds `function`.

    If cloudpickle is installed, as it is with Dask, the pickle holds the code and its globals too.
    """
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


class Frozen:
    """This holds a user's function as it was when the object was made.

    In another process the function is traced again, and must be the same.

    Those that compute the same are equal, and so share compiled programs. A recipe has a `function` and a `name`.
    """

    _sent: ClassVar[tuple[str, ...]] = ("digest", "key", "_pickled")

    def __init__(self, recipe: Any) -> None:
        self.recipe = recipe
        self.trace = self._traced()
        self.digest = self.trace.digest
        self.key: Any = self.trace.key

    def _traced(self) -> Trace:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def _pickled(self) -> bytes:
        with explained(f"{self.recipe.name} cannot be sent to another process"):
            return packed(self.recipe, self.recipe.function)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._sent}

    def __getattr__(self, name: str) -> Any:
        """After a pickle, the code is unpacked and traced on first use. A worker that holds its programs never does."""
        if name not in ("recipe", "trace"):
            raise AttributeError(name)
        # That first use is inside a trace, where the function's JAX arrays would be unpacked as tracers.
        with explained("Your function cannot be unpacked in this process"), jax.ensure_compile_time_eval():
            self.recipe = pickle.loads(self._pickled)
        if (trace := self._traced()).digest != self.digest:
            raise InputError(
                f"{self.recipe.name} computes something else in this process than in the one that sent it. "
                "Give both the same versions of JAX, and of the code and files that it reads."
            )
        self.trace = trace
        return getattr(self, name)
