"""What makes a year class large or small, besides its spawners (Hagen and Schweder, 2005)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def varied(level: ArrayLike, sd: ArrayLike, sigma: ArrayLike, normal: Array) -> Array:
    """Return `level` with additive or lognormal variation: max(level + sd z, 0) exp(sigma z) (equation 2).

    Here z is the standard normal variate `normal`.
    """
    return jnp.maximum(level + sd * normal, 0.0) * jnp.exp(sigma * normal)


def chance_of_extreme(years_since: ArrayLike, rate: ArrayLike) -> Array:
    """Return the chance that this year is extreme, given the years since the last one.

    Extreme years then come 1 / rate years apart on average, and at least half of that apart.
    """
    mean = 1 / jnp.maximum(rate, 1e-12)
    least = jnp.ceil(mean / 2 - 1e-9)
    return jnp.where(years_since >= least, 1 / (mean - least + 1), 0.0)


def after_herring(recruits: Array, herring: ArrayLike, harmless: ArrayLike, harmful: ArrayLike, least: Array) -> Array:
    """Return the capelin recruits that the herring leave (equation 3).

    They fall in a straight line to `least`, as the herring rise from `harmless` to `harmful`. A year class that is
    below `least` without herring stays as it is.
    """
    spared = jnp.clip(jnp.subtract(harmful, herring) / jnp.subtract(harmful, harmless), 0.0, 1.0)
    return jnp.minimum(recruits, least + spared * (recruits - least))


def after_cannibalism(recruits: Array, immature: ArrayLike, threshold: ArrayLike, rate: ArrayLike) -> Array:
    """Return the recruits that cannibalism leaves, R exp(−rate (B − threshold)) (equation 4).

    It acts only where the immature biomass B is above the threshold.
    """
    return recruits * jnp.exp(-jnp.maximum(jnp.subtract(immature, threshold), 0.0) * rate)
