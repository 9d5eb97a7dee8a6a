"""The kernel of a user's own model."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.compositions import Dirichlet, Multinomial
from bifrost_fit.modelling.correlated import MultivariateNormal
from bifrost_fit.modelling.own.arguments import Named, assembled, named_parameters, row_names
from bifrost_fit.modelling.own.mistakes import explained
from bifrost_fit.modelling.own.results import Results, sorted_results
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Evaluation, Explicit, Term, Values, redraw_terms


class Recipe(NamedTuple):
    """A recipe holds everything that the trace of a user's function is made from."""

    function: Callable[..., Any]
    declared: tuple[Parameter, ...]
    columns: dict[str, tuple[tuple[int, ...], str]]
    """The shape and type of each."""
    ages: tuple[int, ...]
    text: tuple[tuple[str, str], ...]
    """The columns that are not numbers, and why."""
    timeless: frozenset[str] = frozenset()
    indices: frozenset[str] = frozenset()
    """The columns that hold places in a vector."""
    rows: int = 0
    """Those of a plain table. It is 0 for a table of years."""

    @property
    def name(self) -> str:
        """Return the name of the user's function."""
        return getattr(getattr(self.function, "func", self.function), "__name__", "the function")


class Function(Frozen):
    """This is the function of a `Custom` model, traced and frozen."""

    _sent = (*Frozen._sent, "order")
    recipe: Recipe

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.key = self.key, recipe.ages, tuple(row for x in recipe.declared for row in row_names(x))
        for x in recipe.declared:
            if x.random:
                self.key += (x.name, x.lower, hashlib.sha256(x._starts().tobytes()).hexdigest())

    def _traced(self) -> Trace:
        recipe = self.recipe

        def run(parameters: Mapping[str, Array], columns: Mapping[str, Array]) -> Results:
            def d() -> Named:
                return Named("column", {name: columns[name] for name in recipe.columns}, text=recipe.text)

            returned = recipe.function(named_parameters(recipe.declared, parameters), d())
            results = sorted_results(returned, d(), recipe.declared, recipe.timeless, recipe.rows)
            self.order = list(returned)  # the user's
            return results

        parameters = {x.name: jax.ShapeDtypeStruct(x.shape or (), np.float64) for x in recipe.declared}  # type: ignore[arg-type]
        with explained(recipe.name):
            return Trace(run, parameters, {k: jax.ShapeDtypeStruct(*x) for k, x in recipe.columns.items()})


class Arrays(NamedTuple):
    """These are the data of a `Custom` model: the function's inputs, and each term's observations and mask.

    A scored column that the function also reads is held twice, so that simulating one leaves the other alone.
    """

    inputs: dict[str, Any]
    observed: dict[str, Any]
    mask: dict[str, Any]
    blocks: Any = None
    """With random effects: the place of each in the blocks of their Hessian."""


def filled(inputs: Mapping[str, Any], names: Collection[str], xp: Any = jnp) -> dict[str, Any]:
    """Return the inputs, with each empty cell of the columns `names` replaced by the mean of its column."""
    means = {name: xp.nansum(inputs[name]) / xp.maximum((~xp.isnan(inputs[name])).sum(), 1) for name in names}
    return {name: xp.where(xp.isnan(x), means[name], x) if name in names else x for name, x in inputs.items()}


def term_of(given: Any, observed: Array, mask: Array) -> Term:
    """Return the term of a user's distribution, made harmless in the cells that are empty."""
    if isinstance(given, Dirichlet | MultivariateNormal):
        return Term(given.over(observed, mask), observed, mask)
    distribution = jax.tree.map(lambda field: jnp.where(mask, field, 1.0), given)
    return Term(distribution.over(observed, mask) if isinstance(given, Multinomial) else distribution, observed, mask)


@dataclass(frozen=True)
class OwnKernel(Explicit):
    """An empty input cell makes NaN of what depends on it, and reverse differentiation spreads that to everything.

    So the kernel differentiates a run with stand-ins in its `guarded` columns, and blanks each result that they change.
    """

    function: Function
    guarded: frozenset[str] = frozenset()

    def results(self, parameters: Values, inputs: Mapping[str, Array]) -> Results:
        """Return the results of the user's function for these parameters and inputs."""
        trace, values = self.function.trace, assembled(self.function.recipe.declared, parameters)
        if not self.guarded:
            return trace(values, inputs)
        plain, safe = trace(jax.lax.stop_gradient(values), inputs), trace(values, filled(inputs, self.guarded))
        return jax.tree.map(lambda a, b: jnp.where(jnp.isclose(a, b, rtol=1e-6, atol=0), b, jnp.nan), plain, safe)

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        return self.evaluation_of(self.results(parameters, arrays.inputs), arrays)

    def evaluation_of(self, results: Results, arrays: Arrays) -> Evaluation:
        """Join the function's distributions to their observations."""
        terms = {}
        for name, given in results.terms.items():
            terms[name] = term_of(given, arrays.observed[name], arrays.mask[name])
        return Evaluation(terms, vectors_of(results, self.function.recipe.ages))

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        return arrays._replace(observed=redraw_terms(self.evaluate(parameters, arrays).terms, key))


def vectors_of(results: Any, ages: tuple[int, ...]) -> dict[str, Any]:
    """Return the series as the engine takes them.

    A series that runs over ages becomes one series for each age, named like ``number[3]``. Without ages, the
    elements of a vector are numbered from 0.
    """
    series: dict[str, Any] = {}
    for name, values in (results.yearly | {name: x[None] for name, x in results.timeless.items()}).items():
        if values.ndim == 1:
            series[name] = values
        else:
            series |= {f"{name}[{tag}]": values[:, k] for k, tag in enumerate(ages or range(values.shape[1]))}
    return series
