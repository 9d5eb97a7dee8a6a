"""The random effects of a fit, with their errors; and its observations given one draw of them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import RESIDUAL_SEED
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.modelling.protocol import Term


@partial(Program, whole_loops=False)
def _about_the_mode(
    spec: StaticSpec, task: Task, arrays: Any, point: Array, effects: Array, normal: Array
) -> tuple[Array, Array, dict[str, Term]]:
    """Return the variances of the effects, their derivatives in the parameters, and the terms at one draw."""

    def parameters(point: Array) -> dict[str, Array]:
        return spec.by_name(task.to_values(point, jnp))

    factor = spec.kernel.joint(parameters(point), arrays).factor(effects)

    def moved(point: Array) -> Array:
        return -factor.solve(jax.grad(spec.kernel.joint(parameters(point), arrays).misfit)(effects))

    slopes = jax.lax.map(lambda along: jax.jvp(moved, (point,), (along,))[1], jnp.eye(len(point)))
    drawn = spec.kernel.at(parameters(point), arrays, effects + factor.coloured(normal))
    return factor.variances(len(effects)), slopes, drawn.terms


def described_effects(
    model: Any, task: Task, values: np.ndarray, effects: np.ndarray, covariance: np.ndarray
) -> tuple[pd.DataFrame, dict[str, Term]]:
    """Return the table of the effects, and the terms that the residuals are taken from.

    An effect's error includes that of the parameters, as in TMB. Residuals about the most likely effects would be too
    small. About one draw of the effects they are standard normal (Waagepetersen, 2006).
    """
    normal = np.random.default_rng([RESIDUAL_SEED, 1]).standard_normal(len(effects))
    task = task._replace(values=values)
    given = task, model.arrays, task.start(), effects, normal
    variance, slopes, drawn = jax.device_get(_about_the_mode(StaticSpec.of(model), *given))
    slopes = np.where(task.free[:, None], slopes, 0.0)
    sd = np.sqrt(variance + ((covariance @ slopes) * slopes).sum(axis=0))
    table = model._effect_labels()
    on_log = table.pop("is_positive").to_numpy()
    with np.errstate(over="ignore"):
        estimate, lower, upper = (
            np.where(on_log, np.exp(x), x) for x in (effects, effects - Z95 * sd, effects + Z95 * sd)
        )
    return table.assign(estimate=estimate, se=np.where(on_log, estimate * sd, sd), lower=lower, upper=upper), drawn
