"""The official capelin method inside a projection. It has the forecast and the search of `advise`, and fewer draws."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.management.advice.quota import critical_catches
from bifrost_fit.management.protocol import OfficialMethod
from bifrost_fit.models.bifrost_state_space.advice import winter_response
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.papers.bifrost.advice import official
from bifrost_fit.models.papers.bifrost.advice.drawn import Known
from bifrost_fit.models.papers.bifrost.advice.survey import Fish
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.stocks.capelin.sizes import Capelin, Sizes
from bifrost_fit.stocks.cod.meal import FIRST_PREDATOR_AGE, Cod

DRAWS = 500
"""Their Monte Carlo error adds about 1% to the variance of the spawners that a quota leaves."""
PARAMETER_DRAWS = 100
PARAMETERS = ("max_consumption", "feeding_half", "other_food", "feeding_exponent", "weight_exponent", "survey_scale")


class OfficialInputs(NamedTuple):
    """What the manager draws from. It is known from the fit, and is the same in every replicate."""

    parameters: dict[str, Float[np.ndarray, " draw"]]
    autumn_mortality: Float[np.ndarray, " year"]
    svalbard_shares: Float[np.ndarray, "age year"]
    """By the age of the cod, from 3."""


def over_14_cm(sizes: Sizes) -> Float[np.ndarray, "year age"]:
    """Return the kg that the official method takes as maturing, for each fish of an age."""
    by_year = (Fish(np.empty(0), *one_year).cut(official.MATURING_CM) for one_year in zip(*sizes, strict=True))
    return np.array([fish.biomass[..., 1].sum(axis=0) for fish in by_year])


def surveyed_fish(number: Array, fish: Capelin, cut_over_maturing: Array) -> Fish:
    """Return a survey in two length groups. The ratio is that of the biomass over 14 cm to the maturing biomass."""
    large = jnp.minimum(cut_over_maturing * fish.maturing * fish.maturing_weight, fish.weight())
    biomass = jnp.stack([fish.weight() - large, large], axis=-1)[None, None]
    return Fish(number[None], np.array([0.0, 100.0]), biomass / fish.weight()[:, None], biomass)  # type: ignore[arg-type]


def official_quota(
    rule: OfficialMethod, given: OfficialInputs, fish: Fish, cod: Cod, young_cod: Array | None, key: Array
) -> Array:
    """Return the winter's quota, from the survey and from the cod that are expected on 1 January."""
    for_survey, for_cod, for_parameters, for_mortality, for_shares = jax.random.split(key, 5)
    eating = cod.ages >= FIRST_PREDATOR_AGE
    at_age = (x[eating, None] for x in (cod.number, cod.weight, cod.maturity, cod.mortality, cod.mortality))
    next_cod = CodYear(Assessed(*at_age), jnp.zeros((eating.sum() + 1, 1)), jnp.zeros((3, 1)))

    def drawn_from(values: np.ndarray, key: Array) -> Array:
        return jnp.asarray(values)[..., jax.random.randint(key, (DRAWS,), 0, values.shape[-1])]

    p: dict[str, Any] = {name: drawn_from(values, for_parameters) for name, values in given.parameters.items()}
    if young_cod is not None:
        p["other_food"] += young_cod
    on_survey = jax.random.normal(for_survey, (fish.number.shape[1], DRAWS))
    on_cod = jax.random.normal(for_cod, (eating.sum() + 1, DRAWS))
    of_survey, of_cod = official.assumed_errors(on_survey, on_cod, rule.survey_cv, rule.predator_cv, jnp)
    draws = {
        "survey": (jnp.zeros(DRAWS, int), fish.number[0, :, None] * of_survey),
        "cod": (of_cod, jnp.pad(drawn_from(given.svalbard_shares, for_shares), [(1, 0), (0, 0)])),
        "mortality": drawn_from(given.autumn_mortality, for_mortality),
        "january": jnp.ones(DRAWS),
        "parameters": official.converted_predation(winter_response(p), p),
    }
    known = Known(fish, next_cod, next_cod, official.SPLIT, official.suitability(None, eating.sum()))
    catches = critical_catches(official.OfficialForecast()(known, draws), rule.target)
    return jnp.where(rule.is_open, jnp.quantile(catches, 1 - rule.probability), 0.0)
