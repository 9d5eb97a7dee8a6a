"""Draws from a fit's normal approximation, on the working scale."""

from typing import NamedTuple

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.estimation.objective import Task
from bifrost_fit.estimation.record import Estimate

_MOST_ROUNDS = 200


class Optimum(NamedTuple):
    """This holds the parts of a fit that its normal approximation is made from."""

    task: Task
    """The task holds the estimates, and the states if there are any."""
    active: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, fit: Estimate) -> "Optimum":
        """Return the optimum of a fit."""
        task = Task.of(fit.parameters, len(fit.model.cells))._replace(values=fit._values, states=fit._states)
        return cls(task, fit._active, fit._covariance)


def normal_draws(fit: Estimate | Optimum, count: int, random: np.random.Generator) -> np.ndarray:
    """Return parameter values from the normal approximation, with one row for each draw.

    A parameter that a bound holds stays there. Other draws outside the bounds are rejected, so none piles up on a
    bound.
    """
    task, active, covariance = fit if isinstance(fit, Optimum) else Optimum.of(fit)
    estimates = task.values
    centre, lower, upper = (task.to_point(values)[active] for values in (estimates, task.lower, task.upper))
    root = np.linalg.cholesky(covariance[np.ix_(active, active)])
    points = np.empty((0, len(centre)))
    for _ in range(_MOST_ROUNDS):
        trials = centre + np.einsum(
            "nj,ij->ni", random.standard_normal((4096 * (1 + count // 40_000), len(root))), root
        )
        points = np.concatenate([points, trials[((lower <= trials) & (trials <= upper)).all(axis=1)]])
        if len(points) >= count:
            values, scale = np.tile(estimates, (count, 1)), task.scale[active]
            values[:, active] = np.where(scale == 0, np.exp(points[:count] * (scale == 0)), points[:count] * scale)
            return values
    raise InputError(
        "Too few draws from the fit's normal approximation are inside the bounds. Use sample or bootstrap."
    )
