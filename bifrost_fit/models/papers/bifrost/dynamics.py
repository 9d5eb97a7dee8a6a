"""One month of Bifrost. The historic run and the projection both step with `run_months`.

A model year runs from 1 October: four quarters, each of three monthly steps. Within a step, in this order:

1. Cod eat. The rates come from the stocks at the start of the step.
2. The fishery takes its catch from what is left.
3. The residual mortality of capelin, and that of young cod, act on what is left.
4. After December young cod grow a year older, and the oldest leave for the assessed stock. After March the maturing
   capelin spawn and die. After June the new cod year class enters.

Ages are the first axis of a stock. Any further axes (years, replicates) are carried along.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.scanning import scan_apart
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.common.capelin import MONTHS
from bifrost_fit.processes.feeding.predation import ability, clearance, saturation
from bifrost_fit.processes.life.mortality import capped_catch, deaths

AUTUMN = slice(0, 3)
"""October to December, among the months of a model year."""
WINTER = slice(3, 6)
"""January to March."""
NEW_YEAR = slice(3, 12)
"""January to September: the months in the next calendar year."""
WINTER_CATCH = np.array([0, 0, 0, 0.1, 0.5, 0.4, 0, 0, 0, 0, 0, 0])
"""The share of the winter catch taken in each month, as in the Institute of Marine Research's catch table."""
GROWTH = np.clip((np.arange(12) - 5.5) / 6, 0, 1)
"""The share of the year's growth that immature capelin have made by the middle of a month: none before April."""


class Stock(NamedTuple):
    """A stock holds capelin and young cod, in billions. Capelin keep their age at the survey all the model year."""

    immature: Float[Array, "capelin_age *batch"]
    maturing: Float[Array, "*batch"]
    young_cod: Float[Array, "3 *batch"]


class Cod(NamedTuple):
    """These are the cod in some months of one calendar year."""

    number: Float[Array, "month cod_age *batch"]
    """Ages 3+, in the middle of each month."""
    weight: Float[Array, "cod_age *batch"]
    winter_share: Float[Array, "cod_age *batch"]
    """The share that is immature and outside Svalbard, and so meets capelin in January to March."""
    young_weight: Float[Array, "3 *batch"]
    young_winter_share: Float[Array, "*batch"]
    """The share of age 2 outside Svalbard."""


class Predators(NamedTuple):
    """These are the cod as predators in each month. An ability is Σ number × weight^exponent."""

    ability: Float[Array, "month *batch"]
    hunting: Float[Array, "month *batch"]
    """The ability of those aged 3+ that can meet capelin."""
    age2_hunting: Float[Array, "month *batch"]
    """The same for one billion cod aged 2, times their suitability."""
    overlap: Float[Array, "month *batch"]
    """The part of the cod that overlaps capelin."""
    young_weight: Float[Array, "month 3 *batch"]


class Capelin(NamedTuple):
    """These are the weights (kg) and the catches of capelin in each month."""

    immature_weight: Float[Array, "month capelin_age *batch"]
    maturing_weight: Float[Array, "month *batch"]
    immature_catch: Float[Array, "month capelin_age *batch"]
    """Billions."""
    maturing_catch: Float[Array, "month *batch"]
    """Mt."""


class Flows(NamedTuple):
    """The flows record what left each stock in a month, in billions."""

    eaten: Stock
    caught: Stock
    died: Stock
    spawned: Float[Array, "*batch"]
    age3: Float[Array, "*batch"]
    intake: Float[Array, "2 3 *batch"]
    """Kg of capelin, cod and other food eaten by a 1 kg cod that can meet capelin, and by one that cannot."""
    capelin_eaten: Float[Array, "*batch"]
    """Mt."""
    predation_rate: Float[Array, "*batch"]
    """On immature capelin."""


def by_month(values: np.ndarray, like: Array) -> np.ndarray:
    """Reshape one value for each month, so that it can multiply `like`, an array without a month axis."""
    return values.reshape(-1, *(1,) * like.ndim)


def predators(parameters: Values, cod: Cod, months: slice) -> Predators:
    """Return the cod as predators in `months`, which must lie in the calendar year of `cod`."""
    winter = MONTHS[months] <= 3
    each = cod.number * ability(cod.weight, parameters["weight_exponent"])
    total = each.sum(axis=1)
    hunting = (each * jnp.where(by_month(winter, cod.weight), cod.winter_share, 1.0)).sum(axis=1)
    age2 = parameters["age2_appetite"] * ability(cod.young_weight[2], parameters["weight_exponent"])
    age2 = age2 * jnp.where(by_month(winter, age2), cod.young_winter_share, 1.0)
    biomass = (cod.number * cod.weight).sum(axis=1)
    overlap = saturation(biomass, parameters["cod_overlap_half"], parameters["cod_overlap_exponent"])
    return Predators(
        total, hunting, age2, overlap, jnp.broadcast_to(cod.young_weight, (len(winter), 3, *total.shape[1:]))
    )


