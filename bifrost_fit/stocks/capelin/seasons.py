"""A year of capelin under cod and the fishery. The fit, the projection and the advice all use these functions.

Winter and summer are stated backwards, from the spawners of 1 April and the stock of 1 October: each catch and all that
cod ate are added back. So every stock is positive, and every catch is taken in full. To run a season forwards is to
solve it for its end.

Numbers are billions, weights kg and biomasses Mt. Rates are per quarter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.life.mortality import capped_catch, deaths
from bifrost_fit.stocks.capelin.sizes import Capelin
from bifrost_fit.stocks.predation import appetite

ROUNDS = 16
YOUNG_GROWN = np.array([1 / 2, 5 / 6])
"""The weight at age 1 in the second quarter and the third, over that of 1 October. It is a third until April."""


class Catches(NamedTuple):
    """The catches from one survey to the next."""

    immature: Float[Array, "*year quarter age"]
    """By quarter from October, and by age at the later survey. It holds all fish but that winter's spawners."""
    elapsed: Float[Array, "*year quarter"]
    """The share of each quarter that had passed when they were caught."""
    autumn: Float[Array, "*year"]
    """Mt of maturing fish, in October to December."""
    winter: Float[Array, "*year month"]
    """Mt of spawners, in each of January to March."""


class Season(NamedTuple):
    """A season, at the rates that its end gives. The stock of 1 January is then `gain` × its end + `caught`."""

    gain: Array
    caught: Array
    eaten: Array
    """Mt in each step."""
    intake: Array
    """Kg in each step, for a cod of 1 kg."""

    def start(self, end: Array) -> Array:
        """Return the stock of 1 January that leads to this end."""
        return self.gain * end + self.caught


def winter(p: Values, spawners: Array, catch: Array, predation_capacity: Array, mortality: Array) -> Season:
    """Take the spawners back through March, February and January. Each month's catch is taken in its middle."""
    gain, caught, steps = jnp.ones(()), jnp.zeros(()), list[Any]()
    lost = jnp.exp(p["winter_residual_share"] * mortality / 3)
    for month in (2, 1, 0):
        food = gain * spawners + caught + catch[month] / 2
        each = appetite(p, food) / 3
        rate = predation_capacity[month] * each
        gain, caught = lost * gain * (1 + rate), lost * (caught * (1 + rate) + catch[month] * (1 + rate / 2))
        steps.insert(0, each * food)
    return Season(gain, caught, predation_capacity[:3] * jnp.stack(steps), jnp.stack(steps))


def summer_food(number: Array, fish: Capelin, catches: Catches) -> Array:
    """Return the Mt of ages 2+ that reach 1 October, or are caught in the quarter before."""
    return ((number + catches.immature[3]) * fish.weight())[1:].sum(axis=0)


def _back_to_mid_quarters(mortality: Array) -> Array:
    return jnp.exp(jnp.stack([1.5 * mortality, mortality / 2]))


class Uncounted(NamedTuple):
    """Capelin that cod eat in summer, and that no survey would have counted. Their loss changes no state."""

    spent: Array
    """The Mt of spawners, which die after 1 April, eaten or not."""
    spent_availability: ArrayLike
    young: Float[Array, "2"]
    """The available Mt of age 1, before its first survey, in the second quarter and the third."""

    @classmethod
    def of(cls, p: Values, recruits: Array, spawners: Array, fish: Capelin, mortality: Array) -> "Uncounted | None":
        """Return those whose availability is among the parameters; or None if neither is."""
        if "spent_availability" not in p and "young_availability" not in p:
            return None
        young = recruits * fish.weight()[0] * YOUNG_GROWN * _back_to_mid_quarters(mortality)
        young_availability = p.get("young_availability", 0.0) * p["immature_availability"]
        return cls(spawners, p.get("spent_availability", 0.0), young_availability * young)

    def available(self) -> Array:
        """Return the Mt that they add to the food of each quarter."""
        return self.young + jnp.array([1.0, 0.0]) * self.spent_availability * self.spent

    def eaten(self, pressure: Array) -> Array:
        """Return the Mt that are eaten in each quarter, where fully available fish have the mortality `pressure`."""
        spent = deaths(self.spent, self.spent_availability * pressure[0])
        return self.young * pressure + jnp.array([1.0, 0.0]) * spent


