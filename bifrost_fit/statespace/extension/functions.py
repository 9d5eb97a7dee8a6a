"""The two functions of an extension, checked and traced for one year."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.modelling.own.arguments import Named, named_parameters, row_names
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.own.results import FAMILIES, numbers
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace, Uses
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.statespace.own.functions import function_name, terms_and_series

SERIES = "series:"
"""In a trace, a series of the model stands among the columns with this before its name."""


class ExtensionRecipe(NamedTuple):
    """All that the traces are made from."""

    effects: Callable[..., Any] | None
    observe: Callable[..., Any] | None
    declared: tuple[Parameter, ...]
    built_in: tuple[str, ...]
    """The model's own parameters, which the functions may read too."""
    columns: dict[str, tuple[tuple[int, ...], str]]
    """The shape and type of each, in one year."""
    ages: tuple[int, ...]
    text: tuple[tuple[str, str], ...]
    offered_effects: dict[str, tuple[int, ...]]
    """The shape that each effect may have, besides one number."""
    offered_series: dict[str, tuple[int, ...]]

    @property
    def function(self) -> Any:
        """One of the two functions."""
        return self.effects or self.observe

    @property
    def name(self) -> str:
        """The names of the functions."""
        return " and ".join(dict.fromkeys(function_name(x) for x in (self.effects, self.observe) if x))


class Traces(NamedTuple):
    """The two functions. One that was not given returns nothing."""

    effects: Trace
    observe: Trace
    order: tuple[str, ...]
    """The results of `observe`, in the user's order."""

    @property
    def digest(self) -> str:
        """A digest of what they compute."""
        return hashlib.sha256((self.effects.digest + self.observe.digest).encode()).hexdigest()

    @property
    def key(self) -> tuple[str, str]:
        """Equal keys mean equal programs."""
        return self.effects.key, self.observe.key

    @property
    def uses(self) -> Uses:
        """What either function reads."""
        return Uses(*(one | other for one, other in zip(self.effects.uses, self.observe.uses, strict=True)))


def _listed(noun: str, name: Any, offered: Mapping[str, Any]) -> str:
    """Return the message for a name that the model does not offer. It always lists all that it does."""
    message = unknown_name(noun, name, offered)
    if all(known in message for known in offered):
        return message
    return f"{message} The model offers: {', '.join(offered)}."


class _Series(Named):
    def __missing__(self, key: Any) -> Any:
        raise InputError(_listed("series", key, self))


jax.tree_util.register_pytree_node_class(_Series)


def _effects(returned: Any, offered: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    if not isinstance(returned, Mapping) or not returned:
        example = f"{{'{next(iter(offered))}': p['b'] * d['ice']}}"
        raise InputError(f"It returns no effect. Return a dict, such as {example}.")
    found = {}
    for name, value in returned.items():
        if name not in offered:
            raise InputError(_listed("effect", name, offered))
        if isinstance(value, FAMILIES):
            raise InputError(f"The effect '{name}' is a distribution. Give the number to add on the log scale.")
        found[name] = numbers(value, f"The effect '{name}'")
        if found[name].shape not in ((), offered[name]):
            by_age = f", or one for each of the {offered[name][0]} ages" if offered[name] else ""
            raise InputError(
                f"The effect '{name}' has the shape {found[name].shape}. For a year, give one number{by_age}."
            )
    return found


def _observations(returned: Any, d: Named, offered: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    terms, series = terms_and_series(returned, d, ())
    for name, value in series.items():
        if name in offered:
            raise InputError(f"The model has a series '{name}' already. Leave it out, or rename it.")
        if value.ndim:
            raise InputError(f"The series '{name}' has the shape {value.shape}. For a year, give one number.")
    return terms, series


class ExtensionFunctions(Frozen):
    """The two functions, as they were when this was made."""

    recipe: ExtensionRecipe
    trace: Traces  # type: ignore[assignment]

    def __init__(self, recipe: ExtensionRecipe) -> None:
        super().__init__(recipe)
        self.key = self.key, tuple(row for x in recipe.declared for row in row_names(x))

    def _traced(self) -> Any:
        recipe, order = self.recipe, list[str]()

        def p(values: Mapping[str, Array]) -> Named:
            named = named_parameters(recipe.declared, values)
            named.update({name: values[name] for name in recipe.built_in})
            return named

        def d(columns: Mapping[str, Array]) -> Named:
            return Named("column", {name: columns[name] for name in recipe.columns}, text=recipe.text)

        def effects(values: Mapping[str, Array], columns: Mapping[str, Array]) -> dict[str, Array]:
            if recipe.effects is None:
                return {}
            return _effects(recipe.effects(p(values), d(columns)), recipe.offered_effects)

        def observe(values: Mapping[str, Array], columns: Mapping[str, Array]) -> Any:
            if recipe.observe is None:
                return {}, {}
            series = _Series("series", {name: columns[SERIES + name] for name in recipe.offered_series})
            returned = recipe.observe(p(values), series, d(columns))
            checked = _observations(returned, d(columns), recipe.offered_series)
            order[:] = returned
            return checked

        shapes = dict.fromkeys(recipe.built_in, ()) | {x.name: x._shape for x in recipe.declared}
        parameters = {name: jax.ShapeDtypeStruct(shape, np.float64) for name, shape in shapes.items()}
        columns = {name: jax.ShapeDtypeStruct(*x) for name, x in recipe.columns.items()}
        series = {SERIES + name: jax.ShapeDtypeStruct(x, np.float64) for name, x in recipe.offered_series.items()}
        with explained("effects(p, d)"):
            of_effects = Trace(effects, parameters, columns)
        with explained("observe(p, series, d)"):
            return Traces(of_effects, Trace(observe, parameters, columns | series), tuple(order))
