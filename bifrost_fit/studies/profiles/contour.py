"""The joint profile of two parameters, on a grid that follows its valley."""

import logging
import math

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.counts import MOST_FITS, require_count
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.studies.profiles.profile import optimum, require_level, surface_notices
from bifrost_fit.studies.profiles.quantities import Point, Quantity, Surface
from bifrost_fit.studies.profiles.walk import Walk
from bifrost_fit.studies.refits import tamed_covariance
from bifrost_fit.studies.result import record

log = logging.getLogger("bifrost_fit")

_MARGIN = 1.15  # the grid reaches this multiple of the critical z
_COARSE = 11  # points in the profiles that find its extent


def _column(along: Walk, other: Quantity, at: float, span: tuple[float, float], count: int) -> list[Point]:
    """Return points across the valley at one position of the first parameter.

    They reach out until the profile is high on both sides, or the range ends.
    """
    surface, critical = along.surface, along.critical
    near = min((point for point in along.points if point.sound), key=lambda point: abs(point.position - at))
    floor = along.visit(at, near)
    floor = floor if floor.sound else near
    free = surface.task.free.copy()
    free[along.quantity.index] = False
    moves = tamed_covariance(floor.hessian, free)[other.index]
    middle = float(np.clip(other.position(other.value(floor)), *span))
    start = surface.task._replace(values=floor.values).start()

    def solved(positions: np.ndarray) -> list[Point]:
        tasks = []
        for position in positions:
            values = surface.task.to_values(start + np.clip(moves / moves[other.index] * (position - middle), -1, 1))
            tasks.append(surface.task_at(values, floor.hessian, {along.quantity.index: at, other.index: position}))
        return surface.solve(tasks)

    edges = []
    for side, limit in zip((-1, 1), span, strict=True):
        reach = critical * math.sqrt(moves[other.index])
        while reach < abs(limit - middle):
            (point,) = solved(np.array([middle + side * reach]))
            if not point.sound or along.z(point) >= critical / math.sqrt(_MARGIN):
                break
            reach *= 1.5
        edges.append(np.clip(middle + side * reach, *span))
    return solved(np.linspace(edges[0], edges[1], count))


def contour(fit: Estimate, first: str, second: str, level: float, points: int) -> xr.Dataset:
    """Profile two parameters together."""
    require_level(level)
    require_count("points", points, 5, math.isqrt(MOST_FITS))
    x, y = Quantity.named(fit, first), Quantity.named(fit, second)
    if x.derived or y.derived or x == y:
        raise InputError(f"A contour needs two different parameters, not {first} and {second}. Profile each alone.")
    surface, cutoff = Surface.of(fit, (first, second)), -math.log1p(-level)
    centre = optimum(surface)
    walks = [Walk(surface, quantity, centre, _MARGIN * math.sqrt(2 * cutoff), _COARSE) for quantity in (x, y)]
    spans = [(walk.end(-1).point.position, walk.end(1).point.position) for walk in walks]
    grid = []
    for done, at in enumerate(np.linspace(*spans[0], points)):
        log.info("Contour of %s and %s: %d of %d columns done", first, second, done, points)
        grid += _column(walks[0], y, at, spans[1], points)

    what = f"The contour of {first} and {second}"
    notices = surface_notices(surface, centre, [*grid, *(p for walk in walks for p in walk.points if p.sound)], what)
    columns = {
        first: [x.value(point) for point in grid],
        second: [y.value(point) for point in grid],
        "rise": [point.nll - centre.nll if point.sound else math.nan for point in grid],
    }
    xs, ys, rise = (np.reshape(values, (points, points)) for values in columns.values())
    for name, edges in ((first, rise[[0, -1]]), (second, rise[:, [0, -1]])):
        if (edges < cutoff).any():
            message = f"{what} is open in {name}: the region reaches a bound, or as far as it could be followed."
            notices.append(Notice("open_end", message))
    summary = pd.DataFrame(
        [(q.name, q.value(centre), values.min(), values.max(), q.unit) for q, values in ((x, xs), (y, ys))],
        columns=["parameter", "estimate", "grid_from", "grid_to", "unit"],
    )
    about = (
        f"The joint {100 * level:g}% region holds the pairs at which the negative log-likelihood rises by less than "
        f"{cutoff:.3g}, with all other free parameters refitted."
    )
    return record(
        fit,
        "contour",
        f"Contour of {first} and {second}",
        about,
        summary,
        pd.DataFrame(columns),
        notices,
        xr.Dataset({"logarithmic": ("axis", [x.scale == 0, y.scale == 0])}),
        level=float(level),
        cutoff=cutoff,
    )
