"""Minimise a stack of tasks: L-BFGS, then Newton steps with the Hessian on the parameters not held by a bound."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, Task
from bifrost_fit.estimation.optimiser.curvature import Curvature
from bifrost_fit.estimation.optimiser.strategies import Strategy, one_by_one

MAX_NEWTON_STEPS = 12
STEP_GOAL = 2e-7
GRADIENT_GOAL = 1e-6
SAME_HESSIAN = 2e-3
"""With states, a Hessian serves for all points this near, on the working scale. Other large models get a quarter."""
BLURRED = 1e-6  # relative
AT_BOUND = 1e-7  # on the working scale
FLAT = 1e-2
"""A direction with less curvature is flat: its standard error is above 10 on the working scale."""


class Solution(NamedTuple):
    """This records where the fits of a stack ended. Every leaf has one entry for each fit."""

    values: Float[np.ndarray, "*batch parameter"]
    bound: Int[np.ndarray, "*batch parameter"]
    """This is −1 or 1 for a free parameter that its lower or upper bound holds, and otherwise 0."""
    active: Bool[np.ndarray, "*batch parameter"]
    """This marks the free parameters that no bound holds."""
    at: Curvature
    evaluations: Int[AnyArray, "*batch"]
    failed_at: Float[np.ndarray, "*batch parameter"]
    """These are the last values at which the search met something that was not finite, or NaN if it met nothing."""


def spectrum(hessian: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, in ascending order, and the eigenvectors of the Hessian of the active parameters.

    The other parameters are given unit curvature.
    """
    identity = np.eye(active.shape[-1])
    block = np.where(active[..., :, None] & active[..., None, :], hessian, identity)
    finite = np.asarray(np.isfinite(block).all(axis=(-1, -2)))
    values, vectors = np.linalg.eigh(np.where(finite[..., None, None], block, identity))
    return np.where(finite[..., None], values, np.nan), vectors


def largest_gradient(gradient: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the largest absolute derivative among the active parameters."""
    return np.abs(np.where(active, gradient, 0.0)).max(axis=-1)


def _holding_bound(tasks: Task, points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    low = (points - tasks.to_point(tasks.lower) < AT_BOUND) & (gradient > 0)
    high = (tasks.to_point(tasks.upper) - points < AT_BOUND) & (gradient < 0)
    return tasks.free * (high.astype(int) - low)


def _step_within(at: Curvature, gradient: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the Newton step of the active parameters. Flat directions take a damped step, and saddles go downhill."""
    values, vectors = spectrum(at.hessian, active)
    along = np.einsum("nij,ni->nj", vectors, np.where(active, gradient, 0.0))
    along = np.where((np.abs(values) < FLAT) & (np.abs(along) < GRADIENT_GOAL / 2), 0.0, along)
    step = -np.einsum("nij,nj->ni", vectors, along / np.maximum(np.abs(values), FLAT))
    return np.where(active, np.nan_to_num(step, posinf=0, neginf=0), 0.0)


def _newton_step(tasks: Task, points: np.ndarray, at: Curvature, rough: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the Newton step of each fit, and its largest gradient.

    A `rough` search may have ended just short of a bound. A parameter that would cross one then goes onto it, and the
    others allow for that.
    """
    active = tasks.free & (_holding_bound(tasks, points, at.gradient) == 0)
    step = _step_within(at, at.gradient, active)
    if rough:
        inside = np.clip(points + step, tasks.to_point(tasks.lower), tasks.to_point(tasks.upper)) - points
        stopped = active & (np.abs(inside - step) > 1e-12) & (step * at.gradient < 0)
        inside = np.where(stopped, inside, 0.0)
        step = inside + _step_within(at, at.gradient + np.einsum("nij,nj->ni", at.hessian, inside), active & ~stopped)
    step = np.where((at.residual <= INNER_TOLERANCE)[:, None], step, 0.0)
    return step / np.maximum(1.0, np.abs(step).max(axis=-1, keepdims=True)), largest_gradient(at.gradient, active)


def solve(spec: StaticSpec, tasks: Task, arrays: Any, strategy: Strategy | None = None) -> Solution:
    """Fit a stack of tasks to a stack of arrays. A fit that fails keeps its best point, and affects no other."""
    require_float64()
    strategy = strategy or one_by_one(spec)
    descent = strategy.descend(spec, tasks, arrays)
    points = np.array(descent.point)
    at = jax.tree.map(np.array, strategy.curvature(spec, tasks, arrays, points, descent.solution))
    step, gradient = _newton_step(tasks, points, at, spec.is_large)
    measured = points.copy()  # where each Hessian is from
    same = SAME_HESSIAN if spec.has_states else SAME_HESSIAN / 4

    for _ in range(MAX_NEWTON_STEPS):
        size = np.abs(step).max(axis=-1)
        rest = np.flatnonzero((size > STEP_GOAL) | ((gradient > GRADIENT_GOAL) & (size > 0)))
        if not rest.size:
            break
        some, their_arrays, guesses = stacks.take((tasks, arrays, descent.solution), rest)
        trials = np.clip(points[rest] + step[rest], some.to_point(some.lower), some.to_point(some.upper))
        trials = np.where(some.free, trials, 0.0)
        anew = (np.abs(trials - measured[rest]).max(axis=-1) > same) | (not spec.is_large)
        there = strategy.curvature(spec, some._replace(hessian=anew * some.hessian), their_arrays, trials, guesses)
        there = there._replace(
            hessian=np.where(anew[:, None, None], there.hessian, at.hessian[rest]),
            series_gradient=np.where(anew[:, None, None], there.series_gradient, at.series_gradient[rest]),
        )
        next_step, next_gradient = _newton_step(some, trials, there, spec.is_large)
        with np.errstate(invalid="ignore"):
            gain = (at.objective[rest] - there.objective) / (1 + np.abs(there.objective))
        better = (gain > 1e-12) | ((gain > -1e-12) & (next_gradient < gradient[rest]))
        if spec.has_states:  # a state with almost no noise blurs the objective sooner than its gradient
            better |= (gain > -BLURRED) & (next_gradient < gradient[rest] / 10)
        better &= np.isfinite(next_gradient) & (there.residual <= INNER_TOLERANCE)
        step[rest] = np.where(better[:, None], next_step, step[rest] / 8 * (size[rest, None] > 1e-4))
        kept = rest[better]
        points[kept], gradient[kept] = trials[better], next_gradient[better]
        measured[rest[better & anew]] = trials[better & anew]
        for old, new in zip(jax.tree.leaves(at), jax.tree.leaves(there), strict=True):
            old[kept] = new[better]

    bound = _holding_bound(tasks, points, at.gradient)
    values = np.clip(tasks.to_values(points), tasks.lower, tasks.upper)
    values = np.where(tasks.free, values, tasks.values)
    values = np.where(bound < 0, tasks.lower, np.where(bound > 0, tasks.upper, values))
    with np.errstate(over="ignore"):
        failed_at = np.where(np.isnan(descent.failed_at), np.nan, tasks.to_values(descent.failed_at))
    return Solution(values, bound, tasks.free & (bound == 0), at, descent.evaluations, failed_at)
