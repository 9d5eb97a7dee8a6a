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
    """Return the number that die, N (1 − exp(−z)), for a rate z over the whole step. A negative rate adds fish."""
    return (1 - jnp.exp(jnp.negative(rate))) * number


def capped_catch(wanted: ArrayLike, stock: ArrayLike) -> Array:
    """Return the catch taken: all that is wanted up to 80% of the stock, then levelling off towards 95%.

    The bend is x / √(1 + x²), so two derivatives are continuous. No catch or no stock gives exactly 0.
    """
    return _capped(jnp.asarray(wanted, float), jnp.asarray(stock, float))


def _bend(wanted: Array, stock: Array) -> tuple[Array, Array, Array]:
    """Return the capped catch, and the cosine and sine of the angle whose tangent is the x of `capped_catch`."""
    excess, room = wanted - CAP_FROM * stock, (CAP_AT - CAP_FROM) * stock
    within, length = excess <= 0, jnp.sqrt(excess**2 + room**2 + 1e-60)
    cosine, sine = jnp.where(within, 1.0, room / length), jnp.where(within, 0.0, excess / length)
    return jnp.where(within, wanted, CAP_FROM * stock + room * sine), cosine, sine


@jax.custom_jvp
def _capped(wanted: Array, stock: Array) -> Array:
    return _bend(wanted, stock)[0]


@_capped.defjvp
def _capped_slope(at: tuple[Array, Array], moves: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the capped catch and its derivative. Written by hand, that is far less code than JAX would derive."""
    taken, cosine, sine = _bend(*at)
    by_stock = CAP_FROM * (1 - cosine**3) + (CAP_AT - CAP_FROM) * sine**3
    return taken, cosine**3 * moves[0] + by_stock * moves[1]


def granted(wanted: Array) -> Array:
    """Return the factor that brings all claims on a group within its cap. They add up to the share `wanted` of it."""
    return capped_catch(jnp.minimum(wanted, 1e6), 1.0) / jnp.where(wanted > 0, wanted, 1.0)
