"""Cod grow faster when capelin fill more of their meal, and more slowly when the stock is large.

    log weight − its usual value = persistence × the same for the year class a year before
                                   + usual gain × conditions + an error that is correlated between ages
    conditions = level + food effect × capelin's share − crowding effect × log biomass + the year's deviation

The usual gain is the rise in the usual log weight from the age before, so young cod respond the most.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.correlated import LogErrors
from bifrost_fit.modelling.protocol import Values

YOUNGEST, OLDEST = 3, 9
"""The ages whose weights are predicted. Older cod are too few in the surveys to be weighed well."""
FIRST_AGES_OF_SIGMAS = (3, 4, 5)
"""The errors of the older ages share a standard deviation."""
USUAL_SHARE, USUAL_BIOMASS = 0.15, 2.0
"""The two covariates are measured from these. They change the level alone."""


class UsualWeights(NamedTuple):
    """The mean log weights of the years that growth is fitted to, at the ages that are predicted."""

    at_age: Float[AnyArray, "*year grown_age"]
    a_year_younger: Float[AnyArray, "*year grown_age"]


def sigma_name(age: int) -> str:
    """Return the name of the standard deviation of the log weight at an age."""
    return f"sigma_growth[{min(age, FIRST_AGES_OF_SIGMAS[-1])}]"


def conditions(p: Values, capelin_share: Array, log_biomass: Array, deviation: Array) -> Array:
    """Return the year's gain in log weight over the usual gain, less 1."""
    food = p["growth_food_effect"] * (capelin_share - USUAL_SHARE)
    crowding = p["growth_crowding_effect"] * (log_biomass - np.log(USUAL_BIOMASS))
    return p["growth_level"] + food - crowding + deviation


def next_weights(
    p: Values, ages: tuple[int, ...], usual: UsualWeights, weight: Float[AnyArray, " grown_age"], conditions: Array
) -> LogErrors:
    """Return the distribution of next year's weights at these ages. `weight` is this year's, of the same fish.

    The weights under age 3 are not data, so nothing persists from them.
    """
    carried = p["growth_persistence"] * (np.array(ages) > YOUNGEST) * (jnp.log(weight) - usual.a_year_younger)
    median = usual.at_age + carried + (usual.at_age - usual.a_year_younger) * conditions
    to_age_before = p["growth_correlation"] * (np.arange(len(ages)) > 0)
    sigma = jnp.stack([p[sigma_name(age)] for age in ages])
    return LogErrors(median, sigma, (to_age_before,), jnp.sqrt(1 - to_age_before**2))
