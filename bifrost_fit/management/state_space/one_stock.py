"""The `Projector` of every state-space model of one stock: an assessment, or a user's own."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import StrictBool

from bifrost_fit.core.errors import UNFAMILIAR, InputError, Notice
from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.core.stock_names import ONLY_STOCK
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.management.pools import RUN_YEARS
from bifrost_fit.management.protocol import Draw, ManagedStock, Pool, Quantity, ReplayData, Replicate, TrueStock
from bifrost_fit.management.rules import MAX_F
from bifrost_fit.management.state_space.belief import USUAL_YEARS
from bifrost_fit.management.state_space.covariates import Covariates
from bifrost_fit.management.state_space.dynamics import ReplicateArrays, StateSpaceDynamics
from bifrost_fit.management.state_space.history import FittedHistory, Histories
from bifrost_fit.management.state_space.steering import NOISE, Constants, Form, Memory, OneStockSteering
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.statespace.fishing import OneStock
from bifrost_fit.statespace.monitoring import Surveys

RECENT_YEARS = 3


class ProjectionOptions(Options):
    """Options of the projection of one stock."""

    recent_years: tuple[int, int] | None = None
    """The first and last year behind the recent F and the selection. By default the last three with a catch."""
    process_noise: StrictBool = True
    """Without it, each state is the centre of its distribution."""
    f_by_numbers: StrictBool = False
    """Whether the mean F of an assessment is weighted by the numbers at age, as in the herring's rule."""


def _weighted(stock: OneStock) -> OneStock:
    fishing: Any = stock.fishing
    if not hasattr(fishing, "by_numbers"):
        raise InputError("f_by_numbers needs the numbers at age of an assessment. Leave it out.")
    return stock._replace(fishing=replace(fishing, by_numbers=True), f_ages=f"{stock.f_ages}, weighted by numbers")


