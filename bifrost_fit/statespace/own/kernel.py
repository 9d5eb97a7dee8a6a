"""The kernel of a user's state-space model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.modelling.distributions import Flat
from bifrost_fit.modelling.own.arguments import assembled
from bifrost_fit.modelling.own.kernel import term_of
from bifrost_fit.modelling.own.tracing import Trace
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.own.functions import STATE, Functions
from bifrost_fit.statespace.simulating import simulate_states
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.transitions import Distributions
from bifrost_fit.statespace.years import Years


@dataclass(frozen=True)
class YearKernel(StateSpaceModel):
    """A user's `first`, `step` and `observe`, as a model's `initial`, `transition` and `observe`."""

    functions: Functions
    gauss_newton: bool = False

    @property
    def ages(self) -> tuple[int, ...]:
        """The ages of the data."""
        return self.functions.recipe.ages

    @property
    def layout(self) -> StateLayout:
        return StateLayout(self.functions.trace.states)

    def tags(self, name: str, size: int) -> Sequence[int]:
        return self.ages if size == len(self.ages) else range(size)

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Any, Any]:
        return assembled(self.functions.recipe.declared, parameters), arrays.rows

    def run_trace(self, trace: Trace, shared: Any, state: State, year: Years) -> Any:
        """Return what one of the user's functions does."""
        return trace(shared, year.rows | {STATE + name: x for name, x in state.items()})

    def initial(self, shared: Any, year: Years) -> Distributions:
        return Distributions(self.layout, self.run_trace(self.functions.trace.first, shared, {}, year), year)

    def transition(self, shared: Any, state: State, year: Years, next_year: Years) -> Distributions:
        return Distributions(self.layout, self.run_trace(self.functions.trace.step, shared, state, year), next_year)

    def observe(self, shared: Any, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        given, series = self.run_trace(self.functions.trace.observe, shared, state, year)
        terms = {name: term_of(x, year.observed[name], year.mask[name]) for name, x in given.items()}
        return terms, state | series

    def starts(self, shared: Any, years: Years) -> Array:
        """Return the most likely of three paths: the first centre throughout, a run without noise, and `start`."""

        def likelihood(vectors: Array) -> Array:
            def of_year(earlier: Array, vector: Array, before: Years, year: Years) -> Array:
                seen = sum(term.log_density().sum() for term in self.observe_vector(shared, vector, year)[0].values())
                moved = self.step_density(shared, earlier, vector, before, year).log_density()
                return jnp.where(year.active, seen + moved, 0.0)

            total = jax.vmap(of_year)(vectors[:-1], vectors[1:], years.at(slice(-1)), years.at(slice(1, None))).sum()
            return jnp.where(jnp.isnan(total), -jnp.inf, total)

        given = self.run_trace(self.functions.trace.first, shared, {}, years.at(0))
        centres: dict[str, Any] = {name: x.start if isinstance(x, Flat) else x.centre() for name, x in given.items()}
        first = self.layout.pack(centres)
        no_noise = jnp.zeros((len(years.active) - 1, len(first)))
        free = simulate_states(self, shared, first, years, jax.random.key(0), noise=no_noise)[0]
        paths = jnp.stack([jnp.broadcast_to(first, free.shape), free, years.start])
        return paths[jnp.argmax(jax.vmap(likelihood)(paths))]
