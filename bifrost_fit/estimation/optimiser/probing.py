"""Fits of a large model without states, in one program: its loop either searches, or evaluates at given points.

The exact Hessian of such a model takes twice as long to compile as its search. Differences of the exact gradient need
no more code, and a fit still takes only a few calls from Python, so that threads run side by side.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.programs.pieces import open_loop, piece
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import NO_HESSIAN, StaticSpec, Task, flat_series, objective
from bifrost_fit.estimation.optimiser import differences
from bifrost_fit.estimation.optimiser.curvature import Curvature
from bifrost_fit.estimation.optimiser.descent import Descent, Frame, Search, Trial, advance_with, begin_with, finish
from bifrost_fit.modelling.protocol import Found

NEAR = 1e-7
"""A search ends when it expects to gain less than this. Newton steps do the rest in fewer evaluations."""


class _State(NamedTuple):
    search: Search
    left: Array
    at: Curvature
    rows: Array


@partial(Program, in_pieces=True)
def _run(
    spec: StaticSpec, task: Task, arrays: Any, points: Array, count: Array, guess: Any
) -> tuple[Descent, Any, Array]:
    """Run the search if `count` is 0, and otherwise evaluate the model at the first `count` points.

    The results are the end of the search, all that is known at the first point, and a row for each point that holds the
    gradient followed by the series.
    """
    frame, searching = Frame.of(task), count == 0

    @jax.jit  # traced once, for its shapes and for the loop
    def evaluate(point: Array, solution: Any) -> Curvature:
        (value, score), gradient = jax.value_and_grad(objective, 1, has_aux=True)(
            spec, point, task, arrays, Found(solution)
        )
        found, parts = score.evaluation, (value, score.terms, score.prior)
        residual, series = jnp.asarray(found.residual, float), flat_series(found)
        return Curvature(*parts, residual, gradient, None, series, None, found.terms)  # type: ignore[arg-type]

    def more(state: _State) -> Array:
        return jnp.where(searching, ~state.search.done, state.left > 0)

    def turn(state: _State) -> _State:
        search, needed, place = state.search, more(state), jnp.maximum(state.left - 1, 0)

        def settle(earlier: tuple[Array, Any]) -> tuple[Array, Any]:
            point = jnp.where(
                searching, frame.point(search.trial), jax.lax.dynamic_index_in_dim(points, place, 0, False)
            )
            return point, spec.kernel.settle(spec.by_name(task.to_values(point, jnp)), arrays, earlier[1])

        def advance(search: Search) -> Search:
            found = Trial(at.objective, at.gradient, at.residual, solution)
            return advance_with(found, task, frame, search, costly=False, near=NEAR)

        point, solution = piece(needed, settle, (search.position, search.solution))
        at = piece(needed, lambda _: evaluate(point, solution), state.at)
        rows = jax.lax.dynamic_update_index_in_dim(state.rows, differences.moving(at, jnp), place, 0)
        return _State(piece(searching, advance, search), place, at, rows)

    blank = jax.tree.map(jnp.zeros_like, evaluate.eval_shape(points[0], guess))
    rows = jnp.zeros((len(points), points[0].size + blank.series.size))
    end = open_loop(more, turn, _State(begin_with(guess, task, costly=False), count, blank, rows))
    return finish(frame, end.search, task), end.at, end.rows


def _call(
    spec: StaticSpec, task: Task, arrays: Any, points: np.ndarray, guess: Any
) -> tuple[Descent, Curvature, np.ndarray]:
    padded = np.pad(points, [(0, len(task.free) + 1 - len(points)), (0, 0)])
    spec, arguments = spec.simplest(task), (task, arrays, padded, np.int64(len(points)), guess)
    end, at, rows = _run(spec, *arguments)
    return end, at, np.asarray(rows)[: len(points)]


def _descend(spec: StaticSpec, task: Task, arrays: Any) -> Descent:
    return _call(spec, task, arrays, np.zeros((0, len(task.free))), spec.first_guess(arrays))[0]


def _curvature(spec: StaticSpec, task: Task, arrays: Any, point: np.ndarray, guess: Any) -> Curvature:
    """Return the curvature at a point, from differences of the gradient.

    The kernel's `spreads` take one step together. No two of them share a term, and their other derivatives follow from
    the symmetry of the Hessian.
    """
    size, step = len(point), differences.steps(task, point, np)
    wanted = task.free & (task.hessian > NO_HESSIAN)
    spread = wanted & [name.startswith(getattr(spec.kernel, "spreads", ())) for name in spec.names]
    moves = np.diag(step)[wanted & ~spread]

    def at_points(*points: Any) -> tuple[Curvature, np.ndarray]:
        return _call(spec, task, arrays, np.vstack(points), guess)[1:]

    at, found = at_points(point, point + moves, *[point + step * spread] * bool(spread.any()))
    rest = task._replace(free=wanted & ~spread)
    rows = differences.all_rows(rest, step, found[0], found[1:][: len(moves)], lambda: at_points(point + 2 * moves)[1])
    hessian, series_gradient = np.hsplit(rows, [size])
    hessian[spread] = (hessian.T + np.diag((found[-1] - found[0])[:size] / step))[spread]
    return at._replace(hessian=(hessian + hessian.T) / 2, series_gradient=series_gradient)


class Probing:
    """This is the `Strategy`, on a CPU, for a kernel that says it is `large`."""

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        return stacks.mapped(partial(_descend, spec), tasks, arrays)

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return stacks.mapped(partial(_curvature, spec), tasks, arrays, points, guesses)
