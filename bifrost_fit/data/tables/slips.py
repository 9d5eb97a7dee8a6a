"""Years whose numbers are almost surely wrong: beyond what the sea can hold, or far from all the other years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, spans
from bifrost_fit.data.tables.schema import Column, Table

_FEW_YEARS, _FAR = 5, 200
"""In a shorter series, only a year this many times apart stands out. Stocks that collapse do so more slowly."""
_ONE_SEX = 0.1
"""The least share of either sex in a survey."""
_CONDITION = (1.5, 12.0)
"""Of the mean capelin, 1000 × g / cm³. The surveys of 1972–2019 give 3.3 to 4.8."""
_MEAN_WEIGHT = (1.5, 22.0)
"""In grams, over all ages."""
_LARGE_YEAR_CLASS = np.array([np.inf, 20, 20, np.inf])
"""Billions a year earlier, by this year's age. Most capelin spawn and die before age 4."""
_COHORT = 5.0
"""A year class may seem to change this many times more than it can, through the errors of two years."""


class _Ceiling(NamedTuple):
    """A year's total that is two to three times the highest on record in the Barents and Norwegian Seas."""

    what: str
    most: float
    unit: str
    amount: str
    weight: str = ""
    per_unit: float = 1.0


_SURVEYED = _Ceiling("biomass", 20, "Mt", "number_billions", "weight_g", 1000)
_CAUGHT = _Ceiling("catch", 600, "billions", "number_billions")
_CEILINGS = {
    "capelin_survey": _SURVEYED,
    "capelin_by_area": _SURVEYED,
    "capelin_survey_by_age": _Ceiling("number", 3000, "billions", "number_billions"),
    "maturing_capelin": _Ceiling("number", 1500, "billions", "number_billions"),
    "capelin_catch": _CAUGHT,
    "catch_by_area": _CAUGHT,
    "capelin_landings": _Ceiling("catch", 7000, "kt", "catch_kt"),
    "cod": _Ceiling("biomass", 12, "Mt", "number_billions", "weight_kg"),
    "herring": _Ceiling("biomass", 60, "Mt", "number_billions", "weight_kg"),
    "cod_catch": _Ceiling("catch", 4, "Mt", "number_billions", "catch_weight_kg"),
    "herring_catch": _Ceiling("catch", 6, "Mt", "number_billions", "catch_weight_kg"),
}


def apart(levels: pd.Series, factor: float) -> pd.Series:
    """The years that a gap of `factor` parts from the most of them, each with its ratio to the nearest of those."""
    levels = levels[np.isfinite(levels) & (levels > 0)].clip(1e-100, 1e100).sort_values()
    factor = factor if len(levels) >= _FEW_YEARS else max(factor, _FAR)
    group = (levels > factor * levels.shift()).cumsum()
    if not group.any():
        return levels[:0]
    usual = levels[group == group.sort_index().value_counts(sort=False).idxmax()]  # in a tie, that of the first year
    odd = levels.drop(usual.index)
    return (odd / odd.clip(usual.min(), usual.max())).sort_index()


def in_words(ratios: pd.Series) -> str:
    """How far the years that `apart` found are off."""
    worst = ratios.iloc[np.abs(np.log(ratios.to_numpy())).argmax()]
    times = max(worst, 1 / worst)
    size = f"{times:{'.0f' if times < 1e7 else '.1e'}} times {'above the highest' if worst > 1 else 'below the lowest'}"
    return f"The values of {spans(ratios.index)} differ from the other years: {'up to ' * (len(ratios) > 1)}{size}."


def _levels(frame: pd.DataFrame, column: Column, table: Table) -> pd.Series:
    """By year: the total of a count; otherwise the typical value, with like cells compared."""
    values = frame[column.name].where(frame[column.name] > 0)
    if column.name.startswith(("number", "catch_kt")):
        return values.groupby(frame["year"]).sum()
    if table.unique and (cell := [name for name in table.key if name != "year" and name in frame]):
        values = values / values.groupby([frame[name] for name in cell], dropna=False).transform("median")
    return values.groupby(frame["year"]).median()


def _against_others(frame: pd.DataFrame, table: Table) -> Iterator[tuple[pd.Index, str, str]]:
    for column in (column for column in table.columns if column.steady and column.name in frame):
        ratios = apart(_levels(frame, column, table), column.steady)
        ratios = ratios[ratios > 1] if table.closes else ratios
        if len(ratios):
            yield ratios.index, in_words(ratios), column.name


def _against_limits(frame: pd.DataFrame, table: Table) -> Iterator[tuple[pd.Index, str, str]]:
    if ceiling := _CEILINGS.get(table.name):
        amounts = frame[ceiling.amount] * (frame[ceiling.weight] if ceiling.weight else 1) / ceiling.per_unit
        totals = amounts.groupby([frame["year"], frame.get("maturation", frame["year"])]).sum().groupby(level=0).max()
        if len(over := totals[totals > ceiling.most]):
            message = f"The {ceiling.what} of {spans(over.index)} is {'up to ' * (len(over) > 1)}{over.max():.0f} "
            yield over.index, f"{message}{ceiling.unit}, and no year can have over {ceiling.most:g}.", ceiling.amount
    if table.name == "capelin_survey_by_age":
        by_year = frame.groupby("year")
        weight = by_year["total_biomass_kt"].max() / by_year["number_billions"].sum()
        if len(odd := weight[~weight.between(*_MEAN_WEIGHT)]):
            message = f"In {spans(odd.index)} the numbers do not suit the biomass: the mean capelin would weigh"
            yield odd.index, f"{message} {odd.iloc[0]:.3g} g, where 2.5 to 12 is usual.", "number_billions"
    if ceiling is _SURVEYED:
        weight, volume = (
            (frame["number_billions"] * x).groupby(frame["year"]).sum()
            for x in (frame["weight_g"], frame["length_cm"] ** 3 / 1000)
        )
        condition = (weight / volume.where(volume > 0)).dropna()
        if len(odd := condition[~condition.between(*_CONDITION)]):
            message = f"In {spans(odd.index)} the weights do not suit the lengths: a capelin of 15 cm would weigh"
            yield odd.index, f"{message} {odd.iloc[0] * 3.375:.3g} g, where about 14 is usual.", "weight_g"


