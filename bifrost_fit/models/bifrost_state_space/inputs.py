"""From tables to what drives each year: the sizes of the fish, the cod, the herring and the catches."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.bifrost_state_space.survey import MATURING_CM
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.grids import complete, grid, ratio
from bifrost_fit.models.papers.bifrost.dynamics import GROWTH
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.stocks import predation
from bifrost_fit.stocks.capelin.sizes import AGES, Sizes

YOUNG_HERRING = np.array([1, 2])
"""The ages that live in the Barents Sea."""
LEAST_FISHERY, FEWEST_FISHERIES = 0.02, 4
"""Mt; and the years with so much that it takes to estimate how a catch follows the stock."""


class Recorded(NamedTuple):
    """The catches from the survey before to this year's. Years are the first axis."""

    immature: Float[np.ndarray, "*year quarter age"]
    elapsed: Float[np.ndarray, "*year quarter"]
    """These two are as in `Catches`."""
    maturing: Float[np.ndarray, "*year 2"]
    """Mt, in the autumn and in the winter."""
    unsplit: Float[np.ndarray, "*year 2"]
    """Mt of maturing fish in landings with no season: those of the year before, and of this one."""
    fishery: Bool[np.ndarray, "*year"]
    """Whether the maturing fish met one, and not only research and by-catch."""


def hunting_cod(cod: CodYear) -> Any:
    """Return by step, age and year the billions that can meet capelin."""
    return predation.hunting_cod(
        cod.stock.survivors(predation.STEPS[:, None, None]), cod.stock.maturity, cod.svalbard[1:]
    )


def predation_capacity_of(p: Values, cod: CodYear) -> Float[Array, " step"]:
    """Return the capacity of one year's cod, whose arrays end with an axis of length 1."""
    return predation.predation_capacity(p, hunting_cod(cod)[..., 0], cod.stock.weight[:, 0])


def young_herring(table: pd.DataFrame, years: np.ndarray, place: str) -> np.ndarray:
    """Return the Mt of young herring on 1 January."""
    number, weight = (complete(table, x, YOUNG_HERRING, years, place) for x in ("number_billions", "weight_kg"))
    return (number * weight).sum(axis=0)


def small_weight(sizes: Sizes) -> np.ndarray:
    """Return by year and age the kg of a fish under 14 cm. An age that has none takes its mean."""
    small = (sizes.length < MATURING_CM)[:, None, None]
    return ratio((sizes.biomass * small).sum(axis=(1, 3)), (sizes.share * small).sum(axis=(1, 3)), sizes.weight())


def monthly_weights(sizes: Sizes) -> np.ndarray:
    """Return kg by year, month from the October before, and age. Fish grow from April; age 1 starts at a third."""
    end, small = sizes.weight(), small_weight(sizes)
    start = np.column_stack([end[:, 0] / 3, np.vstack([small[:1], small[:-1]])[:, :-1]])
    return start[:, None] + GROWTH[:, None] * (end - start)[:, None]


def grown(sizes: Sizes, number: np.ndarray) -> np.ndarray:
    """Return by year the weight of ages 2+ in the second quarter and the third, over that in the survey."""
    number = np.where(np.isnan(number), np.nanmean(number, axis=0), number)[:, 1:] + 1e-9
    by_quarter = monthly_weights(sizes)[:, 6:, 1:].reshape(len(number), 2, 3, -1).mean(axis=2)
    return (by_quarter * number[:, None]).sum(axis=-1) / (sizes.weight()[:, 1:] * number).sum(axis=1)[:, None]


def catches(data: Data, years: np.ndarray, sizes: Sizes, notices: list[Notice]) -> Recorded:
    """Return the catches. The landings hold the fish of the table by age too, and the rest is maturing fish."""
    notices += capelin.missing_catches(data, "capelin_catch", years)
    notices += capelin.missing_catches(data, "capelin_landings", years)
    table, count = data["capelin_catch"], len(years)
    turned = (table["month"] >= capelin.MONTHS[0]).astype(int)
    table = table.assign(year=table["year"] + turned, age=(table["age"] + turned).clip(1, AGES[-1]))
    axes = {"year": np.append(years, years[-1] + 1), "month": capelin.MONTHS, "age": AGES}
    number = grid(table, "number_billions", axes, empty=0.0)
    weights = monthly_weights(Sizes(*(np.concatenate([x, x[-1:]]) for x in sizes)))
    biomass = (number * weights).sum(axis=-1)
    in_winter, later = biomass[:-1, 3:6].sum(axis=1), biomass[:-1, 6:].sum(axis=1) + biomass[1:, :3].sum(axis=1)
    seasons: dict[str, Any] = {"season": ["winter", "autumn", "annual"], "year": years}
    landed = grid(data["capelin_landings"], "catch_kt", seasons, empty=0.0) / 1000
    winter, autumn, unsplit = np.maximum(landed - np.stack([in_winter, later, in_winter + later]), 0.0)
    if unsplit.any():
        message = f"The landings of {spans(years[unsplit > 0])} have no season. The parameter winter_share splits them."
        notices.append(Notice("assumption", message))

    by_month = number[:-1].reshape(count, 4, 3, -1)
    elapsed = ratio(by_month.sum(axis=-1) @ (np.arange(3) + 0.5) / 3, by_month.sum(axis=(2, 3)), 0.5)

    def with_autumn_before(before: np.ndarray, now: np.ndarray) -> np.ndarray:
        return np.column_stack([np.append(0.0, before[:-1]), now])

    known, unsplit = with_autumn_before(autumn, winter), with_autumn_before(unsplit, unsplit)
    fishery = ((known + unsplit / 2).sum(axis=1) > LEAST_FISHERY) & (years > years[0])
    return Recorded(by_month.sum(axis=2), elapsed, known, unsplit, fishery & (fishery.sum() >= FEWEST_FISHERIES))
