"""The kernel of a user's own model."""

import pickle
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.distributions import Multinomial
from bifrost_fit.modelling.own.arguments import Named, assembled, named_parameters, row_names
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.own.results import Results, sorted_results
from bifrost_fit.modelling.own.shipping import packed
from bifrost_fit.modelling.own.tracing import Trace
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Evaluation, Explicit, Term, Values, redraw_terms


class Recipe(NamedTuple):
    """All that a trace is made from."""

    function: Callable[..., Any]
    declared: tuple[Parameter, ...]
    columns: dict[str, tuple[tuple[int, ...], str]]
    """The shape and type of each."""
    ages: tuple[int, ...]
    text: tuple[tuple[str, str], ...]
    """The columns that are not numbers, and why."""
    timeless: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        """That of the function."""
        return getattr(getattr(self.function, "func", self.function), "__name__", "the function")


class Function:
    """A user's function as it was when this was made. In another process it is traced again, and must be the same."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.trace, self.order = self._traced()
        self.digest = self.trace.digest
        self.key = self.trace.key, recipe.ages, tuple(row for x in recipe.declared for row in row_names(x))

    def _traced(self) -> tuple[Trace, list[str]]:
        """Also gives the names of the results, in the user's order."""
        recipe, order = self.recipe, []

        def run(parameters: Mapping[str, Array], columns: Mapping[str, Array]) -> Results:
            def d() -> Named:
                return Named("column", {name: columns[name] for name in recipe.columns}, text=recipe.text)

            returned = recipe.function(named_parameters(recipe.declared, parameters), d())
            results = sorted_results(returned, d(), recipe.timeless)
            order.extend(returned)
            return results

        parameters = {x.name: jax.ShapeDtypeStruct(x.shape or (), np.float64) for x in recipe.declared}  # type: ignore[arg-type]
        with explained(recipe.name):
            return Trace(run, parameters, {k: jax.ShapeDtypeStruct(*x) for k, x in recipe.columns.items()}), order

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def _pickled(self) -> bytes:
        with explained(f"{self.recipe.name} cannot be sent to another process"):
            return packed(self.recipe, self.recipe.function)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("digest", "key", "order", "_pickled")}

    def __getattr__(self, name: str) -> Any:
        """After a pickle, the code is unpacked and traced on first use. A worker that holds its programs never does."""
        if name not in ("recipe", "trace"):
            raise AttributeError(name)
        with explained("The model's function cannot be unpacked in this process"):
            self.recipe = pickle.loads(self._pickled)
        if (trace := self._traced()[0]).digest != self.digest:
            raise InputError(
                f"{self.recipe.name} computes something else in this process than where the model was made. "
                "Give both the same versions of JAX, and of the code and files that it reads."
            )
        self.trace = trace
        return getattr(self, name)


class Arrays(NamedTuple):
    """A scored column that the function also reads is held twice, so that simulating one leaves the other alone."""

    inputs: dict[str, Any]
    observed: dict[str, Any]
    mask: dict[str, Any]


def filled(inputs: Mapping[str, Any], names: Collection[str], xp: Any = jnp) -> dict[str, Any]:
    """With the column's mean as a stand-in for each empty cell of these columns."""
    means = {name: xp.nansum(inputs[name]) / xp.maximum((~xp.isnan(inputs[name])).sum(), 1) for name in names}
    return {name: xp.where(xp.isnan(x), means[name], x) if name in names else x for name, x in inputs.items()}


@dataclass(frozen=True)
class OwnKernel(Explicit):
    """An empty input cell makes NaN of what depends on it, and reverse differentiation spreads that to everything.

    So the kernel differentiates a run with stand-ins in its `guarded` columns, and blanks each result that they change.
    """

    function: Function
    guarded: frozenset[str] = frozenset()

    def results(self, parameters: Values, inputs: Mapping[str, Array]) -> Results:
        """What the user's function returns."""
        trace, values = self.function.trace, assembled(self.function.recipe.declared, parameters)
        if not self.guarded:
            return trace(values, inputs)
        plain, safe = trace(jax.lax.stop_gradient(values), inputs), trace(values, filled(inputs, self.guarded))
        return jax.tree.map(lambda a, b: jnp.where(jnp.isclose(a, b, rtol=1e-6, atol=0), b, jnp.nan), plain, safe)

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        results, terms = self.results(parameters, arrays.inputs), {}
        for name, given in results.terms.items():
            observed, mask = arrays.observed[name], arrays.mask[name]
            distribution = jax.tree.map(lambda field, mask=mask: jnp.where(mask, field, 1.0), given)
            if isinstance(distribution, Multinomial):
                distribution = distribution.over(observed, mask)
            terms[name] = Term(distribution, observed, mask)
        return Evaluation(terms, vectors_of(results, self.function.recipe.ages))

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        return arrays._replace(observed=redraw_terms(self.evaluate(parameters, arrays).terms, key))


def vectors_of(results: Any, ages: tuple[int, ...]) -> dict[str, Any]:
    """The series as the engine takes them. One that runs over ages becomes one for each, named like ``number[3]``."""
    series: dict[str, Any] = {}
    for name, values in (results.yearly | {name: x[None] for name, x in results.timeless.items()}).items():
        series |= {name: values} if values.ndim == 1 else {f"{name}[{age}]": values[:, k] for k, age in enumerate(ages)}
    return series
