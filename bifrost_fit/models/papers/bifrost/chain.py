"""Solves equations that form a chain of small blocks, one for each year, and differentiates the root implicitly.

The equations of year y are g(x[:, y]) − link @ x[:, y + 1] = 0: its own unknowns, and linearly those of the next year.
A year marked `last` stands in for its own successor. Newton's matrix is then block bidiagonal, so a step costs one
small inverse for each year and one short recursion. Nothing here calls LAPACK or scatters, which would keep XLA from
compiling the enclosing loops into one kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

TOLERANCE = 1e-12
LAST_FROM, GAIN = 1e-6, 1e-4
"""Newton's method squares the error, so a step from below `LAST_FROM` is the last. Its matrix then serves for the
derivatives too, if it is from where the error was at most `GAIN` times the first."""
MAX_STEPS = 100
FAST = 0.1
"""An earlier matrix serves while each step leaves less than this share of the error."""
LEAST_REACH, MOST_REACH = 0.02, 1.5  # limits on the change of an unknown in one step; the unknowns are logarithms

Unknowns = Float[Array, "unknown year"]
Blocks = Float[Array, "unknown unknown year"]


def _times(blocks: ArrayLike, vector: Array) -> Array:
    return jnp.multiply(blocks, vector).sum(axis=1)


def _inverse(blocks: Blocks) -> Blocks:
    """Invert each year's block by Gauss-Jordan elimination in place.

    It needs no pivoting, since each equation is led by its own unknown.
    """
    index = jnp.arange(len(blocks))

    def eliminate(k: Array, a: Blocks) -> Blocks:
        row, column = (jax.lax.dynamic_index_in_dim(a, k, axis, allow_negative_indices=False) for axis in (0, 1))
        pivot = jax.lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False)
        in_row, in_column = (index == k)[:, None, None], (index == k)[None, :, None]
        row = jnp.where(in_column, 1.0, row) / pivot
        return jnp.where(in_row, row, jnp.where(in_column, 0.0, a) - column * row)

    return jax.lax.fori_loop(0, len(blocks), eliminate, blocks)


def _recursion(gain: Blocks, offset: Unknowns, *, reverse: bool) -> Unknowns:
    """Return z, where z[y] = offset[y] + gain[y] @ z[y − 1]. With `reverse`, z[y + 1] takes the place of z[y − 1]."""

    def step(carried: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        value = year[1] + _times(year[0], carried)
        return value, value

    years = (jnp.moveaxis(gain, -1, 0), offset.T)
    return jax.lax.scan(step, jnp.zeros(len(offset)), years, reverse=reverse)[1].T


class Root(NamedTuple):
    """A root holds the unknowns, and the inverse of each year's block of Newton's matrix there."""

    x: Unknowns
    inverse: Blocks


class _Factors(NamedTuple):
    inverse: Blocks
    gain: Blocks
    """How a year's unknowns follow those of the next; zero in a last year."""

    @classmethod
    def of(cls, inverse: Blocks, link: np.ndarray, last: Bool[Array, " year"]) -> "_Factors":
        return cls(inverse, ~last * (inverse[:, :, None] * link[:, :, None]).sum(axis=1))

    def solve(self, right: Unknowns) -> Unknowns:
        return _recursion(self.gain, _times(self.inverse, right), reverse=True)

    def solve_transposed(self, right: Unknowns) -> Unknowns:
        carried = _recursion(jnp.roll(self.gain.swapaxes(0, 1), 1, axis=-1), right, reverse=False)
        return _times(self.inverse.swapaxes(0, 1), carried)


class _Newton(NamedTuple):
    x: Unknowns
    change: Unknowns
    reach: Float[Array, " year"]
    error: Array
    goal: Array
    inverse: Blocks
    steps: Array


def linked(link: np.ndarray, last: Bool[Array, " year"], x: Unknowns) -> Unknowns:
    """Return link @ x[:, y + 1] for each year y, which is what g equals at the root."""
    return _times(link[:, :, None], jnp.where(last, x, jnp.roll(x, -1, axis=1)))


def _goal(first_error: Array) -> Array:
    return jnp.clip(GAIN * first_error, TOLERANCE, LAST_FROM)


