"""The official method (Gjøsæter, Bogstad and Tjelmeland, 2002). It takes the survey as absolute, and cuts it at 14 cm.

Its predation parameters are not public. They come from the user, or else from the fit, converted to the survey's scale.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.management.advice.protocol import Predation, Winters
from bifrost_fit.models.papers.bifrost.advice.drawn import Draw, Known, mapped
from bifrost_fit.processes.feeding.predation import ability, saturation

SPLIT, MATURING_CM, WEIGHT_EXPONENT = np.array([0.0, 0.3, 0.7]), 14.0, 0.801
STEPS = 6
"""In a month. Its catch is taken after half of them."""


class Response(NamedTuple):
    """In a winter month, a model's cod eat most × B^k / (half^k + B^k), where B is the maturing capelin.

    The fields have one value for each draw, and are in the model's tonnes.
    """

    most: np.ndarray
    """Kg of capelin, for a cod of 1 kg."""
    half: np.ndarray
    """Mt of maturing capelin."""
    exponent: np.ndarray
    """k. Above 1 the response is S-shaped."""


def given_predation(given: Predation, count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Return draws of the parameters that the user gave."""
    rows = random.integers(len(given.c_max), size=count)
    return {
        "c_max": np.array(given.c_max)[rows],
        "c_half": np.array(given.c_half)[rows],
        "k": np.array([given.k]),
        "weight_exponent": np.array([WEIGHT_EXPONENT]),
    }


def converted_predation(response: Response, p: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the fit's draws, on the survey's scale.

    The model has `survey_scale` tonnes for each tonne in the survey. With both amounts divided by that, the cod eat the
    same share of the surveyed stock as they do of the model's.
    """
    scale = p["survey_scale"]
    return {
        "c_max": response.most / scale,
        "c_half": (response.half / scale) ** response.exponent,
        "k": response.exponent,
        "weight_exponent": p["weight_exponent"],
    }


def assumed_errors(on_survey: Any, on_cod: Any, survey_cv: Any, cod_cv: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return the factors on the survey and on the cod, from standard normal numbers by age and draw.

    The survey's are normal. Those of the cod are lognormal with mean 1, and the first row, for young cod, is exactly 1.
    """
    variance = xp.log1p(cod_cv**2)
    of_cod = xp.exp(xp.sqrt(variance) * on_cod - variance / 2)
    return (1 + survey_cv * on_survey).clip(0), xp.where(np.arange(len(on_cod))[:, None] > 0, of_cod, 1.0)


def suitability(given: Predation | None, ages: int) -> np.ndarray:
    """Return the suitability of capelin for each age of cod from 3, as a column."""
    values = np.array(given.suitability if given else [1.0])
    return values[np.minimum(np.arange(ages), len(values) - 1), None]


def yearly_mortalities(immature_age2: pd.Series, age3: pd.Series, catches: pd.DataFrame) -> pd.Series:
    """Return by survey year the natural mortality until the next survey, from the surveys alone.

    It is that of the fish aged 2 and under 14 cm, who are next year's age 3. Their catch is taken at midyear, as in
    Pope's cohort analysis. The surveys' errors make it negative in some years, and those are kept. The series are
    billions by year, and `catches` is the table capelin_catch.
    """
    after_new_year = (catches["month"] < 10).astype(int)
    of_the_class = catches[catches["age"] - after_new_year == 2]
    caught = of_the_class["number_billions"].groupby(of_the_class["year"] - after_new_year).sum()
    pairs = pd.DataFrame({"before": immature_age2, "after": age3.set_axis(age3.index - 1)}).query(
        "before > 0 and after > 0"
    )
    caught = caught.reindex(pairs.index, fill_value=0.0)
    # before = after × x² + caught × x, with x = exp(M / 2)
    x = (np.sqrt(caught**2 + 4 * pairs["after"] * pairs["before"]) - caught) / (2 * pairs["after"])
    return 2 * np.log(x)


@dataclass(frozen=True)
class OfficialForecast:
    """This forecast cuts the survey at a length and takes it at face value. The cod of 1 January eat all winter."""

    def __call__(self, arrays: Known, draws: dict[str, Any]) -> Winters:
        def autumn(draw: Draw) -> Any:
            by_length, (cod, svalbard, _) = (
                (draw.fish.biomass * draw.fish.number[:, None]).sum(axis=(0, 1)),
                draw.next_cod,
            )
            hunting = cod.number * arrays.more * (1 - cod.maturity) * (1 - svalbard[1:])
            most = draw.p["c_max"] / STEPS * (hunting * ability(cod.weight, draw.p["weight_exponent"])).sum()
            january = by_length[1] * jnp.exp(-draw.mortality) * draw.january
            return (by_length.sum(), by_length[1], january), (january, most, draw.p["c_half"], draw.p["k"])

        def winter(given: Any, catches: Array) -> tuple[Array, Array]:
            january, most, half, k = given

            def step(stock: Array, catch: Array) -> tuple[Array, Array]:
                food = jnp.maximum(stock - catch, 0.0)
                eaten = jnp.minimum(most * saturation(food**k, half), food)
                return stock - catch - eaten, eaten

            spawners, eaten = jax.lax.scan(step, january, (catches[:, None] * (np.arange(STEPS) == STEPS // 2)).ravel())
            return spawners, eaten.reshape(3, STEPS).sum(axis=1)

        return mapped(arrays, draws, autumn, winter)
