"""Posterior draws of a fit's parameters, and whether the chains can be trusted."""

import logging
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from blackjax.mcmc.hmc import HMCState

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.objective import StaticSpec, Task, prior_penalty
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.studies.draws.export import arviz
from bifrost_fit.studies.draws.nuts import MAX_DEPTH, run_chains
from bifrost_fit.studies.draws.posterior import Chart, Target, log_volume, with_priors
from bifrost_fit.studies.draws.refitted import draws_dataset, history_summary, parameter_summary
from bifrost_fit.studies.pointwise import evaluation_at, pointwise
from bifrost_fit.studies.refits import known_series
from bifrost_fit.studies.result import record, require_converged

log = logging.getLogger("bifrost_fit")

MOST_R_HAT, LEAST_ESS = 1.01, 400
MOST_DIVERGENT = 0.01
MOST_CHAINS = 1000


def _start(fit: Estimate, target: Target, seed: int, chain: int) -> HMCState:
    """Return a chain's start: a normal draw, pulled towards the estimates until its density is finite.

    Its gradient is that of the approximation. The first move of the warm-up replaces it, and a second compilation of
    the model's gradient is saved.
    """
    position = np.random.default_rng([seed, chain]).normal(size=target.task.free.sum())
    for _ in range(20):
        point, log_jacobian = target.chart.point(position)
        values = target.task.to_values(np.asarray(point))
        log_prior = log_jacobian + log_volume(target.task, point) - prior_penalty(target.task, values)
        density = np.asarray(log_prior) - evaluation_at(fit, values)[1]
        if np.isfinite(density):
            return HMCState(position, np.asarray(density), -position)
        position = position / 2
    raise InputError("The posterior is not finite near the estimates. Check that the priors allow them.")


def _mixing(values: np.ndarray, names: list[str]) -> pd.DataFrame:
    """Return the rank-normalised R-hat and the effective sample sizes (Vehtari and others, 2021)."""
    az, chains = arviz(), xr.Dataset({"x": (("chain", "draw", "parameter"), values)})
    with np.errstate(all="ignore"):
        found = {"r_hat": az.rhat(chains), **{f"ess_{kind}": az.ess(chains, method=kind) for kind in ("bulk", "tail")}}
    return pd.DataFrame({name: np.asarray(result["x"]) for name, result in found.items()}, names)


def _findings(mixing: pd.DataFrame, run: Mapping[str, np.ndarray]) -> list[Notice]:
    notices, diverging = [], run["diverging"]
    if unmixed := ", ".join(mixing.index[~(mixing["r_hat"] < MOST_R_HAT)]):
        message = f"The chains disagree on {unmixed}: R-hat is not below {MOST_R_HAT}. Do not use the draws."
        notices.append(Notice("sampler_not_converged", f"{message} Run longer chains, or give tighter priors."))
    if diverging.any():
        code = "sampler_not_converged" if diverging.mean() > MOST_DIVERGENT else "divergences"
        message = f"{diverging.sum()} of {diverging.size} transitions diverged, so the draws may miss a part of the"
        notices.append(Notice(code, f"{message} posterior. Raise target_accept, or give tighter priors."))
    if thin := ", ".join(mixing.index[mixing[["ess_bulk", "ess_tail"]].min(axis=1) < LEAST_ESS]):
        notices.append(Notice("few_draws", f"The effective sample is below {LEAST_ESS} for {thin}. Take more draws."))
    if deep := (run["tree_depth"] >= MAX_DEPTH).sum():
        notices.append(Notice("tree_depth", f"{deep} transitions reached the longest path. Give tighter priors."))
    return notices


def sample(
    fit: Estimate,
    priors: Mapping[str, str] | None,
    draws: int,
    warmup: int,
    chains: int,
    target_accept: float,
    seed: int,
) -> xr.Dataset:
    """Sample the posterior."""
    require_count("chains", chains, 2, MOST_CHAINS)
    require_count("draws", draws, 20, MOST_DRAWS // chains)
    require_count("warmup", warmup, 40, MOST_DRAWS // chains)
    require_seed(seed)
    require_memory(f"{chains} chains of {draws} draws", chains * draws * (len(fit._residuals) + len(fit._history)))
    if not isinstance(target_accept, Real) or not 0.5 <= target_accept < 1:
        raise InputError(f"target_accept = {target_accept!r} cannot be used. Give a share from 0.5 to below 1.")
    require_converged(fit, "Sampling")
    table, assumed = with_priors(fit, priors)
    free = [row for row in table if not row.fixed]
    if not free:
        raise InputError("Every parameter of this fit is fixed, so there is nothing to sample. Free one.")
    arviz()  # now, so that a broken installation does not cost the draws
    log.info("Sampling the posterior (the first run compiles the sampler)")
    task, estimates = Task.of(table, len(fit.model.cells)), fit._values
    target = Target(task, Chart.of(fit, task), fit.model.arrays, evaluation_at(fit, estimates)[0].solution)
    starts = [_start(fit, target, seed, chain) for chain in range(chains)]
    run = run_chains(StaticSpec.of(fit.model), target, starts, draws, warmup, float(target_accept), seed)

    log.info("Scoring each observation at each draw")
    values = run.pop("values")
    flat = values.reshape(chains * draws, -1)
    cells, mixing = pointwise(fit, flat, seed), _mixing(values[..., task.free], [row.name for row in free])
    notices = _findings(mixing, run)
    if assumed:
        message = f"No prior was given for {', '.join(assumed)}. Wide ones are assumed; the summary lists them."
        notices.append(Notice("assumed_priors", message))
    summary = parameter_summary(fit, flat).join(mixing, on="parameter")
    summary["prior"] = [row.prior + " (assumed)" * (row.name in assumed) for row in free]
    arrays = draws_dataset(fit, flat).assign(
        **{f"sampler_{name}": ("draw", column.ravel()) for name, column in run.items()},
        log_likelihood=(("draw", "observation"), cells.log_likelihood),
        predictive=(("draw", "observation"), cells.predictive),
    )
    about = (
        f"{chains} chains of NUTS, each with {warmup} steps of warm-up and {draws} draws. Lower and upper hold 95% of "
        "the posterior. Each prior is cut at the parameter's bounds. Fixed parameters and inputs count as exact."
    )
    history = history_summary(fit, dict(known_series(fit.model, cells.series)))
    settings = {"seed": seed, "chains": chains, "warmup": warmup, "target_accept": float(target_accept)}
    return record(fit, "posterior", "Posterior", about, summary, history, notices, arrays, **settings)
