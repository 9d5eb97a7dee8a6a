"""The `Projector` of the whole sea."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum, normal_draws
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.pools import RUN_YEARS
from bifrost_fit.management.protocol import Draw, ManagedStock, Quantity, ReplayData, Replicate, TrueStock
from bifrost_fit.management.state_space.covariates import Covariates
from bifrost_fit.management.state_space.dynamics import ReplicateArrays, StateSpaceDynamics
from bifrost_fit.management.state_space.history import Histories
from bifrost_fit.management.state_space.one_stock import RECENT_YEARS
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, HERRING, SeaKernel
from bifrost_fit.models.barents_sea.projection import advice, official
from bifrost_fit.models.barents_sea.projection.official import OfficialInputs
from bifrost_fit.models.barents_sea.projection.pools import SeaHistory, pool_labels
from bifrost_fit.models.barents_sea.projection.steering import (
    Constants,
    EarlyCod,
    Memory,
    SeaSteering,
    fishing_of,
    monitoring_of,
)
from bifrost_fit.models.bifrost_state_space.advice import surveyed_mortalities
from bifrost_fit.models.common.assessed import F_AGES, Assessed, reference_f
from bifrost_fit.models.common.regression import Curve, Regression, estimates_table, fit_submodels
from bifrost_fit.models.papers.bifrost.advice.methods import FEWEST_MORTALITIES
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.models.papers.bifrost.projection.stocks import QUANTITIES
from bifrost_fit.statespace.monitoring import Surveys
from bifrost_fit.stocks.cod.meal import FIRST_PREDATOR_AGE

_OF_LINKS = ("cod_eaten", "capelin_share_of_meal", "herring_young")


class ProjectionOptions(Options):
    """Options of the projection of the whole sea."""

    recent_years: tuple[int, int] | None = None
    """The first and last year behind the recent F and the selection. By default the last three with both catches."""
    recruit_ceiling: float = Field(1.0, ge=1)
    """The most recruits of capelin, as a multiple of the largest year class in the fit."""
    capelin_crowding: StrictBool = True
    """Whether capelin grow slowly, and so mature late, in the year after there were many of them."""


class SeaProjector:
    """A fit of `BarentsSea`, ready to project and to give advice. The results of pool year y stand under y + 1."""

    starts_as_fitted, run_years = True, RUN_YEARS

    def __init__(
        self, model: Any, estimates: Mapping[str, float], options: Mapping[str, Any], optimum: Optimum
    ) -> None:
        self._model, self._optimum, self._estimates = model, optimum, dict(estimates)
        self._kernel: SeaKernel = model.kernel
        self._options = parse_options(ProjectionOptions, options, "option of the barents_sea projection")
        self._histories = Histories(model._fitted(estimates), optimum)
        self._arrays = model.arrays.at(model.arrays.active)
        self._over_14_cm = official.over_14_cm(self._arrays.rows.members[CAPELIN].sizes)
        self._best, self._own_selection = self._history_at(None), False
        self._calendar = np.arange(model.years[1] + 1 - len(self._best.fitted.noise), model.years[1] + 1)

        catches = [model.series[f"{stock}_catch"] for stock in (COD, HERRING)]
        self._caught = np.all([np.isin(self._calendar, x.year[x.known]) for x in catches], axis=0)
        self._recent = self._recent_years()
        self._early = self._calendar < model.options.cod_surveyed_from
        if (self._early | ~self._caught)[1:].all():
            self._early[:] = False
        self.years, self.drawable = self._calendar[:-1], (self._caught & ~self._early)[1:]
        self.dynamics = StateSpaceDynamics(self._kernel, SeaSteering, None)
        self.pools = pool_labels(self._kernel, self._best.fitted.noise.shape[1])
        self._covariates = Covariates.of(self._kernel, self._best.fitted.years.at(slice(1, None)), self.pools)
        self.pools |= self._covariates.labels
        own = ("cod_biomass", "cod_recruits", "herring_recruits", *(x for x in _OF_LINKS if x in model.series))
        self.quantities = QUANTITIES | {x: Quantity(model.series[x].title, model.series[x].unit) for x in own}
        self.quantities["capelin_surveyed_ssb"] = Quantity("Capelin spawning stock, on the survey's scale", "Mt")
        self._official = self._official_inputs()
        capelin = self._best.capelin.fishery()[0]._replace(is_forecast=self._has_autumn_mortalities)
        self.fisheries = {CAPELIN: capelin, **{x: self._fishery(x) for x in (COD, HERRING)}}
        self.true_stocks = {stock: self._true_stock(stock) for stock in (COD, HERRING)}
        self._observations = {name: x.monitoring.observations(x.arrays) for name, x in self.true_stocks.items()}

    def _history_at(self, draw: Draw) -> SeaHistory:
        return SeaHistory(self._kernel, self._histories.at(draw), self._over_14_cm)

    def _true_stock(self, stock: str) -> TrueStock:
        kernel, member = self._kernel, self._kernel[stock]
        history = self._histories.at(None)
        arrays = kernel.year_of(member, history.years)
        if (predation := history.series.get(f"{stock}_predation_mortality")) is not None:
            older = len(kernel.stock(stock).ages) - predation.shape[1]
            m = arrays.rows.m + np.pad(predation, [(0, 0), (0, older)])
            arrays = arrays._replace(rows=arrays.rows._replace(m=m))
        arrays = arrays.at(slice(member.first, None))
        first_year = self._model.years[0] + member.first
        return TrueStock(
            fishing_of(kernel, stock), monitoring_of(kernel, stock), arrays, first_year, kernel.stock(stock).ages
        )

    def _official_inputs(self) -> OfficialInputs:
        drawn = normal_draws(self._optimum, official.PARAMETER_DRAWS, np.random.default_rng(0))
        by_name = dict(zip(self._estimates, drawn.T, strict=True))
        mortalities = surveyed_mortalities(self._model.data, self._model._capelin.years)
        self._has_autumn_mortalities = len(mortalities) >= FEWEST_MORTALITIES
        eating = np.array(self._kernel.stock(COD).ages) >= FIRST_PREDATOR_AGE
        return OfficialInputs(
            parameters={name: by_name[name] for name in official.PARAMETERS if name in by_name},
            autumn_mortality=mortalities / 4,
            svalbard_shares=np.unique(self._arrays.rows.links.svalbard_share[:, eating].T, axis=1),
        )

    def _recent_years(self) -> np.ndarray:
        held = self._calendar[self._caught]
        first, last = self._options.recent_years or (held[-RECENT_YEARS:][0], held[-1])
        if not (first in held and last in held and first <= last):
            raise InputError(
                f"recent_years = {[first, last]} cannot be used. Give a first and a last in {spans(held)}."
            )
        return (first <= self._calendar) & (self._calendar <= last)

    def _yearly_f(self, history: SeaHistory, stock: str) -> np.ndarray:
        return reference_f(stock, history.assessed(stock), self._kernel.stock(stock).ages[0], 0)

    def _recent_f(self, history: SeaHistory, stock: str) -> float:
        recent = Assessed(*(field[:, self._recent] for field in history.assessed(stock)))
        if not (f := reference_f(stock, recent, self._kernel.stock(stock).ages[0])) > 0:
            span = spans(self._calendar[self._recent])
            raise InputError(f"No {stock} were fished in {span}, so there is no selection. Choose other recent_years.")
        return float(f)

    def _fishery(self, stock: str) -> ManagedStock:
        return ManagedStock(
            "f",
            BLIM[stock],
            recent_f=self._recent_f(self._best, stock),
            largest_ssb=float(self._best.series[f"{stock}_ssb"].max()),
            largest_yield=float(self._best.series[f"{stock}_catch"][self._caught].max()),
            f_ages=F_AGES[stock],
            takes_quotas=True,
            is_forecast=True,
        )

    def _log_selections(self, history: SeaHistory, stock: str, at: int) -> np.ndarray:
        """Return the selection by year from the start: that of the recent years or, in the replay check, its own."""
        f = (
            np.exp(history.fitted.states[self._kernel[stock].key("log_f")])
            * history.rows.members[stock].effort[:, None]
        )
        selection = np.tile(f[self._recent].mean(axis=0) / self._recent_f(history, stock), (len(f), 1))
        if self._own_selection:
            level = self._yearly_f(history, stock)
            selection[level > 0] = f[level > 0] / level[level > 0, None]
        return np.log(np.roll(selection, -(at + 1), axis=0))

    def _cod_catch_weight(self, history: SeaHistory) -> np.ndarray:
        """Return the mean of catch weight over stock weight, in the years that are drawn."""
        rows = history.rows.members[COD]
        return (rows.catch_weight / rows.weight)[1:][self.drawable].mean(axis=0)

    def _early_cod(self, history: SeaHistory, at: int) -> EarlyCod:
        """Early weights and maturity are from the catches. No run draws them, but one that passes them has them."""
        places = np.minimum(np.arange(len(self._calendar)) + at + 1, len(self._calendar) - 1)
        rows = history.rows.members[COD]
        return EarlyCod(
            self._early[places], {x: getattr(rows, x)[places] for x in ("weight", "maturity", "catch_weight")}
        )

    @cached_property
    def _regressions(self) -> dict[str, Regression]:
        cases = self._best.capelin.size_cases() if self._options.capelin_crowding else {}
        return fit_submodels(cases, crowding.SUBMODELS, (), "log kg")

    def _size_curves(self, history: SeaHistory, draw: Draw) -> dict[str, Curve]:
        """Return the sub-models of the capelin's sizes. A draw refits them, with random weights on the years."""
        curves = {name: regression.curve for name, regression in self._regressions.items()}
        if draw is not None:
            cases, weights = history.capelin.size_cases(), draw[1].exponential(size=len(self.years))
            curves = {name: regression.refitted(cases[name], weights) for name, regression in self._regressions.items()}
        return {name: curve.falling_on(0) for name, curve in crowding.size_curves(curves).items()}

    @property
    def notices(self) -> list[Notice]:
        pinned = [notice for regression in self._regressions.values() for notice in regression.notices]
        notices = [*pinned, *self._best.capelin.notices(self._options.recruit_ceiling)]
        for stock in (COD, HERRING):
            if not self._kernel.stock(stock).on_spawners:
                message = (
                    f"The recruits of {stock} do not depend on the spawning stock here, so no F makes them fail. "
                    f'Fit the {stock} with recruitment = "beverton_holt" or "ricker".'
                )
                notices.append(Notice("no_stock_recruitment", message))
        return notices

    def settings(self) -> dict[str, Any]:
        return self._options.model_dump(mode="json") | {"recent_years": self._calendar[self._recent][[0, -1]].tolist()}

    def submodels(self) -> pd.DataFrame:
        return estimates_table(self._regressions.values())

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        for stock in (COD, HERRING):
            if self._kernel.stock(stock).recruitment == "random_walk":
                raise InputError(
                    f"The recruits of {stock} are a random walk, which has no level to project. "
                    f'Fit the {stock} with recruitment = "beverton_holt", "ricker" or "constant".'
                )
        history, at = self._best if draw is None else self._history_at(draw), start - self.years[0]
        constants = Constants(
            log_selections={stock: self._log_selections(history, stock, at) for stock in (COD, HERRING)},
            cod_catch_weight=self._cod_catch_weight(history),
            early_cod=self._early_cod(history, at),
            capelin_sizes=self._size_curves(history, draw),
            most_capelin_recruits=np.asarray(history.capelin.most_recruits(self._options.recruit_ceiling)),
            official=self._official,
        )
        memory = Memory(np.array(0), np.asarray(history.series["capelin_eaten"][at]), history.cut_over_maturing[at])
        latest_known = at + int(self._caught[at + 1])
        return Replicate(
            arrays=ReplicateArrays(history.fitted.shared, constants),
            state=history.fitted.position(at, memory),
            pools=history.pools() | self._covariates.values,
            last_catches={stock: float(history.series[f"{stock}_catch"][at]) for stock in (COD, HERRING)},
            first_quotas={stock: float(history.series[f"{stock}_catch"][latest_known]) for stock in (COD, HERRING)},
            surveys={
                stock: Surveys.of(self._observations[stock], start + 1 - true.first_year)
                for stock, true in self.true_stocks.items()
            },
        )

    def with_drawn_states(self, random: np.random.Generator) -> Self:
        """Return a copy whose history is a draw of the states, at the estimates. It shares the sub-models."""
        self.submodels()
        other = copy.copy(self)
        other._best = self._history_at((self._estimates, random))
        return other

    def replay_data(self) -> ReplayData:
        """Return the history up to the last year with both catches, to be replayed with each year's own selection."""
        history, as_fished = self._best, copy.copy(self)
        as_fished._own_selection = True
        columns = history.capelin.fishery()[1] | {"cod_biomass": history.series["cod_biomass"][1:]}
        for stock in (COD, HERRING):
            columns |= {
                f"{stock}_ssb": history.series[f"{stock}_ssb"][1:],
                f"{stock}_yield": history.series[f"{stock}_catch"][1:],
                f"{stock}_effort": self._yearly_f(history, stock)[1:],
            }
        return ReplayData(as_fished, pd.DataFrame(columns, self.years + 1)[self._caught[1:]])

    def advice_inputs(self, request: Request) -> AdviceInputs:
        return advice.advice_inputs(self._model, self._estimates, self._optimum, self._best, request)
