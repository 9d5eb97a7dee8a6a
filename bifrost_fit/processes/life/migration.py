"""Movement between areas, and the spawning migration of capelin through the seven areas of MULTSPEC."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

AREAS = np.arange(1, 8)
ROUNDING = 0.02
"""The corner of max(0, x) is rounded within this distance of 0, so that a fit may come to rest there."""


def migrate(stock: Float[Array, "... area year"], moves: Float[Array, "to origin year"]) -> Array:
    """Return the stock after each share in `moves` has gone from its origin to its destination. The rest stays."""
    return stock * (1 - moves.sum(axis=0)) + (moves * stock[..., None, :, :]).sum(axis=-2)


def positive_part(x: Array) -> Array:
    """Return max(0, x), rounded so that it has two continuous derivatives.

    It is exact beyond `ROUNDING`, and at most 0.004 too large.
    """
    u = x / ROUNDING
    return jnp.where(jnp.abs(u) < 1, ROUNDING * (3 + 8 * u + 6 * u**2 - u**4) / 16, jnp.where(x > 0, x, 0.0))


def _route(month: int, origin: int, to: int) -> np.ndarray:
    cell = np.zeros((3, len(AREAS), len(AREAS), 1))
    cell[month - 1, to - 1, origin - 1] = 1
    return cell


def spawning_moves(west: Array, south_february: Array, south_march: Array) -> Float[Array, "3 to origin year"]:
    """Return the shares of maturing capelin that move in January, February and March (Bogstad and Tjelmeland, 1992).

    The arguments are x1, x2 and x3 for each year, from −1 to 1. In January, area 5 empties into 3; max(0, −x1) of
    area 6 goes to 3 and the rest to 4; max(0, x1) of area 7 goes to 4 and the rest to 5. In February, area 5 empties
    into 3, and area 4 sends (1 + x1)(1 + x2) / 4 to 2 and (1 − x1)(1 + x2) / 4 to 3. In March it does so with x3.
    """
    coastward = sum(
        (1 + south) / 4 * ((1 + west) * _route(month, 4, 2) + (1 - west) * _route(month, 4, 3))
        for month, south in ((2, south_february), (3, south_march))
    )
    basic = _route(1, 5, 3) + _route(1, 6, 4) + _route(1, 7, 5) + _route(2, 5, 3)
    eastern = positive_part(-west) * (_route(1, 6, 3) - _route(1, 6, 4))
    western = positive_part(west) * (_route(1, 7, 4) - _route(1, 7, 5))
    return basic + eastern + western + coastward
