"""One feeding level shares a cod's meal between capelin, small cod and other food (Tjelmeland, 2005).

A cod of 1 kg eats max_consumption × food / (feeding_half + food) in a quarter, where the food is the sum of the three.
Each prey is eaten in proportion to its part of the food. So if capelin fill the share s of the largest meal, the other
two are eaten 1 − s times as much as they would be without capelin. That is how capelin shield small cod.

Numbers are billions, weights kg and biomasses Mt.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.feeding.predation import ability
from bifrost_fit.stocks.predation import STEPS, appetite, hunting_cod

FIRST_PREDATOR_AGE, OLDEST_PREY = 3, 4
AGE_GAP = 3
"""A cod eats cod that are at least so many years younger."""
QUARTERS = 4


class Cod(NamedTuple):
    """The cod of 1 January."""

    ages: np.ndarray
    number: Float[Array, " age"]
    weight: Float[Array, " age"]
    maturity: Float[Array, " age"]
    mortality: Float[Array, " age"]
    """F and M, without cannibalism. Little of that falls on the ages that are predators."""
    svalbard_share: Float[Array, " age"]

    def appetites(self, p: Values) -> Float[Array, " age"]:
        """Return how many cod of 1 kg would eat as much as one of each age. Those under 3 live on plankton."""
        return ability(self.weight, p["weight_exponent"]) * (self.ages >= FIRST_PREDATOR_AGE)

    def capacity(self, p: Values) -> Array:
        """Return the billions of 1 kg cod that would eat as much as the whole stock."""
        return self.number @ self.appetites(p)

    def capacity_by_step(self, p: Values) -> tuple[Float[Array, " step"], Array]:
        """Return the capacity that meets capelin in each step; and its share of the whole capacity in February."""
        alive = self.number * jnp.exp(-STEPS[:, None] * self.mortality)
        hunting = hunting_cod(alive[..., None], self.maturity[:, None], self.svalbard_share[:, None])[..., 0]
        capacity = jnp.dot(hunting, self.appetites(p))
        return capacity, capacity[1] / (alive[1] @ self.appetites(p))


class SmallCod(NamedTuple):
    """The cod that are prey."""

    exposure: Float[Array, " prey_age"]
    """Their suitability, times the capacity of the cod that are large enough to eat them."""
    food: Array
    """The Mt that they add to the food of the average predator."""

    @classmethod
    def of(cls, p: Values, cod: Cod) -> "SmallCod":
        """Return the prey among these cod."""
        prey_ages = cod.ages[cod.ages <= OLDEST_PREY]
        can_eat = (cod.ages >= prey_ages[:, None] + AGE_GAP).astype(float)
        suitability = jnp.stack([p[f"suitability[{age}]"] for age in prey_ages])
        exposure = suitability * (can_eat @ (cod.number * cod.appetites(p)))
        return cls(exposure, exposure @ (cod.number * cod.weight)[: len(prey_ages)] / cod.capacity(p))

    def log_mortality_without_capelin(self, p: Values, cod: Cod) -> Float[Array, " prey_age"]:
        """Return the logarithm of the yearly mortality from cannibalism in a sea without capelin.

        The two exponents depart from the shared meal, unless they are 1 and 0.
        """
        of_predators = (p["predator_exponent"] - 1) * jnp.log(cod.capacity(p))
        of_prey = p["prey_exponent"] * jnp.log(cod.number[: len(self.exposure)])
        return jnp.log(QUARTERS * self.exposure * appetite(p, self.food)) + of_predators + of_prey


def capelin_shares(p: Values, intake: Float[Array, " quarter"]) -> Float[Array, " quarter"]:
    """Return the share of the largest meal that capelin fill, for a cod that meets them and eats these kg.

    The share stays under 1 also for a simulated stock that is far beyond any that was seen.
    """
    return jnp.minimum(intake / p["max_consumption"], 0.99)


def yearly_share(shares: Float[Array, " quarter"], hunting_in_winter: Array) -> Array:
    """Return the mean share of the year, over all cod. In winter only some of them meet capelin."""
    return (hunting_in_winter * shares[0] + shares[1:].sum()) / QUARTERS


def other_food_without_capelin(p: Values, small_cod: Array) -> Array:
    """Return the kg of other food that a cod of 1 kg eats in a quarter, where it meets no capelin."""
    return p["other_food"] * appetite(p, small_cod)
