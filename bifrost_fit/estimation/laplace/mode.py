"""The states that minimise the joint density, by damped Newton steps.

A Hessian costs many gradients. So its factor is kept, also from one set of parameters to the next, and serves for as
long as the steps that it gives shrink fast.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.estimation.laplace.tridiagonal import Blocks, Factor

GOAL, ENOUGH = 2e-11, 2e-10
"""The longest remaining Newton step, in standard deviations of the states, should reach `GOAL`; `ENOUGH` will do."""
MOST_HESSIANS = 80
_SLOW = 0.3  # a step that shrinks the next by less asks for a new Hessian
_SHORTEST = 1e-6
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e6


class Mode(NamedTuple):
    """A mode holds the most likely states and the factor of the exact Hessian there.

    As a guess, a mode whose states are NaN asks for a cold start.
    """

    states: Array
    factor: Factor

    @classmethod
    def near(cls, states: Any) -> "Mode":
        """Return a guess that starts from these states and has no factor yet."""
        zeros: Any = np.zeros((*states.shape, states.shape[1]))
        return cls(states, Factor(zeros, zeros))


class Settled(NamedTuple):
    """This is the result of `find_mode`: the mode, and the error that the search left."""

    mode: Mode
    error: Array


class _Walk(NamedTuple):
    states: Array
    value: Array
    gradient: Array
    step: Array
    error: Array
    length: Array
    moves: Array
    done: Array


def _walk(joint: Joint, states: Array, factor: Factor) -> _Walk:
    """Step with one factor until that is slow. The loop evaluates f once in each turn, first where it stands."""

    def turn(walk: _Walk) -> _Walk:
        trial, first = walk.states - walk.length * walk.step, walk.moves < 0
        value, gradient = jax.value_and_grad(joint.penalised)(trial)
        white = factor.whitened(gradient)
        error, gain = jnp.abs(white).max(), 1e-4 * walk.length * (walk.gradient * walk.step).sum()
        lower = jnp.isfinite(error) & (value <= walk.value - gain + 1e-12 * (1 + jnp.abs(value)))
        slow = ~first & ((walk.length < 1) | (error > _SLOW * walk.error))
        done = ~(error > GOAL) | slow | ~jnp.isfinite(value)
        moved = _Walk(trial, value, gradient, factor.coloured(white), error, jnp.ones(()), walk.moves + 1, done)
        shorter = walk._replace(length=walk.length / 3, done=walk.length < _SHORTEST)
        return jax.tree.map(lambda a, b: jnp.where(first | lower, a, b), moved, shorter)

    zeros, inf = jnp.zeros_like(states), jnp.array(jnp.inf, float)
    start = _Walk(states, inf, zeros, zeros, inf, jnp.zeros(()), jnp.array(-1, jnp.int32), jnp.array(False))
    return jax.lax.while_loop(lambda walk: ~walk.done, turn, start)


def _damped(blocks: Blocks, earlier: Array) -> tuple[Factor, Array]:
    """Return the factor of the matrix and the damping that made it positive definite.

    The damping is the multiple of the diagonal that is added. It is 0 at first, and grows until the factorisation
    succeeds.
    """
    sizes = jnp.abs(jnp.diagonal(blocks.own, axis1=1, axis2=2))
    ridge = (sizes + 1e-12 * sizes.max())[..., None] * jnp.eye(sizes.shape[1])

    def failed(state: tuple[Factor, Array]) -> Array:
        return ~jnp.isfinite(state[0].root[-1].sum()) & (state[1] < _MOST_DAMPING)

    def again(state: tuple[Factor, Array]) -> tuple[Factor, Array]:
        raised = jnp.where(state[1] > 0, 10 * state[1], jnp.maximum(earlier / 10, _LEAST_DAMPING))
        damping = jnp.where(state[1] < 0, 0.0, raised)
        return Factor.of(blocks._replace(own=blocks.own + damping * ridge)), damping

    return jax.lax.while_loop(failed, again, (Factor(jnp.full_like(ridge, jnp.nan), ridge), jnp.array(-1.0, float)))


def find_mode(joint: Joint, guess: Mode) -> tuple[Mode, Array]:
    """Return the most likely states and the error that is left.

    The error is infinite unless the Hessian is positive definite at those states.
    """
    cold = ~jnp.isfinite(guess.states[0]).all()
    states = jnp.where(cold, joint.kernel.starts(joint.shared, joint.years), guess.states)
    factor = jax.tree.map(lambda x: jnp.where(cold | ~jnp.isfinite(guess.factor.root[-1].sum()), 0.0, x), guess.factor)

    def turn(state: tuple[Mode, Array, Array, Array, Array]) -> tuple[Mode, Array, Array, Array, Array]:
        mode, earlier, damping, count, _ = state
        walk = _walk(joint, *mode)
        factor, damping = _damped(joint.curvature(walk.states), damping)
        left = jnp.abs(factor.whitened(walk.gradient)).max()
        error = jnp.where((damping == 0) & jnp.isfinite(walk.value + left), left, jnp.inf)
        stuck = (count > 0) & ((walk.moves == 0) | ((error < 1e-7) & (error > earlier / 2)))
        done = ~(left > ENOUGH) | stuck | ~jnp.isfinite(walk.value) | (count + 1 >= MOST_HESSIANS)
        return Mode(walk.states, factor), error, damping, count + 1, done

    start = Mode(states, factor), jnp.array(jnp.inf, float), jnp.zeros(()), jnp.zeros((), jnp.int32), jnp.array(False)
    mode, error, *_ = jax.lax.while_loop(lambda state: ~state[-1], turn, start)
    return mode, error
