"""From an estimated stock to a quota (Hagen and Schweder, 2005)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.processes.life.cohorts import baranov_catch


def quota_at(f: ArrayLike, selection: Array, m: Array, number: Array, weight: Array) -> Array:
    """Return the quota at this F: Q = Σ F S / (M + F S) (1 − exp(−M − F S)) N w, summed over ages (equation 18)."""
    return (baranov_catch(number, jnp.multiply(f, selection), m) * weight).sum(axis=0)


def winter_consumption(immature_cod: ArrayLike, temperature: ArrayLike, fullness: Array, days: ArrayLike) -> Array:
    """Return the capelin that a manager expects cod to eat: B ln 2 exp(0.11 T) r 24 D / (283 r^0.54) (equation 19).

    B is the biomass of immature cod, r their stomach content over their weight, and D the days of overlap.
    """
    hourly = jnp.log(2) * jnp.exp(0.11 * temperature) * fullness / (283 * fullness**0.54)
    return immature_cod * hourly * 24 * days


def steering_quota(stock: Array, unhunted: Array, target: ArrayLike, adjustment: ArrayLike, loss: ArrayLike) -> Array:
    """Return the catch that takes the year's surplus, and closes the share `adjustment` of the gap to a target.

    `unhunted` is next year's stock with no catch, and `loss` is what each animal caught takes from it.
    """
    return jnp.maximum(unhunted - stock + adjustment * (stock - target), 0.0) / loss
