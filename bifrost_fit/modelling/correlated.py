"""Normal errors that are correlated between ages. Each cell is scored given those before it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from bifrost_fit.modelling.distributions import Normal


def shifted(values: Array, by: int) -> Array:
    """Each entry moved `by` places on along the last axis, with zeros coming in."""
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)])


class LogErrors(NamedTuple):
    """log X is normal, and its errors are a Markov chain along the last axis. The density is that of log X.

    ``links[k]`` is a cell's correlation with the last observed cell before it, if that is k + 1 places back; else 0.
    """

    log_median: Array
    sigma: Array
    links: tuple[Array, ...]
    rest: Array
    """The share of a cell's standard deviation that the earlier cell leaves: √(1 − correlation²)."""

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


class MultiNormal(NamedTuple):
    """A normal vector with the covariance L Lᵀ. It serves as the density of a state."""

    mean: Array
    root: Array
    """L, which is lower triangular."""
    inverse: Array
    """L⁻¹."""

    def standardised(self, value: Array) -> Array:
        return self.inverse @ (value - self.mean)

    def log_density(self, value: Array) -> Array:
        return Normal(jnp.zeros(()), 1.0).log_density(self.standardised(value)) - jnp.log(jnp.diagonal(self.root))

    def sample(self, key: Array) -> Array:
        return self.mean + self.root @ jax.random.normal(key, self.mean.shape)
