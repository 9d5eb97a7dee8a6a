"""The survey that an advice starts from, and those before it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bifrost_fit.core.errors import UNFAMILIAR, InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.new_survey import BY_AGE, BY_LENGTH
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.grids import ratio

SHOWN = 12
_ALIKE = 0.1


class Fish(NamedTuple):
    """These are the capelin of one survey. Along the first axis, the estimate comes first and its replicates follow.

    Within a `Draw` that axis is gone, and the fields are JAX arrays.
    """

    number: Float[np.ndarray, "*replicate age"]  # billions
    length: Float[np.ndarray, " length"]  # cm
    share: Float[np.ndarray, "*replicate sex age length"]  # of the age's number
    biomass: Float[np.ndarray, "*replicate sex age length"]  # kg for each fish of the age

    def survey(self) -> capelin.Survey:
        """Return the estimate itself, without its replicates, as a `Survey` of one year."""
        number, biomass = ((x[0] * self.number[0, :, None])[..., None] for x in (self.share, self.biomass))
        return capelin.Survey(("both",), self.length, number, biomass, np.ones(1, bool))

    def cut(self, cm: float) -> "Fish":
        """Return the fish in two length groups, below and above `cm`. A group that spans the cut is divided.

        The two get the lengths 0 and 100 cm, so that any maturation curve takes them as immature and maturing.
        """
        widths = np.diff(self.length)
        if np.allclose(8 * self.length, (8 * self.length).round()):  # as measured, and not stretched
            # Groups without fish may be absent, so a gap can be wider than a group. None spans a whole centimetre.
            widths = np.append(widths, 2 * np.abs(self.length - self.length.round()))
        above = np.clip((self.length - cm) / widths[widths > 0.01].min(initial=1.0) + 0.5, 0, 1)
        sides = np.column_stack([1 - above, above])
        return Fish(self.number, np.array([0.0, 100.0]), self.share @ sides, self.biomass @ sides)

    def padded(self) -> "Fish":
        """Pad the length axis to a multiple of 32, so that surveys with other groups share a compiled program."""
        spare = (0, -len(self.length) % 32)
        return Fish(self.number, *(np.pad(x, [*[(0, 0)] * (x.ndim - 1), spare]) for x in self[1:]))  # type: ignore[call-arg]


def surveyed_years(data: Data, tables: tuple[str, ...]) -> np.ndarray:
    """Return the years in which any of these tables has a survey with fish in it."""
    return np.unique([year for x in tables if x in data for year in data[x].query("number_billions > 0")["year"]])


def require_survey(data: Data, year: int, tables: tuple[str, ...]) -> None:
    """Refuse a year that has no survey in these tables."""
    if year not in (held := surveyed_years(data, tables)):
        remedy = f"Choose from {spans(held) or 'no year'}, or give the new survey."
        if year in surveyed_years(data, (BY_AGE,)):
            remedy = "It is by age alone. Give it by length, or advise from a fit of bifrost_state_space."
        raise InputError(f"{data._place}, table {BY_LENGTH}: there is no survey in {year}. {remedy}")


def by_length(data: Data, year: int, sexed: bool) -> Fish:
    """Return this year's survey and its replicates, from the table by length."""
    place, table = f"{data._place}, table {BY_LENGTH}", data[BY_LENGTH].query("year == @year")
    if sexed and "sex" not in table:
        raise InputError(f"{place}: the fit has maturation by sex, and this survey has no sexes. Add the column sex.")
    one_replicate(table, 0, place)
    replicates = table.get("replicate", 0 * table["year"])
    survey = capelin.survey_arrays(table.assign(year=replicates), np.unique(replicates))
    for sex, number in zip(survey.sexes, survey.number[..., 0].sum(axis=(1, 2)), strict=True):
        if not number:
            raise InputError(f"{place}: the survey of {year} has no {sex}s, so half the stock is missing. Add them.")
    number, biomass = (np.moveaxis(x, -1, 0) for x in (survey.number, survey.biomass))
    at_age = number.sum(axis=(1, 3), keepdims=True)
    return Fish(at_age[:, 0, :, 0], survey.length, ratio(number, at_age, 0.0), ratio(biomass, at_age, 0.0))


def recent_surveys(data: Data, year: int, tables: tuple[str, ...], notices: list[Notice]) -> pd.DataFrame:
    """Return a table of the latest surveys, in billions at age and in kt. Its last row is `year`.

    Maturing fish are those from 14 cm up.
    """
    parts = []
    for name in (name for name in tables if name in data):
        rows = one_replicate(data[name], 0, data._place)
        numbers = rows.pivot_table("number_billions", "year", rows["age"].clip(upper=4), "sum", 0.0)
        if name == BY_LENGTH:
            kt = rows["number_billions"] * rows["weight_g"]
            sums = (
                pd.DataFrame({"total_kt": kt, "maturing_kt": kt * (rows["length_cm"] >= 14)})
                .groupby(rows["year"])
                .sum()
            )
        else:
            sums = rows.groupby("year")[["total_biomass_kt", "maturing_biomass_kt"]].first()
        columns = [*(f"age_{age}_billions" for age in ("1", "2", "3", "4plus")), "total_kt", "maturing_kt"]
        parts.append(numbers.reindex(columns=range(1, 5), fill_value=0.0).join(sums).set_axis(columns, axis=1))
    table = pd.concat(parts).groupby(level=0).last()
    close = (np.abs(table - table.loc[year]) <= _ALIKE * table.loc[year] + 0.5).all(axis=1).drop(year)
    if close.any() and not any(year in part.index for part in parts if part.index.max() > year):
        message = f"The survey of {year} is within {_ALIKE:.0%} of that of {spans(close.index[close])} in every figure."
        notices.append(Notice(UNFAMILIAR, f"{message} Check that it is this year's file."))
    return table.loc[:year].tail(SHOWN).rename_axis("year").reset_index()
