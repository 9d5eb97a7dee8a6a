"""What the studies share: refits of a fit to simulated data, and to models that derive from its own."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.batches import solving
from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import SKETCH, StaticSpec, Task, program_key
from bifrost_fit.estimation.optimiser.solve import FLAT, Solution, spectrum
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.state_draws import StateSpread
from bifrost_fit.estimation.validity import Flags, Uncertainty, uncertainty
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.statespace.simulating import simulate_data

log = logging.getLogger("bifrost_fit")

BETTER = 1e-3
"""A negative log-likelihood lower than the fit's by more than this is a better optimum."""
LEAST_CONVERGED = 0.95
_CHUNK = 50


def at_minimum(task: Task, solution: Solution) -> Any:
    """Whether the objective is at a minimum. Unlike convergence, this allows a flat direction."""
    flags = uncertainty(task, solution).flags
    lowest = spectrum(solution.at.hessian, solution.active)[0][..., 0]
    return flags.finite & flags.gradient_small & flags.inner_solved & (lowest > -FLAT)


def tamed_covariance(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse of a Hessian, with no variance above 1: a guide for steps, whatever the curvature."""
    values, vectors = spectrum(hessian, free)
    return (vectors / np.fmax(np.abs(values), 1.0)) @ vectors.T


def better_optimum(fit: Estimate, values: np.ndarray, gain: float, found_by: str) -> Notice:
    """The warning that these values beat the fit."""
    starts = [f"{row.name} = {value:.6g}" for row, value in zip(fit.parameters, values, strict=True) if not row.fixed]
    return Notice(
        "better_optimum",
        f"{found_by} found a negative log-likelihood {gain:.4g} below the fit's. The fit is not the best one: "
        f"do not use it. Fit again from these starts: {', '.join(starts)}.",
    )


def failure(flags: Flags) -> np.ndarray:
    """For each fit of a stack: why it has not converged, or "" if it has."""
    reasons = {
        "the model could not be solved": ~(flags.finite & flags.inner_solved),
        "the search stopped short": ~flags.gradient_small,
        "a parameter was not determined": ~flags.converged,
    }
    return np.select(list(reasons.values()), list(reasons), default="")


def failed_refits(failures: np.ndarray, what: str) -> list[Notice]:
    """The warning on refits that are left out."""
    reasons = Counter(reason for reason in failures if reason)
    if not reasons:
        return []
    message = f"{reasons.total()} of {len(failures)} {what} did not converge, and are left out: "
    message += "; ".join(f"in {count}, {reason}" for reason, count in reasons.most_common())
    if np.mean(failures == "") >= LEAST_CONVERGED:
        return [Notice("refits_left_out", f"{message}.")]
    return [Notice("refits_failed", f"{message}. That is too many: the rest may be a biased choice.")]


@Program
def _simulate(spec: StaticSpec, values: Array, arrays: Any, states: Any, counters: Array) -> tuple[Any, Any]:
    key = jax.random.fold_in(jax.random.key(counters[0]), counters[1])
    if spec.has_states:
        return simulate_data(spec.kernel, spec.by_name(values), arrays, states, key)
    return spec.kernel.simulate(spec.by_name(values), arrays, key), None


def _sharing(arrays: Any, original: Any) -> Any:
    """`arrays`, with the very leaves of `original` where they are equal, so that a stack holds them once."""
    return jax.tree.map(lambda new, old: old if np.array_equal(new, old) else np.asarray(new), arrays, original)


def _simulated(fit: Estimate, seed: int, number: int) -> tuple[Any, Any]:
    counters, arrays = np.array([seed, number], np.uint32), fit.model.arrays
    spec, states = StaticSpec.of(fit.model), fit._states
    if spec.has_states and spec.kernel.keeps_states:  # the most likely states are smoother than true ones
        spread = StateSpread.of(spec, arrays, Optimum.of(fit)._replace(active=np.zeros(len(spec.names), bool)))
        states = states + spread.scatter(np.random.default_rng([seed, number, 1]), 1)[0]
    drawn, truth = _simulate(spec, fit._values, arrays, states, counters)
    return _sharing(drawn, arrays), truth


def simulated_arrays(fit: Estimate, seed: int, number: int) -> Any:
    """One data set drawn from the fitted model, with new states if it has any. It depends on these numbers alone."""
    return _simulated(fit, seed, number)[0]


def _redrawn_priors(fit: Estimate, task: Task, seed: int, number: int) -> np.ndarray:
    """A prior is an observation from elsewhere, so it is simulated too: its centre scatters about the truth."""
    on_log, mean, sd = task.prior
    truth = np.where(on_log > 0, np.log(np.where((on_log > 0) & (fit._values > 0), fit._values, 1.0)), fit._values)
    normal = np.random.default_rng([seed, number]).standard_normal(len(sd))
    return np.stack([on_log, np.where(sd > 0, truth + sd * normal, mean), sd])


def refit_simulated(fit: Estimate, task: Task, count: int, seed: int) -> tuple[np.ndarray, Uncertainty, Any]:
    """The estimates and errors of `count` fits to simulated data. With states, also their series and the true ones."""
    parts, tasks = [], stacks.shared(task._replace(states=None))
    for first in range(0, count, _CHUNK):
        log.info("Refitting simulated data: %d of %d done", first, count)
        drawn = (_simulated(fit, seed, number) for number in range(first, min(first + _CHUNK, count)))
        arrays, truths = zip(*drawn, strict=True)
        priors = [_redrawn_priors(fit, task, seed, first + k) for k in range(len(arrays))]
        each = tasks._replace(values=np.tile(task.values, (len(arrays), 1)))
        each = each._replace(prior=np.array(priors)) if task.prior[2].any() else each
        solution = solving.solve_many(StaticSpec.of(fit.model), each, stacks.stack(arrays))
        series = None if fit._states is None else (solution.at.series, np.array(truths))
        parts.append((solution.values, uncertainty(tasks, solution), series))
    return stacks.concatenate(parts)


def carried_table(fit: Estimate, model: Model) -> tuple[Parameter, ...]:
    """The parameter table of a derived model, with every change that the user made to the fit's."""
    changes: dict[str, dict[str, Any]] = {}
    for row, default in zip(fit.parameters, fit.model.parameters, strict=True):
        changed = {key for key, value in vars(row).items() if value != getattr(default, key)}
        if changed & {"fixed", "lower", "upper"}:
            changed.add("start")
        changes[row.name] = {key: getattr(row, key) for key in changed}
    return tuple(replace(row, **changes.get(row.name, {})) for row in model.parameters)


def main_history(fit: Estimate) -> pd.DataFrame:
    """A fit's history, without the series that are details."""
    history = fit._history
    details = [name for name, labels in fit.model.series.items() if labels.detail]
    return history[~history["quantity"].isin(details)].reset_index(drop=True)


class Refit(NamedTuple):
    """A fit of a derived model, in brief."""

    failure: str
    """Why it has not converged, or "" if it has."""
    estimates: dict[str, float]
    history: dict[tuple[str, int], float]
    """By quantity and year."""
    point: Optimum


def known_series(model: Model, flat: np.ndarray) -> Iterator[tuple[tuple[str, int], Any]]:
    """Each quantity and year that is not padding, with its entry along the last axis of `flat`."""
    parts = split_series(model, flat)
    for name, labels in model.series.items():
        for index in np.flatnonzero(labels.known):
            yield (name, int(labels.year[index])), parts[name][..., index]


def _task_of(fit: Estimate, model: Model) -> Task:
    task = Task.of(carried_table(fit, model), len(model.cells))
    if fit._states is None or not fit.converged or program_key(model) != program_key(fit.model):
        return task
    near = refit_task(fit)
    values = np.where(task.free, np.clip(near.values, task.lower, task.upper), task.values)
    return task._replace(values=values, metric=near.metric, states=near.states, hessian=np.int64(SKETCH))


def refit_models(fit: Estimate, models: Sequence[Model]) -> list[Refit]:
    """Fit each model as the user would, from the starts of the specification. Like models are solved together.

    A model with states starts from the fit's estimates, where it has the same parameters: it has less time to spare.
    """
    alike: dict[Any, list[int]] = defaultdict(list)
    for index, model in enumerate(models):
        alike[program_key(model)].append(index)
    refits = {}
    for (spec, *_), members in alike.items():
        chosen = [models[index] for index in members]
        tasks = stacks.stack([_task_of(fit, model) for model in chosen])
        arrays = stacks.stack([_sharing(model.arrays, chosen[0].arrays) for model in chosen])
        solution = solving.solve_many(spec, tasks, arrays)
        errors = uncertainty(tasks, solution)
        failures = failure(errors.flags)
        for k, index in enumerate(members):
            history = {key: float(value) for key, value in known_series(models[index], solution.at.series[k])}
            estimates = dict(zip(spec.names, solution.values[k].tolist(), strict=True))
            task, found = stacks.member((tasks, solution), k)
            point = Optimum(
                task._replace(values=found.values, states=found.at.states), found.active, errors.covariance[k]
            )
            refits[index] = Refit(str(failures[k]), estimates, history, point)
    return [refits[index] for index in range(len(models))]
