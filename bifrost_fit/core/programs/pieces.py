"""A loop in a few large CPU kernels, for a `Program` that is `in_pieces`.

XLA makes one kernel of a whole loop, or else dispatches each small operation by itself. The time to compile a kernel
grows faster than its size, and uses one core. So a long loop is kept open, and its parts become loops of one turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def open_loop(more: Callable[[Any], Array], turn: Callable[[Any], Any], start: Any) -> Any:
    """A `lax.while_loop` that does not become one kernel, since its condition holds a sort."""
    return jax.lax.while_loop(lambda state: jnp.sort(jnp.stack([more(state), False]))[1], turn, start)


def piece(needed: Array, work: Callable[[Any], Any], earlier: Any) -> Any:
    """``work(earlier)`` as one kernel, with the shapes of `earlier`. XLA must not know whether it is `needed`."""
    return jax.lax.while_loop(
        lambda state: state[0], lambda state: (jnp.array(False), work(state[1])), (needed, earlier)
    )[1]
