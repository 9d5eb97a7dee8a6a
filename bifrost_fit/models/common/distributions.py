"""Distributions that only the built-in models use."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from bifrost_fit.modelling.distributions import TINY, Normal, StudentT


class NoisyExponential(NamedTuple):
    """A positive quantity is seen with error: X = E + N(0, sigma²), where E is exponential with this mean."""

    mean: Array
    sigma: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        ratio = self.sigma / self.mean
        tail = special.log_ndtr(observed / self.sigma - ratio)
        return jnp.square(ratio) * 0.5 - observed / self.mean - jnp.log(self.mean) + tail

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below = special.ndtr(observed / self.sigma) - self.mean * jnp.exp(self.log_density(observed))
        return below, below

    def sample(self, key: Array) -> Array:
        size, error = jax.random.split(key)
        return Normal(self.mean * jax.random.exponential(size, self.mean.shape), self.sigma).sample(error)


class LogStudentT(NamedTuple):
    """log (X / median) / scale has Student's t with 4 degrees of freedom. Values below `limit` are recorded as 0."""

    median: Array
    scale: ArrayLike
    limit: ArrayLike | None = None

    def _parts(self, observed: Array) -> tuple[Array, Array, Array, Array]:
        """Return four arrays: whether each value is censored, its logarithm, its t, and P(T < t) in closed form.

        A censored value is replaced by the limit.
        """
        limit = 0.0 if self.limit is None else self.limit
        value = jnp.log(jnp.maximum(observed, limit) + TINY)
        t = (value - jnp.log(self.median + TINY)) / self.scale
        root = jnp.sqrt(4 + t**2)
        half = 2 / (root * (root - t))
        return observed < limit, value, t, half**2 * (3 - 2 * half)

    def centre(self) -> Array:
        return self.median

    def log_density(self, observed: Array) -> Array:
        censored, value, t, below = self._parts(observed)
        return jnp.where(censored, jnp.log(below), jnp.log(0.375 / self.scale) - 2.5 * jnp.log1p(t**2 / 4) - value)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        censored, _, _, below = self._parts(observed)
        return jnp.where(censored, 0.0, below), below

    def sample(self, key: Array) -> Array:
        draw = self.median * jnp.exp(self.scale * jax.random.t(key, 4.0, self.median.shape))
        return draw if self.limit is None else jnp.where(draw < self.limit, 0.0, draw)

    def standardised(self, observed: Array) -> Array:
        censored, _, t, below = self._parts(observed)
        return jnp.where(censored, -jnp.sqrt(1e-12 - 2 * jnp.log(jnp.where(censored, below, 0.5))), t * (5 / 7) ** 0.5)


class CensoredNormal(NamedTuple):
    """A normal variable is recorded as 0 where it is negative: X = max(0, Y), with Y ~ N(mean, sigma²)."""

    mean: Array
    sigma: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        zero = observed <= 0
        score = jnp.where(zero, -self.mean / self.sigma, 0.0)
        return jnp.where(zero, special.log_ndtr(score), Normal(*self).log_density(observed))

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below, _ = Normal(*self).cdf(observed)
        return jnp.where(observed <= 0, 0.0, below), below

    def sample(self, key: Array) -> Array:
        return jnp.maximum(Normal(*self).sample(key), 0.0)


class StomachMean(NamedTuple):
    """This is the distribution of the mean consumption in a sample of stomachs (Bogstad and Tjelmeland, 1992).

    A mean of exactly 0 has the Poisson probability of no meal, exp(−meals), where `meals` are expected in the whole
    sample. Any other mean has the density of `positive`. As in the paper, that is not scaled by the chance of a meal,
    and has no lower limit: a draw from it may be negative.
    """

    positive: StudentT
    meals: Array

    def centre(self) -> Array:
        return self.positive.mean

    def log_density(self, observed: Array) -> Array:
        return jnp.where(observed == 0, -self.meals, self.positive.log_density(observed))

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below, _ = self.positive.cdf(observed)
        return jnp.where(observed == 0, 0.0, below), jnp.where(observed == 0, jnp.exp(-self.meals), below)

    def sample(self, key: Array) -> Array:
        """Draw sample means. Those that are not 0 are centred higher, so that all together have the modelled mean."""
        zero_key, key = jax.random.split(key)
        fed, mean = -jnp.expm1(-self.meals), self.positive.mean
        draw = self.positive._replace(mean=mean / (fed + TINY)).sample(key)
        return jnp.where(jax.random.uniform(zero_key, mean.shape) < fed, draw, 0.0)

    def standardised(self, observed: Array) -> Array:
        return jnp.where(observed == 0, -jnp.sqrt(2 * self.meals + TINY), self.positive.standardised(observed))

    def scaled(self, factor: Array) -> "StomachMean":
        """Return the distribution for `factor` times the consumption. The sample's own error stays as it is."""
        return StomachMean(self.positive._replace(mean=self.positive.mean * factor), self.meals * factor)


class Either(NamedTuple):
    """Each observation has the `first` distribution or the `second`. Both must allow the value 1."""

    is_first: Array
    first: Any
    second: Any

    def _of_each(self, method: str, observed: Array) -> Any:
        """Each distribution is given 1 in place of the other's observations, so that no gradient is NaN."""
        of_first = getattr(self.first, method)(jnp.where(self.is_first, observed, 1.0))
        of_second = getattr(self.second, method)(jnp.where(self.is_first, 1.0, observed))
        return jax.tree.map(lambda one, other: jnp.where(self.is_first, one, other), of_first, of_second)

    def centre(self) -> Array:
        return jnp.where(self.is_first, self.first.centre(), self.second.centre())

    def log_density(self, observed: Array) -> Any:
        return self._of_each("log_density", observed)

    def cdf(self, observed: Array) -> Any:
        return self._of_each("cdf", observed)

    def standardised(self, observed: Array) -> Any:
        return self._of_each("standardised", observed)

    def sample(self, key: Array) -> Array:
        return jnp.where(self.is_first, self.first.sample(key), self.second.sample(key))
