"""Normal errors that are correlated between ages. Each cell is scored given those before it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from bifrost_fit.modelling.distributions import Normal


def shifted(values: Array, by: int) -> Array:
    """Return each entry moved `by` places on along the last axis, with zeros coming in."""
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)])


class LogErrors(NamedTuple):
    """log X is normal, and its errors are correlated along the last axis. The density is that of log X.

    ``links[k]`` is a cell's coefficient on the cell k + 1 places back, in its regression on all observed cells before
    it. In a Markov chain only the last of those has one, which is their correlation.
    """

    log_median: Array
    sigma: Array
    links: tuple[Array, ...]
    rest: Array
    """The share of a cell's standard deviation that the earlier cells leave. In a chain it is √(1 − correlation²)."""

    def _carried(self, errors: Array) -> Any:
        return sum(link * shifted(errors, back) for back, link in enumerate(self.links, 1))

    def centre(self) -> Array:
        return jnp.exp(self.log_median)

    def standardised(self, observed: Array) -> Array:
        errors = (jnp.log(observed) - self.log_median) * (1 / self.sigma)
        return (errors - self._carried(errors)) * (1 / self.rest)

    def log_density(self, observed: Array) -> Array:
        return Normal(jnp.zeros(()), 1.0).log_density(self.standardised(observed)) - jnp.log(self.sigma * self.rest)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below = special.ndtr(self.standardised(observed))
        return below, below

    def sample(self, key: Array) -> Array:
        fresh = self.rest * jax.random.normal(key, self.log_median.shape)
        errors = jax.lax.fori_loop(0, fresh.shape[-1], lambda _, errors: fresh + self._carried(errors), fresh)
        return jnp.exp(self.log_median + self.sigma * errors)


def correlation_matrix(partial: Array) -> Array:
    """Return the correlations that these partial ones give. Any values between −1 and 1 give a valid matrix.

    ``partial[i, j]``, for j < i, is the correlation of the cells i and j, given the cells before j. The rest are 0.
    """
    left_after = jnp.sqrt(jnp.cumprod(1 - partial**2, axis=1))
    left_before = jnp.pad(left_after[:, :-1], [(0, 0), (1, 0)], constant_values=1.0)
    root = (partial + jnp.eye(len(partial))) * left_before
    return root @ root.T


def as_links(correlation: Array, observed: Array, count: int) -> tuple[list[Array], Array]:
    """Return `count` links and the rest of `LogErrors`, for the cells that are `observed`. Years may come first."""
    identity = jnp.eye(len(correlation))
    root = jnp.linalg.cholesky(jnp.where(observed[..., :, None] & observed[..., None, :], correlation, identity))
    inverse = jax.lax.linalg.triangular_solve(root, jnp.broadcast_to(identity, root.shape), left_side=True, lower=True)
    rest = (root * identity).sum(axis=-1)
    return [-rest * (inverse * jnp.eye(len(identity), k=-back)).sum(axis=-1) for back in range(1, count + 1)], rest


class CholeskyNormal(NamedTuple):
    """A normal vector with the covariance L Lᵀ, for a model that has factored it once for all years."""

    mean: Array
    root: Array
    """L, which is lower triangular."""
    inverse: Array
    """L⁻¹."""

    def centre(self) -> Array:
        return self.mean

    def standardised(self, observed: Array) -> Array:
        return jnp.matvec(self.inverse, observed - self.mean)

    def log_density(self, observed: Array) -> Array:
        sigma = jnp.diagonal(self.root, axis1=-2, axis2=-1)
        return Normal(jnp.zeros(()), 1.0).log_density(self.standardised(observed)) - jnp.log(sigma)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below = special.ndtr(self.standardised(observed))
        return below, below

    def sample(self, key: Array) -> Array:
        return self.mean + jnp.matvec(self.root, jax.random.normal(key, self.mean.shape))


class MultivariateNormal(NamedTuple):
    """A normal vector with this mean and this covariance matrix: a state, or one year's observations over the ages."""

    mean: Array
    covariance: Array

    def _factored(self) -> CholeskyNormal:
        root = jnp.linalg.cholesky(self.covariance, symmetrize_input=False)
        identity = jnp.broadcast_to(jnp.eye(root.shape[-1]), root.shape)
        inverse = jax.lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
        # Only one triangle has been read. A matrix that is not symmetric is no covariance, and has no density.
        sd = jnp.sqrt(jnp.diagonal(self.covariance, axis1=-2, axis2=-1))
        symmetric = jnp.abs(self.covariance - self.covariance.mT) <= 1e-6 * sd[..., None] * sd[..., None, :]
        return CholeskyNormal(self.mean, jnp.where(symmetric.all(axis=(-2, -1), keepdims=True), root, jnp.nan), inverse)

    def over(self, observed: Array, mask: Array) -> "MultivariateNormal":
        """Return the distribution of the cells that were observed. The others become independent, and harmless."""
        both = mask[..., :, None] & mask[..., None, :]
        covariance = jnp.where(both, self.covariance, jnp.eye(mask.shape[-1]))
        return MultivariateNormal(jnp.where(mask, self.mean, 1.0), covariance)

    def centre(self) -> Array:
        return self.mean

    def standardised(self, observed: Array) -> Array:
        return self._factored().standardised(observed)

    def log_density(self, observed: Array) -> Array:
        return self._factored().log_density(observed)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        return self._factored().cdf(observed)

    def sample(self, key: Array) -> Array:
        return self._factored().sample(key)
