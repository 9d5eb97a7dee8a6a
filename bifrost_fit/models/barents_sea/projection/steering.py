"""A projected year of the whole sea. The states move and the cod grow by the distributions that were fitted.

A rule sees the cod and the herring of 1 January, and its F decides how many cod are left to eat the capelin. So the
plan of a year draws its noise, looks at the two stocks that this noise gives, and puts the rule's F into it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.management.protocol import Manager
from bifrost_fit.management.state_space.belief import StockBelief
from bifrost_fit.management.state_space.dynamics import ReplicateArrays
from bifrost_fit.management.state_space.steering import NOISE
from bifrost_fit.models.assessment.kernel import AssessmentKernel
from bifrost_fit.models.assessment.monitoring import AssessmentMonitoring
from bifrost_fit.models.barents_sea.feeding import GROWTH
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, FEEDING, HERRING, SeaKernel
from bifrost_fit.models.barents_sea.projection import official
from bifrost_fit.models.barents_sea.projection.official import OfficialInputs
from bifrost_fit.models.barents_sea.projection.pools import BIOLOGY, CUT_OVER_MATURING
from bifrost_fit.models.bifrost_state_space import projected_capelin as capelin
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.common.assessed import REFERENCE_AGES
from bifrost_fit.models.common.regression import Curve
from bifrost_fit.processes.life.cohorts import ONE_FISH
from bifrost_fit.statespace.coupled import CoupledTransition
from bifrost_fit.statespace.forward import NextYear, Position, either
from bifrost_fit.statespace.monitoring import Record, record_of
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fishing import AgeStructuredFishing
from bifrost_fit.stocks.age_structured.inputs import Rows
from bifrost_fit.stocks.cod.meal import Cod

Pools = Mapping[str, Array]
_OF_THE_ADVICE = 1000
"""It turns the key of the capelin survey into that of the draws behind its advice."""


class EarlyCod(NamedTuple):
    """The cod's biology in each year of a run. It applies in the years before they were weighed in surveys."""

    applies: Bool[np.ndarray, " year"]
    biology: dict[str, Float[np.ndarray, "year age"]]
    """By the field of the rows."""


class Constants(NamedTuple):
    """What no year changes."""

    log_selections: dict[str, Float[np.ndarray, "year f_state"]]
    """For the cod and the herring, in each year of the run. The last holds for all later years."""
    cod_catch_weight: Float[np.ndarray, " age"]
    """Relative to the weight in the stock, where that is predicted."""
    early_cod: EarlyCod
    capelin_sizes: dict[str, Curve]
    most_capelin_recruits: Float[np.ndarray, ""]
    official: OfficialInputs


class Memory(NamedTuple):
    """What a projection carries besides the state."""

    elapsed: Int[AnyArray, ""]
    """The years since the start."""
    capelin_eaten: Float[AnyArray, ""]
    """The Mt of the state's year."""
    cut_over_maturing: Float[AnyArray, " age"]
    """The capelin's biomass over 14 cm in that year, relative to their maturing biomass."""


def fishing_of(kernel: SeaKernel, name: str) -> AgeStructuredFishing:
    """Return how a rule fishes the cod or the herring."""
    return AgeStructuredFishing(kernel.stock(name), REFERENCE_AGES[name], by_numbers=name == HERRING)


def monitoring_of(kernel: SeaKernel, name: str) -> AssessmentMonitoring:
    """Return how the cod or the herring are observed."""
    return AssessmentMonitoring(cast(AssessmentKernel, kernel[name].model))


