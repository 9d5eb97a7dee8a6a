"""Maturation by length."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def maturing_share(length: ArrayLike, slope: ArrayLike, length_at_maturity: ArrayLike) -> Array:
    """Return the share of capelin of a length (cm) that spawn next spring: 1 / (1 + exp(4 P1 (P2 − length))).

    Half of them mature at P2, `length_at_maturity`, where the curve rises by P1, `slope`, per cm.
    """
    return jax.nn.sigmoid(4 * slope * jnp.subtract(length, length_at_maturity))
