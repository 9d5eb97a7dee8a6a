"""Aggmult's year, from 1 October. The historic run and the projection both call `run_year`.

Before a quarter: on 1 January all fish turn a year older, herring turning 3 leave, and the rest mature by length. On
1 July the recruits enter. In a quarter: feeding levels and predation rates follow from the stocks at its start. Fish
die and grow at those rates, and catches of capelin are taken at its middle. Capelin that spawn on 1 April die.

The last axis is the batch: years side by side in the historic run, and rules in a projection.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.groups import AGE, CAPELIN, COD, HERRING, IS_CAPELIN, IS_COD, by_group, by_stock
from bifrost_fit.processes.feeding.plankton import regrown
from bifrost_fit.processes.feeding.predation import ability, clearance, saturation
from bifrost_fit.processes.life.cohorts import aged
from bifrost_fit.processes.life.growth import even_scale, plain_size
from bifrost_fit.processes.life.maturation import maturing_share
from bifrost_fit.processes.life.mortality import capped_catch

AUTUMN, WINTER, SPRING, SUMMER = range(4)
MAINTENANCE = np.array([0.0, 0.15])[:, None, None]
"""The feeding level at which length and weight stand still."""
_REFERENCE = groups.REFERENCE[:, groups.STOCK]
_TINY = 1e-30


class Biology(NamedTuple):
    """These constants are the same in every year. Those by group end with an axis of length 1, for the batch."""

    exponent: Float[Array, "measure group 1"]
    recruit_size: Float[Array, "measure group 1"]  # on the even scale
    maturation_slope: Float[Array, "group 1"]
    length_at_maturity: Float[Array, "group 1"]
    max_consumption: Float[Array, "group 1"]
    weight_exponent: Float[Array, ""]
    feeding_half: Float[Array, "group 1"]
    other_food: Float[Array, ""]
    suitability: Float[Array, "quarter group food 1"]
    """For each group as a predator. Among the foods, the three plankton stocks come before the groups."""
    plankton: Float[Array, "plankton 1"]
    """The largest biomass."""

    def even(self, size: Any) -> Array:
        """Convert lengths and weights, by measure and group, to their even scales, on which growth is linear."""
        return even_scale(size, _REFERENCE, self.exponent)

    def plain(self, even: Any, measure: int) -> Array:
        """Return the length (measure 0) or the weight (measure 1) of each group, from sizes on the even scale."""
        return plain_size(even[measure], _REFERENCE[measure], self.exponent[measure])


def size_parameters(p: Values, kind: str) -> Array:
    """Return the growth rates or their exponents by measure and stock, with a last axis of length 1."""
    rows = [[p.get(f"{groups.size_name(measure, stock)}_{kind}", 0.0) for stock in range(3)] for measure in range(2)]
    return jnp.array(rows)[..., None]


def biology(p: Values, size_table: Any, yearling_weight: Any) -> Biology:
    """Build the constants from the parameters. `yearling_weight` is each stock's usual kg on 1 October at age 1."""
    exponent, reference = size_parameters(p, "exponent"), groups.REFERENCE[1, :, None]
    rate = size_parameters(p, "growth")[1] * (1 - MAINTENANCE[1])
    at_four = plain_size(
        even_scale(yearling_weight[:, None], reference, exponent[1]) + 12 * rate, reference, exponent[1]
    )
    eaten = p["food_per_growth"] * rate * (at_four / reference) ** exponent[1]
    fish = size_table * jnp.where(groups.IS_HERRING, p["herring_suitability"], 1.0)
    plankton = jnp.broadcast_to(p["plankton_suitability"] * groups.GRAZES, (4, *groups.GRAZES.shape))
    return Biology(
        by_group(exponent),
        by_group(even_scale(groups.RECRUIT_SIZE[..., None], groups.REFERENCE[..., None], exponent)),
        jnp.where(IS_COD, p["cod_maturation_slope"], p["capelin_maturation_slope"]),
        jnp.where(IS_COD, p["cod_length_at_maturity"], p["capelin_length_at_maturity"]),
        jnp.where(IS_COD, p["max_consumption"], by_group(eaten / ability(at_four, p["weight_exponent"]))),
        jnp.asarray(p["weight_exponent"]),
        jnp.where(IS_COD, p["cod_feeding_half"], p["pelagic_feeding_half"]),
        jnp.asarray(p["other_food"]),
        p["fish_suitability"] * jnp.concatenate([plankton, fish], axis=-1)[..., None],
        p["plankton_scaling"] * groups.PLANKTON,
    )


class Sea(NamedTuple):
    """The sea holds the fish and the plankton at one moment."""

    number: Float[Array, "group *batch"]  # billions
    size: Float[Array, "measure group *batch"]  # on the even scale
    plankton: Float[Array, "plankton *batch"]


class Conditions(NamedTuple):
    """The conditions of a year are the growth and mortality that the model takes as given and does not predict."""

    growth: Float[AnyArray, "measure stock *batch"]
    yearling: Float[AnyArray, "measure stock *batch"]  # the size at the end of the year at age 1
    mortality: Float[AnyArray, "stock *batch"]  # per quarter
    young_mortality: Float[AnyArray, "stock *batch"]  # of the fish that start the year under the recruiting age


class Fishing(NamedTuple):
    """These are the fishing mortalities and the catches of one year."""

    f: Float[Array, "quarter group batch"]  # per quarter
    immature_catch: Float[Array, "quarter group batch"] | None  # billions. None for no such fishery
    winter_catch: Float[Array, " batch"]  # Mt of mature capelin