@dataclass(frozen=True)
class SeaSteering:
    """The `Steering` of one rule. In the first year, nature does what it did in the fit."""

    form: None
    kernel: SeaKernel
    arrays: ReplicateArrays
    manager: Manager

    def _from_pools(self, year: Years, pools: Pools) -> Years:
        """Return next year's inputs, with the biology of a pool year. The capelin's own come later."""
        kernel, p = self.kernel, self.arrays.shared.parameters
        links = year.rows.links._replace(svalbard_share=pools["cod_svalbard_share"])
        members = dict(year.rows.members)
        for stock in (COD, HERRING):
            biology = {field: pools[f"{stock}_{name}"] for name, (field, *_) in BIOLOGY.items()}
            members[stock] = members[stock]._replace(**biology, effort=pools[f"recorded_{stock}_effort"])
        if "temperature" in kernel.links:
            members[COD] = members[COD]._replace(
                recruitment_shift=p["temperature_effect"] * pools["temperature_anomaly"]
            )
        if "predation" not in kernel.links:
            members[CAPELIN] = members[CAPELIN]._replace(predation_capacity=pools["predation_capacity"])
        if "herring" not in kernel.links:
            members[CAPELIN] = members[CAPELIN]._replace(herring=pools["herring_young"])
        rows = year.rows._replace(place=year.rows.place + 1, members=members, links=links)
        return kernel.with_covariates(year._replace(rows=rows), pools)

    def _grown(self, now: Position, linked: Mapping[str, Years], row: Rows, key: Array) -> Rows:
        """Return the cod's row with their weights drawn. Older cod keep the pool's ratio to the oldest of those."""
        kernel, feeding = self.kernel, self.kernel.feeding
        if feeding is None or GROWTH not in feeding.terms:
            return row
        grown = np.searchsorted(kernel.stock(COD).ages, feeding.grown_ages)
        fed = linked[FEEDING].rows
        growth = fed.of_terms[GROWTH]._replace(weight=linked[COD].rows.weight[grown - 1])
        p, state = self.arrays.shared.members[FEEDING], kernel[FEEDING].own(now.state)
        times = feeding.next_weights(p, state, fed._replace(of_terms={GROWTH: growth})).sample(key) / row.weight[grown]
        older = jnp.full(len(row.weight) - 1 - grown[-1], times[-1])
        weight = row.weight * jnp.concatenate([jnp.ones(grown[0]), times, older])
        return row._replace(weight=weight, catch_weight=weight * self.arrays.constants.cod_catch_weight)

    def _unless_early(self, row: Rows, elapsed: Array) -> Rows:
        early = self.arrays.constants.early_cod
        applies, biology = jax.tree.map(lambda x: x[jnp.minimum(elapsed, len(x) - 1)], early)
        return either(applies, row._replace(**biology), row)

    def _belief(self, name: str, state: State, year: Years, selection: Array, last_f: ArrayLike) -> StockBelief:
        """Return the truth about the cod or the herring, as a belief. Its forecasts keep the cannibalism of `year`."""
        return StockBelief(
            model=self.kernel[name].model,
            fishing=fishing_of(self.kernel, name),
            shared=self.arrays.shared.members[name],
            state=state,
            year=year,
            selection=selection,
            last_f=last_f,
            usual=state,
        )

    def _last_year(self, name: str, moving: CoupledTransition) -> StockBelief:
        """Return the truth about the year that the step starts from."""
        state, year = self.kernel[name].own(moving.state), moving.before[name]
        fishing = fishing_of(self.kernel, name)
        selection = jnp.exp(state["log_f"]) / fishing.mean_f(state, year._replace(rows=year.rows._replace(effort=1.0)))
        return self._belief(name, state, year, selection, fishing.mean_f(state, year))

    def _as_predators(self, now: Position, belief: Any) -> Cod:
        """Return the cod of 1 January that a belief holds."""
        number = jnp.exp(belief.fishing.stock.at_age(belief.state, belief.year.rows).log_number)
        rows = belief.year.rows
        return self.kernel.cod(now.state, now.year)._replace(number=number, weight=rows.weight, maturity=rows.maturity)

    def _coming_cod(self, now: Position, moving: CoupledTransition) -> capelin.ComingCod:
        """The capelin's manager foresees next year's cod without noise, and with this year's weights and F.

        With refits, their error is that of the assessment's forecast of the cod that eat.
        """
        kernel, member, error = self.kernel, self.kernel[COD], self.manager.error(COD)
        p, cod = self.arrays.shared.parameters, kernel.cod(now.state, now.year)
        foreseen, _ = moving.of(member, kernel.year_of(member, now.year)).outcome(jnp.zeros(member.size))
        next_cod = kernel.cod(now.state | member.in_whole(foreseen), now.year)
        if self.manager.refits:
            assessed = self.manager.forecast_for_this_year(COD, self._last_year(COD, moving))
            error *= self._as_predators(now, assessed).capacity(p) / next_cod.capacity(p)
        capacity = now.year.rows.members[CAPELIN].predation_capacity
        if "predation" in kernel.links:
            capacity, _ = next_cod.capacity_by_step(p)
        biomass = error * cod.number * cod.weight
        return capelin.ComingCod(error * capacity, {"cod_ssb": biomass @ cod.maturity, "cod_biomass": biomass.sum()})

    def _capelin_quota(self, now: Position, moving: CoupledTransition, key: Array) -> tuple[Array, dict[str, Array]]:
        """Return the winter's quota, and what the manager believes of the capelin."""
        member, manager, row = self.kernel[CAPELIN], self.manager, moving.before[CAPELIN].rows
        p = self.arrays.shared.members[CAPELIN]
        survey = capelin.surveyed_number(
            cast(StateSpaceKernel, member.model), p, manager, member.own(now.state), row, key
        )
        quota, seen = capelin.winter_quota(p, manager, survey, row, self._coming_cod(now, moving))
        if (rule := manager.official_method(CAPELIN)) is None:
            return quota, seen
        cod = self._as_predators(now, manager.forecast_for_this_year(COD, self._last_year(COD, moving)))
        cod = cod._replace(number=manager.error(COD) * cod.number)
        fish = official.surveyed_fish(survey, row.fish, now.memory.cut_over_maturing)
        given, for_draws = self.arrays.constants.official, jax.random.fold_in(key, _OF_THE_ADVICE)
        return official.official_quota(rule, given, fish, cod, row.young_cod, for_draws), seen

    def _fished(
        self, name: str, moving: CoupledTransition, noise: Array, elapsed: Array, seen: Pools
    ) -> tuple[Array, Any]:
        """Return the noise and the rows of the cod or the herring, under the F that the rule sets.

        The F that takes a quota of cod is found at last year's cannibalism, since this year's depends on the capelin.
        """
        member = self.kernel[name]
        year = self.kernel.year_of(member, moving.year)
        transition, selections = moving.of(member, year), self.arrays.constants.log_selections[name]
        selection = jnp.exp(selections[jnp.minimum(elapsed, len(selections) - 1)])
        expected = year._replace(rows=year.rows._replace(log_predation=moving.before[name].rows.log_predation))
        last_f = self._last_year(name, moving).last_f
        truth = self._belief(name, transition.outcome(noise)[0], expected, selection, last_f)

        ssb, biomass = (self.manager.error(name) * x for x in truth.spawners_and_biomass())
        seen = {**seen, f"{name}_ssb": ssb, f"{name}_biomass": biomass}
        state, fished = truth.fished(self.manager.fishing_mortality(name, seen, truth.catch_at, truth))
        by_rule = transition.noise_of(state), year.rows._replace(effort=fished.rows.effort)
        return either(self.manager.recorded, (noise, year.rows), by_rule)

    def plan(self, now: Position, given: Pools, key: Array) -> NextYear:
        kernel, shared, manager = self.kernel, self.arrays.shared, self.manager
        for_noise, for_survey, for_growth = jax.random.split(key, 3)
        as_recorded, linked = (
            manager.recorded | (now.memory.elapsed == 0),
            kernel.linked_years(shared, now.state, now.year),
        )
        year = self._from_pools(now.year, given)
        pooled = year.rows.members[COD]
        grown = self._unless_early(self._grown(now, linked, pooled, for_growth), now.memory.elapsed)
        year = kernel.with_rows(year, COD, either(as_recorded, pooled, grown))
        moving = CoupledTransition(kernel, shared, now.state, linked, year)
        noises = moving.split_noise(jnp.where(as_recorded, given[NOISE], moving.draw_noise(for_noise)))

        p, state = shared.members[CAPELIN], kernel[CAPELIN].own(now.state)
        quota, seen = self._capelin_quota(now, moving, for_survey)
        fish = capelin.sizes_after(state, self.arrays.constants.capelin_sizes, given, as_recorded)
        row = capelin.next_row(p, year.rows.members[CAPELIN], fish, given, quota, manager.recorded)
        year = kernel.with_rows(year, CAPELIN, row)
        for name in (COD, HERRING):
            noises[name], rows = self._fished(name, moving, noises[name], now.memory.elapsed, seen)
            year = kernel.with_rows(year, name, rows)
        return NextYear(year, now.memory, jnp.concatenate(list(noises.values())))

    def _within_bounds(self, state: State) -> State:
        member = self.kernel[CAPELIN]
        bounded = member.in_whole(capelin.within_bounds(member.own(state), self.arrays.constants.most_capelin_recruits))
        for key in (self.kernel[stock].key(part) for stock in (COD, HERRING) for part in ("log_recruits", "log_older")):
            bounded[key] = jnp.maximum(state[key], np.log(ONE_FISH))
        return state | bounded

    def _record(self, name: str, state: State, year: Years, key: Array) -> Record:
        shared, member = self.arrays.shared, self.kernel[name]
        own_year = self.kernel.linked_years(shared, state, year)[name]
        return record_of(monitoring_of(self.kernel, name), shared.members[name], member.own(state), own_year, key)

    def settle(self, now: Position, later: Position, given: Pools) -> tuple[Position, dict[str, Array]]:
        shared, state, rows = self.arrays.shared, self._within_bounds(later.state), later.year.rows.members
        series = self.kernel.observe(shared, state, later.year)[1]
        for name in (COD, HERRING):
            self.manager.observe(name, partial(self._record, name, state, later.year))
        number_before = jnp.exp(self.kernel[CAPELIN].own(now.state)["log_number"])
        found = {name: value for name, value in series.items() if value.ndim == 0} | {
            "capelin_biomass": number_before @ now.year.rows.members[CAPELIN].fish.weight(),
            "capelin_yield": rows[CAPELIN].catches.autumn + rows[CAPELIN].catches.winter.sum(),
            "capelin_eaten": now.memory.capelin_eaten,
            "capelin_surveyed_ssb": series["capelin_ssb"] / shared.parameters["survey_scale"],
            "cod_yield": series["cod_catch"],
            "herring_yield": series["herring_catch"],
        }
        memory = Memory(now.memory.elapsed + 1, series["capelin_eaten"], given[CUT_OVER_MATURING])
        return Position(state, later.year, memory), found