def summer_rates(
    p: Values, food: Array, fish: Capelin, predation_capacity: Array, mortality: Array, uncounted: Uncounted | None
) -> Array:
    """Return the predation in the second quarter and the third. The food is taken back to the middle of each."""
    available = p["immature_availability"] * food * fish.grown * _back_to_mid_quarters(mortality)
    if uncounted is not None:
        available += uncounted.available()
    return p["immature_availability"] * predation_capacity[3:5] * appetite(p, available)


def summer(
    number: Array, rates: Array, fish: Capelin, catches: Catches, predation_capacity: Array, mortality: Array
) -> Season:
    """Take the fish that are aged 2 or more at the survey back to 1 January. Cod eat them from April."""
    totals, elapsed = mortality + rates, catches.elapsed
    before = jnp.stack([jnp.zeros_like(mortality), mortality, mortality + totals[0]])
    raised = jnp.exp(before + elapsed[1:] * jnp.concatenate([mortality[None], totals]))
    caught, gain = catches.immature[1:, 1:], jnp.exp(mortality + totals.sum(axis=0))

    weight = fish.weight()[1:]
    end, late, early = ((x * weight).sum(axis=0) for x in (number[1:], caught[2], caught[1]))
    july = end * jnp.exp(totals[1]) + late * jnp.exp(elapsed[3] * totals[1])
    april = july * jnp.exp(totals[0]) + early * jnp.exp(elapsed[2] * totals[0])
    eaten = jnp.stack([april - july - early, july - end - late]) * rates / totals * fish.grown
    return Season(gain, (raised[:, None] * caught).sum(axis=0), eaten, eaten / predation_capacity[3:5])


class Autumn(NamedTuple):
    """October to December, as far as the survey's year decides it. Each pair is of immature and maturing fish."""

    immature: Array
    """By their age in the next year: 2, 3 and 4+."""
    maturing: Array
    """Mt."""
    rates: Array
    """The mortality by predation."""
    eaten: Array

    def january(self, catches: Catches, mortality: Array) -> tuple[Array, Array]:
        """Return what there would be with no catch, and what the catch takes: at ages 2, 3, 4+, and Mt maturing."""
        total = self.rates + mortality
        left, late = jnp.exp(-total), jnp.exp(-total * jnp.stack([1 - catches.elapsed[0], 0.5 + 0 * total[1]]))
        return (
            jnp.concatenate([self.immature * left[0], (self.maturing * left[1])[None]]),
            jnp.concatenate([catches.immature[0, 1:] * late[0], (catches.autumn * late[1])[None]]),
        )


def autumn(p: Values, number: Array, fish: Capelin, predation_capacity: Array) -> Autumn:
    """Run forwards from the survey. Cod eat at the rate that its stock gives."""
    availability = p["immature_availability"]
    exposures = jnp.stack([availability, availability + p["autumn_exposure"] * (1 - availability)])
    immature = number * (1 - fish.maturing)
    biomass = jnp.stack([immature * fish.immature_weight, number * fish.maturing * fish.maturing_weight]).sum(axis=1)
    rates = exposures * predation_capacity[5] * appetite(p, (exposures * biomass).sum(axis=0))
    older = jnp.concatenate([immature[:2], immature[2:].sum(axis=0, keepdims=True)])
    return Autumn(older, biomass[1], rates, deaths(biomass, rates).sum(axis=0))


def left(stock: Array, catch: Array) -> tuple[Array, Array]:
    """Return what a catch leaves, and the share of it that is taken. A forward run may ask for more than there is."""
    taken = capped_catch(catch, stock)
    return stock - taken, taken / jnp.where(catch > 0, catch, 1.0)


def forwards(season: Callable[[Array], Season], start: Array) -> tuple[Array, Array]:
    """Solve a season for its end, and return what `left` does. Rates change slowly, so a few rounds settle them."""

    def again(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        found = season(state[0])
        rest, share = left(start, found.caught)
        return rest / found.gain, share

    return jax.lax.fori_loop(0, ROUNDS, again, (start / 2, start))


def spawning_stock(p: Values, january: Array, catch: Array, predation_capacity: Array, mortality: Array) -> Array:
    """Run the winter forwards from the maturing stock of 1 January, and return the Mt that spawn."""
    return forwards(lambda spawners: winter(p, spawners, catch, predation_capacity, mortality), january)[0]