def capelin_months(
    weight: Array, end_weight: Array, maturing_weight: Array, immature_catch: Array, winter_catch: Array
) -> Capelin:
    """Spread a year over its months. Immature fish grow from `weight` to `end_weight`; maturing fish do not grow."""
    return Capelin(
        weight + by_month(GROWTH, weight) * (end_weight - weight),
        jnp.broadcast_to(maturing_weight, (12, *maturing_weight.shape)),
        immature_catch,
        by_month(WINTER_CATCH, winter_catch) * winter_catch,
    )


def _over_ages(values: Array) -> Array:
    """Sum over the first axis. Written out as additions, the sum is vectorised over the years."""
    return reduce(jnp.add, jnp.unstack(values))


def _predation(
    p: Values, stock: Stock, cod: Predators, capelin: Capelin, month: Array
) -> tuple[Stock, Array, Array, Array]:
    """Return the numbers eaten, a 1 kg cod's intake, the capelin biomass eaten, and the rate on immature capelin."""
    availability = jnp.where(month <= 3, 0.0, p["immature_availability"])
    exposure = jnp.where(month <= 3, 1.0, availability + p["autumn_exposure"] * (1 - availability))
    immature_biomass = _over_ages(stock.immature * capelin.immature_weight)
    maturing_biomass = stock.maturing * capelin.maturing_weight
    capelin_food = exposure * maturing_biomass + availability * immature_biomass
    suitability = jnp.stack([p["cod0_suitability"], p["cod1_suitability"], p["cod2_suitability"]])
    suitability = suitability.reshape(3, *(1,) * stock.maturing.ndim)
    young_biomass = stock.young_cod * cod.young_weight
    food_outside = _over_ages(suitability * young_biomass) + p["other_food"]

    appetite = (p["max_consumption"] / 3, p["feeding_half"], p["feeding_exponent"])
    overlap = cod.overlap * saturation(capelin_food, p["capelin_overlap_half"], p["capelin_overlap_exponent"])
    inside = overlap * clearance(capelin_food + food_outside, *appetite)
    outside = clearance(food_outside, *appetite)
    mixed = inside + (1 - overlap) * outside  # for a cod that can meet capelin, and does so in the overlap only

    predation_capacity = cod.hunting + cod.age2_hunting * stock.young_cod[2]
    on_capelin = predation_capacity * inside
    on_cod = cod.hunting * mixed + (cod.ability - cod.hunting) * outside
    immature_share = deaths(1.0, availability * on_capelin)
    eaten = Stock(
        immature_share * stock.immature,
        deaths(stock.maturing, exposure * on_capelin),
        deaths(stock.young_cod, suitability * on_cod),
    )

    capelin_eaten = immature_share * immature_biomass + eaten.maturing * capelin.maturing_weight
    cod_per_rate = _over_ages(eaten.young_cod * cod.young_weight) / (on_cod + 1e-30)
    intake = jnp.stack(
        [
            jnp.stack([capelin_eaten / (predation_capacity + 1e-30), mixed * cod_per_rate, mixed * p["other_food"]]),
            jnp.stack([jnp.zeros_like(outside), outside * cod_per_rate, outside * p["other_food"]]),
        ]
    )
    return eaten, intake, capelin_eaten, availability * on_capelin


def _less(stock: Stock, removed: Stock) -> Stock:
    return jax.tree.map(jnp.subtract, stock, removed)


def run_months(
    parameters: Values,
    stock: Stock,
    cod: Predators,
    capelin: Capelin,
    residual_mortality: Array,
    cod_recruits: Array,
    months: slice = slice(0, 12),
) -> tuple[Stock, Flows]:
    """Step through `months`, which `cod` and `capelin` hold. The residual mortality is per quarter.

    Returns the final stock, and the flows with a leading month axis.
    """
    capelin_loss = deaths(1.0, residual_mortality / 3)
    winter_loss = deaths(1.0, parameters["winter_residual_share"] * residual_mortality / 3)
    cod_loss = deaths(1.0, parameters["young_cod_mortality"] / 12)

    def step(stock: Stock, drivers: tuple[Predators, Capelin, Array]) -> tuple[Stock, Flows]:
        cod, capelin, month = drivers
        eaten, *feeding = _predation(parameters, stock, cod, capelin, month)
        stock = _less(stock, eaten)
        caught = Stock(
            capped_catch(capelin.immature_catch, stock.immature),
            capped_catch(capelin.maturing_catch / capelin.maturing_weight, stock.maturing),
            jnp.zeros_like(stock.young_cod),
        )
        stock = _less(stock, caught)
        maturing_loss = jnp.where(month <= 3, winter_loss, capelin_loss)
        died = Stock(capelin_loss * stock.immature, maturing_loss * stock.maturing, cod_loss * stock.young_cod)
        immature, maturing, young = _less(stock, died)

        spawned = jnp.where(month == 3, maturing, 0.0)
        age3 = jnp.where(month == 12, young[2], 0.0)
        older = jnp.concatenate([jnp.zeros_like(young[:1]), young[:2]])
        recruited = jnp.concatenate([cod_recruits[None], young[1:]])
        young = jnp.where(month == 12, older, jnp.where(month == 6, recruited, young))
        return Stock(immature, maturing - spawned, young), Flows(eaten, caught, died, spawned, age3, *feeding)

    return scan_apart(step, stock, (cod, capelin, MONTHS[months]))
