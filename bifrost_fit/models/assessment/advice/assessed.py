"""An assessed stock by year and age, which reference points start from: that of a fit, or of a table."""

from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.files import one_file
from bifrost_fit.data.formats.any_table import read_frame
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.schema import fold
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment.landings import Landings
from bifrost_fit.processes.life.cohorts import baranov_catch

_NUMBERS = {"number": "", "number_thousands": "t", "number_millions": "kt", "number_billions": "Mt"}
"""Each heading of the numbers, with the unit of mass that it gives with weights in kg."""
_COLUMNS = {
    "f": (("f",), 20.0),
    "m": (("m",), 20.0),
    "weight": (("weight_kg", "weight"), 1e7),
    "maturity": (("maturity",), 1.0),
    "catch_weight": (("catch_weight_kg", "catch_weight"), 1e7),
    "f_before": (("f_before_spawning",), 1.0),
    "m_before": (("m_before_spawning",), 1.0),
    "landed_share": (("landed_share",), 1.0),
    "landing_weight": (("landing_weight_kg", "landing_weight"), 1e7),
}
"""The headings of each other column, and its largest value. The first four are needed."""
_NEEDED = ("number", "f", "m", "weight", "maturity")


class Biology(NamedTuple):
    """What a year does to a fish of each age, apart from the level of F."""

    selection: Float[np.ndarray, "*year age"]
    """F at age, over the mean F."""
    m: Float[np.ndarray, "*year age"]
    weight: Float[np.ndarray, "*year age"]
    maturity: Float[np.ndarray, "*year age"]
    catch_weight: Float[np.ndarray, "*year age"]
    landed_weight: Float[np.ndarray, "*year age"]
    """The weight that is landed for each fish caught."""
    f_before: Float[np.ndarray, "*year age"]
    m_before: Float[np.ndarray, "*year age"]


class AssessedYears(NamedTuple):
    """The years that have a catch. The oldest age of a table is a plus group."""

    years: np.ndarray
    ages: tuple[int, ...]
    plus_group: bool
    fbar_ages: tuple[int, int]
    number: Float[np.ndarray, "year age"]
    fbar: Float[np.ndarray, " year"]
    biology: Biology
    unit: str
    """That of a biomass."""
    ssb_sigma: float | None
    """The standard error of the last log spawning stock, if it is known."""

    @property
    def ssb(self) -> Float[np.ndarray, " year"]:
        """The spawning stock at spawning time."""
        x = self.biology
        alive = self.number * np.exp(-x.f_before * self.fbar[:, None] * x.selection - x.m_before * x.m)
        return np.asarray((alive * x.weight * x.maturity).sum(axis=1))

    def pairs(self) -> pd.DataFrame:
        """Return each year class by its year of birth, with its spawners and its recruits."""
        count, age = len(self.years) - self.ages[0], self.ages[0]
        return pd.DataFrame({"year": self.years[:count], "ssb": self.ssb[:count], "recruits": self.number[age:, 0]})


def _mean_and_selection(f: np.ndarray, ages: tuple[int, ...], fbar_ages: tuple[int, int]) -> tuple[np.ndarray, ...]:
    fbar = f[:, fbar_ages[0] - ages[0] : fbar_ages[1] + 1 - ages[0]].mean(axis=1)
    return fbar, f / np.where(fbar > 0, fbar, np.inf)[:, None]


def of_fit(fit: Estimate) -> AssessedYears:
    """Return the stock of a fit of `Assessment`."""
    model: Any = fit.model
    stock, caught = model.kernel.stock, model.series["catch"].known
    rows, years = model.arrays.at(caught).rows, model.series["catch"].year[caught]
    history = fit.history().set_index(["quantity", "year"])
    number, f = (
        np.array([history["value"][f"{name}[{age}]"][years] for age in stock.ages]).T for name in ("number", "f")
    )
    fbar, selection = _mean_and_selection(f, stock.ages, stock.fbar)
    landed = Landings.of(model.data, years, stock.ages).for_each_fish(rows.catch_weight)
    m = model._natural_mortality(fit.estimates)[caught]
    biology = Biology(selection, m, rows.weight, rows.maturity, rows.catch_weight, landed, rows.f_before, rows.m_before)
    last = history.loc[("ssb", model.years[1])]
    unit, sigma = model.series["ssb"].unit, float(last["se"] / last["value"])
    return AssessedYears(years, stock.ages, stock.plus_group, stock.fbar, number, fbar, biology, unit, sigma)


