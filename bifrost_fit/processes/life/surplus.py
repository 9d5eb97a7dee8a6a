"""A stock that is counted as a whole."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def pella_tomlinson(number: Array, rate: ArrayLike, capacity: ArrayLike, shape: ArrayLike = 1) -> Array:
    """Return next year's stock before any catch, N + r N (1 − (N / K)^z). It is never below half of N."""
    return number * jnp.maximum(1 + rate * (1 - (number / capacity) ** shape), 0.5)
