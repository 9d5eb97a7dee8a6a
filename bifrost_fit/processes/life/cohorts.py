"""A year in an age-structured stock. Ages are the first axis."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

ONE_FISH = 1e-9
"""In billions."""


def aged(survivors: Array, recruits: ArrayLike) -> Array:
    """Return the survivors a year older, with the recruits as the first age.

    Ages are the first axis, and the last age is a plus group.
    """
    return jnp.concatenate([jnp.asarray(recruits)[None], survivors[:-2], survivors[-2:].sum(axis=0, keepdims=True)])


def baranov_catch(number: Array, f: Array, m: Array) -> Array:
    """Return the number caught in a year, N F / Z (1 − exp(−Z)), with Z = F + M. F = 0 gives exactly 0."""
    total = jnp.maximum(f + m, 1e-8)
    return number * f / total * (1 - jnp.exp(-total))


def whole_fish(number: Array) -> Array:
    """Return the numbers at age, set to exactly 0 where the whole stock is less than one fish."""
    return jnp.where(number.sum(axis=0) < ONE_FISH, 0.0, number)
