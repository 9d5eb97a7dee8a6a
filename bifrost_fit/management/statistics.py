"""What is kept of each replicate, and its mean and Monte Carlo error over replicates."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from bifrost_fit.core.stock_names import name_for

STATISTICS = {
    "yield": "Mean yearly catch",
    "yield_cv": "Standard deviation of the yearly catch, over its mean",
    "yield_change": "Mean change in the catch from one year to the next, over the mean catch",
    "closed": "Share of years with no catch",
    "ssb": "Mean spawning stock",
    "median_ssb": "Median spawning stock",
    "median_biomass": "Median biomass",
    "risk": "Share of years with the spawning stock below its limit",
    "collapses": "Unbroken runs of such years, per century",
    "longest_collapse": "The longest run, in years",
}


def ratio(top: Any, bottom: Any, xp: Any = np) -> np.ndarray:
    """Return the ratio, and 0 where there is nothing to divide by."""
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1.0), 0.0)


def of_replicate(catch: Any, ssb: Any, biomass: Any, limit: Any, xp: Any = np) -> Any:
    """Return `STATISTICS` along a new first axis, over the years, which are the last. No catch has no variation."""
    years, mean, below = catch.shape[-1], catch.mean(axis=-1), ssb < limit
    steps = np.arange(1, years + 1)
    safe = xp.where(below, 0, steps)
    run = steps - (np.maximum.accumulate(safe, axis=-1) if xp is np else jax.lax.cummax(safe, safe.ndim - 1))
    found = {
        "yield": mean,
        "yield_cv": ratio(catch.std(axis=-1), mean, xp),
        "yield_change": ratio(xp.abs(xp.diff(catch)).sum(axis=-1) / max(years - 1, 1), mean, xp),
        "closed": (catch == 0).mean(axis=-1, dtype=float),
        "ssb": ssb.mean(axis=-1),
        "median_ssb": xp.median(ssb, axis=-1),
        "median_biomass": xp.median(biomass, axis=-1),
        "risk": below.mean(axis=-1, dtype=float),
        "collapses": 100 * (run == 1).mean(axis=-1, dtype=float),
        "longest_collapse": run.max(axis=-1),
    }
    return xp.stack([found[name] for name in STATISTICS])


def of_stocks(names: Sequence[str], path: Any, limits: Mapping[str, Any], xp: Any = np) -> Any:
    """Return them with the axes (stock, statistic, ...), from the years that count of the quantities `names`."""
    by_name = dict(zip(names, path, strict=True))
    return xp.stack(
        [
            of_replicate(
                by_name[name_for(x, "yield")], by_name[name_for(x, "ssb")], by_name[name_for(x, "biomass")], limit, xp
            )
            for x, limit in limits.items()
        ]
    )


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both over the replicates, which are the first axis. One replicate has no error: NaN."""
    mean = values.mean(axis=0)
    return mean, values.std(axis=0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.full_like(mean, np.nan)


def collapse_length(risk: np.ndarray, collapses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all years below the limit over all runs, and the error of that ratio. With no collapse it is 0."""
    runs = collapses / 100
    length = ratio(risk.mean(axis=0), runs.mean(axis=0))
    return length, ratio(mean_and_error(risk - length * runs)[1], runs.mean(axis=0))
