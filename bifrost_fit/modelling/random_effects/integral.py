"""The Laplace approximation: nll = f(û) + ½ log det H − (n/2) log 2π, where û minimises the joint misfit f.

The search for û is not differentiated. Two more Newton steps from its end, with the Hessian held constant, have the
first and second derivatives of û. So the result has an exact gradient and an exact Hessian in the parameters.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.random_effects.blocks import Factor, Matrices, Places, Vector, hessian_blocks

_GOAL = 1e-10
"""The search ends when its next step is this short, in standard deviations of the effects."""
_MOST_STEPS = 200
_SHORTEST_STEP = 1e-9
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e8
_AT_ONCE = 8


class Joint(NamedTuple):
    """The joint negative log density of effects and observations, at one set of parameters."""

    misfit: Callable[[Vector], Array]
    places: Places
    cells: int
    """The number of observations."""

    def hessian(self, effects: Vector) -> Matrices:
        """Return the blocks of its Hessian."""
        return hessian_blocks(jax.grad(self.misfit), effects, self.places, self.cells)

    def factor(self, effects: Vector) -> Factor:
        """Return the factor of its Hessian."""
        return Factor.of(self.hessian(effects), self.places)


def _damped(matrices: Matrices, places: Places) -> tuple[Factor, Array]:
    """Return a factor, with a ridge in each block that is not positive definite; and whether any needed one."""
    sizes = jnp.abs(jnp.diagonal(matrices, axis1=1, axis2=2))
    ridge = (sizes + 1e-8)[..., None] * jnp.eye(sizes.shape[1])

    def failed(roots: Matrices) -> Array:
        return ~jnp.isfinite(roots).all(axis=(1, 2))

    def again(state: tuple[Matrices, Array]) -> tuple[Matrices, Array]:
        roots, damping = state
        raised = jnp.where(damping < 0, 0.0, jnp.maximum(10 * damping, _LEAST_DAMPING))
        damping = jnp.where(failed(roots), raised, damping)
        return Factor.of(matrices + damping[:, None, None] * ridge, places).roots, damping

    roots, damping = jax.lax.while_loop(
        lambda state: (failed(state[0]) & (state[1] < _MOST_DAMPING)).any(),
        again,
        (jnp.full_like(matrices, jnp.nan), jnp.full(len(matrices), -1.0, float)),
    )
    return Factor(roots, places), (damping > 0).any()


class Search(NamedTuple):
    """Where the search for the most likely effects stands."""

    effects: Vector
    roots: Matrices
    error: Array
    """The length of the last Newton step. It is infinite unless the Hessian was positive definite."""
    steps: Array
    done: Array


def find_mode(joint: Joint, start: Vector) -> Search:
    """Minimise the misfit by Newton steps, each shortened until it leads downhill."""

    def step(search: Search) -> Search:
        value, gradient = jax.value_and_grad(joint.misfit)(search.effects)
        factor, was_damped = _damped(joint.hessian(search.effects), joint.places)
        white = factor.whitened(gradient)
        move, left = factor.coloured(white), jnp.abs(white).max()
        only_rounding = (left < 1e-7) & (left > search.error / 2)
        arrived = ~(left > _GOAL) | only_rounding | ~jnp.isfinite(value + left)

        def too_long(length: Array) -> Array:
            enough = value - 1e-4 * length * (white**2).sum() + 1e-12 * (1 + jnp.abs(value))
            return ~(joint.misfit(search.effects - length * move) <= enough) & (length > _SHORTEST_STEP)

        length = jax.lax.while_loop(too_long, lambda length: length / 3, jnp.where(arrived, 0.0, jnp.ones(())))
        done = (length <= _SHORTEST_STEP) | (search.steps >= _MOST_STEPS)
        effects = jnp.where(done, search.effects, search.effects - length * move)
        error = jnp.where(was_damped | ~jnp.isfinite(value + left), jnp.inf, left)
        return Search(effects, factor.roots, error, search.steps + 1, done)

    roots = jnp.zeros((*joint.places.shape, joint.places.shape[1]))
    first = Search(start, roots, jnp.array(jnp.inf, float), jnp.zeros((), jnp.int32), jnp.array(False))
    return jax.lax.while_loop(lambda search: ~search.done, step, first)


def _is_block_diagonal(joint: Joint, effects: Vector, factor: Factor) -> Array:
    """Return whether the blocks hold the whole Hessian here, by its product with one arbitrary vector."""
    white = np.random.default_rng(0).standard_normal(len(effects))
    product = jax.jvp(jax.grad(joint.misfit), (effects,), (factor.coloured(jnp.asarray(white)),))[1]
    return jnp.abs(factor.whitened(product) - white).max() < 1e-4


class Integral(NamedTuple):
    """The most likely effects, and what integrating over them adds to the misfit there."""

    effects: Vector
    volume: Array
    error: Array


def integrated(joint: Joint, held: Joint, start: Vector) -> Integral:
    """Integrate the effects out. `held` is `joint` with its parameters held constant."""
    found = find_mode(held, jax.lax.stop_gradient(start))
    effects, factor = found.effects, Factor(found.roots, joint.places)
    for _ in range(2):
        effects -= factor.solve(jax.grad(joint.misfit)(effects))
    volume = joint.factor(effects).half_log_determinant() - len(effects) * math.log(2 * math.pi) / 2
    error = found.error
    if len(joint.places) > 1:
        error = jnp.where(_is_block_diagonal(held, found.effects, factor), error, jnp.inf)
    return Integral(effects, volume, error)


def variance_of(function: Callable[[Vector], Array], effects: Vector, factor: Factor) -> Array:
    """Return the variance that the effects give each entry of a function of them, by the delta method."""
    values, along = jax.linearize(function, effects)
    count = len(effects)
    if len(values) <= count:
        back = jax.linear_transpose(along, effects)

        def of_entry(entry: Array) -> Array:
            return (factor.whitened(back((jnp.arange(len(values)) == entry).astype(float))[0]) ** 2).sum()

        return jax.lax.map(of_entry, jnp.arange(len(values)), batch_size=_AT_ONCE)

    def add(effect: Array, total: Array) -> Array:
        return total + along(factor.coloured((jnp.arange(count) == effect).astype(float))) ** 2

    return jax.lax.fori_loop(0, count, add, jnp.zeros_like(values))
