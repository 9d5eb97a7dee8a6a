"""Deaths and catches. No stock goes negative."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

CAP_FROM = 0.8
"""A catch up to this share of the stock is taken exactly."""
CAP_AT = 0.95
"""No catch takes more than this share of the stock."""


def deaths(number: ArrayLike, rate: ArrayLike) -> Array:
    """N (1 − exp(−z)), for a rate z over the whole step. A negative rate adds fish."""
    return -jnp.expm1(-rate) * number


def capped_catch(wanted: ArrayLike, stock: ArrayLike) -> Array:
    """The catch taken: all that is wanted up to 80% of the stock, then levelling off towards 95%.

    The bend is a tanh, so two derivatives are continuous. No catch or no stock gives exactly 0.
    """
    share = wanted / (jnp.asarray(stock) + 1e-30)
    room = CAP_AT - CAP_FROM
    return jnp.where(share <= CAP_FROM, wanted, stock * (CAP_FROM + room * jnp.tanh((share - CAP_FROM) / room)))
