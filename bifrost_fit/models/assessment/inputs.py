"""The tables of a stock, as arrays by year and age."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.names import file_for
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.modelling.chain import STATES
from bifrost_fit.models.assessment.options import CATCH
from bifrost_fit.models.common.grids import fill_with_mean, grid

BIOLOGY = ("weight", "maturity", "m", "f_before_spawning", "m_before_spawning")


class Source(NamedTuple):
    """The catch or one survey, whole."""

    name: str
    term: str
    """Its name in parameters and likelihood terms."""
    ages: range
    """Empty for an index of biomass."""
    marked_plus: bool
    rows: pd.DataFrame
    """Its year, age, value and time_of_year."""

    @property
    def width(self) -> int:
        """How many values it has in a year."""
        return max(len(self.ages), 1)

    def columns(self, ages: range) -> slice:
        """Where its values stand among these ages."""
        first = self.ages[0] - ages[0] if self.ages else 0
        return slice(first, first + self.width)


def _span(ages: pd.Series) -> range:
    return range(0) if ages.max() == BIOMASS_AGE else range(ages.min(), ages.max() + 1)


def sources(data: Data) -> list[Source]:
    """The catch, and then the surveys in the order of their file."""
    catch = data["stock_catch"].rename(columns={"number": "value"}).assign(time_of_year=0.0)
    found = [Source(CATCH, CATCH, _span(catch["age"]), False, catch)]
    survey = data["stock_survey"].rename(columns={"abundance": "value"})
    order = survey.groupby("fleet")["position"].min().sort_values(kind="stable").index if "position" in survey else None
    for name in sorted(set(survey["fleet"])) if order is None else order:
        rows, term = survey[survey["fleet"] == name], re.sub(r"\W+", "_", name.lower()).strip("_") or "survey"
        while term in (STATES, "prior", "f", "recruits", "survival", *(source.term for source in found)):
            term += "_index"
        found.append(Source(name, term, _span(rows["age"]), "plus_group" in rows and rows["plus_group"].any(), rows))
    return found


def age_range(fleets: list[Source]) -> range:
    """From the youngest age of any fleet to the oldest."""
    return range(min(x.ages[0] for x in fleets if x.ages), max(x.ages[-1] for x in fleets if x.ages) + 1)


def observations(fleets: list[Source], years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values by year, fleet and age, with −1 for a blank and NaN for no row; and the times by year and fleet."""
    ages = age_range(fleets)
    values, times = np.full((len(years), len(fleets), len(ages)), np.nan), np.zeros((len(years), len(fleets)))
    for place, fleet in enumerate(fleets):
        axes = {"year": years, "age": fleet.ages or [BIOMASS_AGE]}
        values[:, place, fleet.columns(ages)] = grid(fleet.rows, fleet.rows["value"].fillna(-1), axes)
        times[:, place] = fleet.rows.groupby("year")["time_of_year"].mean().reindex(years, fill_value=0.0)
    return values, times


def gaps(mask: np.ndarray) -> np.ndarray:
    """For each observed cell: how many places back along the last axis the one before it is; 0 if there is none."""
    places = np.arange(mask.shape[-1])
    last = np.maximum.accumulate(np.where(mask, places, -1), axis=-1)
    before = np.concatenate([np.full((*mask.shape[:-1], 1), -1), last[..., :-1]], axis=-1)
    return np.where(mask & (before >= 0), places - before, 0)


def biology(
    data: Data, ages: range, years: np.ndarray, caught: np.ndarray, notices: list[Notice]
) -> dict[str, np.ndarray]:
    """Each of `BIOLOGY` by year and age. A last year without a catch may repeat the year before."""
    table, found, repeated = data["stock_biology"], {}, []
    for name in BIOLOGY:
        values = grid(table, table.get(name, 0.0), {"year": years, "age": ages}, np.nan if name in table else 0.0)
        if np.isnan(values[-1]).any() and not caught[-1]:
            values[-1] = np.where(np.isnan(values[-1]), values[-2], values[-1])
            repeated.append(name)
        if (blank := np.argwhere(np.isnan(values))).size:
            raise InputError(
                f"{data._place}, table stock_biology ({file_for('stock_biology', name)}): there is no {name} for age "
                f"{ages[blank[0, 1]]} in {years[blank[0, 0]]}. Give it for the ages {spans(ages)}, which the catch and "
                f"the surveys span, in every year from {years[0]} to {years[-1]}."
            )
        found[name] = values
    if repeated:
        notices.append(Notice("gap_filled", f"In {years[-1]}, {', '.join(repeated)} repeat the year before."))
    return found


def catch_weights(data: Data, ages: range, years: np.ndarray, in_stock: np.ndarray) -> np.ndarray:
    """By year and age. A blank takes the mean at its age, and a year after the last catch the year before."""
    table = data["stock_catch"]
    weights = grid(table, table["catch_weight"].replace(0, np.nan), {"age": ages, "year": years})
    weights = fill_with_mean(weights, in_stock.mean(axis=0)[:, None]).T
    return weights[np.minimum(np.arange(len(years)), table["year"].max() - years[0])]
