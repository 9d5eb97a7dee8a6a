"""The capelin tables as arrays, for every model that starts its years from the autumn survey."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.protocol import Series
from bifrost_fit.models.common.grids import grid

AGES = np.arange(1, 6)
"""Capelin ages at the survey. The last is a plus group."""
MONTHS = np.array([10, 11, 12, 1, 2, 3, 4, 5, 6, 7, 8, 9])
"""The calendar months of a model year, which starts on 1 October."""


class Survey(NamedTuple):
    """The autumn surveys of capelin have two sexes, female first, or one where the table pools them."""

    sexes: tuple[str, ...]
    length: np.ndarray  # length; cm
    number: np.ndarray  # sex, age, length, year; billions
    biomass: np.ndarray  # sex, age, length, year; Mt
    held: np.ndarray  # year; whether there was a survey


def survey_arrays(table: pd.DataFrame, years: np.ndarray) -> Survey:
    """Return one replicate of the survey table as arrays, for these years."""
    sexes = ("female", "male") if "sex" in table else ("both",)
    table = table.assign(age=table["age"].clip(upper=AGES[-1]), sex=table.get("sex", "both"))
    length = np.unique(table["length_cm"])
    axes = {"sex": sexes, "age": AGES, "length_cm": length, "year": years}
    number = grid(table, "number_billions", axes, empty=0.0)
    biomass = grid(table, table["number_billions"] * table["weight_g"] / 1000, axes, empty=0.0)
    return Survey(sexes, length, number, biomass, number.sum(axis=(0, 1, 2)) > 0)


def cohort_catch(table: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    """Return the catch of immature fish (billions) by month of the model year, age at the survey, and survey year.

    From January on, the table has a cohort under the next year and the next age.
    """
    turned = (table["month"] < MONTHS[0]).astype(int)
    table = table.assign(year=table["year"] - turned, age=(table["age"] - turned).clip(upper=AGES[-1]))
    return grid(table, "number_billions", {"month": MONTHS, "age": AGES, "year": years}, empty=0.0)


def missing_catches(data: Data, table: str, years: np.ndarray) -> list[Notice]:
    """Report the years that a table of catches does not mention."""
    absent = years[~np.isin(years, data[table]["year"])]
    message = f"{table} has no rows for {spans(absent)}: no catch is assumed. Give rows of 0 to confirm that."
    return [Notice("missing_catch", message)] if absent.size else []


def capped_catches(not_taken: np.ndarray, labels: Series, fish: str) -> list[Notice]:
    """Report the years in which the modelled stock was too small for the recorded catch."""
    capped = labels.known & (not_taken > 1e-6)
    if not capped.any():
        return []
    message = (
        f"The recorded catch of {fish} is more than the modelled stock can give in {spans(labels.year[capped])}. "
        f"It is capped, by {not_taken[capped].sum():.3g} {labels.unit} in all. What is left then is set by the cap."
    )
    return [Notice("catch_capped", message)]


def both_caps(series: Mapping[str, np.ndarray], labels: Mapping[str, Series]) -> list[Notice]:
    """Report the capped catches, as `capped_catches` does, of both spawners and immature capelin."""
    caught = {"winter_catch_not_taken": "spawners", "immature_catch_not_taken": "immature fish"}
    return [notice for name, fish in caught.items() for notice in capped_catches(series[name], labels[name], fish)]


def bridged(survey: Survey, years: np.ndarray, place: str, notices: list[Notice]) -> Survey:
    """Return the surveys, marking as not held any that is missing or has no fish of age 2, or none of ages 3+.

    Other stocks live through such a year, and need some capelin beside them as food. So it is interpolated between
    its neighbours; the caller keeps the years on both sides of it out of the likelihood and the results.
    """
    at_age = survey.number.sum(axis=(0, 2))
    held = (at_age[1] > 0) & (at_age[2:].sum(axis=0) > 0)
    for end in (0, -1):
        if not held[end]:
            raise InputError(
                f"{place}, table capelin_survey: {years[end]} has no fish of age 2, or none of ages 3+. "
                "Choose years that start and end with a complete survey."
            )
    if held.all():
        return survey
    notices.append(
        Notice(
            "missing_survey",
            f"No survey with both age 2 and ages 3+ in {spans(years[~held])}. The model years on both sides are "
            "left out of the likelihood and of the capelin series; other fish see an interpolated capelin stock there.",
        )
    )
    weights = np.array([np.interp(years, years[held], unit) for unit in np.eye(held.sum())])
    return survey._replace(
        number=survey.number[..., held] @ weights, biomass=survey.biomass[..., held] @ weights, held=held
    )


def catches(data: Data, surveys: np.ndarray, share: float, notices: list[Notice]) -> tuple[np.ndarray, np.ndarray]:
    """Return the catches in the years between these surveys.

    They are `cohort_catch`, and the Mt of spawners caught in January to March.
    """
    years = surveys[1:]
    notices += missing_catches(data, "capelin_catch", surveys) + missing_catches(data, "capelin_landings", years)
    winter, annual = grid(data["capelin_landings"], "catch_kt", {"season": ["winter", "annual"], "year": years}) / 1000
    if (assumed := np.isnan(winter) & (annual > 0)).any():
        message = f"{share:.0%} of the landings in {spans(years[assumed])} are assumed to be winter catch"
        notices.append(Notice("assumption", f"{message} (option winter_share)."))
    winter = np.where(np.isnan(winter), share * np.nan_to_num(annual), winter)
    return cohort_catch(data["capelin_catch"], surveys[:-1]), winter


def fished_spawners(biomass: Any, maturing: Any, ssb: Any, catch: Any) -> dict[str, np.ndarray]:
    """Return the capelin columns of a `ReplayData`, from the Mt of each October and of the winter after it."""
    return {"capelin_biomass": biomass, "capelin_ssb": ssb, "capelin_yield": catch, "capelin_effort": catch / maturing}


def surveyed_and_landed(data: Data) -> tuple[pd.Series, pd.Series]:
    """Return the surveyed biomass and the landings of capelin, in Mt by year.

    Where a year is in both survey tables, the table by age is used.
    """
    rows = data["capelin_survey"]
    rows = rows[rows["replicate"] == 0] if "replicate" in rows else rows
    kt = (rows["number_billions"] * rows["weight_g"]).groupby(rows["year"]).sum()
    if "capelin_survey_by_age" in data:
        kt = data["capelin_survey_by_age"].groupby("year")["total_biomass_kt"].first().combine_first(kt)
    return kt / 1000, data["capelin_landings"].groupby("year")["catch_kt"].sum() / 1000
