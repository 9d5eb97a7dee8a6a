"""The walk along a profile: out from the optimum in steps of equal evidence, and then onto each end of the interval.

Evidence is the root of the deviance, z = √(2 × rise). It is linear in the position where the likelihood is normal.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.studies.profiles.quantities import STIFFNESS, Point, Quantity, Surface
from bifrost_fit.studies.refits import BETTER, tamed_covariance

OVERSHOOT = 1.25  # fine steps go on to this multiple of the critical z
RIDGE = 4.0  # and coarse ones to this z, a rise of 8, in case the profile falls again
_Z_TOLERANCE = 1e-5
_LOG_REACH, _LINEAR_REACH = 15.0, 1e3  # how far from the optimum an end is sought, on the working scale
_MOST_FAILURES = 3  # in a row
_NEARLY_THERE = 0.01  # of the way from the estimate to the end of its range
_SAFETY = 20


class End(NamedTuple):
    """This is one end of a profile interval."""

    kind: str
    """This is "closed" if the profile crosses the critical value, "bound" or "open" if it never does, or "unknown"."""
    point: Point
    """This is the crossing, or else the furthest sound point."""


class Walk:
    """A walk holds the points of one profile, and finds them as they are asked for."""

    def __init__(self, surface: Surface, quantity: Quantity, centre: Point, critical: float, count: int) -> None:
        self.surface, self.quantity, self.critical, self.count = surface, quantity, critical, count
        self.centre = centre._replace(position=quantity.position(quantity.value(centre)))
        slope = quantity.slope(centre) * surface.task.free
        moves = tamed_covariance(centre.hessian, surface.task.free) @ slope
        self._give = quantity.give(centre)
        self.spread = math.sqrt(slope @ moves + self._give)
        if not (self.spread > 1e-9 and math.isfinite(self.centre.position)):
            raise InputError(
                f"{quantity.name} does not move with any free parameter, so it has no profile. Choose another quantity."
            )
        self._tangent = moves / self.spread**2
        self._stride = 2 * OVERSHOOT * critical / max(count - 9, 4)
        self.points = [self.centre]

    def z(self, point: Point) -> float:
        """Return the evidence against a point, z = √(2 × rise)."""
        return math.sqrt(2 * max(point.nll - self.centre.nll, 0.0))

    def _solve(self, at: float, values: np.ndarray, near: Point | None) -> Point:
        task = self.quantity.held(self.surface, at, self.spread, self._give, values, near)
        point = self.quantity.yielding(self.surface.solve([task])[0], at, self.spread, self._give)
        return point._replace(position=at, pulled=self.quantity.derived)

    def visit(self, at: float, near: Point, other: Point | None = None) -> Point:
        """Add a point. It starts on the line through two others, and if that fails, from the optimum."""
        task = self.surface.task
        start = task._replace(values=near.values).start()
        tangent = self._tangent if near is self.centre else np.zeros_like(start)
        if other is not None:
            tangent = (task._replace(values=other.values).start() - start) / (other.position - near.position)
        most = np.where(task.scale == 0, 1.0, np.inf)
        start = start + np.clip(np.nan_to_num(tangent * (at - near.position)), -most, most)
        point = self._solve(at, task.to_values(start), near)
        if not point.sound:
            point = self._solve(at, self.centre.values, None)
        self.points.append(point)
        return point

    def _outwards(self, start: Point, side: int) -> tuple[list[Point], str]:
        """Return the sound points from `start` on, and the kind of end if none of them is beyond the critical value."""
        quantity = self.quantity
        bound = quantity.position(quantity.upper if side > 0 else quantity.lower)
        reach = self.centre.position + side * (_LINEAR_REACH if quantity.scale else _LOG_REACH)
        limit = side * min(side * bound, side * reach)
        path, step, at = [start], self._stride * self.spread, start.position
        fine = OVERSHOOT * self.critical
        failed: list[float] = []
        for _ in range(60 + 3 * self.count):
            if at == limit or self.z(path[-1]) >= max(fine, RIDGE) or len(failed) == _MOST_FAILURES:
                break
            last, at = path[-1], side * min(side * at + step, side * limit)
            point = self.visit(at, last, path[-2] if len(path) > 1 else None)
            if not point.sound:
                failed.append(at)
                continue
            path.append(point)
            failed, gained = [], abs(self.z(point) - self.z(last))
            moved = abs(quantity.position(quantity.value(point)) - quantity.position(quantity.value(last)))
            if quantity.derived and gained < 1e-5 and moved < 1e-4 * step:
                return path, "open"
            stride = self._stride if self.z(point) < fine else max(self._stride, 0.6)
            step *= np.clip(stride / max(gained, 1e-12), 0.3, 2.5)
        if failed:
            self._approach(path, failed[0])
            if not self._stays_inside(path, side):
                return path, "unknown"
            return path, "bound" if math.isfinite(bound) else "open"
        return path, "unknown" if at != limit else "bound" if limit == bound else "open"

    def _stays_inside(self, path: list[Point], side: int) -> bool:
        """Return whether a profile whose refits fail near the end of its range has shown that it never crosses.

        Refits do fail there, as a variance goes to 0 or a correlation to 1. The path must have come almost all the way,
        and its last slope, taken `_SAFETY` times over the rest, must stay below the critical rise.
        """
        end = self.quantity.upper if side > 0 else self.quantity.lower
        values = np.array([self.quantity.value(point) for point in (self.centre, *path)])
        if math.isfinite(end):
            left = np.abs(values - end)
        elif not self.quantity.scale:  # a positive quantity without limit, such as degrees of freedom
            left = 1 / values
        else:
            return False
        further_back = [point for point, rest in zip(path, left[1:], strict=True) if rest >= 2 * left[-1]]
        if left[-1] > _NEARLY_THERE * left[0] or not further_back:
            return False
        last_gain = abs(path[-1].nll - further_back[-1].nll)  # over at least as far as is left
        return path[-1].nll + _SAFETY * last_gain - self.centre.nll < self.critical**2 / 2

    def _approach(self, path: list[Point], wall: float) -> None:
        """Look for the crossing between the last sound point and the first of a run of failures."""
        for _ in range(6):
            if self.z(path[-1]) >= self.critical:
                return
            point = self.visit((path[-1].position + wall) / 2, path[-1])
            if point.sound:
                path.append(point)
            else:
                wall = point.position

    def _crossing(self, inner: Point, outer: Point) -> End:
        """Close in on the critical value by the Illinois method, stepping round points that fail."""
        short, over, last_inside, detours = self.critical - self.z(inner), self.z(outer) - self.critical, None, 0
        for _ in range(25):
            share = (short / (short + over), 0.5, 0.2, 0.8)[detours]
            point = self.visit(inner.position + share * (outer.position - inner.position), inner, outer)
            detours = 0 if point.sound else detours + 1
            if detours > _MOST_FAILURES:
                break
            if detours:
                continue
            miss = self.z(point) - self.critical
            if abs(miss) < _Z_TOLERANCE:
                return End("closed", point)
            if miss < 0:
                inner, short, over = point, -miss, over / 2 if last_inside else over
            else:
                outer, over, short = point, miss, short / 2 if last_inside is False else short
            last_inside = miss < 0
            if abs(outer.position - inner.position) < 1e-9 * self.spread:
                break
        return End("unknown", inner)

    def end(self, side: int) -> End:
        """Return the lower (`side` = −1) or upper (1) end of the interval, which is the outermost crossing.

        Warm starts can follow a valley that is no longer the deepest, and close the interval too soon. So a crossing
        is checked from the starts of the specification and from the last steps inside, whose valleys the walk may have
        jumped out of. It goes on from there if that does better.
        """
        start = self.centre
        for _ in range(4):
            path, kind = self._outwards(start, side)
            if self.z(path[-1]) < self.critical:
                return End(kind, path[-1])
            inside = max(k for k, point in enumerate(path) if self.z(point) < self.critical)
            end = self._crossing(path[inside], path[inside + 1])
            starts = [(self.surface.first_values(), None), *((x.values, x) for x in path[: inside + 1][-3:])]
            others = [self._solve(end.point.position, values, near) for values, near in starts]
            start = min(others, key=lambda point: self._objective(point) if point.sound else math.inf)
            if not start.sound or self._objective(start) > self._objective(end.point) - BETTER:
                return end
            if self.z(start) >= self.critical or end.point is self.centre:
                break
            self._change_valley(start, side)
        return End("unknown", end.point)

    def _change_valley(self, start: Point, side: int) -> None:
        """Drop the points beyond `start`, and renew those before it for as long as its valley is the deeper."""
        before = sorted(
            (point for point in self.points if side * point.position < side * start.position),
            key=lambda point: side * point.position,
        )
        renewed = [start]
        while before[-1] is not self.centre:
            point = self._solve(before[-1].position, renewed[-1].values, renewed[-1])
            if not point.sound or (before[-1].sound and self._objective(point) > self._objective(before[-1]) - 1e-8):
                break
            renewed.append(point)
            before.pop()
        self.points = before + renewed

    def _objective(self, point: Point) -> float:
        """Return the negative log-likelihood with the pull, so that two points at one position can be compared."""
        short = self.quantity.position(self.quantity.value(point)) - point.position
        return point.nll + self.quantity.derived * STIFFNESS * (short / self.spread) ** 2 / 2

    def fill(self) -> None:
        """Halve the widest gaps until there are as many points as were asked for."""
        while len(self.points) < self.count:
            ordered = sorted(self.points, key=lambda point: point.position)
            gaps = [(a, b) for a, b in pairwise(ordered) if a.sound and b.sound and a.position < b.position]
            gaps = [gap for gap in gaps if min(map(self.z, gap)) < self.critical]
            if not gaps:
                return
            a, b = max(gaps, key=lambda gap: gap[1].position - gap[0].position)
            self.visit((a.position + b.position) / 2, a, b)