def _approached(errors: Callable[[Unknowns], Unknowns], factors: _Factors, x: Unknowns) -> tuple[Unknowns, Array]:
    """Take Newton steps with an earlier matrix, and return where they lead and the goal for the error.

    The steps stop once the next one should reach that goal.
    """

    def step(state: tuple[Unknowns, Unknowns, Array, Array, Array]) -> tuple[Unknowns, Unknowns, Array, Array, Array]:
        x, change, earlier, goal, _ = state
        left = errors(x - change)
        error, then = jnp.abs(left).max(), factors.solve(left)
        goal = jnp.where(jnp.isinf(earlier), _goal(error), goal)
        fast = (error < FAST * earlier) & (jnp.abs(then).max() < MOST_REACH / 5)
        more = fast & (2 * error * jnp.maximum(error / earlier, 10 * error) > goal)
        return jnp.where(error < earlier, x - change, x), jnp.where(fast, then, 0.0), error, goal, more

    start = x, jnp.zeros_like(x), jnp.array(jnp.inf, float), jnp.zeros(()), jnp.array(True)
    x, change, _, goal, _ = jax.lax.while_loop(lambda state: state[-1], step, start)
    return x - change, goal


def find_root(
    equations: Callable[[Unknowns], Unknowns],
    link: np.ndarray,
    last: Bool[Array, " year"],
    guess: Unknowns,
    inverse: Blocks | None = None,
) -> Root:
    """Search for the root by Newton's method, and return where the search ended: check that with `linked`.

    No argument may carry a derivative. The final year must be marked `last`. `inverse` is that of an earlier `Root`, or
    zeros.
    """
    size, goal = len(guess), jnp.zeros(())
    equations = jax.jit(equations)  # traced once
    if inverse is not None:
        guess, goal = _approached(
            lambda x: equations(x) - linked(link, last, x), _Factors.of(inverse, link, last), guess
        )

    def newton(state: _Newton) -> _Newton:
        x = state.x - state.change
        directions = jnp.broadcast_to(jnp.eye(size)[:, :, None], (size, *x.shape))
        value, blocks = jax.vmap(lambda along: jax.jvp(equations, (x,), (along,)), out_axes=(None, 1))(directions)
        inverse = _inverse(blocks - last * link[:, :, None])
        error = value - linked(link, last, x)
        change = _Factors.of(inverse, link, last).solve(error)
        # A capped catch makes an equation S-shaped, and Newton steps then cycle. So a year whose step undoes much of
        # its last one gets half the reach, as in a bisection, and regains it slowly.
        turned = (change * state.change).sum(axis=0) < -0.5 * (state.change**2).sum(axis=0)
        reach = jnp.where(turned, jnp.abs(state.change).max(axis=0) / 2, 1.2 * state.reach)
        reach = jnp.clip(reach, LEAST_REACH, MOST_REACH)
        change = change / jnp.maximum(1.0, jnp.abs(change).max(axis=0) / reach)
        error = jnp.abs(error).max()
        goal = jnp.where(state.goal > 0, state.goal, _goal(error))
        return _Newton(x, change, reach, error, goal, inverse, state.steps + 1)

    reach, empty = jnp.full(len(last), MOST_REACH), jnp.zeros((size, *guess.shape))
    end = jax.lax.while_loop(
        lambda state: (state.error > state.goal) & (state.steps < MAX_STEPS),
        newton,
        _Newton(guess, jnp.zeros_like(guess), reach, jnp.array(jnp.inf), goal, empty, jnp.array(0)),
    )
    return Root(end.x - end.change, end.inverse)


def following(
    equations: Callable[[Unknowns], Unknowns], link: np.ndarray, last: Bool[Array, " year"], root: Root
) -> Unknowns:
    """Return the root's unknowns, with their derivatives with respect to all that the equations close over."""
    factors = _Factors.of(root.inverse, link, last)

    def tangent_solve(matvec: Callable[[Unknowns], Unknowns], right: Unknowns) -> Unknowns:
        return jax.lax.custom_linear_solve(
            matvec, right, lambda _, b: factors.solve(b), lambda _, b: factors.solve_transposed(b)
        )

    return jax.lax.custom_root(lambda x: equations(x) - linked(link, last, x), root.x, lambda _, x: x, tangent_solve)
