"""From the tables of the cod assessment to arrays by age and year."""

import re

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.resources import shipped
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.models.common.grids import grid, ratio
from bifrost_fit.models.common.observations import observe
from bifrost_fit.models.papers.cod.kernel import FIRST_AGE, Fleet

WINTER = 0.25
"""The last year has no catch yet, so only surveys up to this share of it are used."""
MEAN_PERIOD = "1984-1997"


def pooled(values: np.ndarray, catch: np.ndarray, plus_group: int) -> np.ndarray:
    """Return `values` with the ages of the plus group averaged, weighted by their catch in numbers."""
    at = plus_group - FIRST_AGE
    return np.vstack([values[:at], ratio((values * catch)[at:].sum(axis=0), catch[at:].sum(axis=0), values[at])])


def pooled_catch(catch: np.ndarray, plus_group: int, years: np.ndarray, place: str) -> np.ndarray:
    """Return the catch with the ages of the plus group summed.

    The two oldest ages need a catch in every year, since the survivors are divided between them by it.
    """
    at = plus_group - FIRST_AGE
    catch = np.vstack([catch[:at], catch[at:].sum(axis=0)])
    if (none := (catch[-2:] == 0).any(axis=0)).any():
        raise InputError(
            f"{place}: there is no catch at age {plus_group - 1}, or at {plus_group} and over, in "
            f"{spans(years[none])}. The cohort analysis needs both. Lower the option plus_group."
        )
    return catch


def published_mortality(ages: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Return M by age and year, from table 1 of the paper.

    Each three-year period stands for its middle year, with straight lines between them. Earlier years take the first
    period. Years after the last one's middle, 1996, take the mean of 1984–1997.
    """
    table = pd.read_csv(shipped("data", "cod", "natural_mortality.csv"), index_col="age")
    table = table.loc[np.minimum(ages, table.index.max())]
    spans = {name: [int(year) for year in name.split("-")] for name in table if name[0].isdigit()}
    middles = {name: first + 1 for name, (first, last) in spans.items() if last == first + 2}
    rows = zip(table[list(middles)].to_numpy(), table[MEAN_PERIOD], strict=True)
    return np.array([np.interp(years, list(middles.values()), row, right=later) for row, later in rows])


def _plus_group(rows: pd.DataFrame, unmarked: int, plus_group: int, place: str) -> int:
    oldest = int(rows["age"].max())
    marked = "plus_group" in rows and rows["plus_group"].any()
    if oldest > plus_group and marked:
        raise InputError(
            f"{place} has ages to {oldest}+, but the stock's end at {plus_group}+. "
            f"Add the older ages to {plus_group}+, or raise the option plus_group."
        )
    if oldest > unmarked and not marked:
        raise InputError(
            f"{place} has age {oldest}, but age {unmarked} is taken to include all older fish. "
            f"Add the older ages to age {unmarked}, or raise the option survey_plus_group."
        )
    return oldest if marked else unmarked


def fleets(
    table: pd.DataFrame, unmarked: int, plus_group: int, years: np.ndarray, place: str
) -> tuple[dict[str, Fleet], dict[str, str], list[Notice]]:
    """Return the surveys that have data in these years, their labels, and notices of what is left out.

    The first two are keyed by a name that can be part of a parameter's name. A fleet's plus group is the age that its
    rows mark as one, or else `unmarked`.
    """
    biomass = table["fleet"][table["age"] == BIOMASS_AGE].unique()
    table, notices = table[table["year"].isin(years) & (table["age"] >= FIRST_AGE)], []
    if len(biomass):
        message = f"The indices of biomass ({', '.join(biomass)}) are left out: this model fits numbers at age only."
        notices.append(Notice("survey_left_out", message))
    if (late := (table["year"] == years[-1]) & (table["time_of_year"] > WINTER)).any():
        names = ", ".join(table["fleet"][late].unique())
        message = f"The surveys of {years[-1]} after March ({names}) are left out: that year's catch is not in the fit."
        notices.append(Notice("survey_left_out", message))
    found, labels = {}, {}
    for label, rows in table[~late].groupby("fleet"):
        name = re.sub(r"\W+", "_", str(label)).strip("_").lower()
        if name in found or name in ("", "prior"):
            raise InputError(f"{place}: the fleet '{label}' has no name of its own in letters and digits. Rename it.")
        oldest = _plus_group(rows, unmarked, plus_group, f"{place}: the fleet '{label}'")
        times = rows.groupby("year")["time_of_year"]
        if (mixed := times.nunique() > 1).any():
            raise InputError(
                f"{place}: the fleet '{label}' has several time_of_year in {spans(mixed.index[mixed])}. Give one."
            )
        values = grid(rows, "abundance", {"age": np.arange(FIRST_AGE, oldest + 1), "year": years})
        index, zeros = observe(name, values, "drop")
        found[name], labels[name] = Fleet(index, times.first().reindex(years, fill_value=0.0).to_numpy()), str(label)
        notices += zeros
    if not found:
        raise InputError(f"{place}: no survey of ages {FIRST_AGE} and over in {spans(years)}. Choose other years.")
    return found, labels, notices
