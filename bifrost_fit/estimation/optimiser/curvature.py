"""All that is known at one point: the objective, its exact gradient and Hessian, and how the derived series move."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.estimation.objective import StaticSpec, Task, flat_series, objective
from bifrost_fit.estimation.optimiser.differences import ValueAndGrad, all_rates, given_states
from bifrost_fit.modelling.protocol import Term

WIDTH = 6
"""One evaluation gives this many rows of the Hessian."""


class Curvature(NamedTuple):
    """This holds the objective at one point, or at a stack of points, with its derivatives and the derived series.

    Derivatives are on the working scale, and are 0 for fixed parameters. A compiled program fills the record with JAX
    arrays; a `Strategy` returns it with the NumPy arrays that the types name.
    """

    objective: Float[np.ndarray, "*batch"]
    terms: Float[np.ndarray, "*batch term"]
    prior: Float[np.ndarray, "*batch"]
    residual: Float[AnyArray, "*batch"]
    """This is the largest error that the model's inner solve left."""
    gradient: Float[np.ndarray, "*batch parameter"]
    hessian: Float[np.ndarray, "*batch parameter parameter"]
    series: Float[np.ndarray, "*batch entry"]
    """These are the derived series, in the order of `flat_series`."""
    series_gradient: Float[np.ndarray, "*batch parameter entry"]
    """These are the derivatives of `series`, with one row for each parameter."""
    cells: dict[str, Term]
    series_variance: Float[np.ndarray, "*batch entry"] | None = None
    """This is the variance that the states alone give each entry of `series`, if the model has states."""
    states: Any = None
    """These are the most likely states, by year and state, or None if the model has none."""
    effects: Any = None
    """These are the most likely random effects, as one vector, or None if the model has none."""

    @classmethod
    def of_rates(cls, centre: ValueAndGrad, rows: Any, cells: dict[str, Term], series_variance: Any) -> "Curvature":
        """Build the record from one evaluation and `rows`, the derivatives of `differences.moving` by parameter."""
        size = len(rows)
        hessian, moves = (rows[:, :size] + rows[:, :size].T) / 2, rows[:, size:]
        return cls(*centre[:5], hessian, centre.series, moves, cells, series_variance, centre.mode.states)  # type: ignore[arg-type]


def curvature(spec: StaticSpec, task: Task, arrays: Any, point: Array, guess: Any) -> Curvature:
    """Differentiate the gradient along the free parameters, a few in each turn, so that fixed ones cost nothing.

    Each turn repeats the evaluation. Keeping its intermediates instead would double the time to compile.
    """
    if spec.has_states:
        centre, rows = all_rates(spec, task, arrays, point, guess)
        return Curvature.of_rates(centre, rows, *given_states(spec, task.to_values(point, jnp), arrays, centre.mode))

    def first_order(point: Array) -> tuple[tuple[Array, Array], Any]:
        (value, score), gradient = jax.value_and_grad(objective, argnums=1, has_aux=True)(
            spec, point, task, arrays, guess
        )
        return (gradient, flat_series(score.evaluation)), (value, score)

    def along(direction: Array) -> Curvature:
        (gradient, series), (row, moves), (value, score) = jax.jvp(first_order, (point,), (direction,), has_aux=True)
        residual, cells = jnp.asarray(score.evaluation.residual, float), score.evaluation.terms
        found = Curvature(value, score.terms, score.prior, residual, gradient, row, series, moves, cells)
        return found._replace(effects=score.evaluation.solution) if spec.has_effects else found

    mapped_axes: dict[str, Any] = {"hessian": 0, "series_gradient": 0}
    by_direction = Curvature._make([None] * len(Curvature._fields))._replace(**mapped_axes)
    along_some = jax.jit(jax.vmap(along, out_axes=by_direction))  # traced once, for its shapes and for the loop
    size = len(point)
    rank = ((jnp.arange(size)[:, None] > jnp.arange(size)) & task.free).sum(axis=1)

    def turn(k: Array, so_far: Curvature) -> Curvature:
        chosen = task.free & (rank == WIDTH * k + jnp.arange(WIDTH)[:, None])
        new = along_some(chosen.astype(float))
        hessian, series_gradient = (
            rows + jnp.where(chosen[:, :, None], more[:, None], 0.0).sum(axis=0)
            for rows, more in ((so_far.hessian, new.hessian), (so_far.series_gradient, new.series_gradient))
        )
        return new._replace(hessian=hessian, series_gradient=series_gradient)

    empty = jax.tree.map(jnp.zeros_like, along_some.eval_shape(jnp.zeros((WIDTH, size))))
    empty = empty._replace(hessian=jnp.zeros((size, size)), series_gradient=jnp.zeros((size, empty.series.size)))
    result = jax.lax.fori_loop(0, jnp.maximum(-(-task.free.sum() // WIDTH), 1), turn, empty)
    if spec.has_effects:
        given = spec.by_name(task.to_values(point, jnp)), spec.weighted(arrays, task.weights), result.effects
        result = result._replace(series_variance=spec.kernel.series_variance(*given))
    return result._replace(hessian=(result.hessian + result.hessian.T) / 2)
