"""The kernel of a user's state-space model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.own.arguments import assembled
from bifrost_fit.modelling.own.kernel import term_of
from bifrost_fit.modelling.own.tracing import Trace
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.model import Link, StateSpaceModel, Years
from bifrost_fit.statespace.own.functions import STATE, Functions


@dataclass(frozen=True)
class YearKernel(StateSpaceModel):
    """The user's states lie end to end in the engine's, a positive one as its logarithm."""

    functions: Functions
    gauss_newton: bool = False

    @property
    def ages(self) -> tuple[int, ...]:
        """Those of the data."""
        return self.functions.recipe.ages

    def tags(self, name: str, size: int) -> Sequence[int]:
        return self.ages if size == len(self.ages) else range(size)

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Any, Any]:
        return assembled(self.functions.recipe.declared, parameters), arrays.rows

    def _parts(self, state: Array) -> list[Array]:
        sizes = [int(np.prod(x.shape)) for x in self.functions.trace.states]
        return jnp.split(state, np.cumsum(sizes)[:-1])

    def named(self, state: Array) -> dict[str, Array]:
        """As the user's functions take it."""
        parts = zip(self.functions.trace.states, self._parts(state), strict=True)
        return {x.name: (jnp.exp(part) if x.positive else part).reshape(x.shape) for x, part in parts}

    def _joined(self, values: Mapping[str, Array]) -> Array:
        states = self.functions.trace.states
        return jnp.concatenate([jnp.ravel(jnp.log(values[x.name]) if x.positive else values[x.name]) for x in states])

    def run_trace(self, trace: Trace, shared: Any, state: Array | None, year: Years) -> Any:
        """What one of the user's functions returns."""
        named = {} if state is None else {STATE + name: x for name, x in self.named(state).items()}
        return trace(shared, year.rows | named)

    def _link(self, given: Mapping[str, Any], state: Array) -> Link:
        states, values = self.functions.trace.states, self.named(state)
        stretch = sum(part.sum() for x, part in zip(states, self._parts(state), strict=True) if x.positive)
        return Link(tuple((given[x.name], values[x.name]) for x in states), stretch)

    def first(self, shared: Any, state: Array, year: Years) -> Link:
        return self._link(self.run_trace(self.functions.trace.first, shared, None, year), state)

    def step(self, shared: Any, earlier: Array, state: Array, before: Years, year: Years) -> Link:
        return self._link(self.run_trace(self.functions.trace.step, shared, earlier, before), state)

    def observe(self, shared: Any, state: Array, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        given, series = self.run_trace(self.functions.trace.observe, shared, state, year)
        terms = {name: term_of(x, year.observed[name], year.mask[name]) for name, x in given.items()}
        return terms, self.named(state) | series

    def _drawn(self, given: Mapping[str, Any], key: Array) -> Array:
        keys = jax.random.split(key, len(given))
        return self._joined({name: given[name].sample(k) for name, k in zip(sorted(given), keys, strict=True)})

    def draw_first(self, shared: Any, fitted: Array, year: Years, key: Array) -> Array:
        return self._drawn(self.run_trace(self.functions.trace.first, shared, None, year), key)

    def draw_next(self, shared: Any, earlier: Array, before: Years, year: Years, key: Array) -> Array:
        return self._drawn(self.run_trace(self.functions.trace.step, shared, earlier, before), key)

    def starts(self, shared: Any, years: Years) -> Array:
        """The run without noise, or else the first year's centre throughout: whichever is the more likely."""
        traces = self.functions.trace

        def centre(trace: Trace, state: Array | None, year: Years) -> Array:
            return self._joined({name: x.centre() for name, x in self.run_trace(trace, shared, state, year).items()})

        def likelihood(states: Array) -> Array:
            def of_year(earlier: Array, state: Array, before: Years, year: Years) -> Array:
                seen = sum(term.log_density().sum() for term in self.observe(shared, state, year)[0].values())
                return jnp.where(year.active, seen + self.step(shared, earlier, state, before, year).log_density(), 0.0)

            total = jax.vmap(of_year)(states[:-1], states[1:], years.at(slice(-1)), years.at(slice(1, None))).sum()
            return jnp.where(jnp.isnan(total), -jnp.inf, total)

        first = centre(traces.first, None, years.at(0))
        free = jax.lax.scan(lambda state, year: (centre(traces.step, state, year), state), first, years)[1]
        paths = jnp.stack(
            [jnp.broadcast_to(first, free.shape), jnp.where(years.active[:, None], free, first), years.start]
        )
        return paths[jnp.argmax(jax.vmap(likelihood)(paths))]
