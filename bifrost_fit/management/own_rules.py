"""A user's own harvest function, traced and frozen."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace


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
        self.__name__ = getattr(recipe.function, "__name__", "function")

    def _traced(self) -> Trace:
        name, function, seen = self.recipe
        numbers = dict.fromkeys(seen, jax.ShapeDtypeStruct((), np.float64))
        try:
            return Trace(lambda _, given: jnp.asarray(function(given), dtype=float).reshape(()), {}, numbers)
        except Exception as error:
            raise InputError(
                f"{name} failed ({type(error).__name__}: {str(error).partition(chr(10))[0]}). It gets a dict "
                f"of {', '.join(seen)}, and returns one number. Write it with jax.numpy: jnp.where in place of if."
            ) from error

    def __call__(self, seen: Mapping[str, Array]) -> Array:
        return jnp.vectorize(lambda *values: self.trace({}, dict(zip(seen, values, strict=True))))(*seen.values())