class OneStockProjector:
    """A fitted model, ready to project. Row y of its pools holds the calendar year y, and results start in `start`."""

    starts_as_fitted, years_to_results, run_years = True, 0, RUN_YEARS

    def __init__(
        self, model: Any, estimates: Mapping[str, float], optimum: Optimum, options: Mapping[str, Any]
    ) -> None:
        self._options = parse_options(ProjectionOptions, options, "option of the projection")
        self._stock = stock = _weighted(model.one_stock()) if self._options.f_by_numbers else model.one_stock()
        fitted = Fitted(model.name, model.kernel, stock.arrays, model.data, model.years, dict(estimates))
        self._histories, self._estimates = Histories(fitted, optimum, stock.fishing), fitted.estimates
        self._best = best = self._histories.at(None)
        self._own_selection = False

        self.years, self.drawable = np.arange(model.years[0], model.years[1] + 1), stock.drawable
        self._of_catches = self._check_the_catches()
        self._recent = self._recent_years()
        self.dynamics = StateSpaceDynamics(
            model.kernel, OneStockSteering, Form(stock.fishing, stock.monitoring), lanes=4
        )
        arrays = stock.arrays.at(stock.arrays.active)
        self.true_stocks = {
            ONLY_STOCK: TrueStock(stock.fishing, stock.monitoring, arrays, model.years[0], model.kernel.ages)
        }
        self._observations = stock.monitoring.observations(arrays)
        self.fisheries = {ONLY_STOCK: self._fishery()}
        self.quantities = self._quantities(model.series)
        self.pools = {
            name: Pool(
                tuple(model.kernel.tags(name, values.shape[1])) if values.ndim == 2 else (),
                *stock.pool_ranges.get(name, (-math.inf, math.inf)),
            )
            for name, values in stock.fishing.pools(best.states, best.years).items()
        }
        self.pools[NOISE] = Pool(tuple(range(best.noise.shape[1])), recorded=True)
        self._covariates = Covariates.of(model.kernel, best.years, self.pools)
        self.pools |= self._covariates.labels

    def _measures_of(self, history: FittedHistory) -> dict[str, np.ndarray]:
        return {name: np.asarray(x) for name, x in self._stock.fishing.measures(history.series, history.years).items()}

    def _effort(self, history: FittedHistory) -> tuple[np.ndarray, np.ndarray]:
        f, by_age = history.effort
        return np.minimum(f, MAX_F) if self._stock.catch_is_given else f, by_age

    def _check_the_catches(self) -> list[Notice]:
        """A rule takes a share of the biomass, so a catch that is given must be in the unit of that biomass."""
        f = self._best.effort[0]
        fished = self._stock.catch_is_known & (f > 0)
        if not (self._stock.catch_is_given and fished.any()):
            return []
        remedy = "Give both in one unit, or name the series that the catch is taken from, as Fishery(biomass=...)."
        too_large = fished & np.isinf(f)
        if too_large.sum() > fished.sum() / 2:
            raise InputError(f"The catch is above the biomass in {spans(self.years[too_large])}. {remedy}")
        if too_large.any():
            message = f"The catch is above the biomass in {spans(self.years[too_large])}, which no rule can take."
            return [Notice(UNFAMILIAR, f"{message} {remedy}")]
        if f[fished].max() < 1e-3:
            return [Notice(UNFAMILIAR, f"No catch in history is a thousandth of the biomass. {remedy}")]
        return []

    def _recent_years(self) -> np.ndarray:
        """Return which years the recent F and the selection come from."""
        known, fished = self.years[self._stock.catch_is_known], self._effort(self._best)[0] > 0
        if self._options.recent_years is None:
            open_years = self.years[self._stock.catch_is_known & fished]
            return np.isin(self.years, (open_years if open_years.size else known)[-RECENT_YEARS:])
        first, last = self._options.recent_years
        if not (first in known and last in known and first <= last):
            raise InputError(
                f"recent_years = {[first, last]} cannot be used. Give a first and a last in {spans(known)}."
            )
        return self._stock.catch_is_known & (first <= self.years) & (self.years <= last)

    def _fishery(self) -> ManagedStock:
        stock, measures = self._stock, self._measures_of(self._best)
        ssb = measures["ssb"]
        return ManagedStock(
            "f",
            limit=float(ssb.min()) if stock.limit is None else stock.limit,
            recent_f=float(self._effort(self._best)[0][self._recent].mean()),
            largest_ssb=float(ssb.max()),
            largest_yield=float(measures["yield"][stock.catch_is_known].max()),
            f_ages=stock.f_ages,
            takes_quotas=True,
            is_forecast=True,
            limit_is_assumed=stock.limit is None,
        )

    def _quantities(self, labels: Mapping[str, Any]) -> dict[str, Quantity]:
        """Return the three that every stock has, and then each series of the model that is one number a year."""
        titles = {"yield": "Catch", "ssb": "Spawning stock", "biomass": "Biomass"}
        found = {name: Quantity(title, self._stock.unit) for name, title in titles.items()}
        for name, series in labels.items():
            if name not in (*found, "replicate", "rule", "year") and not vectors.split(name)[1]:
                found[name] = Quantity(series.title, series.unit, may_be_missing=True)
        return found

    @property
    def notices(self) -> list[Notice]:
        return [*self._stock.notices, *self._of_catches]

    def settings(self) -> dict[str, Any]:
        return self._options.model_dump(mode="json") | {"recent_years": self.years[self._recent][[0, -1]].tolist()}

    def submodels(self) -> pd.DataFrame:
        return pd.DataFrame()

    def _selection(self, history: FittedHistory) -> np.ndarray:
        """Return the selection for each fitted year: that of the recent years or, for the replay check, its own."""
        f, by_age = self._effort(history)
        level = f[self._recent].mean()
        if by_age.ndim == 1:
            return np.ones(len(f))
        if not level > 0:
            span = spans(self.years[self._recent])
            raise InputError(f"There was no fishing in {span}, and so no selection. Choose other recent_years.")
        selection = np.tile(by_age[self._recent].mean(axis=0) / level, (len(f), 1))
        if self._own_selection:
            selection[f > 0] = by_age[f > 0] / f[f > 0, None]
        return selection

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        history, at = self._best if draw is None else self._histories.at(draw), start - self.years[0]
        pools = self._stock.fishing.pools(history.states, history.years) | {NOISE: history.noise}
        constants = Constants(history.years, self._selection(history), np.asarray(self._options.process_noise))
        earlier = history.vectors[np.maximum(np.arange(at + 1 - USUAL_YEARS, at), 0)]
        memory = Memory(np.asarray(at), np.array(True), np.asarray(self._effort(history)[0][max(at - 1, 0)]), earlier)
        catches, known = self._measures_of(history)["yield"], self._stock.catch_is_known
        latest_known = max(np.flatnonzero(known[: at + 1]), default=at)
        return Replicate(
            ReplicateArrays(history.shared, constants),
            history.position(at, memory),
            {name: values.T for name, values in pools.items()} | self._covariates.values,
            last_catches={ONLY_STOCK: float(catches[at - 1])} if at > 0 and known[at - 1] else {},
            first_quotas={ONLY_STOCK: float(catches[latest_known])},
            surveys={ONLY_STOCK: Surveys.of(self._observations, at)},
        )

    def with_drawn_states(self, random: np.random.Generator) -> Self:
        """Return a copy whose history is a draw of the states, at the estimates."""
        other = copy.copy(self)
        other._best = self._histories.at((self._estimates, random))
        return other

    def replay_data(self) -> ReplayData:
        """Return the history up to the first year whose catch is not known, to replay with noise and its selection."""
        count = int(np.cumprod(self._stock.catch_is_known).sum())
        columns = self._measures_of(self._best) | {"effort": self._effort(self._best)[0]}
        if np.array_equal(columns["biomass"], columns["ssb"]):
            del columns["biomass"]
        as_fished = copy.copy(self)
        as_fished._own_selection = True
        as_fished._options = self._options.model_copy(update={"process_noise": True})
        return ReplayData(as_fished, pd.DataFrame(columns, self.years)[:count])
