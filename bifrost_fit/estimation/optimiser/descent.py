"""L-BFGS with bounds, as one flat loop whose body evaluates the objective exactly once.

Optax supplies the search directions. The line search (weak Wolfe, by bracketing) is part of the same loop, so the
model is compiled once, and vectorised fits never wait for each other's line searches. The current point is always
the best one seen: a trial that is not finite, or whose inner solve failed, only shortens the step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, Task, objective

GRADIENT_GOAL = 1e-7
MAX_EVALUATIONS = 3000
MAX_TRIALS = 25  # in one line search
MAX_STEP = 2.0  # on the working scale
WINDOW, STALLED = 16, 1e-8  # a search ends if that many evaluations gain less than this, relative; Newton takes over
NEAR = 1e-6  # with states, a search ends when it expects to gain less than this
KEPT_STEPS = 16
MOST_LEARNT = 25.0  # the factor by which one search may change a variance in the metric
NOISE = 1e-12  # relative; a smaller change of the objective is rounding, and the slope decides instead


class Descent(NamedTuple):
    """This records where a search ended."""

    point: Array
    evaluations: Array
    failed_at: Array
    """This is the last point at which the objective or its gradient was not finite, or NaN if there was none."""
    solution: Any
    """This is the solution of the inner solve at `point`. Each model has its own kind of pytree for it."""
    slope: Array
    """This is the length of the gradient there, scaled by the task's metric. It is infinite if the start failed."""
    steps: Float[Array, "step 2 parameter"]
    """These are its first steps, each with its change in the gradient, scaled likewise. Unused rows are 0."""


class Trial(NamedTuple):
    """A trial holds the objective and its gradient at a point, and the error and the solution of its inner solve."""

    value: Array
    gradient: Array
    residual: Float[AnyArray, ""] | float
    solution: Any


class Search(NamedTuple):
    """This is the state of the loop. Positions and gradients are in the coordinates that `Frame` maps to points."""

    position: Array
    value: Array
    gradient: Array
    solution: Any
    memory: optax.OptState
    direction: Array
    step: Array
    too_short: Array
    too_long: Array
    trials: Array
    failures: Array
    evaluations: Array
    mark: Array
    """This is the value that the objective had when the current window of evaluations began."""
    failed_at: Array
    done: Array

    @property
    def trial(self) -> Array:
        """Return the position to evaluate next."""
        return self.position + self.step * self.direction


def _fold(angle: Array, lower: Array, upper: Array) -> Array:
    """Map the real line into the bounds, with MINUIT's transforms (James and Roos, 1975).

    A bound is reached at a finite angle. It is an ordinary minimum there if the objective falls towards it, and
    repels the search if not. A logistic map has neither property.
    """
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    low, high = jnp.where(has_lower, lower, 0.0), jnp.where(has_upper, upper, 0.0)
    half = jnp.where(has_lower & has_upper, (high - low) / 2, 1.0)
    rise = jnp.sqrt(angle**2 + 1) - 1
    one_sided = jnp.where(has_lower, low + rise, jnp.where(has_upper, high - rise, angle))
    return jnp.where(has_lower & has_upper, low + 2 * half * jnp.sin(angle / (2 * half)) ** 2, one_sided)


