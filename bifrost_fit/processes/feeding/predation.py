"""Predation by a generalist with a saturating appetite."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_TINY = 1e-20  # keeps the logarithms finite where an amount or a half value is exactly 0


def saturation(amount: ArrayLike, half: ArrayLike, exponent: ArrayLike = 1) -> Array:
    """Return x^k / (half^k + x^k), which rises from 0 towards 1 with the amount x. A half value of 0 gives 1.

    The feeding level and both of Bifrost's overlaps have this form.
    """
    if isinstance(half, int) and half == 0:
        return jnp.ones_like(amount)
    if isinstance(exponent, int) and exponent == 1:  # the same, without logarithms
        return jnp.divide(amount + _TINY, half + amount + _TINY)
    return 1 / (1 + jnp.exp(exponent * (jnp.log(half + _TINY) - jnp.log(amount + _TINY))))


def ability(weight: ArrayLike, exponent: ArrayLike) -> Array:
    """Return W^exponent, the appetite of a predator of W kg relative to one of 1 kg."""
    return jnp.exp(exponent * jnp.log(weight))


def clearance(food: ArrayLike, max_consumption: ArrayLike, half: ArrayLike, exponent: ArrayLike) -> Array:
    """Return the mortality that a billion 1 kg predators inflict on fully suitable prey: max_consumption × F / food.

    F is the feeding level at `food` Mt of all kinds. `max_consumption` is in kg per predator and step, and the
    result is a rate per step. Prey are eaten in proportion to their part of the food.
    """
    return max_consumption * saturation(food, half, exponent) / food


def size_suitability(predator: Any, prey: Any, ratio: float) -> Any:
    """Return the suitability of a prey for a predator, from their lengths.

    It is 1 where the predator is `ratio` times as long or more, and falls evenly to 0 at `ratio` − 1 times.
    """
    return (predator / prey - ratio + 1).clip(0, 1)
