"""Says in words what is wrong with a fit, and what to do about it."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import cell_labels, split_series
from bifrost_fit.estimation.laplace.trouble import too_little_noise, trouble
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, Task
from bifrost_fit.estimation.optimiser.solve import FLAT, Solution
from bifrost_fit.estimation.validity import GRADIENT_TOLERANCE, Uncertainty, runaway, weak_directions
from bifrost_fit.modelling.parameters import GuessedScale, Parameter
from bifrost_fit.modelling.protocol import Model, has_effects, is_plain
from bifrost_fit.statespace.model import has_states, integral_terms

WEAK = 1.0
"""A standard error above this, on the working scale, is reported as weakly determined."""
_MOST_NAMED = 8


@Program
def _broken_cells(
    spec: StaticSpec, values: Array, free: Array, arrays: Any
) -> tuple[dict[str, Array], dict[str, Array]]:
    def cells(moved: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        found = spec.evaluate(jnp.where(free, moved, values), arrays)
        return {name: term.log_density() for name, term in found.terms.items()}, found.series

    value, slope = jax.jvp(cells, (values,), (jnp.ones_like(values),))
    return jax.tree.map(lambda a, b: ~jnp.isfinite(a + b), value, slope)


def _where_broken(model: Model, values: np.ndarray, free: np.ndarray) -> str:
    """Name the terms and years whose likelihood or slope is not finite at these values; failing those, the series."""
    terms, series = jax.device_get(_broken_cells(StaticSpec.of(model), values, free, model.arrays))
    if has_states(model):  # its series come end to end, as one
        series = split_series(model, series["all"])
    found = {f"term '{name}'": cell_labels(model, name, x)["year"] for name, x in terms.items() if x.any()}
    found = found or {f"series '{name}'": x.year[x.known & series[name]] for name, x in model.series.items()}
    places = []
    for what, years in found.items():
        if len(years := np.unique(years)):
            more = f" and {len(years) - 5} more" if len(years) > 5 else ""
            listed = ", ".join(map(str, years[:5]))
            places.append(
                f"the {what} in row {listed}{more}"
                if is_plain(model)
                else f"the {what} in {listed}{more and more + ' years'}"
            )
    return "; ".join(places)


def in_words(table: Sequence[Parameter], direction: dict[int, float]) -> str:
    """Describe a direction by parameter names, such as "other_food up, max_consumption down"."""
    if len(direction) == 1:
        return table[next(iter(direction))].name
    words = [f"{table[index].name} {'up' if part > 0 else 'down'}" for index, part in direction.items()]
    return ", ".join(words[:_MOST_NAMED]) + f" and {len(words) - _MOST_NAMED} more" * (len(words) > _MOST_NAMED)


def statuses(table: Sequence[Parameter], solution: Solution, errors: Uncertainty) -> list[str]:
    """Return the status of each parameter of one fit, such as "estimated" or "at_lower_bound"."""
    directions = weak_directions(solution.at.hessian, solution.active)
    flat = {index for value, direction in directions if value > -FLAT for index in direction}

    def status(index: int) -> str:
        if table[index].fixed:
            return "fixed"
        if solution.bound[index]:
            return "at_lower_bound" if solution.bound[index] < 0 else "at_upper_bound"
        if index in flat:
            return "not_determined"
        return "estimated" if errors.flags.converged else "not_converged"

    return [status(index) for index in range(len(table))]


def _a_deviation_vanishes(table: Sequence[Parameter], solution: Solution) -> bool:
    """Return whether the search took a positive parameter towards 0. That has a warning of its own."""
    rows = zip(table, solution.values, strict=True)
    return any(not row.fixed and row.scale is None and end < row.start / 100 for row, end in rows)


def fit_notices(model: Model, table: Sequence[Parameter], solution: Solution, errors: Uncertainty) -> list[Notice]:
    """Return the engine's warnings for one fit, the gravest first."""
    flags, at, notices = errors.flags, solution.at, []
    free = np.array([not row.fixed for row in table])
    values = {row.name: value for row, value in zip(table, solution.values, strict=True)}
    if has_states(model) and not flags.converged and not _a_deviation_vanishes(table, solution):
        notices += too_little_noise(model, values, at.states)
    stiff = bool(notices)
    if has_states(model) and not flags.inner_solved:
        if stiff:
            return [
                *notices,
                Notice("inner_solve", "The most likely states were not found, so there is no likelihood."),
            ]
        cause = trouble(model, values, at.states) or f"The search for them ended with an error of {at.residual:.2g}."
        message = f"The most likely states were not found, so there is no likelihood. {cause} Try other starts"
        return [Notice("inner_solve", f"{message}, with larger standard deviations.")]
    if has_effects(model) and not flags.inner_solved:
        message = (
            "The most likely random effects were not found, so there is no likelihood. Either one of them is not "
            "determined, or the likelihood is not smooth in them. Try other starts, with larger standard deviations."
        )
        return [Notice("inner_solve", message)]
    if not flags.finite:
        place = _where_broken(model, solution.values, free) or "the model"
        message = f"The likelihood or its derivatives are not finite in {place}. Check those data, and the starts."
        notices.append(Notice("not_finite", message))
    elif not flags.gradient_small:
        steepest = table[int(np.argmax(np.abs(at.gradient) * solution.active))].name
        message = (
            f"The search stopped with a gradient of {errors.max_gradient:.2g} in {steepest} (the limit is "
            f"{GRADIENT_TOLERANCE:g}). The estimates are the best point seen. Try other starts, or fix a parameter."
        )
        notices.append(Notice("gradient_large", message))
        if np.isfinite(solution.failed_at).all():
            place = _where_broken(model, solution.failed_at, free)
            if not place and has_states(model):
                place = "the states"
            if place:
                message = f"Beyond that point, the likelihood or its gradient is not finite in {place}."
                notices.append(Notice("not_finite", message))
    if not flags.inner_solved:
        message = f"The model's inner solve left an error of {at.residual:.2g} (the limit is {INNER_TOLERANCE:g})."
        notices.append(Notice("inner_solve", f"{message} Try starts nearer the defaults."))

    for value, direction in weak_directions(at.hessian, solution.active):
        words = in_words(table, direction)
        if value > -FLAT:
            message = f"The data do not determine this direction: {words}. Fix a parameter in it, or give it a prior."
            row, end = table[next(iter(direction))], solution.values[next(iter(direction))]
            if integral_terms(model) and len(direction) == 1 and row.scale is None and end < row.start / 100:
                message = f"{row.name} goes to 0, as a standard deviation does where the data show no such noise. Fix "
                message += f"it, or give it a prior or a lower bound, such as {row.start / 50:.1g}."
            if len(guessed := [table[at] for at in direction if isinstance(table[at].scale, GuessedScale)]):
                message += f" If {10 * guessed[0].scale:.3g} is a small change of {guessed[0].name}, state its scale."  # type: ignore[operator]
            notices.append(Notice("flat_direction", message))
        else:
            notices.append(Notice("not_a_minimum", f"The likelihood curves the wrong way along: {words}."))
    for index in np.flatnonzero(runaway(Task.of(table, 0), solution)).tolist():
        message = f"{table[index].name} grows until its bound stops it, at almost no gain. Fix it, or give it a prior."
        notices.append(Notice("flat_direction", message))
    if has_states(model) and not (stiff or model.kernel.gauss_newton or flags.gradient_small):
        message = "Where a model is far from linear, the exact curvature of its states can mislead the search."
        notices.append(Notice("curvature", f'{message} Try curvature = "gauss_newton".'))
    if flags.finite and not flags.hessian_positive and not notices:
        notices.append(Notice("flat_direction", "The Hessian is singular to rounding. Check the parameters' scales."))

    for index in np.flatnonzero(solution.bound).tolist():
        name, side = table[index].name, "lower" if solution.bound[index] < 0 else "upper"
        message = (
            f"{name} is at its {side} bound, {solution.values[index]:g}. It has no standard error, and the other "
            f"errors treat it as known. For an interval, use its profile: fit.profile('{name}')."
        )
        notices.append(Notice("at_bound", message))
    if weak := [
        row.name for row, variance in zip(table, np.diag(errors.covariance), strict=True) if variance > WEAK**2
    ]:
        message = f"The data say little on {', '.join(weak)}. Trust a profile rather than the standard error."
        notices.append(Notice("weakly_determined", message))
    return notices
