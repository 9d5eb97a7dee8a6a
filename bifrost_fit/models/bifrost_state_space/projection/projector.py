"""Bifrost with survey error, ready to project: what the simulation engine asks of a model."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.management.protocol import ManagedStock, Pool, Quantity, Replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost_state_space import advice
from bifrost_fit.models.bifrost_state_space.projection.step import FISH, State, StateSpaceDynamics
from bifrost_fit.models.common.assessed import LIMITS
from bifrost_fit.models.common.capelin import fished_spawners
from bifrost_fit.models.common.regression import Cases
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.models.papers.bifrost.projection.coupled import CoupledProjector, Draw
from bifrost_fit.models.papers.bifrost.projection.stock_history import StockPast
from bifrost_fit.models.papers.bifrost.projection.stocks import QUANTITIES
from bifrost_fit.models.papers.bifrost.projection.submodels import Curves
from bifrost_fit.statespace.model import Years
from bifrost_fit.stocks.capelin import year as process
from bifrost_fit.stocks.capelin.sizes import AGES
from bifrost_fit.stocks.capelin.year import MORTALITY, Row
from bifrost_fit.studies.draws.states import StateSpread

_AGES, _QUARTERS = tuple(AGES.tolist()), (4, 1, 2, 3)
POOLS = {
    "capelin_residual_mortality": Pool((), 1e-9, 20),
    "capelin_maturing_share": Pool(_AGES, 0, 1),
    **{f"capelin_{part}_weight": Pool(_AGES, 1e-7, 0.5) for part in ("maturing", "immature")},
    "capelin_summer_weight": Pool((2, 3), 0.01, 10),
    "capelin_growth": Pool((), -5, 5),
    "capelin_number": crowding.NUMBER,
    "recorded_capelin_noise": Pool(tuple(range(8)), recorded=True),
    "recorded_immature_catch": Pool(tuple(10 * quarter + age for quarter in _QUARTERS for age in _AGES), recorded=True),
    "recorded_catch_time": Pool(_QUARTERS, recorded=True),
    **{f"recorded_{season}_catch": Pool(recorded=True) for season in ("autumn", "winter")},
}


@partial(Program, whole_loops=False)
def _unfolded(spec: StaticSpec, values: Array, arrays: Years, states: Array) -> tuple[Row, dict[str, Array], Array]:
    """By year: the rows, the series, and from the second on the standard normal noise that leads to its state."""
    p, years = spec.kernel.prepared(spec.by_name(values), arrays)
    mortality = process.residual_mortality(p, years.rows.observing.growth_before, states[:, MORTALITY])
    series = jax.vmap(partial(process.series, p))(states, years.rows, mortality)[0]
    pairs = states[:-1], states[1:], years.at(slice(-1)), years.at(slice(1, None))
    noise = jax.vmap(lambda *given: spec.kernel.step(p, *given).standardised())(*pairs)
    return years.rows._replace(observing=None), series, jnp.pad(noise, [(1, 0), (0, 0)])


class Past(StockPast):
    """One history of the capelin. The arrays have the years of the surveys as their last axis."""

    states: np.ndarray
    rows: Row
    series: dict[str, np.ndarray]
    noise: np.ndarray
    mortality: float

    def _number(self) -> np.ndarray:
        """At the start of each pool year."""
        return self.series["capelin_number"].sum(axis=0)[:-1]

    def size_cases(self) -> dict[str, Cases]:
        sizes = {name: x[..., 1:] for name, x in zip(FISH, self.rows.fish, strict=True) if name in crowding.SUBMODELS}
        return crowding.size_cases(sizes, self._number(), np.ones_like(self._fed))

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The fish of a pool year are those of the survey that ends it."""
        fish, catches, noise = jax.tree.map(lambda x: x[..., 1:], (self.rows.fish, self.rows.catches, self.noise))
        return super().pools(curves, residuals) | {
            **dict(zip(FISH, fish, strict=True)),
            "capelin_number": self._number(),
            "capelin_residual_mortality": np.full(len(fish.growth), self.mortality),
            "capelin_recruitment_residual": np.zeros(len(fish.growth)),
            "recorded_capelin_noise": noise,
            "recorded_immature_catch": catches.immature.reshape(-1, len(fish.growth)),
            "recorded_catch_time": catches.elapsed,
            "recorded_autumn_catch": catches.autumn,
            "recorded_winter_catch": catches.winter.sum(axis=0),
        }


