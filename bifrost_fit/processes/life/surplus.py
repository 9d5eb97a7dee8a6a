"""A stock that is counted as a whole."""

from jax import Array
from jax.typing import ArrayLike


def pella_tomlinson(number: Array, rate: ArrayLike, capacity: ArrayLike, shape: ArrayLike) -> Array:
    """N + r N (1 − (N / K)^z): next year's stock before any catch. It is never below half of N."""
    return number * (1 + rate * (1 - (number / capacity) ** shape)).clip(0.5)
