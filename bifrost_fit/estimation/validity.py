"""Whether a solution is to be trusted, and its errors if it is. Everything here works on one fit or on a stack."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bifrost_fit.core.errors import UnknownKey, unknown_name
from bifrost_fit.estimation.objective import INNER_TOLERANCE, Task
from bifrost_fit.estimation.optimiser.solve import FLAT, Solution, largest_gradient, spectrum
from bifrost_fit.modelling.distributions import Z95

GRADIENT_TOLERANCE = 1e-5
FEEBLE = 0.05
"""At this slope, the likelihood changes by less than 0.5 over ten units of the working scale."""
SHORT_STEP = 0.2
"""A Newton step below this, on the working scale, shows that a minimum is near.

A likelihood that levels off like 1/x^k always has a Newton step of 1/k still to go.
"""


class Flags(NamedTuple):
    """These are the separate checks of a fit. All but `inside_bounds` must hold for it to count as converged."""

    finite: Bool[np.ndarray, "*batch"] | bool
    """The likelihood, its gradient and its Hessian are numbers."""
    gradient_small: Bool[np.ndarray, "*batch"] | bool
    inner_solved: Bool[np.ndarray, "*batch"] | bool
    hessian_positive: Bool[np.ndarray, "*batch"] | bool
    no_flat_direction: Bool[np.ndarray, "*batch"] | bool
    inside_bounds: Bool[np.ndarray, "*batch"] | bool

    def __contains__(self, key: object) -> bool:
        """Return whether the flag of this name holds, as in ``"finite" in flags``."""
        return key in self._fields and bool(self[key]) if isinstance(key, str) else tuple.__contains__(self, key)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self._fields:
            raise UnknownKey(unknown_name("flag", key, self._fields))
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)

    @property
    def converged(self) -> Any:
        """Return whether the estimates and their errors can be used."""
        return self.finite & self.gradient_small & self.inner_solved & self.hessian_positive & self.no_flat_direction


class Uncertainty(NamedTuple):
    """This holds the errors that the Hessian gives.

    They are NaN in a fit that has not converged, and for parameters that are not active.
    """

    flags: Flags
    max_gradient: Float[np.ndarray, "*batch"]
    covariance: Float[np.ndarray, "*batch parameter parameter"]
    """The covariance is on the working scale, and is 0 for parameters that are not active."""
    se: Float[np.ndarray, "*batch parameter"]
    lower: Float[np.ndarray, "*batch parameter"]
    upper: Float[np.ndarray, "*batch parameter"]
    """`lower` and `upper` are the 95% interval. It is symmetric on the working scale, and cut at the bounds."""
    series_se: Float[np.ndarray, "*batch entry"]


def runaway(task: Task, solution: Solution) -> Any:
    """Mark the parameters that grow without limit at almost no gain, until their upper bound stops them.

    That is a flat direction cut short. The bound's arbitrary value would set the other estimates, with small errors.
    A bound just inside a minimum has a feeble slope too, but there the profile curves up within a short step.
    """
    hessian, active, slope = solution.at.hessian, solution.active, np.abs(solution.at.gradient)
    values, vectors = spectrum(hessian, active)
    shared = vectors.swapaxes(-1, -2) @ np.where(active[..., :, None], hessian, 0.0)
    profiled = np.diagonal(hessian, 0, -2, -1) - (shared**2 / np.maximum(values, FLAT)[..., None]).sum(axis=-2)
    near_minimum = (profiled >= FLAT) & (slope < SHORT_STEP * profiled)
    return (task.scale == 0) & (solution.bound > 0) & (slope < FEEBLE) & ~near_minimum


def uncertainty(task: Task, solution: Solution) -> Uncertainty:
    """Check a solution, and carry its covariance to parameters and derived series by the delta method.

    A series has the variance of the states too, where there are any.
    """
    at, active = solution.at, solution.active
    values, vectors = spectrum(at.hessian, active)
    gradient = largest_gradient(at.gradient, active)
    finite = np.isfinite(at.objective) & np.isfinite(gradient) & np.isfinite(values[..., 0])
    flags = Flags(
        finite,
        gradient < GRADIENT_TOLERANCE,
        np.asarray(at.residual) <= INNER_TOLERANCE,
        values[..., 0] > 1e-14 * values[..., -1],
        (np.abs(values).min(axis=-1) >= FLAT) & ~runaway(task, solution).any(axis=-1),
        (solution.bound == 0).all(axis=-1),
    )
    trusted = np.where(flags.converged, 1.0, np.nan)[..., None]
    root = active[..., :, None] * vectors / np.sqrt(np.abs(values) * trusted)[..., None, :]
    covariance = root @ root.swapaxes(-1, -2)
    sd = np.where(active, np.sqrt((root**2).sum(axis=-1)), np.nan)
    moves = root.swapaxes(-1, -2) @ np.where(active[..., None], at.series_gradient, 0.0)
    point = task.to_point(solution.values)
    lower, upper = (
        np.where(np.isnan(sd), np.nan, np.clip(task.to_values(point + z * sd), task.lower, task.upper))
        for z in (-Z95, Z95)
    )
    se = sd * np.where(task.scale == 0, solution.values, task.scale)
    variance = (moves**2).sum(axis=-2) + (0.0 if at.series_variance is None else np.maximum(at.series_variance, 0))
    return Uncertainty(flags, gradient, covariance, se, lower, upper, np.sqrt(variance))


def weak_directions(
    hessian: np.ndarray, active: np.ndarray, below: float = FLAT
) -> list[tuple[float, dict[int, float]]]:
    """Return each curvature of one fit that is under `below`, with the parameters that carry its direction.

    The parameters are given by their index with their weight, the largest first.
    """
    values, vectors = spectrum(hessian, active)
    directions = []
    for value, vector in zip(values, vectors.T, strict=True):
        order = np.argsort(-np.abs(vector))
        if value < below and active[order[0]]:
            signed = vector * np.sign(vector[order[0]])
            least = min(0.1, 0.7 * signed[order[0]])  # where a hundred parameters share it, none weighs 0.1
            directions.append((float(value), {int(i): float(signed[i]) for i in order if abs(signed[i]) > least}))
    return directions
