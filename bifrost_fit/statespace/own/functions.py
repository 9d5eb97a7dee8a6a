"""The three functions of a user's state-space model, checked and traced."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.correlated import MultivariateNormal
from bifrost_fit.modelling.distributions import Flat, Gamma, LogNormal, Normal, StudentT
from bifrost_fit.modelling.own.arguments import Named, named_parameters, row_names
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.own.results import (
    FAMILIES,
    OVER_AGES,
    check_series_name,
    covariance_of,
    fields_of,
    no_ages,
    numbers,
)
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.statespace.model import STATES
from bifrost_fit.statespace.states import StatePart

STATE = "state:"
"""In a trace, a state stands among the columns with this before its name."""
_OF_STATES = (Normal, MultivariateNormal, LogNormal, StudentT, Gamma, Flat)
_FORM = "Return a dict with a distribution for each state, such as {'log_biomass': bf.Normal(mean, p['sd'])}."


class YearRecipe(NamedTuple):
    """All that the traces are made from."""

    first: Callable[..., Any]
    function: Callable[..., Any]
    """The step."""
    observe: Callable[..., Any]
    declared: tuple[Parameter, ...]
    columns: dict[str, tuple[tuple[int, ...], str]]
    """The shape and type of each, in one year."""
    ages: tuple[int, ...]
    text: tuple[tuple[str, str], ...]

    @property
    def name(self) -> str:
        """The name of the step function."""
        return function_name(self.function)


class Traces(NamedTuple):
    """The three functions, and what they showed."""

    first: Trace
    step: Trace
    observe: Trace
    states: tuple[StatePart, ...]
    order: tuple[str, ...]
    """The results of `observe`, in the user's order."""

    @property
    def digest(self) -> str:
        """A digest of what they compute."""
        return hashlib.sha256(repr([*(x.digest for x in self[:3]), self.states]).encode()).hexdigest()

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal keys mean equal programs."""
        return *(x.key for x in self[:3]), self.states


def function_name(function: Any) -> str:
    """Return what a message calls a user's function."""
    return getattr(getattr(function, "func", function), "__name__", "the function")


def _spread(name: str, given: Any, shape: tuple[int, ...] | None) -> Any:
    """Return a distribution with every field in this shape, or else in their common one."""
    fields = fields_of(name, given)
    matrix = fields.pop("covariance", None)
    if matrix is not None and shape is None and not fields["mean"].ndim:
        shape = matrix.shape[:1]
    shape = max((x.shape for x in fields.values()), key=lambda x: (len(x), x)) if shape is None else shape
    for key, value in fields.items():
        if value.shape not in ((), shape, (1,) * len(shape)) or value.ndim > 1:
            wanted = f"one number, or {shape[0]}" if len(shape) == 1 else "one number" + " or a vector" * bool(shape)
            raise InputError(f"The {key} of '{name}' has the shape {value.shape}. For one year, give {wanted}.")
    fields = {key: jnp.broadcast_to(value, shape) for key, value in fields.items()}
    if matrix is not None:
        fields["covariance"] = covariance_of(name, matrix, shape)
    return type(given)(**fields)


def _states(returned: Any, earlier: Mapping[str, StatePart] | None) -> dict[str, Any]:
    """Check the distributions of `first`, or those of `step`, which must be for the `earlier` states."""
    if not isinstance(returned, Mapping) or not returned:
        raise InputError(f"It returns {'nothing' if not returned else type(returned).__name__}. {_FORM}")
    for name, given in returned.items():
        check_series_name(name)
        if isinstance(given, Flat) and earlier is not None:
            raise InputError(f"The state '{name}' is Flat, which only first may give. Give it a distribution here.")
        if not isinstance(given, _OF_STATES) or getattr(given, "limit", None) is not None:
            raise InputError(
                f"The state '{name}' needs a Normal, MultivariateNormal, LogNormal, StudentT or Gamma distribution, "
                "with no limit. For a value that is all but known, give it a small standard deviation."
            )
    if earlier is not None and returned.keys() != earlier.keys():
        raise InputError(
            f"It gives the states {', '.join(returned)}, but first gives {', '.join(earlier)}. Give the same."
        )
    if earlier is None:
        return {name: _spread(name, x, None) for name, x in returned.items()}
    for name, given in returned.items():
        if not earlier[name].shape and len(shape := np.shape(given[0])) == 1 and shape != (1,):
            raise InputError(
                f"The state '{name}' has the shape {shape} here, but is one number in first. Give both the same "
                f"shape; for a flat start, as in bf.Flat(jnp.ones({shape[0]}))."
            )
    return {name: _spread(name, x, earlier[name].shape) for name, x in returned.items()}


