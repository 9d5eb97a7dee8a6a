"""Bifrost with survey error, joined to the cod and the herring of the Bifrost paper's projection."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np
from pydantic import Field

from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.management.protocol import Draw, ManagedStock, Quantity, Replicate
from bifrost_fit.management.state_space.dynamics import ReplicateArrays, StateSpaceDynamics
from bifrost_fit.management.state_space.history import Histories
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost_state_space import advice
from bifrost_fit.models.bifrost_state_space.pools import POOLS, Past
from bifrost_fit.models.bifrost_state_space.steering import CapelinSteering, Constants, Surroundings
from bifrost_fit.models.common.assessed import LIMITS
from bifrost_fit.models.common.capelin import fished_spawners
from bifrost_fit.models.papers.bifrost.projection import coupled
from bifrost_fit.models.papers.bifrost.projection.stocks import QUANTITIES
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
    _options_kind = ProjectionOptions

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], optimum: Optimum, derive: advice.Derive) -> None:
        super().__init__(fitted, options, None)
        self._form = replace(self._form, endless_crowding=True)
        self._derive, self._optimum, self._histories = derive, optimum, Histories(fitted, optimum)
        self.dynamics = StateSpaceDynamics(fitted.kernel, CapelinSteering, self._form)
        self.drawable = np.ones(len(self.years), bool)

    def _past_at(self, draw: Draw) -> Past:
        return Past(self._form, self._tables, self._histories.at(draw))

    def with_drawn_states(self, random: np.random.Generator) -> Self:
        """Return a copy whose history is a draw of the states, at the estimates. It shares the sub-models."""
        self.submodels()
        other = copy.copy(self)
        other._past = self._past_at((self._fitted.estimates, random))
        return other

    def _capelin(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        p, series, catches = self._fitted.estimates, self._past.history.series, self._past.history.years.rows.catches
        before = series["capelin_biomass"][:-1], series["capelin_maturing"][:-1]
        columns = fished_spawners(*before, series["capelin_ssb"][1:], (catches.autumn + catches.winter.sum(axis=1))[1:])
        fishery = ManagedStock(
            "catch",
            LIMITS["capelin"],
            survey_cv=np.hypot(p["sigma_year_effect"], p["sigma_survey"]),
            largest_ssb=columns["capelin_ssb"].max(),
            largest_yield=columns["capelin_yield"].max(),
            surveyed=True,
        )
        return fishery, columns

    def _most_recruits(self, past: Past) -> float:
        return float(self._options.recruit_ceiling * past.history.series["capelin_recruits"].max())

    @property
    def notices(self) -> list[Notice]:
        message = (
            f"No year class of capelin is assumed to exceed {self._most_recruits(self._past):.0f} billion at age 1 "
            "(option recruit_ceiling). The data say nothing of larger ones."
        )
        return [*self._pinned(), Notice("assumption", message)]

    def advice_inputs(self, request: Request) -> AdviceInputs:
        later = slice(1, len(self._calendar))
        deviation = LAYOUT.unpack(self._optimum.task.states[later])["mortality_deviation"]
        growth, estimates = self._fitted.arrays.rows.growth_before[later], dict[str, Any](self._fitted.estimates)
        mortality = np.asarray(residual_mortality(estimates, growth, deviation))
        return advice.advice_inputs(self._fitted, self._derive, self._optimum, mortality, request)

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        (past, of_stocks, pools), tables, at = self._drawn(draw), self._tables, start - self.years[0]
        yearly = tables.cod, tables.herring.survivors(), past.history.series["capelin_eaten"]
        cod, herring, eaten = jax.tree.map(lambda leaf: leaf[..., at, None], yearly)
        around = Surroundings(cod, tables.coming(at)[:, None], herring, eaten, np.array(True))  # type: ignore[arg-type]
        constants = Constants(of_stocks, np.asarray(self._most_recruits(past)))
        return Replicate(ReplicateArrays(past.history.shared, constants), past.history.position(at, around), pools)
