"""Deaths and catches. No stock goes negative."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

CAP_FROM = 0.8
"""A catch up to this share of the stock is taken exactly."""
CAP_AT = 0.95
"""No catch takes more than this share of the stock."""


def deaths(number: ArrayLike, rate: ArrayLike) -> Array:
    """N (1 − exp(−z)), for a rate z over the whole step. A negative rate adds fish."""
    return (1 - jnp.exp(jnp.negative(rate))) * number


def capped_catch(wanted: ArrayLike, stock: ArrayLike) -> Array:
    """The catch taken: all that is wanted up to 80% of the stock, then levelling off towards 95%.

    The bend is x / √(1 + x²), so two derivatives are continuous. No catch or no stock gives exactly 0.
    """
    excess, room = jnp.subtract(wanted, CAP_FROM * stock), (CAP_AT - CAP_FROM) * stock
    bend = excess * room * jax.lax.rsqrt(excess**2 + room**2 + 1e-60)
    return jnp.where(excess <= 0, wanted, CAP_FROM * stock + bend)


def granted(wanted: Array) -> Array:
    """The factor that brings all claims on a group within its cap, where they add up to the share `wanted` of it."""
    return capped_catch(jnp.minimum(wanted, 1e6), 1.0) / jnp.where(wanted > 0, wanted, 1.0)
