"""Cod grow faster when capelin fill more of their meal, and more slowly when the stock is large.

    log weight − its usual value = persistence × the same for the year class a year before
                                   + usual gain × (level + food effect × capelin's share − crowding × log biomass)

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

YOUNGEST, OLDEST = 3, 11
"""The ages whose weights are predicted. Older cod are too few in the surveys to be weighed each year."""
USUAL_SHARE, USUAL_BIOMASS = 0.15, 2.0
"""The two covariates are measured from these. They change the level alone."""


class UsualWeights(NamedTuple):
    """The mean log weights of the years that growth is fitted to, at the ages that are predicted."""

    at_age: Float[AnyArray, "*year grown_age"]
    a_year_younger: Float[AnyArray, "*year grown_age"]
    persists: Float[AnyArray, "*year grown_age"]
    """0 where the younger fish are under 3, and their weights are not data; otherwise 1."""


def next_weights(
    p: Values, usual: UsualWeights, weight: Float[AnyArray, " grown_age"], capelin_share: Array, log_biomass: Array
) -> LogErrors:
    """Return the distribution of next year's weights, from this year's `weight` of the same year classes."""
    conditions = (
        p["growth_level"]
        + p["growth_food_effect"] * (capelin_share - USUAL_SHARE)
        - p["growth_crowding_effect"] * (log_biomass - np.log(USUAL_BIOMASS))
    )
    carried = p["growth_persistence"] * usual.persists * (jnp.log(weight) - usual.a_year_younger)
    median = usual.at_age + carried + (usual.at_age - usual.a_year_younger) * conditions
    sigma = jnp.where(usual.persists > 0, p["sigma_growth"], p["sigma_weight_at_entry"])
    to_age_before = p["growth_correlation"] * (np.arange(len(median)) > 0)
    return LogErrors(median, sigma, (to_age_before,), jnp.sqrt(1 - to_age_before**2))
