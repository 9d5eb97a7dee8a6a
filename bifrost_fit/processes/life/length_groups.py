"""Growth of fish that are counted in length groups (Hagen and Schweder, 2005). Length is the last axis."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

REACH = 2
"""The most groups that a fish can pass in one step."""


def growth_potential(rate: ArrayLike, step: float) -> Array:
    """Return G = 1 − exp(−a Δt), the share of its remaining growth that a fish can make in a step (equations 6, 7)."""
    return -jnp.expm1(-jnp.multiply(rate, step))


def length_increment(length: Array, max_length: ArrayLike, potential: ArrayLike, season: ArrayLike) -> Array:
    """Return the growth in length in one step, dL = (L∞ − L) G M (equation 5). No fish shrinks."""
    return jnp.maximum(max_length - length, 0.0) * potential * season


def crowded_potential(
    coefficients: Float[Array, "age 7"], stocks: Float[Array, " 6"], constant: Float[Array, " age"], leeway: ArrayLike
) -> Array:
    """Return a year's growth potential G = A₀ + Σ Aᵢ stockᵢ (equation 8).

    It is held within the share `leeway` of the constant growth.
    """
    linear = coefficients[:, 0] + (coefficients[:, 1:] * stocks).sum(axis=1)
    return jnp.clip(linear, constant * (1 - leeway), constant * (1 + leeway))


def regrouped(number: Array, shift: Array) -> Array:
    """Return the numbers after each group has moved up by `shift` groups, at most `REACH` and never past the last.

    Its fish are split between the two nearest groups, so that their number and mean length are exact.
    """
    groups = number.shape[-1]
    shift = jnp.minimum(shift, jnp.minimum(groups - 1 - jnp.arange(groups), REACH))
    total = number * jnp.maximum(1 - shift, 0.0)
    for steps in range(1, REACH + 1):
        moved = number * jnp.maximum(1 - jnp.abs(shift - steps), 0.0)
        total += jnp.pad(moved[..., :-steps], [(0, 0)] * (number.ndim - 1) + [(steps, 0)])
    return total
