"""Solves x = x + change(x) by repeating it, and differentiates the root implicitly. The sweeps must contract.

`jax.lax.custom_root` would trace `change` several times over. Here the parameters ride along with x in the linear
solve, so a derivative costs one more copy of it, and the time to compile stays bearable.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

TOLERANCE = 1e-13
MAX_SWEEPS = 400

Change = Callable[[Any, Any, Array], Array]
"""Of parameters, data and x. Only the parameters carry derivatives."""


def _sweep(change: Callable[[Array], Array], start: Array, floor: float) -> tuple[Array, Array]:
    """Repeat x += change(x), and return the root and the last change relative to its largest entry plus `floor`."""

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        moved = change(state[0])
        x = state[0] + moved
        return x, jnp.abs(moved).max() / (floor + jnp.abs(x).max()), state[2] + 1

    first = (start, jnp.array(jnp.inf), jnp.array(0))
    return jax.lax.while_loop(lambda state: (state[1] > TOLERANCE) & (state[2] < MAX_SWEEPS), step, first)[:2]


def _linear(matvec: Callable[[Array], Array], right: Array) -> Array:
    """Return the x with matvec(x) = right. Sweeps that do not settle give NaN, never a wrong derivative."""
    root, error = _sweep(lambda x: right - matvec(x), right, 1e-300)
    return jnp.where(error <= 1000 * TOLERANCE, root, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_by_sweeps(change: Change, parameters: Any, data: Any, guess: Array) -> tuple[Array, Array]:
    """Return the root of `change`, and the relative size of the last change."""
    return _sweep(partial(change, parameters, data), guess, 1.0)


@solve_by_sweeps.defjvp
def _derivative(change: Change, given: Any, tangents: Any) -> Any:
    parameters, data, _ = given
    root, error = solve_by_sweeps(change, *given)

    both, unravel = ravel_pytree((parameters, root))

    def residual(both: Array) -> Array:
        parameters, x = unravel(both)
        return jnp.concatenate([both[: -root.size], -change(parameters, data, x).ravel()])

    moved = jax.lax.custom_linear_solve(
        lambda direction: jax.jvp(residual, (both,), (direction,))[1],
        jnp.pad(ravel_pytree(tangents[0])[0], (0, root.size)),
        _linear,
        lambda _, right: _linear(lambda weights: jax.vjp(residual, both)[1](weights)[0], right),
    )
    return (root, error), (unravel(moved)[1], jnp.zeros_like(error))
