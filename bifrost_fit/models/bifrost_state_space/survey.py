"""The surveys as this model takes them: numbers at age are observed, and the sizes within each age are inputs.

A year that is given by age alone borrows its lengths: from the same year in the table by length, or else from the
surveys before it. They are stretched until the share of the biomass from 14 cm up is the stated one, and the weights
are then scaled to the stated total.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.grids import fill_with_mean, grid, ratio
from bifrost_fit.stocks.capelin.sizes import AGES, Sizes

MATURING_CM = 14.0
"""The working group's maturing biomass is of fish that are at least this long."""
BORROWED_YEARS, FEWEST_SURVEYS = 10, 5
_STRETCH = 0.75, 1.3
_GROUP_CM = 0.5


class Surveys(NamedTuple):
    """These are the surveys of several years. Years are the first axis of each array."""

    number: np.ndarray
    """Billions by age; blank in a year without a survey."""
    by_age: np.ndarray
    """Whether the year is from the table by age."""
    sizes: Sizes

    def detection_limits(self) -> np.ndarray:
        """Return the detection limits by age and year.

        In each of the two tables, a 0 is taken as less than half the least positive number at its age.
        """
        limits = np.zeros_like(self.number)
        for rows in (self.by_age, ~self.by_age):
            number = self.number[rows]
            least = np.where(number > 0, number, np.inf).min(axis=0, initial=np.inf)
            least = np.where(np.isinf(least), np.nanmin(self.number[self.number > 0]), least)
            limits[rows] = (number == 0).any(axis=0) * least / 2
        return limits.T


def pooled(by_age: np.ndarray, axis: int) -> np.ndarray:
    """Return an array summed along `axis` from the ages of the tables into the model's `AGES`."""
    return np.add.reduceat(by_age, AGES - 1, axis=axis)


def _stretched(sizes: Sizes, number: np.ndarray, total: float, maturing: float, place: str) -> Sizes:
    """Return one year's sizes, stretched and scaled to give this `total` and `maturing` biomass, in Mt."""
    by_length = (sizes.biomass * number[:, None]).sum(axis=(0, 1))

    # The share above a cut is a broken line in the cut, which bends at the ends of the length groups.
    cuts = np.unique([sizes.length - _GROUP_CM / 2, sizes.length + _GROUP_CM / 2])[::-1]
    above = np.clip((sizes.length - cuts[:, None]) / _GROUP_CM + 0.5, 0, 1) @ by_length / by_length.sum()
    stretch = MATURING_CM / np.interp(maturing / total, above, cuts)
    if not (0 < maturing < total and _STRETCH[0] < stretch < _STRETCH[1]):
        raise InputError(
            f"{place}: no likely lengths make {maturing / total:.0%} of the biomass of these ages "
            f"{MATURING_CM:g} cm or longer. Check the numbers and the two biomasses."
        )
    return Sizes(sizes.length * stretch, sizes.share, sizes.biomass * total / by_length.sum())


def surveys(by_length: pd.DataFrame, by_age: pd.DataFrame | None, years: np.ndarray, place: str) -> Surveys:
    """Return the surveys of these years. Where both tables have a year, that by age gives its numbers and biomass."""
    held = np.unique(by_length["year"][by_length["number_billions"] > 0])
    found = capelin.survey_arrays(by_length, held)
    number, biomass = (pooled(x, 1) for x in (found.number, found.biomass))
    at_age = number.sum(axis=(0, 2))
    share, biomass = (np.moveaxis(fill_with_mean(ratio(x, at_age[:, None]), 0.0), -1, 0) for x in (number, biomass))
    if (absent := ~(at_age > 0).any(axis=1)).any():
        raise InputError(f"{place}, table capelin_survey: it has no fish of age {AGES[absent][0]}. Add that age.")

    numbers, stated, sizes = np.full((len(years), len(AGES)), np.nan), np.zeros(len(years), bool), []
    for row, year in enumerate(years):
        source = np.flatnonzero(held == year)
        if source.size:
            numbers[row] = at_age[:, source[0]]
        else:
            source = np.flatnonzero(held <= max(year, held[0]))[-BORROWED_YEARS:]
        sizes.append(Sizes(found.length, share[source].mean(axis=0), biomass[source].mean(axis=0)))
        if by_age is not None and len(rows := by_age[by_age["year"] == year]):
            numbers[row] = pooled(grid(rows, "number_billions", {"age": capelin.AGES}, 0.0), 0)
            total, maturing = rows[["total_biomass_kt", "maturing_biomass_kt"]].iloc[0] / 1000
            where = f"{place}, table capelin_survey_by_age, {year}"
            sizes[-1], stated[row] = _stretched(sizes[-1], numbers[row], total, maturing, where), True
    spare = -len(found.length) % 32  # so that tables with other length groups share compiled programs
    stacked = (np.array(x) for x in zip(*sizes, strict=True))
    return Surveys(numbers, stated, Sizes(*(np.pad(x, [*[(0, 0)] * (x.ndim - 1), (0, spare)]) for x in stacked)))
