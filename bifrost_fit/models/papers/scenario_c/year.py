"""A year of Scenario C.

1 January: all fish age; cod and herring recruit and mature; they are assessed; the quotas are set.
1 April: spawning. 1 July: the year classes are decided. 1 October: capelin recruit, mature and are surveyed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.management.protocol import Manager
from bifrost_fit.models.papers.scenario_c import life, management
from bifrost_fit.models.papers.scenario_c.mammals import Herd, minke_year, seal_year, supplied_minke
from bifrost_fit.models.papers.scenario_c.month import Losses, one_month
from bifrost_fit.models.papers.scenario_c.sea import AGES, ASSESSED, CAUSES, FISH, PREDATORS, Sea, State
from bifrost_fit.processes.life.year_classes import chance_of_extreme


class Chance(NamedTuple):
    """These are the standard normal variates of one year."""

    extreme: Array
    capelin_survey: Array
    minke_survey: Array
    seal_survey: Array
    recruits: Array
    surveys: Array
    """By assessed stock and age."""

    @classmethod
    def drawn(cls, key: Array) -> "Chance":
        """Draw all of a year's variates from one key."""
        z = jax.random.normal(key, (7 + 2 * len(AGES["cod"]),))
        return cls(z[0], z[1], z[2], z[3], z[4:7], z[7:].reshape(2, -1))


class Calendar(NamedTuple):
    """The calendar is what each month of a year hands on to the next."""

    fish: dict[str, Array]
    ssb: dict[str, Array]
    """On 1 January for cod and herring, and on 1 April for capelin."""
    year_class: dict[str, Array]
    capelin_autumn: Array


def new_year(sea: Sea, state: State) -> Calendar:
    """Return the stocks on 1 January: all fish are a year older, and cod and herring have recruited and matured."""
    fish = {name: life.older(state.fish[name]) for name in FISH}
    fish |= {name: life.recruited(sea.fish[name], fish[name], state.year_class[name]) for name in ASSESSED}
    ssb = {name: life.biomass(sea.fish[name], fish[name], 0)[1].sum() for name in FISH}
    return Calendar(fish, ssb, state.year_class, state.capelin_autumn)


def twelve_months(
    sea: Sea,
    first: Calendar,
    quotas: Mapping[str, Array],
    mammal_kg: Mapping[str, Array],
    extreme: Array,
    normals: Array,
) -> tuple[Calendar, dict[str, Losses]]:
    """Run from 1 January to 31 December. The losses that are returned have the month as their first axis."""
    capelin = sea.fish["capelin"]

    def april(now: Calendar) -> Calendar:
        spawners = (now.fish["capelin"][:, 1] * capelin.weight[0, 1]).sum()
        fish = {name: life.spawned(now.fish[name], sea.values[f"{name}_spawning_mortality"]) for name in FISH}
        return now._replace(fish=fish, ssb=now.ssb | {"capelin": spawners})

    def july(now: Calendar) -> Calendar:
        return now._replace(year_class=life.year_classes(sea, now.fish, now.ssb, extreme, normals))

    def october(now: Calendar) -> Calendar:
        number = life.recruited(capelin, now.fish["capelin"], first.year_class["capelin"])
        autumn = life.biomass(capelin, number, 9).sum(axis=1)
        return now._replace(fish=now.fish | {"capelin": number}, capelin_autumn=autumn)

    def month(now: Calendar, index: Array) -> tuple[Calendar, dict[str, Losses]]:
        now = jax.lax.switch(jnp.where(index % 3 == 0, index // 3, 0), (lambda same: same, april, july, october), now)
        fish, losses = one_month(sea, now.fish, quotas, mammal_kg, index)
        return now._replace(fish=fish), losses

    return jax.lax.scan(month, first, jnp.arange(12))


def _herds(sea: Sea, state: State, manager: Manager, chance: Chance) -> dict[str, Herd]:
    def given(name: str, normal: Array) -> tuple[Array, Array, Array]:
        rate, level = manager.hunt(name)
        return rate[0], level[0], management.survey_error(sea.values["mammal_survey_cv"], normal)

    if sea.minke_course is None:
        minke = minke_year(sea, state.minke, *given("minke", chance.minke_survey))
    else:
        minke = supplied_minke(sea, sea.minke_course, state.elapsed)
    return {"minke": minke, "seal": seal_year(sea, state.seals, *given("seal", chance.seal_survey))}


def one_year(sea: Sea, state: State, manager: Manager, chance: Chance) -> tuple[State, dict[str, Array]]:
    """Run one year, and return the next state and all the quantities that are reported."""
    v, first, beliefs, books = sea.values, new_year(sea, state), {}, {}
    for name, normals in zip(ASSESSED, chance.surveys, strict=True):
        beliefs[name], books[name] = management.assess(sea, name, first.fish[name], state.books[name], normals)
    survey = state.capelin_autumn * management.survey_error(v["capelin_survey_cv"], chance.capelin_survey)
    quotas, herds = management.set_quotas(sea, beliefs, survey, manager), _herds(sea, state, manager, chance)
    extreme = jax.scipy.special.ndtr(chance.extreme) < chance_of_extreme(
        state.since_extreme + 1, v["extreme_year_rate"]
    )
    mammal_kg = {name: herd.kg for name, herd in herds.items()}
    last, monthly = twelve_months(sea, first, quotas, mammal_kg, extreme, chance.recruits)

    losses, found = jax.tree.map(lambda x: x.sum(axis=0), monthly), {"capelin_biomass": last.capelin_autumn.sum()}
    for name in FISH:
        lost = dict(zip(CAUSES, losses[name].biomass.sum(axis=1), strict=True))
        found |= {f"{name}_yield": lost["landed"], f"{name}_unreported": lost["unreported"]}
        found |= {f"{name}_ssb": last.ssb[name], f"{name}_recruits": state.year_class[name]}
        found |= {f"{name}_eaten_by_{predator}": lost[predator] for predator in PREDATORS}
    for name in ASSESSED:
        start, mass = first.fish[name].sum(axis=(0, 1, 3)), life.biomass(sea.fish[name], first.fish[name], 0)
        rates = management.yearly_rates(start, losses[name])
        books[name] = management.entered(books[name], losses[name], rates, v[f"{name}_mortality_error"])
        found[f"{name}_biomass"] = mass[:, management.COUNTED_FROM[name] - 1 :].sum()
        found[f"{name}_f"] = management.reference_f(name, rates[0] + rates[1], start)
        found[f"{name}_assessed_ssb"] = management.assessed(name, beliefs[name])[f"{name}_ssb"]
    for name, herd in herds.items():
        found |= {f"{name}_total": herd.total, f"{name}_catch": herd.catch}
    since, mammals = jnp.where(extreme, 0, state.since_extreme + 1), (herds["seal"].next, herds["minke"].next)
    return State(last.fish, last.year_class, since, last.capelin_autumn, books, *mammals, state.elapsed + 1), found


@dataclass(frozen=True)
class ScenarioDynamics:
    """This `Dynamics` runs one rule at a time, since the length groups already fill a processor's vectors."""

    lanes = 1

    def step(
        self, arrays: Sea, state: Any, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[Any, dict[str, Array]]:
        result = one_year(arrays, jax.tree.map(lambda x: x[..., 0], state), manager, Chance.drawn(key))
        return jax.tree.map(lambda x: x[..., None], result)
