"""What makes a year class large or small, besides its spawners (Hagen and Schweder, 2005)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def varied(level: ArrayLike, sd: ArrayLike, sigma: ArrayLike, normal: Array) -> Array:
    """max(level + sd z, 0) exp(sigma z), for a standard normal z: additive or lognormal variation (equation 2)."""
    return jnp.maximum(level + sd * normal, 0.0) * jnp.exp(sigma * normal)


def chance_of_extreme(years_since: ArrayLike, rate: ArrayLike) -> Array:
    """The chance of an extreme year, such that they come 1 / rate years apart on average, and at least half of that."""
    mean = 1 / jnp.maximum(rate, 1e-12)
    least = jnp.ceil(mean / 2 - 1e-9)
    return jnp.where(years_since >= least, 1 / (mean - least + 1), 0.0)


def after_herring(recruits: Array, herring: ArrayLike, harmless: ArrayLike, harmful: ArrayLike, least: Array) -> Array:
    """Capelin recruits fall in a line to `least`, as herring rise from `harmless` to `harmful` (equation 3).

    A year class that is below `least` without herring stays as it is.
    """
    spared = jnp.clip(jnp.subtract(harmful, herring) / jnp.subtract(harmful, harmless), 0.0, 1.0)
    return jnp.minimum(recruits, least + spared * (recruits - least))


def after_cannibalism(recruits: Array, immature: ArrayLike, threshold: ArrayLike, rate: ArrayLike) -> Array:
    """R exp(−rate (B − threshold)), where the immature biomass B is above the threshold (equation 4)."""
    return recruits * jnp.exp(-jnp.maximum(jnp.subtract(immature, threshold), 0.0) * rate)
