"""What can be profiled, a parameter or one year of a derived series, and the fit with it held at a position."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bifrost_fit.batches import solving
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.objective import StaticSpec, Task, prior_penalty
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.studies.refits import at_minimum, tamed_covariance

STIFFNESS = 30.0  # of the pull on a derived value, relative to the curvature of its profile


class Point(NamedTuple):
    """A point is the best fit under some constraint."""

    sound: bool
    """This says whether the point is a minimum. If it is not, nothing else of it may be used."""
    values: np.ndarray
    terms: np.ndarray
    """This is the negative log-likelihood of each term, in the order of `term_names`, and then of the priors."""
    hessian: np.ndarray
    series: np.ndarray
    series_gradient: np.ndarray
    position: float = math.nan
    pulled: bool = False
    """This says whether the Hessian includes a pull, the penalty that holds a derived value (`Task.pull`)."""
    series_variance: Float[np.ndarray, "entry"] | None = None
    """This is the variance that the states alone give each entry of `series`, if the model has states."""

    @property
    def nll(self) -> float:
        """Return the negative log-likelihood with the priors, but without the pull."""
        return float(self.terms.sum())


@dataclass(frozen=True)
class Surface:
    """A surface is the likelihood of a fit, as a function of the parameters that `task` leaves free."""

    fit: Estimate
    task: Task

    @classmethod
    def of(cls, fit: Estimate, names: tuple[str, ...]) -> "Surface":
        """Return the surface on which these names vary. A fixed parameter among them is set free."""
        if not (fit.flags.finite and fit.flags.inner_solved):
            raise InputError(f"This fit has no likelihood to profile. {fit.warnings[0].message}")
        task = refit_task(fit)
        freed = np.array([row.name in names for row in fit.parameters]) & ~task.free
        values = np.where(freed & (task.scale == 0) & (task.values == 0), 1e-3 * np.fmin(task.upper, 1), task.values)
        return cls(fit, task._replace(free=task.free | freed, values=values))

    def solve(self, tasks: list[Task]) -> list[Point]:
        """Minimise each task. The prior of a parameter still counts while it is held."""
        stack, model = stacks.stack(tasks), self.fit.model
        stack = stack._replace(values=np.array([task.values for task in tasks]))
        solution = solving.solve_many(StaticSpec.of(model), stack, stacks.shared(model.arrays))
        at, points = solution.at, []
        for k, sound in enumerate(at_minimum(stack, solution)):
            prior = float(prior_penalty(self.task, solution.values[k])) if self.task.prior[2].any() else 0.0
            terms = np.append(at.terms[k], prior)
            sound = bool(sound) and math.isfinite(prior)
            point = Point(sound, solution.values[k], terms, at.hessian[k], at.series[k], at.series_gradient[k])
            points.append(
                point if at.series_variance is None else point._replace(series_variance=at.series_variance[k])
            )
        return points

    def task_at(self, values: np.ndarray, hessian: np.ndarray | None, held: dict[int, float]) -> Task:
        """Return a task that starts from these values, scaled by a Hessian, with some parameters held at positions."""
        task, free = self.task, self.task.free.copy()
        free[list(held)] = False
        point = task.to_point(values)
        point[list(held)] = list(held.values())
        values = np.clip(task.to_values(np.where(task.free, point, 0.0)), task.lower, task.upper)
        metric = np.eye(len(free)) if hessian is None else np.linalg.cholesky(tamed_covariance(hessian, free))
        return task._replace(values=values, free=free, metric=metric)

    def first_values(self) -> np.ndarray:
        """Return the starts of the fit's specification. A parameter that it fixes has the value in `task`."""
        table = self.fit.parameters
        return np.where([row.fixed for row in table], self.task.values, [row.start for row in table])


