"""`p` and `d`, as a user's function gets them: dicts that explain a name which they lack."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from bifrost_fit.core.errors import InputError, UnknownKey, unknown_name
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.parameters import Parameter

Elements = tuple[tuple[str, str, int], ...]
"""For each element of a vector: its name, that of the vector, and its place."""


@jax.tree_util.register_pytree_node_class
class Named(dict[str, Any]):
    """This dict explains a name that it lacks. It passes through `jax.lax.scan` and `jax.vmap` as a plain dict does."""

    def __init__(self, noun: str, items: Any, elements: Elements = (), text: tuple[tuple[str, str], ...] = ()) -> None:
        super().__init__(items)
        self._about = noun, elements, text

    def __missing__(self, key: Any) -> Any:
        noun, elements, text = self._about
        for name, vector, place in elements:
            if name == key:
                return self[vector].ravel()[place]
        if reason := dict(text).get(key):
            raise InputError(f"The column '{key}' does not hold numbers. {reason}")
        raise UnknownKey(unknown_name(noun, key, [*self, *(entry[0] for entry in elements), *dict(text)]))

    def __getattr__(self, name: str) -> Any:
        hint = f" Write ['{name}'] in place of .{name}." * (name in self)
        raise AttributeError(
            f"the {vars(self).get('_about', ['item'])[0]}s are a dict, with no attribute '{name}'.{hint}"
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return tuple(self.values()), (tuple(self), self._about)

    @classmethod
    def tree_unflatten(cls, layout: Any, leaves: Sequence[Any]) -> "Named":
        keys, (noun, *rest) = layout
        return cls(noun, zip(keys, leaves, strict=True), *rest)


def row_names(parameter: Parameter) -> list[str]:
    """Return the names of a parameter's rows in the parameter table. A random effect has none."""
    if parameter.random:
        return []
    if not isinstance(parameter.shape, tuple):
        return [parameter.name]
    return [f"{parameter.name}[{tag}]" for tag in vectors.tags(parameter.shape, parameter.labels)]


def assembled(declared: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of each parameter, a number or an array, given the value of each row of the table.

    A random effect is given whole under its name, or else stands at its start.
    """
    found = {}
    for x in declared:
        if x.random:
            found[x.name] = values[x.name] if x.name in values else x._starts()
        elif x.shape:
            found[x.name] = jnp.stack([values[row] for row in row_names(x)]).reshape(x.shape)
        else:
            found[x.name] = values[x.name]
    return found


def named_parameters(declared: Sequence[Parameter], values: Mapping[str, Any]) -> Named:
    """Return the argument `p` of a user's function, from the values that `assembled` gives."""
    elements = tuple((row, x.name, at) for x in declared if x.shape for at, row in enumerate(row_names(x)))
    return Named("parameter", {x.name: values[x.name] for x in declared}, elements)
