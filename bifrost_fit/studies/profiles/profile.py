"""Likelihood profiles, and the intervals that they give."""

import logging
import math
from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.counts import require_count
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.statespace.model import term_names
from bifrost_fit.studies.profiles.quantities import Point, Quantity, Surface
from bifrost_fit.studies.profiles.walk import End, Walk
from bifrost_fit.studies.refits import BETTER, better_optimum
from bifrost_fit.studies.result import record

log = logging.getLogger("bifrost_fit")

MOST_POINTS = 10_000


def require_level(level: float) -> None:
    """Refuse a confidence level that cannot be used."""
    if not isinstance(level, Real) or not 0.1 <= level <= 0.9999:
        raise InputError(f"level = {level!r} cannot be used. Give a share from 0.1 to 0.9999, such as 0.95.")


def optimum(surface: Surface) -> Point:
    """Return the minimum of a surface. The search starts from the fit's estimates."""
    (centre,) = surface.solve([surface.task])
    if not centre.sound:
        raise InputError(
            "No minimum was found to profile from. Fit again, with the profiled parameters free, from other starts."
        )
    return centre


def surface_notices(surface: Surface, centre: Point, points: list[Point], what: str) -> list[Notice]:
    """Return the warnings that profiles and contours share, with that of a better optimum first."""
    fit, notices = surface.fit, []
    freed = [row for row, free in zip(fit.parameters, surface.task.free, strict=True) if free and row.fixed]
    reference = centre.nll if freed else fit.nll
    best = min((point for point in (centre, *points) if point.sound), key=lambda point: point.nll)
    if best.nll < reference - BETTER:
        (released,) = surface.solve([surface.task_at(best.values, None, {})])
        best = released if released.sound and released.nll < best.nll else best
        if freed:
            message = f"{what} has more than one minimum. Fit again with {freed[0].name} free, from several starts."
            notices.append(Notice("profile_failed", message))
        else:
            notices.append(better_optimum(fit, best.values, reference - best.nll, what))
    if not fit.converged:
        notices.append(Notice("fit_not_converged", f"{what} rests on a fit that has not converged."))
    for row in freed:
        message = (
            f"The fit holds {row.name} at {row.start:g}. Here it is free: the estimate is a new one, and the rise is "
            f"from a negative log-likelihood of {centre.nll:.4f}, where the fit has {fit.nll:.4f}."
        )
        notices.append(Notice("parameter_freed", message))
    if failed := sum(not point.sound for point in points):
        notices.append(
            Notice("points_failed", f"{what} failed at {failed} of {len(points)} points. They are left out.")
        )
    return notices


def _limit(walk: Walk, end: End, side: int) -> tuple[float, list[Notice]]:
    """Return the value at one end of the interval, and a warning if that end is not closed."""
    quantity, word = walk.quantity, "lower" if side < 0 else "upper"
    reached = quantity.value(end.point)
    if end.kind == "closed":
        return reached, []
    if end.kind == "unknown":
        message = (
            f"The {word} end of {quantity.name} is unknown: the profile fails or jumps beyond {reached:.4g}. "
            "Narrow the bounds, or fix a weakly determined parameter."
        )
        return math.nan, [Notice("profile_failed", message)]
    where = "its bound" if end.kind == "bound" else "as far as the profile could be followed"
    message = f"The data set no {word} limit on {quantity.name}: they do not reject {reached:.4g}, which is {where}."
    return quantity.lower if side < 0 else quantity.upper, [Notice("open_end", message)]


def _point_table(walk: Walk) -> pd.DataFrame:
    """Return a row for each point, with the rise of the objective and of each term, and the free parameters' values."""
    surface, quantity = walk.surface, walk.quantity
    points = sorted(walk.points, key=lambda point: point.position)
    sound = np.array([point.sound for point in points])
    rises = np.where(sound[:, None], [point.terms - walk.centre.terms for point in points], np.nan)
    terms = dict(zip([*term_names(surface.fit.model), "prior"], rises.T, strict=True))
    if not (surface.task.free & (surface.task.prior[2] > 0)).any():
        del terms["prior"]
    values = np.where(sound[:, None], [point.values for point in points], np.nan)
    aimed = [point.position * quantity.scale if quantity.scale else math.exp(point.position) for point in points]
    columns = {
        "value": np.where(sound, [quantity.value(point) for point in points], aimed),
        "rise": rises.sum(axis=1),
        "converged": sound,
        **{f"rise_{name}": rise for name, rise in terms.items()},
        **{row.name: values[:, k] for k, row in enumerate(surface.fit.parameters) if surface.task.free[k]},
    }
    return pd.DataFrame(columns)


def profile(fit: Estimate, name: str, level: float, points: int) -> xr.Dataset:
    """Profile a parameter or a derived value."""
    require_level(level)
    require_count("points", points, 5, MOST_POINTS)
    quantity, surface = Quantity.named(fit, name), Surface.of(fit, (name,))
    log.info("Profiling %s", quantity.name)
    critical = NormalDist().inv_cdf((1 + level) / 2)
    walk = Walk(surface, quantity, optimum(surface), critical, points)
    ends = walk.end(-1), walk.end(1)
    walk.fill()

    notices = surface_notices(surface, walk.centre, walk.points, f"The profile of {quantity.name}")
    if notices and notices[0].code in ("better_optimum", "profile_failed"):
        limits, kinds = [math.nan, math.nan], ["unknown", "unknown"]
    else:
        limits, kinds = [], [end.kind for end in ends]
        for side, end in zip((-1, 1), ends, strict=True):
            limit, said = _limit(walk, end, side)
            limits.append(limit)
            notices += said
    row = (quantity.name, quantity.value(walk.centre), *limits, quantity.unit, *kinds)
    summary = pd.DataFrame([row], columns=["quantity", "estimate", "lower", "upper", "unit", "lower_end", "upper_end"])
    details = _point_table(walk)
    if (details["rise"][details["value"].between(*limits, inclusive="neither")] > critical**2 / 2 + BETTER).any():
        message = f"The profile of {quantity.name} has a second optimum. The interval spans both, and the gap between."
        notices.append(Notice("second_optimum", message))
    about = (
        f"The {100 * level:g}% interval holds the values at which the negative log-likelihood"
        f"{', with its priors,' if 'rise_prior' in details else ''} rises by less than {critical**2 / 2:.3g}, "
        "with all other free parameters refitted."
    )
    return record(
        fit,
        "profile",
        f"Profile of {quantity.name}",
        about,
        summary,
        details,
        notices,
        level=float(level),
        cutoff=critical**2 / 2,
        logarithmic=int(quantity.scale == 0),
    )
