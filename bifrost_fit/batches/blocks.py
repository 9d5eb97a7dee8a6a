"""Strategies whose programs take a block of fits at a time, and the one that loops over them on a CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.scanning import scan_apart
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.curvature import Curvature, curvature
from bifrost_fit.estimation.optimiser.descent import Descent, descend


class InBlocks:
    """This is the base of strategies whose programs take a fixed number of fits, whatever number is asked for."""

    def __init__(self, arrays: Any) -> None:
        # Remembered, because a single member of a stack no longer shows which of its leaves are shared.
        self._varying = jax.tree.map(lambda leaf: len(leaf) > 1, arrays)

    def _block(self, first: int, size: int, tasks: Task, arrays: Any, *rest: Any) -> tuple[Any, ...]:
        """Return the arguments for `size` fits, from the fit `first` on.

        Places left over repeat the last fit with no free parameter, which costs little.
        """
        count = stacks.count(tasks, arrays, rest)
        places = np.arange(first, first + size)

        def filled(leaf: np.ndarray) -> np.ndarray:
            return leaf[np.minimum(places, len(leaf) - 1)]

        tasks, rest = jax.tree.map(filled, (tasks, rest))
        arrays = jax.tree.map(lambda leaf, varies: filled(leaf) if varies else leaf, arrays, self._varying)
        return tasks._replace(free=tasks.free & (places < count)[:, None]), arrays, *rest

    def _in_blocks(self, run: Callable[..., Any], size: int, *arguments: Any) -> Any:
        count = stacks.count(arguments)
        results = [run(*self._block(first, size, *arguments)) for first in range(0, count, size)]
        return jax.tree.map(lambda *leaves: np.concatenate([np.asarray(leaf) for leaf in leaves])[:count], *results)


def _looped(function: Callable[..., Any], spec: StaticSpec, used: Any, *arguments: Any) -> Any:
    """Apply a function to each fit of a block in a compiled loop. The results after the first `used` are zeros."""

    @jax.jit  # traced once, for its shapes and for the loop
    def one(index: Any) -> Any:
        def pick(leaf: Any) -> Any:
            return leaf[0] if len(leaf) == 1 else jax.lax.dynamic_index_in_dim(leaf, index, keepdims=False)

        return function(spec, *jax.tree.map(pick, arguments))

    def turn(_: None, index: Any) -> tuple[None, Any]:
        blank = jax.tree.map(jnp.zeros_like, one.eval_shape(index))
        return None, jax.lax.cond(index < used, one, lambda _: blank, index)

    return scan_apart(turn, None, np.arange(stacks.count(arguments)))[1]


_descend_looped = Program(partial(_looped, descend))
_curvature_looped = Program(partial(_looped, curvature))


class Looped(InBlocks):
    """This strategy loops over fits in one program, for models so small that a call costs as much as a fit."""

    BLOCK = 64

    def _block(self, first: int, size: int, tasks: Task, arrays: Any, *rest: Any) -> tuple[Any, ...]:
        return np.int64(stacks.count(tasks, arrays, rest) - first), *super()._block(first, size, tasks, arrays, *rest)

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        guesses = stacks.shared(spec.first_guess(stacks.member(arrays, 0)))
        _curvature_looped.prepare(spec, *self._block(0, self.BLOCK, tasks, arrays, tasks.values, guesses))
        return self._in_blocks(partial(_descend_looped, spec), self.BLOCK, tasks, arrays)

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return self._in_blocks(partial(_curvature_looped, spec), self.BLOCK, tasks, arrays, points, guesses)