class Frame(NamedTuple):
    """A frame gives the search coordinates that are 0 at the start, unbounded, and scaled by the task's metric."""

    lower: Array
    upper: Array
    origin: Array
    basis: Array

    @classmethod
    def of(cls, task: Task) -> "Frame":
        """Return the frame of a task. A start on a bound moves just inside it."""
        lower = jnp.where(task.free, task.to_point(task.lower, jnp), -jnp.inf)
        upper = jnp.where(task.free, task.to_point(task.upper, jnp), jnp.inf)
        width = upper - lower
        margin = 1e-3 * jnp.minimum(width, 1.0)
        point = jnp.clip(task.start(jnp), lower + margin, upper - margin)
        inside = jnp.minimum(point - lower, upper - point)
        one_sided = jnp.where(jnp.isfinite(inside), jnp.sqrt(inside * (inside + 2)), point)
        origin = jnp.where(jnp.isfinite(width), width * jnp.arcsin(jnp.sqrt((point - lower) / width)), one_sided)
        slope = jax.jvp(lambda angle: _fold(angle, lower, upper), (origin,), (jnp.ones_like(origin),))[1]
        slope = jnp.copysign(jnp.maximum(jnp.abs(slope), 0.2), slope)  # below an upper bound alone, the fold runs down
        return cls(lower, upper, origin, (task.free / slope)[:, None] * task.metric)

    def move(self, position: Array) -> Array:
        """Return the change of the angles, which `_fold` maps into the bounds, for a change of position."""
        return (self.basis * position).sum(axis=1)

    def point(self, position: Array) -> Array:
        """Return the point, on the working scale, at a position."""
        return _fold(self.origin + self.move(position), self.lower, self.upper)


def _lbfgs(size: int, costly: bool) -> optax.GradientTransformation:
    return optax.scale_by_lbfgs(memory_size=min(2 * size + 20, 200) if costly else min(2 * size, 30))


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` where the condition holds, and else `otherwise`. This is `jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def begin(spec: StaticSpec, task: Task, arrays: Any) -> Search:
    """Return the state of the search before its first evaluation."""
    return begin_with(jax.tree.map(jnp.asarray, spec.first_guess(arrays, task.states)), task, spec.has_states)


def begin_with(solution: Any, task: Task, costly: bool) -> Search:
    """Return the first state of a search whose inner solve starts from `solution`.

    Where an evaluation is `costly`, the search remembers more, and leaves more to the Newton steps after it.
    """
    zeros, count = jnp.zeros(len(task.free)), jnp.zeros((), jnp.int32)
    inf, zero, memory = jnp.array(jnp.inf, float), jnp.zeros(()), _lbfgs(len(zeros), costly).init(zeros)
    return Search(
        zeros,
        inf,
        zeros,
        solution,
        memory,
        zeros,
        zero,
        zero,
        inf,
        count,
        count,
        count,
        inf,
        zeros + jnp.nan,
        count > 0,
    )


def advance(spec: StaticSpec, task: Task, arrays: Any, frame: Frame, search: Search) -> Search:
    """Evaluate one trial, and choose the next."""
    point, costly = frame.point(search.trial), spec.has_states
    (value, score), gradient = jax.value_and_grad(objective, 1, has_aux=True)(
        spec, point, task, arrays, search.solution
    )
    found = Trial(value, gradient, score.evaluation.residual, score.evaluation.solution)
    return advance_with(found, task, frame, search, costly=costly, near=NEAR * costly)


