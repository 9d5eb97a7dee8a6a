"""Fits of a model with states, steered from Python.

An evaluation takes far longer than a call, so nothing is lost. The model is compiled once for the search and the
Hessian together, in two halves side by side, and the Hessian's rows can run on all cores.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.threads import shared_pool
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.mode import Mode, Settled
from bifrost_fit.estimation.objective import INNER_TOLERANCE, NO_HESSIAN, SKETCH, StaticSpec, Task
from bifrost_fit.estimation.optimiser import differences
from bifrost_fit.estimation.optimiser.curvature import Curvature
from bifrost_fit.estimation.optimiser.descent import (
    NEAR,
    Descent,
    Frame,
    Search,
    Trial,
    advance_with,
    begin_with,
    finish,
)
from bifrost_fit.estimation.optimiser.differences import ValueAndGrad, moving

_LEAST_INFORMATION = 2.0
_MOST_RESTARTS = 2

_settled = Program(differences.settled)
_slope = Program(differences.slope)
_given_states = Program(differences.given_states, whole_loops=False)


@partial(Program, once=True)
def _information(spec: StaticSpec, point: Array, task: Task, arrays: Any, mode: Mode) -> Array:
    """Return a rough Hessian: JᵀJ of the standardised residuals in the parameters, less what the states can take up."""

    def residuals(point: Array, states: Array) -> Array:
        joint = joint_of(spec.kernel, spec.by_name(task.to_values(point, jnp)), arrays)
        return joint.all_residuals(states)

    slopes = jax.jacfwd(residuals)(point, mode.states)
    back = jax.vjp(partial(residuals, point), mode.states)[1]
    taken = jax.vmap(lambda column: mode.factor.whitened(back(column)[0]).ravel(), 1)(slopes)
    return slopes.T @ slopes - taken @ taken.T


@Program
def _begun(_: None, task: Task) -> tuple[Search, Array]:
    search = begin_with(jnp.array(-1, jnp.int32), task, costly=True)
    return search, Frame.of(task).point(search.trial)


@Program
def _advanced(_: None, task: Task, search: Search, found: tuple[Array, Array, Array]) -> tuple[Search, Array, Descent]:
    """Take in one evaluation, and return the new search, the next point, and the result so far.

    In place of an inner solution, the search holds the number of the evaluation whose solution it keeps.
    """
    frame = Frame.of(task)
    search = advance_with(Trial(*found, search.evaluations), task, frame, search, costly=True, near=NEAR)
    return search, frame.point(search.trial), finish(frame, search, task)


def evaluator(spec: StaticSpec, task: Task, arrays: Any, guess: Mode) -> Callable[[Any, Mode], ValueAndGrad]:
    """Start compiling the model, and return the function ``evaluate(point, guess)``."""
    task, arrays = at_home((task._replace(states=None), arrays))
    settled = _settled.prepare(spec, task.values, task, arrays, guess)  # first, for its one large kernel takes longest
    slope = _slope.prepare(spec, task.values, task, arrays, Settled(guess, np.zeros(())))  # type: ignore[arg-type]
    _given_states.prepare(spec, task.values, arrays, guess)
    return lambda point, guess: slope.result()(point, task, arrays, settled.result()(point, task, arrays, guess))


def state_slopes(spec: StaticSpec, task: Task, arrays: Any) -> tuple[Settled, np.ndarray]:
    """Return the most likely states at a task's start, and their derivatives by parameter.

    The derivatives are finite differences, so no gradient of the objective is needed.
    """
    point, guess = task.start(), spec.first_guess(arrays, task.states)
    step, fixed = differences.steps(task, point, np), at_home((task._replace(states=None), arrays))
    centre = jax.device_get(_settled(spec, point, *fixed, guess))
    slopes = np.zeros((len(point), *centre.mode.states.shape))

    def moved(place: int) -> np.ndarray:
        mode, error = _settled(spec, point + np.diag(step)[place], *fixed, centre.mode)
        return np.where(
            float(error) <= INNER_TOLERANCE, (np.asarray(mode.states) - centre.mode.states) / step[place], np.nan
        )

    free = np.flatnonzero(task.free & (centre.error <= INNER_TOLERANCE))
    for place, slope in zip(free, shared_pool().map(moved, free), strict=True):
        slopes[place] = slope
    return centre, slopes


def _descend(spec: StaticSpec, task: Task, arrays: Any) -> Descent:
    guess = spec.first_guess(arrays, task.states)
    evaluate, task = evaluator(spec, task, arrays, guess), at_home(task._replace(states=None))
    search, point = _begun(None, task)
    _advanced.prepare(None, task, search, (np.zeros(()), point, np.zeros(())))
    if np.array_equal(task.metric, np.eye(len(point))):  # nothing is known of the curvature
        information = _information.prepare(spec, point, task, arrays, guess)
        found = evaluate(point, guess)
        rough = np.asarray(information.result()(point, task, arrays, found.mode))
        if float(found.residual) <= INNER_TOLERANCE and np.isfinite(rough).all():
            values, vectors = np.linalg.eigh(rough)
            task = task._replace(
                metric=np.linalg.cholesky((vectors / np.maximum(values, _LEAST_INFORMATION)) @ vectors.T)
            )
            guess = found.mode
    end = _searched(evaluate, task, guess)
    for _ in range(_MOST_RESTARTS * spec.kernel.gauss_newton):
        # Far from linear, the states may have two optima, and a search carries the worse one along.
        cold = evaluate(end.point, spec.first_guess(arrays))
        if not (
            float(cold.residual) <= INNER_TOLERANCE
            and float(cold.objective) < float(evaluate(end.point, end.solution).objective) - 1e-6
        ):
            break
        end = _searched(
            evaluate, task._replace(values=jax.device_get(task).to_values(np.asarray(end.point))), cold.mode
        )
    return end


def _searched(evaluate: Callable[[Any, Mode], ValueAndGrad], task: Task, guess: Mode) -> Descent:
    (search, point), count = _begun(None, task), 0
    advance = partial(_advanced.prepare(None, task, search, (np.zeros(()), point, np.zeros(()))).result(), task)
    while True:
        found = evaluate(point, guess)
        search, point, end = advance(search, (found.objective, found.gradient, found.residual))
        guess, count = found.mode if int(search.solution) == count else guess, count + 1
        if search.done:
            return end._replace(solution=guess)


class Stepwise:
    """This is the `Strategy` for a model with states on a CPU. Unless it is `alone`, it uses every core."""

    def __init__(self, *, alone: bool = False) -> None:
        self._alone = alone

    def _rates(
        self, spec: StaticSpec, task: Task, arrays: Any, point: np.ndarray, guess: Mode
    ) -> tuple[ValueAndGrad, np.ndarray]:
        """Return what `differences.all_rates` does, but with one call from Python for each evaluation."""
        evaluate = evaluator(spec, task, arrays, guess)
        centre, free = evaluate(point, guess), np.flatnonzero(task.free)
        base, longest = moving(centre, np), differences.step_for(centre.mode, np)
        step = differences.steps(task, point, np, longest)
        rows = np.zeros((len(point), len(base)))
        if not (task.hessian > NO_HESSIAN and free.size and float(centre.residual) <= INNER_TOLERANCE):
            return centre, rows

        def along(direction: np.ndarray) -> np.ndarray:
            length = longest / np.abs(direction).max()
            return (moving(evaluate(point + length * direction, centre.mode), np) - base)[: len(point)] / length

        few = task.hessian == SKETCH and free.size > 2 * differences.LANCZOS_STEPS
        if few and (sketch := differences.sketched(along, task, np.asarray(centre.gradient))) is not None:
            rows[:, : len(point)], rows[:, len(point) :] = sketch, np.nan
            return centre, rows

        def moved(times: int) -> np.ndarray:
            points = point + times * np.diag(step)[free]
            return np.array(self._each(lambda point: moving(evaluate(point, centre.mode), np), points))

        return centre, differences.all_rows(task, step, base, moved(1), lambda: moved(2))

    def _each(self, work: Callable[[Any], Any], pieces: Iterable[Any]) -> list[Any]:
        return list(map(work, pieces) if self._alone else shared_pool().map(work, pieces))

    def _curvature(self, spec: StaticSpec, task: Task, arrays: Any, point: np.ndarray, guess: Mode) -> Curvature:
        centre, rows = self._rates(spec, task, arrays, point, guess)
        return Curvature.of_rates(centre, rows, *_given_states(spec, task.to_values(point), arrays, centre.mode))

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        return stacks.mapped(partial(_descend, spec), tasks, arrays)

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return stacks.mapped(partial(self._curvature, spec), tasks, arrays, points, guesses)
