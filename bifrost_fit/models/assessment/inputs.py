"""The tables of a stock, as arrays by year and age."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Tables
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.names import file_for
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.models.assessment.options import CATCH
from bifrost_fit.models.common.grids import fill_with_mean, grid, ratio
from bifrost_fit.statespace.model import STATES

BIOLOGY = ("weight", "maturity", "m", "f_before_spawning", "m_before_spawning")


class Source(NamedTuple):
    """A source holds all the data of one fleet: the catch, or one survey."""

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
        """Return how many values the fleet has in a year."""
        return max(len(self.ages), 1)

    def columns(self, ages: range) -> slice:
        """Return the slice of these ages in which the fleet's values stand."""
        first = self.ages[0] - ages[0] if self.ages else 0
        return slice(first, first + self.width)


def _span(ages: pd.Series) -> range:
    return range(0) if ages.max() == BIOMASS_AGE else range(ages.min(), ages.max() + 1)


def sources(data: Tables) -> list[Source]:
    """Return the fleets: first the catch, and then the surveys in the order of their file."""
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
    """Return the ages from the youngest of any fleet to the oldest."""
    return range(min(x.ages[0] for x in fleets if x.ages), max(x.ages[-1] for x in fleets if x.ages) + 1)


def observations(fleets: list[Source], years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed values by year, fleet and age, and their times of year by year and fleet.

    A value is −1 where its row is blank, and NaN where there is no row. A year without a survey has the time of the
    one before.
    """
    ages = age_range(fleets)
    values, times = np.full((len(years), len(fleets), len(ages)), np.nan), np.zeros((len(years), len(fleets)))
    for place, fleet in enumerate(fleets):
        axes = {"year": years, "age": fleet.ages or [BIOMASS_AGE]}
        values[:, place, fleet.columns(ages)] = grid(fleet.rows, fleet.rows["value"].fillna(-1), axes)
        times[:, place] = fleet.rows.groupby("year")["time_of_year"].mean().reindex(years).ffill().bfill().fillna(0)
    return values, times


def gaps(mask: np.ndarray) -> np.ndarray:
    """Return for each observed cell how many places back, along the last axis, the observed cell before it is.

    The gap is 0 if there is no such cell.
    """
    places = np.arange(mask.shape[-1])
    last = np.maximum.accumulate(np.where(mask, places, -1), axis=-1)
    before = np.concatenate([np.full((*mask.shape[:-1], 1), -1), last[..., :-1]], axis=-1)
    return np.where(mask & (before >= 0), places - before, 0)


class Biology(NamedTuple):
    """The biology holds each quantity in `BIOLOGY`, and the weight in the catch, by year and age."""

    values: dict[str, np.ndarray]
    """What the fit uses, with every gap filled."""
    given: dict[str, np.ndarray]
    """Which of those the tables gave."""

    def usual(self, name: str, years: int) -> np.ndarray:
        """Return by age the mean of the last so many values that were given. An age with none keeps its stand-in."""
        return mean_of_last(years, self.values[name], self.given[name], self.values[name][-1])


def mean_of_last(count: int, values: np.ndarray, given: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """Return by age the mean of the last so many values that are `given`, or `otherwise` where there is none."""
    among_the_last = given & (np.cumsum(given[::-1], axis=0)[::-1] <= count)
    return ratio(np.where(among_the_last, values, 0.0).sum(axis=0), among_the_last.sum(axis=0), otherwise)


def _in_stock(
    table: pd.DataFrame, name: str, ages: range, years: np.ndarray, caught: np.ndarray, place: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and which were given. A last year without a catch may repeat the year before."""
    values = grid(table, table.get(name, 0.0), {"year": years, "age": ages}, np.nan if name in table else 0.0)
    given = ~np.isnan(values)
    if not caught[-1]:
        values[-1] = np.where(given[-1], values[-1], values[-2])
    if (blank := np.argwhere(np.isnan(values))).size:
        raise InputError(
            f"{place}, table stock_biology ({file_for('stock_biology', name)}): there is no {name} for age "
            f"{ages[blank[0, 1]]} in {years[blank[0, 0]]}. Give it for the ages {spans(ages)}, which the catch and "
            f"the surveys span, in every year from {years[0]} to {years[-1]}."
        )
    return values, given


def _catch_weights(
    table: pd.DataFrame, ages: range, years: np.ndarray, in_stock: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights in the catch by year and age, and which of them were given.

    A blank takes the mean at its age, and a year after the last catch repeats the year before.
    """
    weights = grid(table, table["catch_weight"].replace(0, np.nan), {"age": ages, "year": years})
    filled = fill_with_mean(weights, in_stock.mean(axis=0)[:, None]).T
    return filled[np.minimum(np.arange(len(years)), table["year"].max() - years[0])], ~np.isnan(weights.T)


def biology(
    tables: Tables, ages: range, years: np.ndarray, caught: np.ndarray, place: str, notices: list[Notice]
) -> Biology:
    """Return the biology of these years. A weight of 0 is missing, and is interpolated between the years of its age."""
    values, given = {}, {}
    for name in BIOLOGY:
        values[name], given[name] = _in_stock(tables["stock_biology"], name, ages, years, caught, place)
    if repeated := [name for name in BIOLOGY if not given[name].all()]:
        notices.append(Notice("gap_filled", f"In {years[-1]}, {', '.join(repeated)} repeat the year before."))
    weighed = values["weight"] > 0
    between = pd.DataFrame(values["weight"]).where(weighed).interpolate(limit_direction="both")
    values["weight"], given["weight"] = between.fillna(0.0).to_numpy(), given["weight"] & weighed
    if filled := (~weighed & (values["weight"] > 0)).sum():
        notices.append(Notice("gap_filled", f"{filled} weights in the stock are 0. The nearest years stand in."))
    values["catch_weight"], given["catch_weight"] = _catch_weights(tables["stock_catch"], ages, years, values["weight"])
    return Biology(values, given)