@dataclass(frozen=True)
class Quantity:
    """A quantity is a parameter, or one year of a derived series, that can be profiled.

    Its *position* is on the working scale: the logarithm where `scale` is 0, and else the value over `scale`.
    """

    name: str
    unit: str
    derived: bool
    index: int
    """This is its place in the parameter table or, if it is `derived`, in `flat_series`."""
    scale: float
    lower: float
    upper: float

    @classmethod
    def named(cls, fit: Estimate, name: str) -> "Quantity":
        """Return the parameter of this name, or the derived value that is named like ``capelin_ssb:1990``."""
        for index, row in enumerate(fit.parameters):
            if row.name == name:
                return cls(name, row.unit, False, index, row.scale or 0.0, row.lower, row.upper)
        model = fit.model
        series, _, year = (part.strip() for part in str(name).partition(":"))
        if series not in model.series:
            raise InputError(unknown_name("parameter or derived quantity", series, [*fit.estimates, *model.series]))
        labels = model.series[series]
        known = labels.year[labels.known]
        if not len(known):
            raise InputError(f"This fit has no values of {series}. Choose another quantity.")
        year = str(known[0]) if len(labels.year) == 1 and not year else year
        if not re.fullmatch("[0-9]{1,7}", year) or int(year) not in known:
            raise InputError(
                f"'{name}' names no year that the fit has a value for. "
                f"Write it as {series}:{known[-1]}; the years run from {known[0]} to {known[-1]}."
            )
        entries = split_series(model, np.arange(sum(len(labels.year) for labels in model.series.values())))[series]
        index = int(entries[labels.known & (labels.year == int(year))][0])
        size = fit._history.set_index(["quantity", "year"]).loc[(series, int(year)), ["value", "se"]].abs().max()
        scale, lower = (0.0, 0.0) if labels.positive else (float(size) if 0 < size < math.inf else 1.0, -math.inf)
        return cls(
            series if labels.positive is None and len(labels.year) == 1 else f"{series}:{int(year)}",
            labels.unit,
            True,
            index,
            scale,
            lower,
            math.inf,
        )

    def position(self, value: float) -> float:
        """Return the position of a value on the working scale."""
        return value / self.scale if self.scale else math.log(value) if value > 0 else -math.inf

    def value(self, point: Point) -> float:
        """Return the value that the quantity has at a point. A derived one stops a little short of its position."""
        return float((point.series if self.derived else point.values)[self.index])

    def slope(self, point: Point) -> np.ndarray:
        """Return the derivative of the quantity's position with respect to each parameter."""
        if not self.derived:
            return np.eye(len(point.values))[self.index]
        return point.series_gradient[:, self.index] / (self.scale or self.value(point) or math.inf)

    def give(self, point: Point) -> float:
        """Return the variance that the states alone give the quantity's position."""
        if not self.derived or point.series_variance is None:
            return 0.0
        return float(point.series_variance[self.index]) / (self.scale or self.value(point) or math.inf) ** 2

    def yielding(self, point: Point, at: float, spread: float, give: float) -> Point:
        """Return a point under a pull after the states too have yielded to it.

        They move as far as their normal density allows.
        """
        if not (give and point.sound):
            return point
        position, series, terms = self.position(self.value(point)), point.series.copy(), point.terms.copy()
        force = (at - position) / (spread**2 / STIFFNESS + give)
        position += give * force
        series[self.index] = position * self.scale if self.scale else math.exp(position)
        terms[-2] += give * force**2 / 2
        return point._replace(series=series, terms=terms)

    def held(
        self, surface: Surface, at: float, spread: float, give: float, values: np.ndarray, near: Point | None
    ) -> Task:
        """Return the task that holds the quantity at a position.

        The minimum under a pull lies exactly on the profile.
        """
        hessian = None if near is None else near.hessian
        if not self.derived:
            return surface.task_at(values, hessian, {self.index: at})
        strength = STIFFNESS / (spread**2 + STIFFNESS * give)
        if near is not None:
            hessian = near.hessian + strength * np.outer(self.slope(near), self.slope(near)) * (not near.pulled)
        pull = np.array([self.index, at * (self.scale or 1), strength / (self.scale or 1) ** 2, self.scale == 0], float)
        return surface.task_at(values, hessian, {})._replace(pull=pull)
