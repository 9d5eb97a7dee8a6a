"""Fits from scattered starts: is the optimum the best one, and does the search find it?"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import truncnorm

from bifrost_fit.batches import solving
from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, Task
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.studies.refits import BETTER, at_minimum, better_optimum
from bifrost_fit.studies.result import record

SPREAD = 0.5
"""This is the standard deviation of the starts about the estimates, on the working scale."""
SAME_PLACE = 0.01  # on the working scale
OUTCOMES = ("same optimum", "better", "as good, elsewhere", "worse", "no minimum")


def scattered(task: Task, seed: int, number: int) -> np.ndarray:
    """Draw one start from a normal distribution about the task's values, truncated at the bounds."""
    centre = task.start()
    limits = (np.where(task.free, task.to_point(x) - centre, s) for x, s in ((task.lower, -1), (task.upper, 1)))
    shares = np.random.default_rng([seed, number]).uniform(size=len(centre))
    return task.to_values(centre + SPREAD * truncnorm.ppf(shares, *(limit / SPREAD for limit in limits)))


def jitter(fit: Estimate, starts: int, seed: int) -> xr.Dataset:
    """Refit from scattered starts, without help from the fit's Hessian."""
    task = refit_task(fit)._replace(metric=np.eye(len(fit.parameters)))
    tasks = stacks.shared(task)._replace(values=np.array([scattered(task, seed, k) for k in range(starts)]))
    solution = solving.solve_many(StaticSpec.of(fit.model), tasks, stacks.shared(fit.model.arrays))
    rise = solution.at.objective - fit.nll
    with np.errstate(invalid="ignore"):
        distance = np.abs(task._replace(values=solution.values).start() - task.start()).max(axis=1)
    sound = at_minimum(tasks, solution)
    better = (rise < -BETTER) & (solution.at.residual <= INNER_TOLERANCE)
    level = sound & (np.abs(rise) <= BETTER)
    outcome = np.select(
        [level & (distance < SAME_PLACE), better, level, sound & (rise > 0)], OUTCOMES[:4], default=OUTCOMES[4]
    )

    notices, same = [], int((outcome == OUTCOMES[0]).sum())
    if better.any():
        best = np.argmin(np.where(better, rise, np.inf))
        notices.append(better_optimum(fit, solution.values[best], -rise[best], "A jittered start"))
    if elsewhere := (outcome == OUTCOMES[2]).sum():
        message = f"{elsewhere} of {starts} starts fit as well with other values. The data do not choose among them."
        notices.append(Notice("equal_optima", message))
    if same < 0.9 * starts:
        message = f"Only {same} of {starts} jittered starts reach the fit's optimum. Jitter any new fit of this model."
        notices.append(Notice("starts_disagree", message))
    if (outcome == OUTCOMES[4]).all():
        notices.append(Notice("refits_failed", "No start found a minimum, so this check shows nothing."))
    details = {"start": np.arange(1, starts + 1), "outcome": outcome.astype(object), "rise": rise, "distance": distance}
    details |= {row.name: solution.values[:, k] for k, row in enumerate(fit.parameters) if not row.fixed}
    summary = pd.DataFrame({"outcome": OUTCOMES, "starts": [(outcome == name).sum() for name in OUTCOMES]})
    about = (
        f"{starts} fits from starts scattered about the estimates, with a standard deviation of {SPREAD:g} on the "
        f"working scale. The same optimum is within {BETTER:g} in log-likelihood and {SAME_PLACE:g} in each parameter."
    )
    return record(fit, "jitter", "Jittered starts", about, summary, pd.DataFrame(details), notices, seed=seed)
