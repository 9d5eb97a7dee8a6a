"""What changes the errors of single observations: their weights, and extra deviations that are estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.data.tables.schema import fold
from bifrost_fit.models.assessment.inputs import Source, age_range
from bifrost_fit.models.common.grids import grid

TABLE = "observation_weights"


def _places(fleets: list[Source]) -> dict[str, int]:
    """A fleet may be named as in its file or its parameters; or as in SAM, where the catch is 1 or "Residual catch"."""
    as_in_sam = {str(place + 1): place for place in range(len(fleets))} | {"residualcatch": 0}
    return as_in_sam | {fold(name): place for place, fleet in enumerate(fleets) for name in (fleet.name, fleet.term)}


def observation_weights(
    table: pd.DataFrame, fleets: list[Source], years: np.ndarray, values: np.ndarray, place: str, notices: list[Notice]
) -> np.ndarray:
    """Return the weights by year, fleet and age, with 0 for none. `values` are the observations on the same axes.

    A cell that the tables do not list has the weight of the year before. Only simulated observations use that.
    """
    places, ages, weights = _places(fleets), age_range(fleets), np.full(values.shape, np.nan)
    table, lead = table.dropna(subset="weight"), f"{place}, the weights:"
    for name in table["fleet"].unique():
        if fold(name) not in places:
            raise InputError(f"{lead} {unknown_name('fleet', name, [fleet.name for fleet in fleets])}")
    for at, rows in table.groupby(table["fleet"].map(lambda name: places[fold(name)])):
        fleet = fleets[at]  # type: ignore[call-overload]
        own_ages = fleet.ages or [BIOMASS_AGE]
        if len(strange := rows["age"][~rows["age"].isin(own_ages)]):
            remedy = f"Its ages are {spans(own_ages)}" if fleet.ages else f"Write {BIOMASS_AGE} for an index of biomass"
            raise InputError(f"{lead} {fleet.name} has no age {spans(strange)}. {remedy}.")
        if rows.duplicated(["year", "age"]).any():
            raise InputError(f"{lead} {fleet.name} is there under two names. Keep one.")
        if not rows["year"].isin(fleet.rows["year"]).any():
            raise InputError(f"{lead} {fleet.name} has no observation in {spans(rows['year'])}. Check the years.")
        weights[:, at, fleet.columns(ages)] = grid(rows, "weight", {"year": years, "age": own_ages})
        unweighted = ((values[:, at] > 0) & np.isnan(weights[:, at])).any(axis=1)
        if unweighted.any():
            message = f"{fleet.name} has weights, but some of its observations of {spans(years[unweighted])} have none."
            notices.append(Notice("assumption", f"{message} Those have the fleet's own deviation."))
    listed = np.where(np.isnan(values), np.nan, np.nan_to_num(weights)).reshape(len(years), -1)
    return pd.DataFrame(listed).ffill().fillna(0.0).to_numpy().reshape(values.shape)


def extra_sigma_places(
    names: Mapping[str, Mapping[int, Any]], order: tuple[str, ...], fleets: list[Source], years: np.ndarray
) -> np.ndarray:
    """Return by year, fleet and age which extra deviation applies: its place in `order`, from 1; and 0 for none."""
    ages = age_range(fleets)
    found = np.zeros((len(years), len(fleets), len(ages)), int)
    for at, fleet in enumerate(fleets):
        for year, of_ages in names[fleet.term].items():
            found[years == year, at, fleet.columns(ages)] = [("", *order).index(name) for name in of_ages]
    return found