def terms_and_series(
    returned: Any, d: Mapping[str, Any], states: Collection[str]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the terms and the series of one year."""
    if not isinstance(returned, Mapping) or not any(isinstance(x, FAMILIES) for x in returned.values()):
        raise InputError(
            "It returns no distribution. Return a dict, such as {'index': bf.LogNormal(expected, p['sigma'])}."
        )
    terms, series = {}, {}
    for name, given in returned.items():
        if not isinstance(given, FAMILIES):
            check_series_name(name)
            if name in states:
                raise InputError(f"'{name}' is a state, and so a series already. Leave it out, or rename it.")
            if (value := numbers(given, f"'{name}'")).ndim > 1:
                raise InputError(f"The series '{name}' has the shape {value.shape}. Give one number, or a vector.")
            series[name] = value
        elif name in ("year", "age", "prior", STATES):
            raise InputError(f"'{name}' cannot be scored, since the name has a meaning. Use another column name.")
        elif isinstance(given, OVER_AGES) and not d[name].shape:
            raise no_ages(name, given)
        else:
            single = not isinstance(given, OVER_AGES) and given[0] is not None and not np.ndim(given[0])
            terms[name] = _spread(name, given, d[name].shape[: not single])
    return terms, series


class Functions(Frozen):
    """The three functions, as they were when this was made."""

    recipe: YearRecipe
    trace: Traces  # type: ignore[assignment]

    def __init__(self, recipe: YearRecipe) -> None:
        super().__init__(recipe)
        self.key = self.key, recipe.ages, tuple(row for x in recipe.declared for row in row_names(x))

    def _traced(self) -> Any:
        recipe, order, states = self.recipe, dict[str, list[str]](), dict[str, StatePart]()
        parameters = {x.name: jax.ShapeDtypeStruct(x.shape or (), np.float64) for x in recipe.declared}  # type: ignore[arg-type]

        def traced(role: str, function: Callable[..., Any], check: Callable[[Any, Named], Any]) -> Trace:
            def run(values: Mapping[str, Array], columns: Mapping[str, Array]) -> Any:
                def d() -> Named:
                    return Named("column", {name: columns[name] for name in recipe.columns}, text=recipe.text)

                state = [Named("state", {name: columns[STATE + name] for name in states})] if states else []
                returned = function(named_parameters(recipe.declared, values), *state, d())
                checked, order[role] = check(returned, d()), list(returned)
                return checked

            columns = {name: jax.ShapeDtypeStruct(*x) for name, x in recipe.columns.items()}
            columns |= {STATE + name: jax.ShapeDtypeStruct(x.shape, np.float64) for name, x in states.items()}
            with explained(f"{role}(p, {'state, ' * bool(states)}d)"):
                return Trace(run, parameters, columns)

        first = traced("first", recipe.first, lambda returned, _: _states(returned, None))
        states |= {name: StatePart(name, first.shapes[name][0].shape, False) for name in order["first"]}
        step = traced("step", recipe.function, lambda returned, _: _states(returned, states))
        observe = traced("observe", recipe.observe, lambda returned, d: terms_and_series(returned, d, states))
        for name, state in states.items():
            positive = [isinstance(trace.shapes[name], LogNormal | Gamma) for trace in (first, step)]
            states[name] = state._replace(positive=any(positive))
        return Traces(first, step, observe, tuple(states.values()), tuple(order["observe"]))
