"""The cod assessment, ready to project: what the simulation engine asks of a model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.management.protocol import ManagedStock, Pool, ReplayData, Replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.grids import fill_with_mean, grid
from bifrost_fit.models.common.projector import FittedProjector, RecentOptions
from bifrost_fit.models.common.regression import fit_submodels
from bifrost_fit.models.papers.cod.kernel import F_AGES, FIRST_AGE, CodKernel
from bifrost_fit.models.papers.cod.projection import BY_AGE, QUANTITIES, CodDynamics, Constants, State, catch_in_weight
from bifrost_fit.models.papers.cod.submodels import RECRUITMENT, SUBMODELS, Covariate, Past, as_curves, b50
from bifrost_fit.processes.life.cohorts import aged

FEWEST_YEAR_CLASSES = 10
_stock = Program(CodKernel.stock)


class ProjectionOptions(RecentOptions):
    """These are the options of the cod projection."""

    without: tuple[Covariate, ...] = ()
    """Covariates to switch off."""


class CodProjector(FittedProjector):
    """This is the `Projector` and `Outlook` of the cod study. Pool year y holds the calendar year y + 1."""

    quantities = QUANTITIES

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], catch_weight: np.ndarray) -> None:
        super().__init__(fitted, ProjectionOptions, options, slice(-1), 1)
        self._catch_weight, self.dynamics = catch_weight, CodDynamics(self._options.paper)
        self._climate = self._year_classes()
        self._past = self._assess(fitted.estimates)
        self.drawable = self._past.usable[1:]
        self._regressions = fit_submodels(self._past.cases(), SUBMODELS, self._options.without)
        self._best = as_curves(self._curves(), self._options.paper)

        stock, ages = self._past.stock, tuple(fitted.kernel.ages.tolist())
        limit, recent_f = b50(self._best.recruitment, self._options.paper), stock.f[F_AGES, self._recent].mean()
        most = np.asarray(catch_in_weight(stock, self._past.catch_weight))[:-1].max()
        self.fisheries = {"cod": ManagedStock("f", limit, float(recent_f), 0.0, stock.ssb().max(), most, "ages 5–10")}
        self.pools = {"temperature": Pool(lower=-3, upper=25), "cod_recruitment_residual": Pool(lower=-20, upper=20)}
        self.pools |= {f"cod_{kind}_residual": Pool(ages, optional=True) for kind in BY_AGE}
        self.pools |= {f"recorded_cod_{name}": Pool(ages, 0, recorded=True) for name in self._recorded(self._past)}

    def _year_classes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return three arrays by year.

        They are the mean temperature, whether the year class is known, and whether it has a temperature too.
        """
        fitted, years = self._fitted, self._calendar
        place, known = fitted.data._place, years + FIRST_AGE < years[-1] + fitted.kernel.recruits_seen
        if f"{RECRUITMENT}.temperature" in self._options.without:
            temperature = np.zeros(len(years))
        elif "temperature" in fitted.data:
            temperature = grid(fitted.data["temperature"], "temperature_c", {"month": range(1, 13), "year": years})
            temperature = temperature.mean(axis=0)
        else:
            raise InputError(
                f"{place}: a projection needs the table temperature. Add it and fit again, or give the option "
                f"without = ['{RECRUITMENT}.temperature']."
            )
        if (usable := known & ~np.isnan(temperature)).sum() < FEWEST_YEAR_CLASSES:
            raise InputError(
                f"{place}: only {usable.sum()} year classes are assessed and have twelve months of temperature. "
                f"Recruitment needs {FEWEST_YEAR_CLASSES}. Fit more years, or add temperatures."
            )
        return fill_with_mean(temperature, 0.0), known, usable

    def _assess(self, parameters: Mapping[str, float]) -> Past:
        fitted, count = self._fitted, len(self._calendar)
        stock = _stock(fitted.kernel, {name: np.asarray(float(x)) for name, x in parameters.items()}, fitted.arrays)
        stock, catch_weight = jax.tree.map(lambda leaf: np.asarray(leaf)[:, :count], (stock, self._catch_weight))
        return Past(stock, catch_weight, *self._climate, self._options.paper)

    @staticmethod
    def _recorded(past: Past) -> dict[str, np.ndarray]:
        return {name: getattr(past.stock, name) for name in Assessed._fields[1:]} | {"catch_weight": past.catch_weight}

    def _recent_mortalities(self, stock: Assessed) -> tuple[np.ndarray, np.ndarray]:
        """Return the selection, which has a mean of 1 at ages 5–10, and M. Both are means of the recent years."""
        f, m = (x[:, self._recent].mean(axis=1, keepdims=True) for x in (stock.f, stock.m))
        if not f[F_AGES].mean() > 0:
            span = spans(self._calendar[self._recent])
            raise InputError(f"No cod aged 5–10 were caught in {span}: there is no selection. Set recent_years.")
        return f / f[F_AGES].mean(), m

    @property
    def notices(self) -> list[Notice]:
        notices = self._pinned()
        if (lacking := self._past.known & ~self._past.usable).any():
            message = f"The year classes of {spans(self._calendar[lacking])} have no temperature, and are left out"
            notices.append(Notice("years_left_out", f"{message} of the recruitment model and of the scenario years."))
        half = next(row for row in self._regressions[RECRUITMENT].rows if row["parameter"] == "half_ssb")
        limit = self.fisheries["cod"].limit
        if self._options.paper and not half["se"] < limit / 2:
            message = f"The default limit is B50, {limit:.3g} Mt, which the data hardly determine."
            notices.append(Notice("weakly_determined", f"{message} Risks and the best F rest on it."))
        if limit < (least := self._past.stock.ssb().min()):
            message = f"B50 is below every spawning stock in the fit; the least is {least:.3g} Mt. A small risk of"
            notices.append(
                Notice("low_limit", f"{message} falling below B50 does not show safety. Set your own limit.")
            )
        return notices

    def replicate(self, start: int, draw: tuple[Mapping[str, float], np.random.Generator] | None = None) -> Replicate:
        past, curves = self._past, self._best
        if draw is not None:
            past = self._assess(draw[0])
            curves = as_curves(self._redrawn(past.cases(), draw[1]), self._options.paper)
        stock, at, residuals = past.stock, start + 1 - self._calendar[0], past.residuals(curves.recruitment)
        entering = np.append(stock.number[0, :FIRST_AGE], past.expected(curves.recruitment) * np.exp(residuals))
        if draw is not None:  # their mean would undo the draw of the curve's level
            residuals -= (residuals - self._past.residuals(self._best.recruitment))[past.usable].mean()
        pools = {"temperature": past.temperature, "cod_recruitment_residual": residuals} | past.unexplained(curves)
        pools |= {f"recorded_cod_{name}": values for name, values in self._recorded(past).items()}
        lightest = np.minimum(stock.weight, past.catch_weight).min(axis=1, keepdims=True)
        return Replicate(
            Constants(curves, *self._recent_mortalities(stock), lightest),
            State(stock.number[:, at], np.append(stock.number[0], entering[len(self._calendar) :])[at + 1 : at + 3]),
            {name: values[..., 1:] for name, values in pools.items()},
        )

    def replay_data(self) -> ReplayData:
        """Return the history for the replay check. It leaves out the last year, which has no catch."""
        stock, years = self._past.stock, self._calendar[1:-1]
        catch = np.asarray(catch_in_weight(stock, self._past.catch_weight))
        columns = {
            "biomass": stock.biomass(),
            "ssb": stock.ssb(),
            "yield": catch,
            "effort": stock.f[F_AGES].mean(axis=0),
        }
        history = pd.DataFrame(columns, self._calendar).add_prefix("cod_").loc[years]
        return ReplayData(self._with_mean_selection(years), history)

    def outlook(self, stock: str, f: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the last year, and for each F its catch and the spawning stock of the year after.

        The last year's weights and maturity hold for the next, and the catch has the weights of the last catch.
        """
        past, last = self._past, jax.tree.map(lambda leaf: leaf[:, -1:], self._past.stock)
        selection, m = self._recent_mortalities(past.stock)
        fished = last._replace(f=selection * f, m=m)
        recruits = self.replicate(int(self.years[-1])).state.coming[0] + np.zeros_like(f)
        later = last._replace(number=aged(fished.survivors(), recruits))
        catch = catch_in_weight(fished, past.catch_weight[:, -1:])
        return int(self._calendar[-1]), np.asarray(catch), np.asarray(later.ssb())
