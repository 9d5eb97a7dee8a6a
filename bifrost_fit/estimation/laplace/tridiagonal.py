"""Symmetric matrices with one block for each year and one for each pair of neighbours. The whole is never formed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

_LARGEST_SMALL = 31
"""The most states in a block that counts as small. Larger ones are the faster for other ways to the same result."""


class Blocks(NamedTuple):
    """A symmetric block-tridiagonal matrix is held as two stacks of blocks.

    `own` has the blocks on the diagonal, and `back` those to the left of them. The first block of `back` is 0.
    """

    own: Float[Array, "year state state"]
    back: Float[Array, "year state earlier_state"]

    def inner(self, other: "Blocks") -> Array:
        """Return the trace of the product of the two matrices."""
        return (self.own * other.own).sum() + 2 * (self.back * other.back).sum()


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def _transposed_times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[..., :, None]).sum(axis=-2)


def _product(left: Array, right: Array) -> Array:
    """Return the matrix product. In a loop that is one CPU kernel, this way is faster than ``@`` for small ones."""
    if len(left) > _LARGEST_SMALL:
        return left @ right
    return (left[:, :, None] * right).sum(axis=1)


def _scanned(step: Callable[..., Any], given: tuple[Array, Array], **how: bool) -> tuple[Array, ...]:
    """Run a scan whose step stacks its two results, and return them separately.

    If the step kept them apart, XLA would fuse their writes and copy all years at each step.
    """
    return jnp.unstack(jax.lax.scan(step, jnp.zeros_like(given[0][0]), given, **how)[1], axis=1)


def _inverse_root(matrix: Array) -> Array:
    """Return L⁻¹, where L Lᵀ is the matrix. The result holds NaN unless the matrix is positive definite."""
    if len(matrix) == 1:
        return jax.lax.rsqrt(matrix)
    if len(matrix) > _LARGEST_SMALL:  # BLAS would share the solve between threads, which then idle busily
        half = len(matrix) // 2
        upper = _inverse_root(matrix[:half, :half])
        below = matrix[half:, :half] @ upper.T
        rest = _inverse_root(matrix[half:, half:] - below @ below.T)
        return jnp.block([[upper, jnp.zeros_like(below.T)], [-rest @ below @ upper, rest]])
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.lax.linalg.triangular_solve(lower, jnp.eye(len(matrix)), left_side=True, lower=True)


class Factor(NamedTuple):
    """This is the factorisation H = U S Uᵀ of a block-tridiagonal matrix.

    U has identity blocks on its diagonal and the `gain` to their left. S is block diagonal.
    """

    root: Float[Array, "year state state"]
    """Each block is the lower triangular R with RᵀR = S⁻¹."""
    gain: Float[Array, "year state earlier_state"]

    @classmethod
    def of(cls, blocks: Blocks) -> "Factor":
        """Factorise a matrix by one small Cholesky step for each year.

        The result holds NaN unless the matrix is positive definite.
        """

        def step(earlier: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            carried = earlier @ year[1]
            root = _inverse_root(year[0] - carried.T @ carried)
            return root, jnp.stack([root, carried])

        roots, carried = _scanned(step, (blocks.own, blocks.back.mT))
        return cls(roots, carried.mT @ jnp.roll(roots, 1, axis=0))

    def half_log_determinant(self) -> Array:
        """Return ½ log det H."""
        return -jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum()

    def cancellation(self, xp: Any = jnp) -> Any:
        """Return the largest ratio of an entry on the diagonal of H to its pivot: the digits that rounding has cost."""
        root, gain = xp.asarray(self.root), xp.asarray(self.gain)
        found = xp.isfinite(root).all() & (xp.diagonal(root, axis1=1, axis2=2) > 0).all()
        lower = xp.linalg.inv(xp.where(found, root, xp.eye(root.shape[1])))
        diagonal = (lower**2).sum(axis=2) + ((gain @ xp.roll(lower, 1, axis=0)) ** 2).sum(axis=2)
        return xp.where(found, (diagonal * xp.diagonal(root, axis1=1, axis2=2) ** 2).max(), 1.0)

    def whitened(self, vectors: Array) -> Array:
        """Return R U⁻¹ g for the vector g. Its sum of squares is gᵀH⁻¹g."""

        def step(earlier: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            reduced = year[1] - _times(year[0], earlier)
            return reduced, reduced

        return _times(self.root, jax.lax.scan(step, jnp.zeros_like(vectors[0]), (self.gain, vectors))[1])

    def coloured(self, vectors: Array) -> Array:
        """Return U⁻ᵀ Rᵀ z for the vector z. If z is standard normal, the result has the covariance H⁻¹."""

        def step(carried: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            result = year[1] - carried
            return _transposed_times(year[0], result), result

        given = self.gain, _transposed_times(self.root, vectors)
        return jax.lax.scan(step, jnp.zeros_like(vectors[0]), given, reverse=True)[1]

    def solve(self, vectors: Array) -> Array:
        """Return H⁻¹ g for the vector g."""
        return self.coloured(self.whitened(vectors))

    def inverse(self) -> Blocks:
        """Return the blocks of H⁻¹ in the places where H has blocks. They come from the backward recursion."""

        def step(carried: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            own = year[0] + carried
            back = -_product(own, year[1])
            return -_product(year[1].T, back), jnp.stack([own, back])

        # A loop becomes one CPU kernel, whose products of large blocks are five times slower than the library's.
        is_large = self.root.shape[1] > _LARGEST_SMALL
        return Blocks(*_scanned(step, (self.root.mT @ self.root, self.gain), reverse=True, unroll=is_large))
