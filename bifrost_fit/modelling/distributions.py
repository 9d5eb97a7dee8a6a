"""Observation models. Each is an immutable pytree that can score, rank and simulate observations."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

Z95 = 1.959963984540054
"""The reach of a 95% interval, in standard deviations."""
_HALF_LOG_TWO_PI = 0.9189385332046727
_TINY = 1e-100  # keeps the logarithm of a prediction of exactly 0 finite, with its first two derivatives


def log_sd(cv: Any) -> Any:
    """The standard deviation of the logarithm of a lognormal variable with this coefficient of variation."""
    xp = jnp if isinstance(cv, Array) else np
    return xp.sqrt(xp.log1p(cv**2))


class Distribution(Protocol):
    """Independent distributions, one for each cell of an array."""

    def centre(self) -> Array:
        """The fitted value."""

    def log_density(self, observed: Array) -> Array:
        """The log density, with all its constants."""

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        """P(X < observed) and P(X ≤ observed). They differ where the observation has a probability of its own."""

    def sample(self, key: Array) -> Array:
        """One draw for each cell."""


class Normal(NamedTuple):
    """X ~ N(mean, sigma²)."""

    mean: Array
    sigma: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        return -0.5 * ((observed - self.mean) / self.sigma) ** 2 - jnp.log(self.sigma) - _HALF_LOG_TWO_PI

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below = special.ndtr((observed - self.mean) / self.sigma)
        return below, below

    def sample(self, key: Array) -> Array:
        return self.mean + self.sigma * jax.random.normal(key, self.mean.shape)


class LogNormal(NamedTuple):
    """log X ~ N(log median, sigma²). With a detection `limit`, values below it are recorded as 0."""

    median: Array
    sigma: ArrayLike
    limit: ArrayLike | None = None

    def _of_log(self) -> Normal:
        return Normal(jnp.log(self.median + _TINY), self.sigma)

    def _log_value(self, observed: Array) -> Array:
        if self.limit is None:
            return jnp.log(observed)
        return jnp.log(jnp.maximum(observed, self.limit) + _TINY)

    def centre(self) -> Array:
        return self.median

    def log_density(self, observed: Array) -> Array:
        normal, value = self._of_log(), self._log_value(observed)
        density = normal.log_density(value) - value
        if self.limit is None:
            return density
        censored = observed < self.limit
        score = jnp.where(censored, (value - normal.mean) / normal.sigma, 0.0)
        return jnp.where(censored, special.log_ndtr(score), density)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below, _ = self._of_log().cdf(self._log_value(observed))
        return below if self.limit is None else jnp.where(observed < self.limit, 0.0, below), below

    def sample(self, key: Array) -> Array:
        draw = jnp.exp(self._of_log().sample(key))
        return draw if self.limit is None else jnp.where(draw < self.limit, 0.0, draw)


class NoisyExponential(NamedTuple):
    """X = E + N(0, sigma²), where E is exponential with this mean: a quantity that is positive, seen with error."""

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


class Gamma(NamedTuple):
    """A gamma distribution with this mean, and a coefficient of variation of 1 / √shape."""

    mean: Array
    shape: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        scaled = self.shape * observed / self.mean
        return self.shape * jnp.log(scaled) - scaled - jnp.log(observed) - special.gammaln(self.shape)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        scaled = self.shape * observed / self.mean
        below = special.gammainc(jnp.broadcast_to(self.shape, scaled.shape), scaled)
        return below, below

    def sample(self, key: Array) -> Array:
        return self.mean * jax.random.gamma(key, self.shape, self.mean.shape) / self.shape


class CensoredNormal(NamedTuple):
    """X = max(0, Y), with Y ~ N(mean, sigma²)."""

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


class StudentT(NamedTuple):
    """(X − mean) / error has Student's t distribution, with these degrees of freedom."""

    mean: Array
    error: ArrayLike
    degrees: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        t, half = (observed - self.mean) / self.error, self.degrees / 2
        constant = special.gammaln(half + 0.5) - special.gammaln(half) - 0.5 * jnp.log(jnp.pi * self.degrees)
        return constant - jnp.log(self.error) - (half + 0.5) * jnp.log1p(t**2 / self.degrees)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        t = (observed - self.mean) / self.error
        tail = special.betainc(self.degrees / 2, 0.5, self.degrees / (self.degrees + t**2)) / 2
        below = jnp.where(t < 0, tail, 1 - tail)
        return below, below

    def sample(self, key: Array) -> Array:
        return self.mean + self.error * jax.random.t(key, self.degrees, self.mean.shape)


class StomachMean(NamedTuple):
    """The mean consumption in a sample of stomachs (Bogstad and Tjelmeland, 1992).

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
        """The draws that are not 0 are centred higher, so that all draws together have the modelled mean."""
        zero_key, key = jax.random.split(key)
        fed, mean = -jnp.expm1(-self.meals), self.positive.mean
        draw = self.positive._replace(mean=mean / (fed + _TINY)).sample(key)
        return jnp.where(jax.random.uniform(zero_key, mean.shape) < fed, draw, 0.0)
