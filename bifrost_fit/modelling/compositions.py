"""How a year's sample falls over the ages: as counts, or as proportions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from bifrost_fit.modelling.distributions import TINY, Poisson


class Multinomial(NamedTuple):
    """How a year's sample falls over the ages. `shares` need not add up to 1, so predicted numbers will do.

    The observations are counts. With `size`, the effective sample of each year, they may be in any unit.
    """

    shares: Array
    size: ArrayLike | None = None

    def over(self, observed: Array, mask: Array) -> "Composition":
        """Return the distribution among the cells that were observed, given their total."""
        shares, total = jnp.where(mask, self.shares, 0.0), jnp.where(mask, observed, 0.0).sum(axis=-1, keepdims=True)
        seen = mask.any(axis=-1, keepdims=True)
        size = total if self.size is None else jnp.where(mask, self.size, 0.0).max(axis=-1, keepdims=True)
        total, size, whole = (jnp.where(seen, x, 1.0) for x in (total, size, shares.sum(axis=-1, keepdims=True)))
        return Composition(jnp.where(shares < 0, jnp.nan, shares / whole), size, total)


class Composition(NamedTuple):
    """A multinomial sample of `size` along the last axis, in a unit in which it adds up to `total`."""

    shares: Array
    size: Array
    total: Array

    def centre(self) -> Array:
        return self.shares * self.total

    def log_density(self, observed: Array) -> Array:
        """The cells of a sample share its constant, log n!, by their counts. Only their sum is a density."""
        share = observed / self.total
        count = share * self.size
        return count * jnp.log(self.shares + TINY) - special.gammaln(count + 1) + share * special.gammaln(self.size + 1)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        """Each cell by itself is binomial."""
        count = observed / self.total * self.size

        def through(most: Array) -> Array:
            inside = special.betainc(jnp.maximum(self.size - most, 1e-9), jnp.maximum(most + 1, 1e-9), 1 - self.shares)
            return jnp.where(most < -1 + 1e-9, 0.0, jnp.where(most > self.size - 1e-9, 1.0, inside))

        return through(count - 1), through(count)

    def sample(self, key: Array) -> Array:
        size = jnp.maximum(jnp.round(self.size), 1.0)
        shares = jnp.where(self.shares.any(axis=-1, keepdims=True), self.shares, 1 / self.shares.shape[-1])
        return jax.random.multinomial(key, size[..., 0], shares, dtype=float) * self.total / size

    def standardised(self, observed: Array) -> Array:
        return Poisson(self.shares * self.size).standardised(observed / self.total * self.size)


class Dirichlet(NamedTuple):
    """A year's proportions over the ages. The observations may be in any unit, and must be above 0.

    The parameters α are `concentration` × `shares` / Σ `shares`. Without a concentration, they are the `shares`.
    """

    shares: Array
    concentration: ArrayLike | None = None

    def over(self, observed: Array, mask: Array) -> "Proportions":
        """Return the distribution among the cells that were observed. It is a Dirichlet with their own α."""
        seen = mask.any(axis=-1, keepdims=True)
        alpha = jnp.where(seen, self.shares, 1.0)
        if self.concentration is not None:
            alpha *= jnp.where(seen, self.concentration, 1.0) / alpha.sum(axis=-1, keepdims=True)
        alpha = jnp.where(mask, alpha, 1.0)
        whole, total = (jnp.where(mask, x, 0.0).sum(axis=-1, keepdims=True) for x in (alpha, observed))
        whole, total = jnp.where(mask, whole, 2.0), jnp.where(mask, total, 2.0)
        return Proportions(jnp.where(alpha > 0, alpha / whole, jnp.nan), whole, total, mask)


class Proportions(NamedTuple):
    """A Dirichlet sample along the last axis, in a unit in which it adds up to `total`."""

    shares: Array
    concentration: Array
    total: Array
    mask: Array

    def centre(self) -> Array:
        return self.shares * self.total

    def log_density(self, observed: Array) -> Array:
        """Only the sum over a year's cells is a density. They share its constant by their proportions.

        The last term adds up to 0. It gives each cell's slope in its own share a mean of 0, as residuals need.
        """
        part, whole = observed / self.total, self.concentration
        alpha = self.shares * whole
        density = (alpha - 1) * jnp.log(part) - special.gammaln(alpha) + part * special.gammaln(whole)
        return density + (alpha - part * whole) * special.digamma(whole)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        """Each cell by itself has a beta distribution."""
        alpha = self.shares * self.concentration
        below = special.betainc(alpha, self.concentration - alpha, observed / self.total)
        return below, below

    def sample(self, key: Array) -> Array:
        logs = jnp.where(self.mask, jax.random.loggamma(key, self.shares * self.concentration), -1e300)
        return jnp.maximum(jax.nn.softmax(logs, axis=-1), TINY) * self.total

    def standardised(self, observed: Array) -> Array:
        return Poisson(self.shares * self.concentration).standardised(observed / self.total * self.concentration)
