"""The landings and the spawners that one recruit gives in its life, at a constant F."""

import numpy as np
import pandas as pd

from bifrost_fit.models.assessment.advice.assessed import Biology
from bifrost_fit.processes.life.cohorts import baranov_catch

HIGHEST_F, STEP = 3.0, 0.001
_SLOPE_SHARE, _SPAWNER_SHARE = 0.1, 0.35


def numbers(biology: Biology, f: np.ndarray, *, plus_group: bool) -> np.ndarray:
    """Return by F and age the fish that are alive on 1 January."""
    total = f[:, None] * biology.selection + biology.m
    alive = np.exp(total - np.cumsum(total, axis=1))
    if plus_group:
        alive[:, -1] /= -np.expm1(-np.maximum(total[:, -1], 1e-9))
    return alive


def per_recruit(biology: Biology, *, plus_group: bool) -> pd.DataFrame:
    """Return the landings and the spawning stock on a fine grid of F."""
    f = np.arange(0, HIGHEST_F + STEP / 2, STEP)
    alive, by_age = numbers(biology, f, plus_group=plus_group), f[:, None] * biology.selection
    caught = np.asarray(baranov_catch(alive, by_age, biology.m))  # type: ignore[arg-type]
    spawning = alive * np.exp(-biology.f_before * by_age - biology.m_before * biology.m)
    return pd.DataFrame(
        {"f": f, "landings": caught @ biology.landed_weight, "ssb": spawning @ (biology.weight * biology.maturity)}
    )


def first_crossing(x: np.ndarray, y: np.ndarray, level: float) -> float:
    """Return the x at which y first rises through this level, by a line between two points; or NaN if it never does."""
    above = np.flatnonzero(y > level)
    if not above.size or above[0] == 0:
        return np.nan
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(level, y[pair], x[pair]))


def points(curve: pd.DataFrame) -> dict[str, float]:
    """Return Fmax, F0.1 and the F that leaves 35% of the unfished spawners. A curve with no top has no Fmax."""
    f, landings, ssb = (curve[name].to_numpy() for name in ("f", "landings", "ssb"))
    slope = np.gradient(landings, f, edge_order=2)
    return {
        "fmax": first_crossing(f, -slope, 0.0),
        "f01": first_crossing(f, -slope, -_SLOPE_SHARE * slope[0]),
        "f35spr": first_crossing(f, -ssb, -_SPAWNER_SHARE * ssb[0]),
    }