class StateSpaceProjector(CoupledProjector):
    """The `Projector` and `Adviser` of Bifrost with survey error. A draw of parameters brings one of the states."""

    quantities = QUANTITIES | {"cod_recruits": Quantity("Cod spawned in the year, at age 3", "billions")}
    _own_pools = POOLS

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], optimum: Optimum, derive: advice.Derive) -> None:
        super().__init__(fitted, options, None)
        self._derive = derive
        self._optimum, self._model = optimum, StaticSpec(fitted.kernel, tuple(fitted.estimates))
        self.dynamics = StateSpaceDynamics(fitted.kernel, self._form)
        self.drawable = np.ones(len(self.years), bool)

    @cached_property
    def _spread(self) -> StateSpread:
        """How the states follow the parameters, and scatter about that."""
        return StateSpread.of(self._model, self._fitted.arrays, self._optimum)

    def _past_at(self, draw: Draw) -> Past:
        p, states = draw[0] if draw else self._fitted.estimates, self._optimum.task.states
        values = np.array([p[name] for name in self._model.names])
        if draw:
            states = self._spread.at(values) + self._spread.scatter(draw[1], 1)[0]
        found = states, *_unfolded(self._model, values, self._fitted.arrays, states)
        found = jax.tree.map(lambda x: np.moveaxis(np.asarray(x)[: len(self._calendar)], 0, -1), found)
        eaten, fed = found[2]["capelin_eaten"][:-1], self.years > self.years[0]
        past = Past(self._form, self._tables, eaten, fed, self._tables.cod_classes[3:])
        past.states, past.rows, past.series, past.noise = found
        past.mortality = p["median_residual_mortality"]
        return past

    def _capelin(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        p, series, catches = self._fitted.estimates, self._past.series, self._past.rows.catches
        before = series["capelin_biomass"][:-1], series["capelin_maturing"][:-1]
        columns = fished_spawners(*before, series["capelin_ssb"][1:], (catches.autumn + catches.winter.sum(axis=0))[1:])
        fishery = ManagedStock(
            "catch",
            LIMITS["capelin"],
            survey_cv=np.hypot(p["sigma_year_effect"], p["sigma_survey"]),
            largest_ssb=columns["capelin_ssb"].max(),
            largest_yield=columns["capelin_yield"].max(),
            surveyed=True,
        )
        return fishery, columns

    @property
    def notices(self) -> list[Notice]:
        return self._pinned()

    def advice_inputs(self, request: Request) -> AdviceInputs:
        p, later = self._fitted.estimates, slice(1, len(self._calendar))
        growth, deviation = (
            self._fitted.arrays.rows.observing.growth_before[later],
            self._optimum.task.states[later, MORTALITY],
        )
        mortality = process.residual_mortality(p, growth, deviation)  # type: ignore[arg-type]
        return advice.advice_inputs(self._fitted, self._derive, self._optimum, np.asarray(mortality), request)

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        (past, constants, pools), tables = self._drawn(draw), self._tables
        yearly = past.states, past.rows.fish, tables.cod, tables.herring.survivors(), past.rows.herring
        yearly = jax.tree.map(lambda leaf: leaf[..., start - self.years[0]], (*yearly, past.series["capelin_eaten"]))
        return Replicate(constants, State(*yearly[:3], tables.coming(start - self.years[0]), *yearly[3:]), pools)  # type: ignore[call-arg]
