"""A `lax.scan` whose stacked arrays are each written in place.

XLA fuses the writes to arrays of one shape, and such a fusion copies all of them whole in every step. So inside the
scan, arrays of one shape are told apart by extra axes of length 1. That goes for its inputs too, since the gradient
stacks their derivatives.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def _apart(tree: Any, axis: int) -> tuple[Any, Callable[[Any, int], Any]]:
    """The tree with its extra axes from `axis` on, and what removes them."""
    seen: set[tuple[int, ...]] = set()

    def extra(leaf: Any) -> int:
        shape = (1, *jnp.shape(leaf)[axis:])  # at least one, to differ from the carried arrays that a gradient stacks
        while shape in seen:
            shape = (1, *shape)
        seen.add(shape)
        return len(shape) + axis - jnp.ndim(leaf)

    def each(change: Any, tree: Any, axis: int) -> Any:
        return jax.tree.map(lambda leaf, count: change(leaf, tuple(range(axis, axis + count))), tree, counts)

    counts = jax.tree.map(extra, tree)
    return each(jnp.expand_dims, tree, axis), lambda tree, axis: each(jnp.squeeze, tree, axis)


def scan_apart(step: Callable[[Any, Any], tuple[Any, Any]], first: Any, given: Any) -> tuple[Any, Any]:
    """For a gradient it recomputes each step, which is cheaper than storing it, to compile and to run."""
    given, plain_given = _apart(given, 1)
    plain_results = []

    def turn(carried: Any, part: Any) -> tuple[Any, Any]:
        carried, results = step(carried, plain_given(part, 0))
        results, plain = _apart(results, 0)
        plain_results.append(plain)
        return carried, results

    last, results = jax.lax.scan(jax.checkpoint(turn, prevent_cse=False), first, given)
    return last, plain_results[0](results, 1)
