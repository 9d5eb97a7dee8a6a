"""The joint negative log density of states and observations at one set of parameters, and its curvature."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.estimation.laplace.tridiagonal import Blocks
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.transitions import Density
from bifrost_fit.statespace.years import Years

Part = Callable[..., Density | dict[str, Term]]
"""A piece of the model, as a function of the one state or the two that it holds."""
Measure = Callable[..., Any]
"""``measure(part, *states)``."""


def only(active: AnyArray, values: Array, otherwise: Any = 0.0) -> Array:
    """Return the values of the active years, and `otherwise` in the rest."""
    return jnp.where(active.reshape(-1, *[1] * (values.ndim - 1)), values, otherwise)


def misfit(part: Part, *states: Array) -> Array:
    """Return minus the log density of a part."""
    if isinstance(found := part(*states), Density):
        return -found.log_density()
    return -sum((term.log_density().sum() for term in found.values()), jnp.zeros(()))


def residuals(part: Part, *states: Array) -> Array:
    """Return the standardised residuals of a part as one vector. Those outside a mask are 0."""
    if isinstance(found := part(*states), Density):
        return jnp.concatenate([found.standardised(), *found.extra_residuals])
    return jnp.concatenate([found[name].standardised().ravel() for name in sorted(found)])


def slopes_along_each(function: Callable[[Array], Any], point: Array) -> Any:
    """Return the derivatives along each element of the point, with that axis first."""
    return jax.vmap(lambda along: jax.jvp(function, (point,), (along,))[1])(jnp.eye(len(point)))


def exact_hessian(part: Part, *states: Array) -> Any:
    """Return the Hessian in one state. For a step, return its blocks: in the earlier, across, and in the later."""
    own = slopes_along_each(jax.grad(partial(misfit, part, *states[:-1])), states[-1])
    if len(states) == 1:
        return own
    earlier, across = slopes_along_each(lambda x: jax.grad(partial(misfit, part), (0, 1))(x, states[1]), states[0])
    return earlier, across.T, own


def gauss_newton_hessian(part: Part, *states: Array) -> Any:
    """Return the same blocks as `exact_hessian`, of JᵀJ."""
    later = slopes_along_each(partial(residuals, part, *states[:-1]), states[-1])
    if len(states) == 1:
        return later @ later.T
    earlier = slopes_along_each(lambda x: residuals(part, x, states[1]), states[0])
    return earlier @ earlier.T, later @ earlier.T, later @ later.T


class Joint(NamedTuple):
    """f(θ, u) for one θ. A year that pads the end is computed as a real one, so that it is finite, and then dropped."""

    kernel: StateSpaceModel
    shared: Any
    years: Years

    @classmethod
    def of(cls, kernel: StateSpaceModel, parameters: Values, arrays: Years) -> "Joint":
        """Do the work that needs no state."""
        return cls(kernel, *kernel.prepared(parameters, arrays))

    def safe(self, states: Array) -> Array:
        """Return the states, with a real one in each year that pads."""
        return only(self.years.active, states, states[0])

    def first(self) -> Part:
        """Return the density of the first state."""
        return partial(self.kernel.first_density, self.shared, year=self.years.at(0))

    def step(self, before: Years, year: Years) -> Part:
        """Return the density of a year's state, given the one before."""
        return partial(self.kernel.step_density, self.shared, year=before, next_year=year)

    def observed(self, year: Years) -> Part:
        """Return a year's observations, as a function of its state."""
        return lambda state: self.kernel.observe_vector(self.shared, state, year)[0]

    def mode_penalty(self, state: Array, year: Years) -> Any:
        """Return the model's penalty on a year's state."""
        return self.kernel.mode_penalty(self.shared, self.kernel.layout.unpack(state), year)

    def of_process(self, measure: Measure, states: Array) -> tuple[Any, Any]:
        """Return a measure of the first state, and of each step."""

        def step(earlier: Array, state: Array, before: Years, year: Years) -> Any:
            return measure(self.step(before, year), earlier, state)

        later = self.years.active[1:]
        steps = states[:-1], states[1:], self.years.at(slice(-1)), self.years.at(slice(1, None))
        steps = jax.vmap(step)(*jax.tree.map(lambda leaf: only(later, leaf, leaf[0]), steps))
        return measure(self.first(), states[0]), jax.tree.map(lambda x: only(later, x), steps)

    def _by_year(self, function: Callable[[Array, Years], Any], states: Array) -> Any:
        return jax.tree.map(lambda x: only(self.years.active, x), jax.vmap(function)(self.safe(states), self.years))

    def of_observations(self, measure: Measure, states: Array) -> Any:
        """Return a measure of each year's observations."""
        return self._by_year(lambda state, year: measure(self.observed(year), state), states)

    def process_misfits(self, states: Array) -> Array:
        """Return for each year minus the log density of its state."""
        first, steps = self.of_process(misfit, states)
        return jnp.concatenate([first[None], steps])

    def penalised_misfit(self, state: Array, year: Years) -> Array:
        """Return minus the log density of a year's observations, plus the model's penalty."""
        return misfit(self.observed(year), state) + self.mode_penalty(state, year)

    def penalised(self, states: Array) -> Array:
        """Return what the most likely states minimise: f itself, unless the model has a penalty."""
        return self.process_misfits(states).sum() + self._by_year(self.penalised_misfit, states).sum()

    def all_residuals(self, states: Array) -> Array:
        """Return all standardised residuals as one vector: the first state, the steps, the observations."""
        parts = *self.of_process(residuals, states), self.of_observations(residuals, states)
        return jnp.concatenate([part.ravel() for part in parts])

    def least_noise(self, states: Array) -> Array:
        """Return for each state its smallest standard deviation in any year, given the state before."""
        later = self.of_process(gauss_newton_hessian, states)[1][2]
        return jax.lax.rsqrt(jnp.diagonal(later, axis1=1, axis2=2).max(axis=0))

    def _observed_hessian(self, state: Array, year: Years) -> Array:
        known = self.kernel.observed_hessian(self.shared, self.kernel.layout.unpack(state), year)
        return slopes_along_each(jax.grad(partial(self.penalised_misfit, year=year)), state) if known is None else known

    def curvature(self, states: Array, *, gauss_newton: bool = False) -> Blocks:
        """Return the Hessian of f in the states, or JᵀJ of its residuals. A year that pads has an identity."""
        first, (earlier, back, later) = self.of_process(gauss_newton_hessian if gauss_newton else exact_hessian, states)
        own = (
            self.of_observations(gauss_newton_hessian, states)
            if gauss_newton
            else self._by_year(self._observed_hessian, states)
        )
        none = jnp.zeros_like(own[:1])
        own += jnp.concatenate([first[None], later]) + jnp.concatenate([earlier, none])
        return Blocks(only(self.years.active, own, jnp.eye(len(first))), jnp.concatenate([none, back]))
