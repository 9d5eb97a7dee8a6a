"""Fit one model."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from platform import python_version

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import Notice, doubted
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.cells import history_table, residual_table, split_series
from bifrost_fit.estimation.effects import described_effects
from bifrost_fit.estimation.inheritance import data_notices
from bifrost_fit.estimation.intervals import with_intervals
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.one_step import one_step_residuals
from bifrost_fit.estimation.optimiser.solve import Solution, solve
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.validity import Flags, Uncertainty, uncertainty
from bifrost_fit.estimation.verdict import WEAK, fit_notices, statuses
from bifrost_fit.modelling.parameters import GuessedScale, Parameter, Parameters
from bifrost_fit.modelling.protocol import Model, has_effects
from bifrost_fit.statespace.model import has_states, term_names

log = logging.getLogger("bifrost_fit")

MOST_RESCALINGS = 3


def _solved(model: Model, table: Sequence[Parameter]) -> tuple[Solution, Uncertainty]:
    task = Task.of(table, len(model.cells))
    solution = stacks.member(solve(StaticSpec.of(model), stacks.shared(task), stacks.shared(model.arrays)), 0)
    return solution, uncertainty(task, solution)


def estimate(model: Model, table: Sequence[Parameter]) -> Estimate:
    """Fit a model with a complete parameter table."""
    log.info("Fitting the %s model (the first fit compiles it)", model.name)
    solution, errors = _solved(model, table)
    for _ in range(MOST_RESCALINGS):
        if (other := rescaled(table, solution, errors)) is None:
            break
        again, its_errors = _solved(model, other)
        if errors.flags.converged and not its_errors.flags.converged:
            break
        table, solution, errors = other, again, its_errors
    if not errors.flags.converged:
        model.refuse_start(table)
    return assemble(model, table, solution, errors)


def rescaled(table: Sequence[Parameter], solution: Solution, errors: Uncertainty) -> list[Parameter] | None:
    """Return the table with new scales, or None if no scale needs to change.

    A guessed scale is replaced where it is far from the estimate and may be why the fit is poor. A scale never grows
    beyond the estimate, so a direction that is flat stays flat.
    """
    if not errors.flags.finite or (errors.flags.converged and np.diag(errors.covariance).max() <= WEAK**2):
        return None
    rows = list(table)
    for at, (row, value, curvature) in enumerate(
        zip(table, solution.values, np.diag(solution.at.hessian), strict=True)
    ):
        if isinstance(row.scale, GuessedScale) and not row.fixed:
            size = max(abs(value), row.scale * min(1.0, 100 / np.sqrt(max(curvature, 1.0))))
            if not row.scale / 100 < size < 2 * row.scale:
                rows[at] = replace(row, scale=GuessedScale(size))
    return None if rows == list(table) else rows


def refit_task(fit: Estimate) -> Task:
    """Return the task that every refit builds on.

    It starts from the fit's estimates and, if the fit converged, is scaled by its covariance.
    """
    task = Task.of(fit.parameters, len(fit.model.cells))
    task = task._replace(values=fit._values, states=fit._states if fit.flags.inner_solved else None)
    if not fit.converged:
        return task
    return task._replace(metric=np.linalg.cholesky(fit._covariance + np.diag(~fit._active * 0.01)))


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a result depends on."""
    packages = ("bifrost-fit", "jax", "jaxlib", "optax", "numpy", "pandas")
    return {"python": python_version(), **{name: version(name) for name in packages}}


def assemble(model: Model, table: Sequence[Parameter], solution: Solution, errors: Uncertainty) -> Estimate:
    """Build the record of a fit, with its tables and warnings, from one solution and its errors."""
    at = solution.at
    estimates = pd.DataFrame(
        {
            "parameter": [row.name for row in table],
            "estimate": solution.values,
            "se": errors.se,
            "lower": errors.lower,
            "upper": errors.upper,
            "unit": [row.unit for row in table],
            "status": statuses(table, solution, errors),
        }
    )
    by_name = dict(zip(term_names(model), at.terms.tolist(), strict=True))
    terms = {name: by_name[name] for name in model.cells} | by_name
    if any(row.prior and not row.fixed for row in table):
        terms["prior"] = float(at.prior)
    series = split_series(model, at.series)
    notices = [*fit_notices(model, table, solution, errors), *model.review(series), *model.notices]
    if not errors.flags.converged and (hint := getattr(model, "_if_not_converged", "")):
        notices.append(Notice("hint", hint))
    ahead = one_step_residuals(model, solution.values, at.states, at.cells) if has_states(model) else None
    effects, drawn = None, None
    if has_effects(model):
        task = Task.of(table, len(model.cells))
        effects, drawn = described_effects(model, task, solution.values, at.effects, errors.covariance)
    residuals = residual_table(model, at.cells, ahead, drawn)
    notices += data_notices(model)
    if errors.flags.inner_solved and not doubted(notices):  # one slip is reported once
        notices += model.review_residuals(residuals)
    if model.data.simulated:
        notices.append(Notice("simulated_data", "The data are simulated. The results say nothing of the real stocks."))
    return Estimate(
        model,
        Parameters(table),
        Flags(*map(bool, errors.flags)),
        terms,
        float(errors.max_gradient),
        float(at.residual),
        tuple(notices),
        package_versions(),
        estimates,
        with_intervals(history_table(model, series, split_series(model, errors.series_se)), model.series),
        residuals,
        at.hessian,
        errors.covariance,
        at.states,
        effects,
    )
