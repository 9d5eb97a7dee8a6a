"""Plankton that grows back towards a maximum."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def regrown(biomass: ArrayLike, production: ArrayLike, maximum: ArrayLike, grazing: ArrayLike) -> Array:
    """Return the biomass after one step of dB/dt = production (maximum − B) − grazing B. Both rates are per step."""
    turnover = jnp.add(production, grazing)
    balance = production / turnover * maximum
    return balance + (biomass - balance) * jnp.exp(-turnover)