class Flows(NamedTuple):
    """The flows record what happened in each quarter. Numbers are in billions, by group."""

    eaten: Array
    died: Array
    caught: Array
    spawned: Array
    """Capelin, which then die."""
    weight: Array
    """In mid-quarter."""
    feeding_level: Array
    ssb: Array
    """By stock, Mt. It counts at the end of winter."""
    fishable: Array
    """Mt of mature capelin in mid-quarter."""
    winter_catch: Array
    immature_catch: Array

    def biomass(self, fate: Array, stock: slice) -> Array:
        """Return the Mt of a stock that met a fate, such as `eaten` or `caught`, summed over the quarters."""
        return (fate * self.weight)[:, stock].sum(axis=(0, 1))


def feeding(b: Biology, quarter: Any, sea: Sea, weight: Array, away: Array) -> tuple[Array, Array]:
    """Return each group's feeding level, and the rate at which each food is eaten.

    The share `away` of each group meets no capelin.
    """
    suitability, first_capelin = b.suitability[quarter], len(groups.PLANKTON) + CAPELIN.start
    biomass = jnp.concatenate([sea.plankton, sea.number * weight])
    rest, capelin = suitability[:, :first_capelin], suitability[:, first_capelin:]
    without = b.other_food + (rest * biomass[:first_capelin]).sum(axis=1)
    food = without + (capelin * biomass[first_capelin:]).sum(axis=1)
    appetite = b.max_consumption * ability(weight, b.weight_exponent) * sea.number
    among = (1 - away) * clearance(food, appetite, b.feeding_half, 1)
    everywhere = among + away * clearance(without, appetite, b.feeding_half, 1)
    level = (1 - away) * saturation(food, b.feeding_half, 1) + away * saturation(without, b.feeding_half, 1)
    return level, jnp.concatenate([(rest * everywhere[:, None]).sum(axis=0), (capelin * among[:, None]).sum(axis=0)])


def _older(values: Array) -> Array:
    none = jnp.zeros_like(values[0])
    return jnp.concatenate([aged(values[COD], none), none[None], values[HERRING][:-1], aged(values[CAPELIN], none)])


def new_year(b: Biology, sea: Sea) -> tuple[Sea, Array]:
    """Return the sea on 1 January, a year older, and the mature share of each group.

    A plus group takes the mean size of its parts.
    """
    weights = sea.number + _TINY
    size = jnp.stack([_older(weights * measure) for measure in sea.size]) / (_older(weights) + (AGE == 0))
    size = jnp.where(AGE == 0, b.recruit_size, size)
    mature = maturing_share(b.plain(size, 0), b.maturation_slope, b.length_at_maturity) * ~groups.IS_HERRING
    return Sea(_older(sea.number), size, sea.plankton), mature


def run_year(
    b: Biology, sea: Sea, year: Conditions, fishing: Fishing, recruits: Callable[[Array], Array], quarters: int = 4
) -> tuple[Sea, Flows]:
    """Run the first `quarters` of a year, and return the sea after them and their flows.

    `recruits` gives each stock's 0-group from the spawning stocks.
    """
    growth, of_older, of_young = by_group(year.growth), by_group(year.mortality), by_group(year.young_mortality)
    first_year = (b.even(by_group(year.yearling)) - b.recruit_size) / 4

    def step(carried: tuple[Sea, Array, Array], quarter: Array) -> tuple[tuple[Sea, Array, Array], Flows]:
        sea, mature, born = carried
        sea, mature = jax.lax.cond(quarter == WINTER, lambda: new_year(b, sea), lambda: (sea, mature))
        number = sea.number + ((quarter == SUMMER) & (AGE == 0)) * by_group(born)
        weight = b.plain(sea.size, 1)
        level, rates = feeding(b, quarter, sea._replace(number=number), weight, mature * IS_COD)
        grazing, predation = rates[: len(sea.plankton)], rates[len(sea.plankton) :]

        turned = (quarter > AUTUMN).astype(int)  # since 1 October
        mortality = jnp.where(AGE - turned < groups.RECRUITING_AGE[groups.STOCK], of_young, of_older)
        gain = jnp.where(turned < AGE, growth * (level - MAINTENANCE), first_year * (turned == AGE))
        size = jnp.maximum(sea.size + gain, b.recruit_size / 2)
        end_weight = b.plain(size, 1)
        mid_weight = (weight + end_weight) / 2

        f = fishing.f[quarter]
        total = predation + mortality + f
        half = jnp.exp(-total / 2)
        spawning = number * half * mature * (IS_CAPELIN & (quarter == WINTER))
        staying = number * half - spawning
        fishable = (spawning * mid_weight).sum(axis=0)
        landed = capped_catch(fishing.winter_catch * (quarter == WINTER), fishable)
        of_spawners = landed / (fishable + _TINY) * spawning
        of_rest = (
            0 * staying if fishing.immature_catch is None else capped_catch(fishing.immature_catch[quarter], staying)
        )
        left, spawned = (staying - of_rest) * half, (spawning - of_spawners) * half

        still = jnp.abs(total) < 1e-6
        lived = jnp.where(still, 0.5 - total / 8, (1 - half) / jnp.where(still, 1.0, total))
        lived *= number * (1 + half) - of_spawners - of_rest  # billions × quarters
        ssb = by_stock((spawned + left * mature * IS_COD) * end_weight)
        plankton = regrown(sea.plankton, jnp.asarray(groups.PRODUCTION)[quarter], b.plankton, grazing)
        caught = f * lived + of_spawners + of_rest
        fates = (predation * lived, mortality * lived, caught, spawned)
        flows = Flows(*fates, mid_weight, level, ssb, fishable, landed, of_rest)
        return (Sea(left, size, plankton), mature, jnp.where(quarter == WINTER, recruits(ssb), born)), flows

    first = (sea, jnp.zeros_like(sea.number), jnp.zeros_like(sea.plankton))
    (sea, _, _), flows = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), first, jnp.arange(quarters))
    return sea, flows
