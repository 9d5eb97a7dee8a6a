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
    """Differentiate the gradient along each free parameter in turn, so that fixed ones cost nothing."""

    def first_order(point: Array) -> tuple[tuple[Array, Array], Any]:
        (value, score), gradient = jax.value_and_grad(objective, argnums=1, has_aux=True)(
            form, point, task, arrays, guess
        )
        return (gradient, flat_series(score.evaluation)), (value, score)

    (gradient, series), along, (value, score) = jax.linearize(first_order, point, has_aux=True)
    index = jnp.arange(len(point))
    rank = ((index[:, None] > index) & task.free).sum(axis=1)

    def add_row(k: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        chosen = task.free & (rank == k)
        row = (chosen * index).sum()
        return jax.tree.map(
            lambda all_rows, new: jax.lax.dynamic_update_index_in_dim(all_rows, new, row, 0),
            rows,
            along(chosen.astype(float)),
        )

    empty = (jnp.zeros((len(point), len(point))), jnp.zeros((len(point), len(series))))
    hessian, series_gradient = jax.lax.fori_loop(0, task.free.sum(), add_row, empty)
    evaluation = score.evaluation
    residual = jnp.asarray(evaluation.residual, float)
    hessian = (hessian + hessian.T) / 2
    return Curvature(
        value, score.terms, score.prior, residual, gradient, hessian, series, series_gradient, evaluation.terms
    )
