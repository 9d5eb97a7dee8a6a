"""Cod as predators of capelin. The cod are arguments, so a table or a model's own states can supply them."""

import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.feeding.predation import ability, clearance

STEPS = np.array([0.5 / 12, 1.5 / 12, 2.5 / 12, 1.5 / 4, 2.5 / 4, 3.5 / 4])
"""The middle of each step of predation: January, February, March, and then three quarters."""


def hunting_cod(
    alive: Float[AnyArray, "step age year"], maturity: AnyArray, svalbard_share: AnyArray
) -> Float[AnyArray, "step age year"]:
    """Return the cod that can meet capelin in each step. In winter, only immature cod outside Svalbard can."""
    in_winter = (np.arange(len(STEPS)) < 3)[:, None, None]
    return alive * (1 + in_winter * ((1 - maturity) * (1 - svalbard_share) - 1))


def predation_capacity(p: Values, cod: Float[Array, "*batch age"], weight: Float[Array, "*batch age"]) -> Array:
    """Return the sum over the ages of number × weight^exponent: how many cod of 1 kg would eat as much."""
    return (cod * ability(weight, p["weight_exponent"])).sum(axis=-1)


def appetite(p: Values, food: Array) -> Array:
    """Return the mortality that a billion cod of 1 kg inflict, among this much available capelin.

    Where the parameters hold `other_food`, it shares the meal with the capelin.
    """
    if "other_food" in p:
        food = food + p["other_food"]
    return clearance(food, p["max_consumption"], p["feeding_half"], p["feeding_exponent"])
