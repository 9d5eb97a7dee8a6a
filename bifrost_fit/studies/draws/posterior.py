"""The posterior density of a fit's free parameters, in coordinates that are unbounded and nearly standard normal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.errors import InputError
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, Task, objective
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.studies.refits import tamed_covariance

ASSUMED_SD = 2.0
"""This is the standard deviation, on the working scale, of the prior of a parameter that is given none."""


def with_priors(fit: Estimate, priors: Mapping[str, str] | None) -> tuple[tuple[Parameter, ...], list[str]]:
    """Return the fit's table with a proper prior on every free parameter, and the names whose prior is assumed.

    An assumed prior is wide, and lies about the model's default start. It owes nothing to the estimate.
    """
    for row in fit.parameters:
        if row.fixed and isinstance(priors, Mapping) and row.name in priors:
            raise InputError(f"Parameter '{row.name}' is fixed, so it is not sampled. Free it in the fit.")
    table, assumed = list(configure(fit.parameters, priors=priors)), []
    for index, (row, default) in enumerate(zip(table, fit.model.parameters, strict=True)):
        if not row.fixed and not row.prior:
            if row.scale is None:
                prior = f"lognormal({np.log(default.start or row.start):.4g}, {ASSUMED_SD:g})"
            else:
                prior = f"normal({default.start:g}, {ASSUMED_SD * row.scale:g})"
            table[index] = replace(row, prior=prior)
            assumed.append(row.name)
    return tuple(table), assumed


class Chart(NamedTuple):
    """A chart maps a position, which has one number for each free parameter, to a point inside the bounds.

    The map is linear, and bends smoothly within about one `softness` of a bound. Elsewhere the Hessian still holds.
    """

    centre: Float[np.ndarray, "parameter"]
    basis: Float[np.ndarray, "parameter free_parameter"]
    softness: Float[np.ndarray, "parameter"]
    lower: Float[np.ndarray, "parameter"]
    upper: Float[np.ndarray, "parameter"]

    @classmethod
    def of(cls, fit: Estimate, task: Task) -> "Chart":
        """Return a chart about the estimates, scaled by the fit's Hessian and by the priors that the fit lacked."""
        values = fit._values
        on_log, _, sd = task.prior
        new = task.free & (Task.of(fit.parameters, 1).prior != task.prior).any(axis=0)
        slope = np.where(task.scale == 0, values, task.scale) / np.where(new & (on_log > 0), values + 1e-12, 1.0)
        precision = np.where(new, slope / np.where(new, sd, 1.0), 0.0) ** 2
        root = np.linalg.cholesky(tamed_covariance(fit._hessian + np.diag(precision), task.free))
        lower, upper = (
            np.where(task.free, task.to_point(x), s * np.inf) for x, s in ((task.lower, -1), (task.upper, 1))
        )
        softness = np.minimum(np.sqrt((root**2).sum(axis=1)), (upper - lower) / 4)
        return cls(task._replace(values=values).start(), root[:, task.free], softness, lower, upper)

    def point(self, position: Array) -> tuple[Array, Array]:
        """Return the point at a position, and the logarithm of the map's Jacobian up to a constant."""
        line = self.centre + (self.basis * position).sum(axis=1)
        point, log_jacobian = line, jnp.zeros(())
        for bound, side in ((self.lower, 1), (self.upper, -1)):
            finite = jnp.isfinite(bound)
            beyond = side * (jnp.where(finite, bound, 0.0) - line) / self.softness
            point += jnp.where(finite, side * self.softness * jax.nn.softplus(beyond), 0.0)
            log_jacobian += jnp.where(finite, jax.nn.log_sigmoid(-beyond), 0.0).sum()
        return point, log_jacobian


def log_volume(task: Task, point: Array) -> Array:
    """Return the term that turns minus `prior_penalty` into a log density of the point, up to a constant.

    The penalty is the density of the value under a normal prior, and that of its logarithm under a lognormal one.
    """
    logarithm = jnp.log(jnp.where(task.free & (task.prior[0] > 0), task.to_values(point, jnp), 1.0))
    return (jnp.where(task.free & (task.scale == 0), point, 0.0) - logarithm).sum()


class Target(NamedTuple):
    """A target holds all that the posterior density reads."""

    task: Task
    chart: Chart
    arrays: Any
    guess: Any
    """This is the inner solution at the estimates. It is the same at every step, so the density is a true function."""

    def log_density(self, spec: StaticSpec, position: Array) -> Array:
        """Return the log posterior density at a position, up to a constant.

        It is −inf where the inner solve fails, which the sampler counts as a divergence.
        """
        point, log_jacobian = self.chart.point(position)
        value, score = objective(spec, point, self.task, self.arrays, self.guess)
        density = log_jacobian + log_volume(self.task, point) - value
        solved = jnp.asarray(score.evaluation.residual) <= INNER_TOLERANCE
        return jnp.where(jnp.isfinite(density) & solved, density, -jnp.inf)
