"""Parameter draws from refits: the parametric bootstrap, and the replicates of surveys and consumption."""

import logging
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.counts import MOST_FITS, require_count, require_seed
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.studies.pointwise import pointwise
from bifrost_fit.studies.refits import (
    Refit,
    failed_refits,
    failure,
    known_series,
    main_history,
    refit_models,
    refit_simulated,
)
from bifrost_fit.studies.result import record, require_converged

log = logging.getLogger("bifrost_fit")

ENOUGH = 100
"""With fewer draws, the ends of a 95% interval rest on one or two of them."""
_CHUNK = 25


def _spread(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the mean, the standard deviation, and the 2.5, 50 and 97.5 percentiles of each column."""
    percentiles = {name: draws.quantile(q) for name, q in (("lower", 0.025), ("median", 0.5), ("upper", 0.975))}
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), **percentiles}).reset_index(drop=True)


def parameter_summary(fit: Estimate, draws: np.ndarray) -> pd.DataFrame:
    """Return a summary of the draws of each free parameter, beside the fit's estimate and standard error."""
    free = [not row.fixed for row in fit.parameters]
    fitted = fit.summary()[free].reset_index()
    spread = _spread(pd.DataFrame(draws[:, free]))
    return pd.concat([fitted[["parameter", "estimate", "se"]], spread, fitted[["unit"]]], axis=1)


def history_summary(fit: Estimate, series: Mapping[tuple[str, int], Any]) -> pd.DataFrame:
    """Return a summary of the draws of each derived value, beside the fit's estimate."""
    history = main_history(fit).rename(columns={"value": "estimate"})
    keys = zip(history["quantity"], history["year"], strict=True)
    spread = _spread(pd.DataFrame({k: series[key] for k, key in enumerate(keys)}, dtype=float))
    return pd.concat([history[["quantity", "year", "estimate"]], spread, history[["unit"]]], axis=1)


def draws_dataset(fit: Estimate, draws: np.ndarray) -> xr.Dataset:
    """Return the draws as the simulator takes them, with every parameter in its own unit."""
    names = np.array(list(fit.estimates), dtype=object)
    return xr.Dataset({"draws": (("draw", "parameter"), draws)}, {"parameter": names})


def _draw_notices(failures: np.ndarray, what: str) -> list[Notice]:
    used = np.sum(failures == "")
    if used < 2:
        raise InputError(
            f"{used} of {len(failures)} {what} converged, which gives no spread. "
            "Run more, or fix the weakest parameter; diagnose names it."
        )
    few = Notice("few_draws", f"There are only {used} draws. A 95% interval needs {ENOUGH} or more, and is too narrow.")
    return failed_refits(failures, what) + [few] * int(used < ENOUGH)


def bootstrap(fit: Estimate, refits: int, seed: int) -> xr.Dataset:
    """Refit data simulated from the fit. Derived series are those of each draw on the observed data."""
    require_count("refits", refits, 2, MOST_FITS)
    require_seed(seed)
    require_converged(fit, "A bootstrap")
    values, errors, _ = refit_simulated(fit, refit_task(fit), refits, seed)
    converged = errors.flags.converged
    notices, draws = _draw_notices(failure(errors.flags), "bootstrap refits"), values[converged]
    history = history_summary(fit, dict(known_series(fit.model, pointwise(fit, draws, seed).series)))
    about = (
        f"{refits} data sets were simulated from the estimates and refitted; {len(draws)} converged. Lower and upper "
        "hold 95% of the draws. They take the model, the fixed parameters and the input tables as exact."
    )
    arrays = draws_dataset(fit, draws).assign_coords(refit=("draw", np.flatnonzero(converged)))
    summary = parameter_summary(fit, draws)
    return record(fit, "bootstrap", "Parametric bootstrap", about, summary, history, notices, arrays, seed=seed)


def _replicates(model: Model) -> dict[str, set[int]]:
    """Return the numbers of the replicates of each table that has any."""
    found = {name: set(table["replicate"].tolist()) - {0} for name, table in model.data.items() if "replicate" in table}
    return {name: numbers for name, numbers in found.items() if numbers}


def _same_arrays(model: Model, other: Model) -> bool:
    (ours, structure), (theirs, other_structure) = jax.tree.flatten(model.arrays), jax.tree.flatten(other.arrays)
    return bool(structure == other_structure) and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]


def refit_replicates(fit: Estimate) -> xr.Dataset:
    """Refit each replicate of the input tables. Replicate k of one table goes with replicate k of the others."""
    require_converged(fit, "Refitting replicates")
    tables, original = _replicates(fit.model), fit.model.derive()
    numbers = sorted(set().union(*tables.values()))
    refits: dict[int, Refit] = {}
    for first in range(0, len(numbers), _CHUNK):
        log.info("Refitting replicates: %d of %d done", first, len(numbers))
        models = {k: fit.model.derive(replicate=k) for k in numbers[first : first + _CHUNK]}
        models = {k: model for k, model in models.items() if not _same_arrays(model, original)}
        refits |= dict(zip(models, refit_models(fit, list(models.values())), strict=True))
    if not refits:
        raise InputError(
            f"{fit.model.data._place}: no table that this fit reads has replicates in its years. "
            "Add rows with replicate = 1, 2, ... to one that it reads, such as the survey, or use the bootstrap."
        )

    failures = {
        k: refit.failure or "a likelihood term came or went" * (refit.estimates.keys() != fit.estimates.keys())
        for k, refit in refits.items()
    }
    notices = _draw_notices(np.array(list(failures.values())), "replicate refits")
    used = {k: refit for k, refit in refits.items() if not failures[k]}
    for name, own in tables.items():
        if lacking := len(refits.keys() - own):
            message = (
                f"The table {name} lacks {lacking} of the {len(refits)} replicates. Its own estimate stands in for "
                "them, so the draws hold too little of its error, if the model reads it."
            )
            notices.append(Notice("uneven_replicates", message))
    draws = np.array([list(refit.estimates.values()) for refit in used.values()])
    keys = fit._history[["quantity", "year"]].itertuples(index=False, name=None)
    history = history_summary(fit, {key: [r.history.get(key, np.nan) for r in used.values()] for key in keys})
    about = (
        f"{len(refits)} replicates of the input tables were refitted; {len(used)} converged. Lower and upper hold "
        "95% of the draws. They hold the sampling error of those tables, not the data's scatter about the model."
    )
    arrays = draws_dataset(fit, draws).assign_coords(refit=("draw", list(used)))
    summary = parameter_summary(fit, draws)
    return record(fit, "replicates", "Replicate refits", about, summary, history, notices, arrays)
