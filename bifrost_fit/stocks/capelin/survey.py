"""How the acoustic survey of October sees the capelin."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.statespace.states import State
from bifrost_fit.stocks.capelin.sizes import AGES

USUAL_NUMBER = 100.0
"""The survey's sigmas are stated for an age with so many billions."""


def catchability(p: Values) -> Array:
    """Return the share of each age that the survey sees."""
    return jnp.where(AGES == 1, p["age1_catchability"], 1.0) / p["survey_scale"]


def survey_errors(p: Values, state: State) -> tuple[Array, Array]:
    """Return by age the survey's median, and the deviation of its logarithm. That is larger for fewer fish."""
    seen = state["log_number"] - jnp.log(p["survey_scale"])
    sigma, power = (jnp.where(AGES == 1, p[f"{x}_age1"], p[x]) for x in ("sigma_survey", "survey_error_power"))
    median = jnp.exp(state["log_number"] + state["year_effect"]) * catchability(p)
    return median, jnp.sqrt(jnp.log1p(sigma**2 * jnp.exp(-2 * power * (seen - np.log(USUAL_NUMBER)))))