def _against_cohorts(frame: pd.DataFrame, table: Table) -> Iterator[tuple[pd.Index, str, str]]:
    """Fish of an age and over are what is left of those a year younger. A survey sees all capelin from age 2."""
    if (
        table.name not in ("capelin_survey", "capelin_survey_by_age", "cod", "herring")
        or frame["year"].nunique() < _FEW_YEARS
    ):
        return
    counted = frame[frame["number_billions"].notna() & (frame["age"] >= 2)]
    assessed = "f" in frame
    left = counted["number_billions"] * (np.exp(-counted["f"] - counted["m"]) if assessed else 1)
    older = counted["number_billions"].where(counted["age"] > counted["age"].min(), 0).groupby(counted["year"]).sum()
    before = left.groupby(counted["year"] + 1).sum()
    growth = (older.where(older > 0) / before.where(before > 0)).dropna()
    if len(odd := growth[(growth > _COHORT) | (assessed & (growth < 1 / _COHORT))]):
        message = f"In {spans(odd.index)} the older fish are {odd.iloc[0]:.2g} times as many as the year before left."
        yield odd.index, message, "number_billions"


def _sexes(frame: pd.DataFrame, report: Report) -> None:
    numbers = frame["number_billions"]
    total, females = (x.groupby(frame["year"]).sum() for x in (numbers, numbers * (frame["sex"] == "female")))
    share = (females / total.where(total > 0)).dropna()
    for lacking, years in (("females", share.index[share < _ONE_SEX]), ("males", share.index[share > 1 - _ONE_SEX])):
        if len(years):
            message = f"There are few or no {lacking} in {spans(years)}, so the stock is about half its size."
            report.doubt(years, message, f"Add the {lacking}.", "sex")


def _lost_ages(frame: pd.DataFrame, table: Table, report: Report) -> None:
    """An age that a survey lacks would be taken for an age without fish.

    Every survey finds the ages 1 to 3, a table by age lists age 4 too, and a large year class does not just vanish.
    A table may leave an age out altogether, for a model that does not need it.
    """
    numbers = frame.pivot_table("number_billions", "year", frame["age"].clip(upper=4), "sum")
    numbers = numbers.reindex(columns=range(1, 5))
    year_before = numbers.set_axis(numbers.index + 1).shift(axis=1).reindex(numbers.index)
    lost = ~(numbers > 0) & (year_before > _LARGE_YEAR_CLASS)
    by_age, listed = table.name == "capelin_survey_by_age", numbers.notna()
    lost |= ~listed & np.array([True, True, True, by_age])
    if not (by_age and len(numbers) == 1):
        lost &= listed.mean() >= 0.5
    for age in lost.columns[lost.any()]:
        years = lost.index[lost[age]]
        remedy = "Add them. Write 0 only if the survey looked for them and found none."
        report.doubt(years, f"There are no capelin of age {age} in {spans(years)}.", remedy, "age")


def misread_integers(frame: pd.DataFrame, report: Report) -> None:
    """Some programs hand on R's integer64 as the floats with the same bits, which are all but 0."""
    for name, values in frame.select_dtypes(float).items():
        if 0 < values.abs().max() < 1e-305:
            message = f"Its values, up to {values.max():.2g}, look like an integer64 of R that was read as a float."
            report.doubt(frame["year"].unique(), message, "Convert it in R with as.numeric.", str(name))


def find_slips(frame: pd.DataFrame, years: np.ndarray, table: Table, report: Report) -> None:
    """Report the suspect years of a table in normal form. Each is named once, for the plainest reason."""
    if not table.time or table.time == "last_year":
        return
    frame = frame.assign(year=years).replace(np.inf, np.nan)
    misread_integers(frame, report)
    if "replicate" in frame:
        _replicates(frame, table, report)
        frame = frame[frame["replicate"] == 0]
    named: set[int] = set()
    for find in (_against_limits, _against_others, _against_cohorts):
        for odd, message, column in find(frame, table):
            if not all(year in named or (find is _against_cohorts and year - 1 in named) for year in odd):
                report.doubt(odd, message, "Check the unit, and that no rows are lost or repeated.", column)
                named |= set(odd)
    if table.name in ("capelin_survey", "capelin_survey_by_age"):
        _lost_ages(frame, table, report)
    if "sex" in frame:
        _sexes(frame, report)


def _replicates(frame: pd.DataFrame, table: Table, report: Report) -> None:
    """Replicates scatter about their year's own estimate."""
    amount = next(column.name for column in table.columns if column.amount)
    totals = frame.groupby(["year", "replicate"])[amount].sum().unstack()
    if 0 in totals and totals.shape[1] > 1:
        ratio = totals.drop(columns=0).median(axis=1) / totals[0].where(totals[0] > 0)
        if len(odd := ratio[(ratio > _FAR) | ((ratio > 0) & (ratio < 1 / _FAR))]):
            message = f"The replicates of {spans(odd.index)} are {odd.iloc[0]:.2g} times the estimate itself."
            report.doubt(odd.index, message, "Give both in the same unit.", amount)
