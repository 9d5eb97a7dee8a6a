"""Bifrost with survey error, joined to the cod and the herring of the Bifrost paper's projection."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, cast

import jax
import numpy as np
from pydantic import Field

from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.management.protocol import Draw, ManagedStock, Quantity, ReplayData, Replicate
from bifrost_fit.management.state_space.covariates import Covariates
from bifrost_fit.management.state_space.dynamics import ReplicateArrays, StateSpaceDynamics
from bifrost_fit.management.state_space.history import Histories
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost_state_space import advice
from bifrost_fit.models.bifrost_state_space.pools import POOLS, Past
from bifrost_fit.models.bifrost_state_space.steering import CapelinSteering, Constants, Surroundings
from bifrost_fit.models.common.assessed import reference_f
from bifrost_fit.models.common.grids import ratio
from bifrost_fit.models.papers.bifrost.projection import coupled, stocks
from bifrost_fit.models.papers.bifrost.projection.stocks import QUANTITIES
from bifrost_fit.models.papers.bifrost.projection.submodels import FIRST_COD_AGE
from bifrost_fit.stocks.capelin.year import LAYOUT, residual_mortality


class ProjectionOptions(coupled.ProjectionOptions):
    """Options of the projection of Bifrost with survey error."""

    recruit_ceiling: float = Field(1.0, ge=1)
    """The most recruits of capelin, as a multiple of the largest year class in the fit."""


class StateSpaceProjector(coupled.CoupledProjector):
    """The `Projector` and `Adviser` of Bifrost with survey error."""

    quantities = QUANTITIES | {"cod_recruits": Quantity("Cod spawned in the year, at age 3", "billions")}
    starts_as_fitted = True
    _own_pools = POOLS
    _own_selection = False
    _options_kind = ProjectionOptions

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], optimum: Optimum, derive: advice.Derive) -> None:
        super().__init__(fitted, options, None)
        self._form = replace(self._form, endless_crowding=True)
        self._derive, self._optimum, self._histories = derive, optimum, Histories(fitted, optimum)
        self.dynamics = StateSpaceDynamics(fitted.kernel, CapelinSteering, self._form)
        self.drawable = np.ones(len(self.years), bool)
        self._covariates = Covariates.of(fitted.kernel, fitted.arrays.at(slice(1, len(self._calendar))), self.pools)
        self._own_pools = POOLS | self._covariates.labels

    def _past_at(self, draw: Draw) -> Past:
        return Past(self._form, self._tables, self._histories.at(draw))

    def with_drawn_states(self, random: np.random.Generator) -> Self:
        """Return a copy whose history is a draw of the states, at the estimates. It shares the sub-models."""
        self.submodels()
        other = copy.copy(self)
        other._past = self._past_at((self._fitted.estimates, random))
        return other

    def _capelin(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        return self._past.capelin.fishery()

    @property
    def notices(self) -> list[Notice]:
        return [*self._pinned(), *self._past.capelin.notices(self._options.recruit_ceiling)]

    def advice_inputs(self, request: Request) -> AdviceInputs:
        later = slice(1, len(self._calendar))
        deviation = LAYOUT.unpack(self._optimum.task.states[later])["mortality_deviation"]
        growth, estimates = self._fitted.arrays.rows.growth_before[later], dict[str, Any](self._fitted.estimates)
        mortality = np.asarray(residual_mortality(estimates, growth, deviation))
        return advice.advice_inputs(self._fitted, self._derive, self._optimum, mortality, request)

    def replay_data(self) -> ReplayData:
        """Return the history for the replay check, to be replayed with each year's own selection."""
        found = super().replay_data()
        cast(StateSpaceProjector, found.projector)._own_selection = True
        return found

    def _selections(self, of_stocks: stocks.Constants, at: int) -> list[np.ndarray]:
        """Return the selection of cod and of herring, by year from the start and by age."""
        found, tables = [], self._tables
        for name, stock, first_age, recent in (
            ("cod", tables.cod.stock, FIRST_COD_AGE, of_stocks.cod_selection),
            ("herring", tables.herring, 0, of_stocks.herring.f),
        ):
            selection = np.tile(recent, len(self._calendar))
            if self._own_selection:
                selection = np.roll(
                    ratio(stock.f, reference_f(name, stock, first_age, 0), selection), -(at + 1), axis=1
                )
            found.append(selection.T[..., None])
        return found

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        (past, of_stocks, pools), tables, at = self._drawn(draw), self._tables, start - self.years[0]
        yearly = tables.cod, tables.herring.survivors(), past.history.series["capelin_eaten"]
        cod, herring, eaten = jax.tree.map(lambda leaf: leaf[..., at, None], yearly)
        around = Surroundings(cod, tables.coming(at)[:, None], herring, eaten, np.array(0))  # type: ignore[arg-type]
        most_recruits = np.asarray(past.capelin.most_recruits(self._options.recruit_ceiling))
        constants = Constants(of_stocks, most_recruits, *self._selections(of_stocks, at))
        arrays, position = ReplicateArrays(past.history.shared, constants), past.history.position(at, around)
        return Replicate(arrays, position, pools | self._covariates.values, self._catches_in(start))
