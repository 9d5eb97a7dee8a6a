"""Distributions that only the built-in models use."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from bifrost_fit.modelling.distributions import TINY, Normal, StudentT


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
        draw = self.positive._replace(mean=mean / (fed + TINY)).sample(key)
        return jnp.where(jax.random.uniform(zero_key, mean.shape) < fed, draw, 0.0)
