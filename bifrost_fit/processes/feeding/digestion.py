"""The course of one meal under an evacuation model."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.processes.feeding.evacuation import Exponents, evacuation_rate


def share_left(
    hours: ArrayLike,
    meal: ArrayLike,
    weight: ArrayLike,
    temperature: ArrayLike,
    constant: ArrayLike,
    exponents: Exponents,
) -> Array:
    """Return the share of a meal (g) that is left in a cod of `weight` g: (1 − (1 − ξ) u)^(1 / (1 − ξ)).

    u is the share that would be gone at the initial rate. At ξ = 1 this is e^(−u). Below that, the stomach empties
    in a finite time and stays at 0.
    """
    gone = hours * evacuation_rate(meal, weight, temperature, constant, exponents, meal) / meal
    bend = (1 - exponents.content) * gone
    near, empty = jnp.abs(bend) < 1e-4, bend >= 1
    safe = jnp.where(near | empty, 0.5, bend)
    stretch = jnp.where(near, 1 + bend / 2 + bend**2 / 3 + bend**3 / 4, -jnp.log1p(-safe) / safe)
    return jnp.where(empty, 0.0, jnp.exp(-gone * stretch))