def advance_with(found: Trial, task: Task, frame: Frame, search: Search, *, costly: bool, near: float) -> Search:
    """Choose the next trial. The search ends early if it expects to gain less than `near`."""
    trial, (value, gradient, residual, solved) = search.trial, found
    (gradient,) = jax.vjp(frame.point, trial)[1](gradient)
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all() & (residual <= INNER_TOLERANCE)
    first = search.evaluations == 0

    slope, new_slope = (search.gradient * search.direction).sum(), (gradient * search.direction).sum()
    change = value - search.value
    level = jnp.abs(change) <= NOISE * (1 + jnp.abs(value))
    lower = finite & (first | jnp.where(level, new_slope <= -0.8 * slope, change <= 1e-4 * search.step * slope))
    longest = MAX_STEP / jnp.abs(frame.move(search.direction)).max()
    curved = new_slope >= 0.9 * slope
    accepted = lower & (first | curved | (search.step >= longest) | (search.trials >= 8))
    failed = ~accepted & (first | (search.trials >= MAX_TRIALS))

    # Within a line search: widen until the step is bracketed, then interpolate.
    too_short = jnp.where(lower, search.step, search.too_short)
    too_long = jnp.where(lower, search.too_long, search.step)
    parabola = -slope * search.step**2 / (2 * (change - slope * search.step))
    parabola = jnp.clip(jnp.where(finite & (parabola > 0), parabola, 0.0), 0.1 * search.step, 0.5 * search.step)
    inside = jnp.where(too_short > 0, (too_short + too_long) / 2, parabola)
    retry = search._replace(
        step=jnp.where(jnp.isfinite(too_long), inside, jnp.minimum(4 * search.step, longest)),
        too_short=too_short,
        too_long=too_long,
        trials=search.trials + 1,
    )

    # A new line search. After a failed one, or a step without positive curvature, the memory starts afresh.
    position, value, gradient, solution = choose(
        accepted,
        (trial, value, gradient, solved),
        (search.position, search.value, search.gradient, search.solution),
    )
    lbfgs = _lbfgs(len(trial), costly)
    memory = choose(accepted & (new_slope > slope), search.memory, lbfgs.init(trial))
    uphill, memory = lbfgs.update(gradient, memory, position)
    step = jnp.minimum(1.0, MAX_STEP / jnp.abs(frame.move(uphill)).max())
    failures = jnp.where(failed, search.failures + 1, jnp.where(level, search.failures, 0))
    small = jnp.abs(gradient).max() <= GRADIENT_GOAL * jnp.minimum(1.0, _smallest_reach(task))
    if near:
        small |= accepted & ~first & (new_slope > slope) & (jnp.maximum((gradient * uphill).sum(), -change / 10) < near)
    fresh = search._replace(
        position=position,
        value=value,
        gradient=gradient,
        solution=solution,
        memory=memory,
        direction=-jnp.asarray(uphill),
        step=step,
        too_short=jnp.zeros(()),
        too_long=jnp.array(jnp.inf, float),
        trials=jnp.zeros_like(search.trials),
        failures=failures,
        done=small | (failures >= 2),
    )

    following = choose(accepted | failed, fresh, retry)
    evaluations = search.evaluations + 1
    review = evaluations % WINDOW == 0
    stalled = review & (following.trials == 0) & (search.mark - value < STALLED * (1 + jnp.abs(value)))
    return following._replace(
        evaluations=evaluations,
        mark=jnp.where(review, value, search.mark),
        failed_at=jnp.where(finite, search.failed_at, frame.point(trial)),
        done=following.done | stalled | (evaluations >= MAX_EVALUATIONS),
    )


def _smallest_reach(task: Task) -> Array:
    """Return the least that a unit step can move a free parameter. The gradient in the frame is that much smaller."""
    return jnp.where(task.free, jnp.sqrt((task.metric**2).sum(axis=1)), jnp.inf).min()


def finish(frame: Frame, search: Search, task: Task) -> Descent:
    """Return the result of a search. One that never left its start reports that start exactly."""
    point = jnp.where(jnp.isfinite(search.value), frame.point(search.position), task.start(jnp))
    slope = jnp.where(jnp.isfinite(search.value), jnp.sqrt((search.gradient**2).sum()), jnp.inf)
    memory: Any = search.memory
    steps = jnp.stack([memory.diff_params_memory[:KEPT_STEPS], memory.diff_updates_memory[:KEPT_STEPS]], axis=1)
    return Descent(point, search.evaluations, search.failed_at, search.solution, slope, steps)


def learnt_metric(metric: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the metric for a like task, after the BFGS updates from the `steps` of a search that had this one."""
    covariance = np.eye(len(metric))
    for step, change in steps:
        if (curvature := step @ change) > 0:
            kept = np.eye(len(metric)) - np.outer(step, change) / curvature
            covariance = kept @ covariance @ kept.T + np.outer(step, step) / curvature
    values, vectors = np.linalg.eigh(covariance)
    return metric @ (vectors * np.sqrt(values.clip(1 / MOST_LEARNT, MOST_LEARNT))) @ vectors.T


def descend(spec: StaticSpec, task: Task, arrays: Any) -> Descent:
    """Minimise from the task's start."""
    frame = Frame.of(task)
    search = jax.lax.while_loop(
        lambda search: ~search.done,
        lambda search: advance(spec, task, arrays, frame, search),
        begin(spec, task, arrays),
    )
    return finish(frame, search, task)
