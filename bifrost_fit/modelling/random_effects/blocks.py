"""A Hessian that falls into blocks, because the effects of one block are independent of all the others.

The blocks are of one size. ``places[b, k]`` says which effect is the k-th of block b. A block with fewer effects is
filled up with a place beyond the last effect, which is given unit curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

Places = Int[Array, "block member"]
Matrices = Float[Array, "block member other_member"]
Vector = Float[Array, " effect"]

_CELLS_AT_ONCE = 400_000
"""The columns of the blocks are taken a few at a time, so that so many observations are differentiated at once."""
_LARGEST_BY_HAND = 16


def gathered(vector: Vector, places: Places) -> Float[Array, "block member"]:
    """Return the entries of a vector by block, with 0 in the places that fill up."""
    return jnp.append(vector, 0.0)[places]


def scattered(by_block: Array, places: Places, count: int) -> Vector:
    """Return the vector of `count` effects that has these entries. This undoes `gathered`."""
    return jnp.zeros(count + 1).at[places].set(by_block)[:count]


def hessian_blocks(gradient: Callable[[Vector], Vector], effects: Vector, places: Places, cells: int) -> Matrices:
    """Return the blocks of the Hessian. One derivative of the gradient gives one column of every block."""
    count, size = len(effects), places.shape[1]
    member = scattered(jnp.broadcast_to(jnp.arange(size, dtype=float), places.shape), places, count)

    def column(k: Array) -> Array:
        return gathered(jax.jvp(gradient, (effects,), ((member == k).astype(float),))[1], places)

    at_once = max(_CELLS_AT_ONCE // (cells + count), 1)
    if size <= at_once:
        columns = jax.vmap(column)(jnp.arange(size))
    else:
        columns = jax.lax.map(jax.checkpoint(column), jnp.arange(size), batch_size=at_once)
    return jnp.moveaxis(columns, 0, -1) + (places == count)[..., None] * jnp.eye(size)


def _inverse_roots(matrices: Matrices) -> Matrices:
    """Return L⁻¹ for each matrix L Lᵀ. Many small ones are eliminated side by side, which is faster than LAPACK."""
    size = matrices.shape[-1]
    if size == 1:
        return jax.lax.rsqrt(matrices)
    identity = jnp.broadcast_to(jnp.eye(size), matrices.shape)
    if size > _LARGEST_BY_HAND:

        def of_one(matrix: Array) -> Array:
            return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(matrix), identity[0], lower=True)

        return jax.lax.map(of_one, matrices)

    def eliminate(rows: Array, k: Array) -> tuple[Array, None]:
        """Scale row k of [matrix | identity], and take it out of the rows below."""
        scale = jax.lax.rsqrt(rows[:, k, k])[:, None]
        pivot_row, place = rows[:, k] * scale, jnp.arange(size)[:, None]
        reduced = rows - (rows[:, :, k] * scale)[..., None] * pivot_row[:, None]
        return jnp.where(place > k, reduced, jnp.where(place == k, pivot_row[:, None], rows)), None

    return jax.lax.scan(eliminate, jnp.concatenate([matrices, identity], -1), jnp.arange(size))[0][..., size:]


class Factor(NamedTuple):
    """The factorisation of a Hessian H. A block that is not positive definite holds NaN."""

    roots: Matrices
    """Each is the lower triangular R with RᵀR = H⁻¹."""
    places: Places

    @classmethod
    def of(cls, matrices: Matrices, places: Places) -> "Factor":
        """Factor the blocks."""
        return cls(_inverse_roots(matrices), places)

    def half_log_determinant(self) -> Array:
        """Return ½ log det H."""
        return -jnp.log(jnp.diagonal(self.roots, axis1=1, axis2=2)).sum()

    def whitened(self, gradient: Vector) -> Vector:
        """Return R g, which is the Newton step in standard deviations of the effects."""
        by_block = (self.roots * gathered(gradient, self.places)[:, None, :]).sum(axis=2)
        return scattered(by_block, self.places, len(gradient))

    def coloured(self, white: Vector) -> Vector:
        """Return Rᵀ z. For standard normal z, its covariance is H⁻¹."""
        by_block = (self.roots * gathered(white, self.places)[:, :, None]).sum(axis=1)
        return scattered(by_block, self.places, len(white))

    def solve(self, gradient: Vector) -> Vector:
        """Return H⁻¹ g."""
        return self.coloured(self.whitened(gradient))

    def variances(self, count: int) -> Vector:
        """Return the diagonal of H⁻¹."""
        return scattered((self.roots**2).sum(axis=1), self.places, count)
