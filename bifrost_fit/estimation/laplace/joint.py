"""The joint negative log density of states and observations at one set of parameters, and its curvature."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.estimation.laplace.tridiagonal import Blocks
from bifrost_fit.modelling.chain import Chain, Link, Years
from bifrost_fit.modelling.protocol import Term, Values

Measure = Callable[[Callable[[Array], Any], Array], Any]
"""Takes a part of the model as a function of a point, and that point."""


def _only(active: Array, values: Array, otherwise: Any = 0.0) -> Array:
    return jnp.where(active.reshape(-1, *[1] * (values.ndim - 1)), values, otherwise)


def _misfit(found: Link | dict[str, Term]) -> Array:
    return -found.log_density() if isinstance(found, Link) else -sum(x.log_density().sum() for x in found.values())


def standardised(found: Link | dict[str, Term]) -> Array:
    """The residuals of a link or of a year's terms, end to end. Those outside a mask are 0."""
    if isinstance(found, Link):
        return found.standardised()
    return jnp.concatenate([found[name].standardised().ravel() for name in sorted(found)])


def _plain(part: Callable[[Array], Any], point: Array) -> Array:
    return _misfit(part(point))


def _residuals(part: Callable[[Array], Any], point: Array) -> Array:
    return standardised(part(point))


def _hessian(function: Callable[[Array], Array], point: Array) -> Array:
    """As `jax.hessian`, without its transpose."""
    return jax.vmap(lambda along: jax.jvp(jax.grad(function), (point,), (along,))[1])(jnp.eye(len(point)))


def _exact(part: Callable[[Array], Any], point: Array) -> Array:
    return _hessian(lambda x: _misfit(part(x)), point)


def _gauss_newton(part: Callable[[Array], Any], point: Array) -> Array:
    slopes = jax.jacfwd(partial(_residuals, part))(point)
    return slopes.T @ slopes


class Joint(NamedTuple):
    """f(θ, u) for one θ. A year that pads the end is computed as a real one, so that it is finite, and then dropped."""

    kernel: Chain
    shared: Any
    years: Years

    @classmethod
    def of(cls, kernel: Chain, parameters: Values, arrays: Years) -> "Joint":
        """Do the work that needs no state."""
        return cls(kernel, *kernel.prepared(parameters, arrays))

    def safe(self, states: Array) -> Array:
        """The states, with a real one in each year that pads."""
        return _only(self.years.active, states, states[0])

    def of_process(self, measure: Measure, states: Array) -> tuple[Any, Any]:
        """``measure(part, point)`` for the first state, and for each step. Its point is both states, end to end."""
        kernel, shared, years = self
        size, later = states.shape[1], years.active[1:]

        def step(pair: Array, before: Years, year: Years) -> Any:
            return measure(lambda x: kernel.step(shared, x[:size], x[size:], before, year), pair)

        steps = jnp.concatenate([states[:-1], states[1:]], axis=1), years.at(slice(-1)), years.at(slice(1, None))
        steps = jax.vmap(step)(*jax.tree.map(lambda leaf: _only(later, leaf, leaf[0]), steps))
        first = measure(lambda x: kernel.first(shared, x, years.at(0)), states[0])
        return first, jax.tree.map(lambda x: _only(later, x), steps)

    def of_observations(self, measure: Measure, states: Array) -> Any:
        """Likewise for each year's observations."""

        def observe(state: Array, year: Years) -> Any:
            def terms(x: Array) -> dict[str, Term]:
                return self.kernel.observe(self.shared, x, year)[0]

            if measure is not _exact:
                return measure(terms, state)
            if (known := self.kernel.observed_hessian(self.shared, state, year)) is not None:
                return known
            return _hessian(lambda x: _misfit(terms(x)) + self.kernel.tilt(self.shared, x, year), state)

        return jax.tree.map(lambda x: _only(self.years.active, x), jax.vmap(observe)(self.safe(states), self.years))

    def process_misfits(self, states: Array) -> Array:
        """By year: minus the log density of its state."""
        first, steps = self.of_process(_plain, states)
        return jnp.concatenate([first[None], steps])

    def value(self, states: Array) -> Array:
        """f itself."""
        return self.process_misfits(states).sum() + self.of_observations(_plain, states).sum()

    def residuals(self, states: Array) -> Array:
        """All the standardised residuals, end to end."""
        parts = *self.of_process(_residuals, states), self.of_observations(_residuals, states)
        return jnp.concatenate([part.ravel() for part in parts])

    def tilted(self, states: Array) -> Array:
        """What the most likely states minimise."""
        tilts = jax.vmap(lambda state, year: self.kernel.tilt(self.shared, state, year))(self.safe(states), self.years)
        return self.value(states) + _only(self.years.active, tilts).sum()

    def curvature(self, states: Array, *, gauss_newton: bool = False) -> Blocks:
        """The Hessian of f in the states, or JᵀJ of its residuals. A year that pads has an identity."""
        size = states.shape[1]
        measure = _gauss_newton if gauss_newton else _exact

        def in_blocks(part: Callable[[Array], Any], point: Array) -> Any:
            whole = measure(part, point)
            return whole if len(point) == size else (whole[:size, :size], whole[size:, :size], whole[size:, size:])

        first, (earlier, back, later) = self.of_process(in_blocks, states)
        none = jnp.zeros((1, size, size))
        own = self.of_observations(measure, states) + jnp.concatenate([first[None], later]) + jnp.concatenate([earlier, none])
        return Blocks(_only(self.years.active, own, jnp.eye(size)), jnp.concatenate([none, back]))
