"""Fit one model."""

import logging
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from platform import python_version

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.cells import history_table, residual_table, split_series
from bifrost_fit.estimation.objective import Form, Task
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.solve import Solution, solve
from bifrost_fit.estimation.validity import Flags, uncertainty
from bifrost_fit.estimation.verdict import fit_notices, statuses
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Model

log = logging.getLogger("bifrost_fit")


def estimate(model: Model, table: Sequence[Parameter]) -> Estimate:
    """Fit a model with a complete parameter table."""
    log.info("Fitting the %s model (the first fit compiles it)", model.name)
    task = Task.of(table, len(model.cells))
    solution = solve(Form.of(model), stacks.shared(task), stacks.shared(model.arrays))
    return assemble(model, table, stacks.member(solution, 0))


def refit_task(fit: Estimate) -> Task:
    """The task of a fit, started from its estimates and scaled by its covariance: the base for any refit."""
    task = Task.of(fit.parameters, len(fit.model.cells))
    task = task._replace(values=fit._values)
    if not fit.converged:
        return task
    return task._replace(metric=np.linalg.cholesky(fit._covariance + np.diag(~fit._active * 0.01)))


@cache
def package_versions() -> dict[str, str]:
    """What a result depends on."""
    packages = ("bifrost-fit", "jax", "jaxlib", "optax", "numpy", "pandas")
    return {"python": python_version(), **{name: version(name) for name in packages}}


def assemble(model: Model, table: Sequence[Parameter], solution: Solution) -> Estimate:
    """The fit that one solution stands for."""
    task, at = Task.of(table, len(model.cells)), solution.at
    errors = uncertainty(task, solution)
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
    by_name = dict(zip(sorted(model.cells), at.terms.tolist(), strict=True))
    terms = {name: by_name[name] for name in model.cells}
    if any(row.prior and not row.fixed for row in table):
        terms["prior"] = float(at.prior)
    series = split_series(model, at.series)
    notices = [*fit_notices(model, table, solution, errors), *model.review(series), *model.notices]
    if model.data.simulated:
        notices.append(Notice("simulated_data", "The data are simulated. The results say nothing of the real stocks."))
    return Estimate(
        model,
        tuple(table),
        Flags(*map(bool, errors.flags)),
        terms,
        float(errors.max_gradient),
        float(at.residual),
        tuple(notices),
        package_versions(),
        estimates,
        history_table(model, series, split_series(model, errors.series_se)),
        residual_table(model, at.cells),
        at.hessian,
        errors.covariance,
    )