def _by_year_and_age(frame: pd.DataFrame, place: str) -> tuple[dict[str, pd.DataFrame], str]:
    """Return each column that the table has, with years down and ages across; and the unit of a biomass."""
    headings = {fold(name): name for name in frame.columns}
    columns = {"number": (tuple(_NUMBERS), 1e18), **_COLUMNS}
    found = {x: next((headings[fold(h)] for h in own if fold(h) in headings), None) for x, (own, _) in columns.items()}
    if missing := [x for x in ("year", "age", *_NEEDED) if found.get(x) is None and x not in headings]:
        wanted = "year, age, number_thousands, f, m, weight_kg and maturity"
        raise InputError(f"{place}: it has no column {missing[0]}. An assessed stock needs {wanted}.")
    keys = (
        frame[[headings["year"], headings["age"]]]
        .apply(pd.to_numeric, errors="coerce")
        .set_axis(["year", "age"], axis=1)
    )
    is_bad = ~(keys["year"].between(1800, 2300) & keys["age"].between(0, 100) & (keys % 1 == 0).all(axis=1))
    if frame.empty or (is_bad := is_bad | keys.duplicated()).any():
        row = int(np.argmax(is_bad)) + 1 if len(frame) else 1
        raise InputError(f"{place}: row {row} has no whole year and age, or repeats another. Give each pair once.")
    index = pd.MultiIndex.from_frame(keys.astype(int))
    years, ages = (range(x.min(), x.max() + 1) for x in index.levels)
    tables = {}
    for name, heading in found.items():
        if heading is None:
            continue
        values = (
            pd.to_numeric(frame[heading], errors="coerce").set_axis(index).unstack().reindex(index=years, columns=ages)
        )
        if len(bad := np.argwhere(~((values >= 0) & (values <= columns[name][1])).to_numpy())):
            raise InputError(
                f"{place}: {heading} is {values.iat[*bad[0]]} at age {ages[bad[0, 1]]} in {years[bad[0, 0]]}. Give a "
                f"number from 0 to {columns[name][1]:g} at every age in every year, or leave that year out."
            )
        tables[name] = values
    in_kg = fold(found["weight"]) == fold("weight_kg")
    unit = next(unit for heading, unit in _NUMBERS.items() if fold(heading) == fold(found["number"]))
    return tables, unit if unit and in_kg else "number × weight"


def of_table(given: pd.DataFrame | str | PathLike[str], fbar_ages: Any, notices: list[Notice]) -> AssessedYears:
    """Return the stock of a table with a row for each year and age."""
    frame = given if isinstance(given, pd.DataFrame) else read_frame(one_file(Path(given), [Path()], "The stock"))
    place = frame.attrs.get("source", "The table")
    tables, unit = _by_year_and_age(frame, place)
    years, ages = tables["f"].index.to_numpy(), tuple(tables["f"].columns.tolist())
    x = {name: values.to_numpy(dtype=float) for name, values in tables.items()}
    if len(ages) < 2 or not (x["number"][:, 0] > 0).all() or not x["f"].any():
        raise InputError(f"{place}: it needs two or more ages, some F, and recruits above 0 in every year. Check it.")
    catch_weight, none = x.get("catch_weight", x["weight"]), np.zeros_like(x["f"])
    if fbar_ages is None:
        caught = np.cumsum((np.asarray(baranov_catch(x["number"], x["f"], x["m"])) * catch_weight).sum(axis=0))
        fbar_ages = tuple(ages[at] for at in np.searchsorted(caught, np.array([0.1, 0.9]) * caught[-1]))
        message = (
            f"F is the mean at the ages {fbar_ages[0]} to {fbar_ages[1]}, which give the middle 80% of the catch. "
            "The stock's own advice may well use others, and its values of F then differ. Give those as fbar_ages."
        )
        notices.append(Notice("fbar_ages_assumed", message))
    if not ages[0] <= fbar_ages[0] <= fbar_ages[1] <= ages[-1]:
        raise InputError(f"fbar_ages = {list(fbar_ages)} cannot be used. Give a first and a last age in {spans(ages)}.")
    fbar, selection = _mean_and_selection(x["f"], ages, fbar_ages)
    landed = x.get("landed_share", 1.0) * x.get("landing_weight", catch_weight)
    before = x.get("f_before", none), x.get("m_before", none)
    biology = Biology(selection, x["m"], x["weight"], x["maturity"], catch_weight, landed, *before)
    return AssessedYears(years, ages, True, tuple(fbar_ages), x["number"], fbar, biology, unit, None)
