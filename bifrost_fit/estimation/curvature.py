"""All that is known at one point: the objective, its exact gradient and Hessian, and how the derived series move."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.estimation.objective import Form, Task, flat_series, objective
from bifrost_fit.protocol import Term


class Curvature(NamedTuple):
    """Derivatives are on the working scale, and are 0 for fixed parameters."""

    objective: Any
    terms: Any
    prior: Any
    residual: Any
    gradient: Any
    hessian: Any
    series: Any
    """As `flat_series` orders them."""
    series_gradient: Any
    """One row for each parameter."""
    cells: dict[str, Term]


def curvature(form: Form, task: Task, arrays: Any, point: Array, guess: Any) -> Curvature:
    """Differentiate the gradient along each free parameter in turn, so that fixed ones cost nothing.

    Each turn repeats the evaluation. Keeping its intermediates instead would double the time to compile.
    """

    def first_order(point: Array) -> tuple[tuple[Array, Array], Any]:
        (value, score), gradient = jax.value_and_grad(objective, argnums=1, has_aux=True)(
            form, point, task, arrays, guess
        )
        return (gradient, flat_series(score.evaluation)), (value, score)

    @jax.jit  # traced once, for its shapes and for the loop
    def along(direction: Array) -> Curvature:
        (gradient, series), (row, moves), (value, score) = jax.jvp(first_order, (point,), (direction,), has_aux=True)
        residual = jnp.asarray(score.evaluation.residual, float)
        return Curvature(
            value, score.terms, score.prior, residual, gradient, row, series, moves, score.evaluation.terms
        )

    index = jnp.arange(len(point))
    rank = ((index[:, None] > index) & task.free).sum(axis=1)

    def add_row(k: Array, so_far: Curvature) -> Curvature:
        chosen = task.free & (rank == k)
        new, row = along(chosen.astype(float)), (chosen * index).sum()
        return new._replace(
            hessian=jax.lax.dynamic_update_index_in_dim(so_far.hessian, new.hessian, row, 0),
            series_gradient=jax.lax.dynamic_update_index_in_dim(so_far.series_gradient, new.series_gradient, row, 0),
        )

    empty = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), along.eval_shape(point))
    empty = empty._replace(
        hessian=jnp.zeros((len(point),) * 2), series_gradient=jnp.zeros((len(point), empty.series.size))
    )
    result = jax.lax.fori_loop(0, jnp.maximum(task.free.sum(), 1), add_row, empty)
    return result._replace(hessian=(result.hessian + result.hessian.T) / 2)
