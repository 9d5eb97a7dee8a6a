"""A user's own harvest function or procedure, traced and frozen."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.management.rules import name_of_code
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace

_IN_JAX = "Write it with jax.numpy: jnp.where in place of if."


def _failed(name: str, error: Exception) -> str:
    return f"{name} failed ({type(error).__name__}: {str(error).partition(chr(10))[0]})."


class Recipe(NamedTuple):
    """A user's function for one stock, and what it will be given."""

    name: str
    """The name of the setting."""
    function: Callable[..., Any]
    seen: tuple[str, ...]


class OwnRule(Frozen):
    """The function takes numbers. This also takes them with an axis of lanes."""

    _sent = (*Frozen._sent, "__name__")

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.__name__ = name_of_code(recipe.function)

    def _traced(self) -> Trace:
        name, function, seen = self.recipe
        numbers = dict.fromkeys(seen, jax.ShapeDtypeStruct((), np.float64))
        try:
            return Trace(lambda _, given: jnp.asarray(function(given), dtype=float).reshape(()), {}, numbers)
        except Exception as error:
            raise InputError(
                f"{_failed(name, error)} It gets a dict of {', '.join(seen)}, and returns one number. {_IN_JAX}"
            ) from error

    def __call__(self, seen: Mapping[str, Array]) -> Array:
        return jnp.vectorize(lambda *values: self.trace({}, dict(zip(seen, values, strict=True))))(*seen.values())


class ProcedureRecipe(NamedTuple):
    """A user's procedure for one stock, and what it will be given."""

    name: str
    function: Any
    """The procedure itself."""
    stock: Any
    """An `AssessedStock`, with shapes in place of its arrays."""


def _as_floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), tree)


def _by_place(tree: Any) -> dict[str, Any]:
    return {f"{place:04}": leaf for place, leaf in enumerate(jax.tree.leaves(tree))}


class OwnProcedure(Frozen):
    """It has the memory to `start` with, and can `advise`."""

    _sent = (*Frozen._sent, "__name__", "start")

    def __init__(self, recipe: ProcedureRecipe) -> None:
        try:
            self.start = jax.device_get(_as_floats(recipe.function.start()))
        except Exception as error:
            message = "start() takes no argument, and returns the memory: a number, or a dict of numbers or arrays."
            raise InputError(f"{_failed(recipe.name, error)} {message}") from error
        super().__init__(recipe)
        self.__name__ = name_of_code(recipe.function)
        self.key = self.key, self.fingerprint

    @property
    def fingerprint(self) -> str:
        """What it computes, and what it starts from."""
        return repr((self.digest, jax.tree.map(np.ndarray.tolist, self.start)))

    def _traced(self) -> Trace:
        name, procedure, stock = self.recipe
        given = jax.eval_shape(lambda: self.start), stock

        def advise(_: Any, leaves: Mapping[str, Array]) -> tuple[Any, Array]:
            memory, quota = procedure.advise(*jax.tree.unflatten(jax.tree.structure(given), leaves.values()))
            memory = jax.tree.map(lambda old, new: jnp.broadcast_to(new, old.shape), self.start, _as_floats(memory))
            return memory, jnp.asarray(quota, float).reshape(())

        attributes = dict(getattr(procedure, "__dict__", {}))
        try:
            trace = Trace(advise, {}, _by_place(given))
        except Exception as error:
            raise InputError(
                f"{_failed(name, error)} advise(memory, stock) returns a memory of the form that start() gave, and one "
                f"quota. The stock has ssb, biomass, last_quota, catch_at(f), next_year(f), and observed with "
                f"{', '.join(stock.observed)}. {_IN_JAX}"
            ) from error
        for attribute, value in getattr(procedure, "__dict__", {}).items():
            if attribute not in attributes or value is not attributes[attribute]:
                raise InputError(
                    f"{name} sets self.{attribute} in advise, and the next year would not see that. Keep it in the "
                    "memory that start() gives and advise returns."
                )
        return trace

    def advise(self, memory: Any, stock: Any) -> tuple[Any, Array]:
        """Return the new memory, and the quota."""
        return self.trace({}, _by_place((memory, stock)))
