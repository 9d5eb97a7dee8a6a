"""What the projectors of fitted models share."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.objective import INNER_TOLERANCE
from bifrost_fit.management.pools import RUN_YEARS
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.regression import Cases, Curve, Regression, estimates_table


class RecentOptions(Options):
    """These are the options that the projection of every fit takes."""

    paper: bool = False
    """Whether to draw as the model's paper does, which does not give back history."""
    recent_years: tuple[int, int] | None = None
    """The first and last year behind the recent F and the selection. By default the last of the fit."""


class FittedProjector:
    """This base class projects a model at its estimates.

    The recent years are chosen from the years `allowed`. By default they are the last `count` of them.
    """

    _regressions: Mapping[str, Regression]
    drawable: np.ndarray

    def __init__(
        self, fitted: Fitted, kind: type[RecentOptions], options: Mapping[str, Any], allowed: slice, count: int
    ) -> None:
        self._fitted, self._calendar = fitted, np.arange(fitted.years[0], fitted.years[1] + 1)
        self._options: Any = parse_options(kind, options, f"option of the {fitted.name} projection")
        self.years, held = self._calendar[:-1], self._calendar[allowed]
        first, last = self._options.recent_years or (int(held[-count:][0]), int(held[-1]))
        if not held[0] <= first <= last <= held[-1]:
            remedy = f"Give a first and a last year in {spans(held)}."
            raise InputError(f"recent_years = {[first, last]} cannot be used. {remedy}")
        self._recent = (first <= self._calendar) & (self._calendar <= last)

    @property
    def run_years(self) -> int:
        """Return the mean length of the runs in which random years are drawn: 1 in the paper's form.

        Drawing single years would lose the autocorrelation of history, and separate a year class from the conditions
        that it met.
        """
        return 1 if self._options.paper else RUN_YEARS

    def settings(self) -> dict[str, Any]:
        return self._options.model_dump(mode="json") | {"recent_years": self._calendar[self._recent][[0, -1]].tolist()}

    def submodels(self) -> pd.DataFrame:
        return estimates_table(self._regressions.values())

    def _with_mean_selection(self, years: np.ndarray) -> Self:
        """Return a copy of the projector whose recent years are these. The copy shares the sub-models."""
        self.submodels()
        other = copy.copy(self)
        other._recent = np.isin(self._calendar, years)
        return other

    def _pinned(self) -> list[Notice]:
        return [notice for regression in self._regressions.values() for notice in regression.notices]

    def _curves(self) -> dict[str, Curve]:
        return {name: regression.curve for name, regression in self._regressions.items()}

    def _recentred(self, drawn: dict[str, np.ndarray], best: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the residuals of a draw, shifted to the mean that they have at the estimates.

        A change in that mean would undo the draw.
        """
        return {
            name: x - (x - best[name])[..., self.drawable].mean(axis=-1, keepdims=True) for name, x in drawn.items()
        }

    def _redrawn(self, data: Mapping[str, Cases], random: np.random.Generator) -> dict[str, Curve]:
        """Return the sub-models of one draw, refitted with random weights on the years as in a Bayesian bootstrap."""
        weights = random.exponential(size=max(len(cases.weight) for cases in data.values()))
        return {name: self._regressions[name].refitted(x, weights[-len(x.weight) :]) for name, x in data.items()}


def rerun(program: Program, static: Any, parameters: Mapping[str, float], *arguments: Any) -> Any:
    """Return the results of the historic run at these parameters, or raise an error if it has no solution.

    `program` must return its results, and the error of its inner solve.
    """
    values = {name: np.float64(value) for name, value in parameters.items()}
    found, error = jax.device_get(program(static, values, *arguments))
    if not error <= INNER_TOLERANCE:
        raise InputError(
            f"The historic run has no solution for one of the parameter draws (its error is {error:.2g}). "
            "Give draws nearer the estimates, or set draws to none."
        )
    return found
