"""Observation models. Each is an immutable pytree that can score, rank and simulate observations."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from bifrost_fit.core import runtime  # noqa: F401

Z95 = 1.959963984540054
"""The reach of a 95% interval, in standard deviations."""
_HALF_LOG_TWO_PI = 0.9189385332046727
_LARGE_COUNT = 1e4
TINY = 1e-100  # keeps the logarithm of a prediction of exactly 0 finite, with its first two derivatives


def log_sd(cv: Any) -> Any:
    """Return the standard deviation of the logarithm of a lognormal variable with this coefficient of variation."""
    xp = jnp if isinstance(cv, Array) else np
    return xp.sqrt(xp.log1p(cv**2))


class Distribution(Protocol):
    """Independent distributions, one for each cell of an array.

    One that serves a model with states also has ``standardised(observed)``: a residual whose squared slope in the
    centre is the Fisher information. For a normal, it is the z-score.
    """

    def centre(self) -> Array:
        """Return the fitted value."""

    def log_density(self, observed: Array) -> Array:
        """Return the log density, with all its constants."""

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        """Return P(X < observed) and P(X ≤ observed). They differ where a value has a probability of its own."""

    def sample(self, key: Array) -> Array:
        """Return one draw for each cell."""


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

    def standardised(self, observed: Array) -> Array:
        return (observed - self.mean) / self.sigma


class LogNormal(NamedTuple):
    """log X ~ N(log median, sigma²). With a detection `limit`, values below it are recorded as 0."""

    median: Array
    sigma: ArrayLike
    limit: ArrayLike | None = None

    def _of_log(self) -> Normal:
        return Normal(jnp.log(self.median + TINY), self.sigma)

    def _log_value(self, observed: Array) -> Array:
        if self.limit is None:
            return jnp.log(observed)
        return jnp.log(jnp.maximum(observed, self.limit) + TINY)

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

    def standardised(self, observed: Array) -> Array:
        """That of a censored value has minus twice its log probability as its square."""
        score = self._of_log().standardised(self._log_value(observed))
        if self.limit is None:
            return score
        censored = observed < self.limit
        return jnp.where(censored, -jnp.sqrt(1e-12 - 2 * special.log_ndtr(jnp.where(censored, score, 0.0))), score)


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

    def standardised(self, observed: Array) -> Array:
        return jnp.sqrt(self.shape) * jnp.log(observed / self.mean)


class StudentT(NamedTuple):
    """(X − mean) / scale has Student's t distribution, with these degrees of freedom."""

    mean: Array
    scale: ArrayLike
    degrees: ArrayLike

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        t, half = (observed - self.mean) / self.scale, self.degrees / 2
        constant = special.gammaln(half + 0.5) - special.gammaln(half) - 0.5 * jnp.log(jnp.pi * self.degrees)
        return constant - jnp.log(self.scale) - (half + 0.5) * jnp.log1p(t**2 / self.degrees)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        t = (observed - self.mean) / self.scale
        tail = special.betainc(self.degrees / 2, 0.5, self.degrees / (self.degrees + t**2)) / 2
        below = jnp.where(t < 0, tail, 1 - tail)
        return below, below

    def sample(self, key: Array) -> Array:
        return self.mean + self.scale * jax.random.t(key, self.degrees, self.mean.shape)

    def standardised(self, observed: Array) -> Array:
        return (observed - self.mean) / self.scale * jnp.sqrt((self.degrees + 1) / (self.degrees + 3))


class Poisson(NamedTuple):
    """Counts with this mean."""

    mean: Array

    def centre(self) -> Array:
        return self.mean

    def log_density(self, observed: Array) -> Array:
        return observed * jnp.log(self.mean + TINY) - self.mean - special.gammaln(observed + 1)

    def cdf(self, observed: Array) -> tuple[Array, Array]:
        below = jnp.where(observed > 0, special.gammaincc(jnp.maximum(observed, 1), self.mean), 0.0)
        return below, jnp.minimum(below + jnp.exp(self.log_density(observed)), 1.0)

    def sample(self, key: Array) -> Array:
        """JAX draws counts in float32, which fails for large means. Those take a normal draw, corrected for skew."""
        z = jax.random.normal(key, self.mean.shape)
        large = jnp.round(self.mean + jnp.sqrt(self.mean) * z + (z**2 - 1) / 6)
        return jnp.where(self.mean > _LARGE_COUNT, large, jax.random.poisson(key, jnp.minimum(self.mean, _LARGE_COUNT)))

    def standardised(self, observed: Array) -> Array:
        return 2 * (jnp.sqrt(observed) - jnp.sqrt(self.mean + 1e-30))


class Flat(NamedTuple):
    """No knowledge of a first state or of a random effect.

    For a state, `start` gives its shape, and the value that the search for it starts from.
    """

    start: ArrayLike = 1.0
