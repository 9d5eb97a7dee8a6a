"""The curvature of a model with states, or of a large one, from differences of its exact gradient.

Differentiating the Laplace approximation twice would take fourth derivatives of the model, and several times as long
to compile. Each step goes inwards from the nearest bound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.laplace.mode import Mode, Settled, find_mode
from bifrost_fit.estimation.objective import INNER_TOLERANCE, NO_HESSIAN, StaticSpec, Task, flat_series, objective
from bifrost_fit.modelling.protocol import Term

STEP, LONGEST_STEP = 2e-6, 1e-2
"""These are the usual and the longest step of a finite difference, on the working scale."""
ROUNDING = 1e-4
ROUGH = 0.01
"""A Hessian is never refined if its error is under this share of its least curvature."""
MANY_PARAMETERS = 100
"""Past this number, refining a Hessian takes seconds, and is done only if it would change the standard errors."""
LANCZOS_STEPS = 12


class ValueAndGrad(NamedTuple):
    """This holds one evaluation of the objective, with its parts, its gradient and the most likely states."""

    objective: Float[Array, ""]
    terms: Float[Array, "term"]
    prior: Float[Array, ""]
    residual: Float[Array, ""]
    """This is the largest error that the search for the states left."""
    gradient: Float[Array, "parameter"]
    series: Float[Array, "entry"]
    mode: Mode


def moving(at: Any, xp: Any) -> Any:
    """Return the gradient and the series of a `ValueAndGrad` or a `Curvature`, joined into one vector.

    The vector is NaN if the inner solve failed.
    """
    parts = xp.concatenate([xp.asarray(at.gradient), xp.asarray(at.series)])
    return xp.where(xp.asarray(at.residual) <= INNER_TOLERANCE, parts, xp.nan)


def settled(spec: StaticSpec, point: Array, task: Task, arrays: Any, guess: Mode) -> Settled:
    """Find the most likely states.

    This is the first half of an evaluation, and `slope` takes it in place of a guess.
    """
    joint = joint_of(spec.kernel, spec.by_name(task.to_values(point, jnp)), spec.weighted(arrays, task.weights))
    return Settled(*find_mode(joint, guess))


def slope(spec: StaticSpec, point: Array, task: Task, arrays: Any, guess: Mode | Settled) -> ValueAndGrad:
    """Return the objective and its gradient at a point. A whole fit is made of this one evaluation."""
    (value, score), gradient = jax.value_and_grad(objective, 1, has_aux=True)(spec, point, task, arrays, guess)
    found = score.evaluation
    return ValueAndGrad(value, score.terms, score.prior, found.residual, gradient, flat_series(found), found.solution)


def given_states(spec: StaticSpec, values: Array, arrays: Any, mode: Mode) -> tuple[dict[str, Term], Array]:
    """Return the terms at these states, and the variance that the states alone give each entry of `flat_series`."""
    joint = joint_of(spec.kernel, spec.by_name(values), arrays)

    def series(state: Array, year: Any) -> tuple[Array, dict[str, Term]]:
        terms, found = spec.kernel.observe_vector(joint.shared, state, year)
        return spec.kernel.in_order(found)[1], terms

    slopes, terms = jax.vmap(jax.jacfwd(series, has_aux=True))(joint.safe(mode.states), joint.years)
    variance = ((slopes @ gaussian(joint, mode).inverse().own) * slopes).sum(axis=-1)
    return spec.kernel.by_term(terms), variance.T.ravel()


def step_for(mode: Mode, xp: Any) -> Any:
    """Return the length of a step for a model with states.

    A state with almost no noise costs the gradient digits. A difference over the usual step would then be mostly
    rounding, so the step grows until rounding is no more than `ROUNDING` of it.
    """
    return xp.clip(np.finfo(float).eps * mode.factor.cancellation(xp) / ROUNDING, STEP, LONGEST_STEP)


def steps(task: Task, point: Any, xp: Any, length: Any = STEP) -> Any:
    """Return the step of each parameter."""
    return xp.where(point + 2 * length > task.to_point(task.upper, xp), -length, length)


def rates(centre: Any, one: Any, two: Any, step: Any) -> Any:
    """Return the derivative, to second order, from the values at the centre, at one step and at two steps."""
    return (4 * (one - centre) - (two - centre)) / (2 * step)


def _is_rough(hessian: np.ndarray) -> bool:
    """Return whether a Hessian from single steps may be too far off. Its asymmetry shows the size of its error.

    A large model may have most of that error in its steepest directions, where it does no harm.
    """
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    asymmetry, least = hessian - hessian.T, np.abs(values).min()
    error = np.linalg.norm(asymmetry, 2)
    if not error < least / 2:
        return True
    if len(hessian) <= MANY_PARAMETERS:
        return bool(error > ROUGH * least)
    in_standard_errors = vectors / np.sqrt(np.abs(values))
    relative_error = np.linalg.norm(in_standard_errors.T @ asymmetry @ in_standard_errors, 2)
    return bool(error > ROUGH * least and relative_error > ROUGH / 10)


def all_rows(task: Task, step: np.ndarray, centre: np.ndarray, one: np.ndarray, two: Callable[[], Any]) -> np.ndarray:
    """Return, for each parameter, the derivative of a vector that begins with the gradient.

    The vector is known at the `centre`, and at `one` step along each free parameter. `two` gives it at two steps, and
    is called only if that is needed.
    """
    free, rows = np.flatnonzero(task.free), np.zeros((len(step), len(centre)))
    rows[free] = (one - centre) / step[free, None]
    hessian = rows[np.ix_(free, free)]
    if free.size and np.isfinite(hessian).all() and (_is_rough(hessian) or np.abs(step).max() > 10 * STEP):
        rows[free] = rates(centre, one, two(), step[free, None])
    return rows


def sketched(along: Callable[[np.ndarray], np.ndarray], task: Task, gradient: np.ndarray) -> np.ndarray | None:
    """Return the Hessian that the task's metric expects, corrected by a few Lanczos steps; None if it is far from that.

    `along` gives the Hessian times a direction. Those steps find the directions that differ most first, so one that has
    become flat is not missed.
    """
    free = np.flatnonzero(task.free)
    root = np.linalg.cholesky((task.metric @ task.metric.T)[np.ix_(free, free)])
    spread = np.eye(len(gradient))[:, free] @ root
    start = spread.T @ gradient
    following = start / (np.linalg.norm(start) + 1e-300) + np.random.default_rng(0).normal(size=len(free)) / len(free)
    basis, images = np.zeros((2, len(free), 0))
    for _ in range(LANCZOS_STEPS):
        for _ in range(2):
            following = following - basis @ (basis.T @ following)
            following /= np.linalg.norm(following)
        basis = np.column_stack([basis, following])
        following = spread.T @ along(spread @ following)
        images = np.column_stack([images, following])
    change = images - basis
    whitened = np.eye(len(free)) + change @ basis.T + basis @ change.T - basis @ (basis.T @ change) @ basis.T
    if not (np.isfinite(whitened).all() and (np.abs(np.linalg.eigvalsh(whitened) - 2.1) < 1.9).all()):  # 0.2 to 4
        return None
    back = np.linalg.inv(root) @ np.eye(len(gradient))[free]
    return back.T @ whitened @ back


def all_rates(spec: StaticSpec, task: Task, arrays: Any, point: Array, guess: Mode) -> tuple[ValueAndGrad, Array]:
    """Return the evaluation at `point`, and the derivative of `moving` along each parameter.

    All evaluations run in one loop, so the model is compiled only once.
    """
    step, rank = steps(task, point, jnp, step_for(guess, jnp)), jnp.cumsum(task.free) - 1
    evaluate = jax.jit(lambda point, guess: slope(spec, point, task, arrays, guess))
    blank = jax.tree.map(jnp.zeros_like, evaluate.eval_shape(point, guess))._replace(mode=guess)

    def turn(state: tuple[Array, ValueAndGrad, Array]) -> tuple[Array, ValueAndGrad, Array]:
        count, centre, rows = state
        chosen, second = task.free & (rank == (count - 1) // 2) & (count > 0), count % 2 == 0
        found = evaluate(point + chosen * step * (1 + second), centre.mode)
        change = moving(found, jnp) - moving(centre, jnp)
        rows += jnp.where(chosen[:, None], rates(0, ~second * change, second * change, step[:, None]), 0.0)
        return count + 1, jax.tree.map(lambda new, old: jnp.where(count == 0, new, old), found, centre), rows

    def more(state: tuple[Array, ValueAndGrad, Array]) -> Array:
        return state[0] <= 2 * task.free.sum() * (task.hessian > NO_HESSIAN) * (state[1].residual <= INNER_TOLERANCE)

    rows = jnp.zeros((len(point), moving(blank, jnp).size))
    return jax.lax.while_loop(more, turn, (jnp.zeros((), int), blank, rows))[1:]
