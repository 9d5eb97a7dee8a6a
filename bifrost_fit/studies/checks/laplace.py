"""The error of the Laplace approximation at the estimates, by importance sampling from its normal distribution."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import logsumexp

from bifrost_fit.core.compiling import Program
from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.estimation.laplace.mode import Mode
from bifrost_fit.estimation.objective import INNER_TOLERANCE, Form
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.stepwise import evaluator
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.studies.refits import BETTER
from bifrost_fit.studies.result import record

PAIRS, _CHUNK = 5000, 100
LEAST_SAMPLE = 100
LARGE_GAP = 1.0


@partial(Program, whole_loops=False)
def _log_weights(form: Form, values: Array, arrays: Any, mode: Mode, normal: Array) -> Array:
    """Of draws and their mirror images: the log of the true density over the normal one, which agree at the mode."""
    joint = Joint.of(form.kernel, form.by_name(values), arrays)
    factor, least = gaussian(joint, mode), joint.value(mode.states)

    def weight(normal: Array) -> Array:
        normal = jnp.where(arrays.active[:, None], normal, 0.0)
        return least - joint.value(mode.states + factor.coloured(normal)) + (normal**2).sum() / 2

    return jax.vmap(weight)(jnp.concatenate([normal, -normal])).reshape(2, -1).T


def laplace(fit: Estimate, seed: int) -> xr.Dataset:
    """The gap is the sampled negative log-likelihood less the approximate one."""
    form, task, arrays = Form.of(fit.model), Optimum.of(fit).task, fit.model.arrays
    guess, random = form.first_guess(arrays, fit._states), np.random.default_rng(seed)
    evaluate = evaluator(form, task, arrays, guess)
    mode, cold = evaluate(task.start(), guess).mode, evaluate(task.start(), form.first_guess(arrays))
    chunks = (random.standard_normal((_CHUNK, *mode.states.shape)) for _ in range(PAIRS // _CHUNK))
    logs = np.concatenate([_log_weights(form, task.values, arrays, mode, normal) for normal in chunks])
    logs = np.where(np.isnan(logs), -np.inf, logs)  # states that the model rules out
    gap = np.log(logs.size) - logsumexp(logs)
    weights = np.exp(logs + gap)
    sample, se = weights.sum() ** 2 / (weights**2).sum(), weights.mean(axis=1).std() / np.sqrt(PAIRS)

    notices = []
    if not sample >= LEAST_SAMPLE:
        message = f"The effective sample is only {sample:.0f} of {logs.size} draws, so the gap and its error are rough."
        notices.append(Notice("few_draws", f"{message} The self-test shows whether the estimates suffer."))
    if not abs(gap) <= LARGE_GAP:
        message = f"The approximation misses the negative log-likelihood by about {gap:+.1f}. Do not choose between"
        notices.append(Notice("laplace_rough", f"{message} models on less, and see the self-test for any bias."))
    if float(cold.residual) <= INNER_TOLERANCE and abs(other := float(cold.objective) - fit.nll) > BETTER:
        message = f"From another start the states have a second optimum, whose negative log-likelihood differs by {other:+.3g}."
        notices.append(Notice("second_optimum", f"{message} The errors of the series allow for one only."))
    row = {"nll": fit.nll, "sampled_nll": fit.nll + gap, "gap": gap, "gap_se": se, "effective_sample": sample}
    about = (
        f"{logs.size} draws of the states from the normal approximation, weighted by their true density, give the "
        "likelihood at the estimates without that approximation. The gap is 0 for a linear normal model. One that "
        "does not change with the parameters harms no estimate."
    )
    summary, details = pd.DataFrame([row | {"draws": logs.size}]), pd.DataFrame({"log_weight": logs.ravel()})
    return record(fit, "laplace", "The Laplace approximation", about, summary, details, notices, seed=seed)
