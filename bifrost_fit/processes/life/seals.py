"""A year of harp seals, from one pupping to the next (ICES WGHARP). Numbers are animals; ages 1+ are the first axis."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.processes.life.cohorts import aged
from bifrost_fit.processes.life.mortality import capped_catch

FEMALE_SHARE = 0.5


def pups_born(adults: Array, maturity: Array, fecundity: ArrayLike) -> Array:
    """Return the number of pups born, ½ f Σ p N.

    Half the seals of each age are female, the share p of those are mature, and the share f of those pup.
    """
    return FEMALE_SHARE * jnp.multiply(fecundity, (maturity * adults).sum(axis=0))


def next_adults(
    adults: Array,
    pups: ArrayLike,
    pup_catch: ArrayLike,
    adult_catch: ArrayLike,
    pup_mortality: ArrayLike,
    mortality: ArrayLike,
) -> Array:
    """Return the seals aged 1+ at the next pupping: (N − C) exp(−M), a year older. The last age is a plus group.

    The hunt follows the pupping, so it comes before the year's natural deaths. The catch of adults is shared among
    the ages by their numbers. Both catches are capped by `capped_catch`.
    """
    total = adults.sum(axis=0)
    caught = capped_catch(adult_catch, total) / jnp.where(total > 0, total, 1.0)
    yearlings = (pups - capped_catch(pup_catch, pups)) * jnp.exp(jnp.negative(pup_mortality))
    return aged(adults * (1 - caught) * jnp.exp(jnp.negative(mortality)), yearlings)


def steady_adults(total: ArrayLike, mortality: ArrayLike, ages: int) -> Array:
    """Spread `total` seals aged 1+ over the ages, as in a constant stock that is not hunted."""
    older = total * jnp.exp(-jnp.arange(ages) * mortality)
    return older - jnp.append(older[1:], 0.0)
