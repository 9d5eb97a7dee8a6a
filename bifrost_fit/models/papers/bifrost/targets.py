"""From tables to the observations that Bifrost is fitted to. Cells with no observation are blank."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.grids import grid, ratio
from bifrost_fit.models.common.stomach_means import Means, StomachLikelihoodOptions, filled_sd, observe_means
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.kernel import Sampled
from bifrost_fit.models.stomachs.consumption import KG_A_QUARTER

QUARTERS = np.array([4, 1, 2, 3])
"""The calendar quarters of a model year."""


class Totals(NamedTuple):
    """These totals give the consumption of one prey by quarter and model year."""

    eaten: np.ndarray  # Mt
    stomachs: np.ndarray
    cod: Sampled


def with_cod(
    table: pd.DataFrame, years: np.ndarray, cod: CodYear, place: str, *, calendar: bool = False
) -> pd.DataFrame:
    """Return the consumption rows that the model covers, each with the cod that it stands for in mid-quarter.

    `year` becomes the model year, unless that is the `calendar` year. `hunting` and `others` are the billions that can
    and cannot meet capelin. A row for January to March stands for cod outside Svalbard. Cod under 3 are left out:
    their numbers are not data.
    """
    if "area" in table and table["area"].nunique() > 1:
        raise InputError(
            f"{place}, table consumption: it is given by area, and Bifrost has no areas. "
            "Give one mean for all areas, weighted by the cod in each."
        )
    table = table.assign(calendar_year=table["year"], year=table["year"] - ((table["quarter"] < 4) & (not calendar)))
    table = table[table["year"].isin(years) & (table["cod_age"] >= 3)]
    table = table.assign(cod_age=table["cod_age"].clip(upper=cod.ages[-1]))
    at = (table["cod_age"].to_numpy() - 3, table["calendar_year"].to_numpy() - years[0])
    quarter = table["quarter"].to_numpy()
    mature = table["mature"].to_numpy() if "mature" in table else np.full(len(table), np.nan)
    stock = Assessed(*(field[at] for field in cod.stock))
    number = stock.survivors((quarter - 0.5) / 4)
    immature_cod = np.where(mature == 1, 0.0, number * (1 - stock.maturity))
    mature_cod = np.where(mature == 0, 0.0, number * stock.maturity)
    winter = quarter == 1
    return table.assign(
        hunting=np.where(winter, immature_cod * (1 - cod.svalbard[1:][at]), immature_cod + mature_cod),
        others=np.where(winter, mature_cod, 0.0),
    )


def _of_prey(rows: pd.DataFrame, prey: str) -> pd.DataFrame:
    return rows[(rows["prey"] == prey) & (rows["hunting"] + (prey != "capelin") * rows["others"] > 0)]


def consumption_totals(rows: pd.DataFrame, prey: str, years: np.ndarray, ages: np.ndarray) -> Totals:
    """Return consumption per cod times the number of cod, summed over each quarter's ages as in the paper.

    Cod that cannot meet capelin in the model say nothing on its parameters, so their rows for capelin are left out.
    """
    rows = _of_prey(rows, prey)
    quarters = {"quarter": QUARTERS, "year": years}
    cells = {"quarter": QUARTERS, "cod_age": ages, "year": years}
    cod: list[Any] = [grid(rows, kind, cells, empty=0.0) for kind in Sampled._fields]
    eaten = grid(rows, rows["kg_per_cod"] * (rows["hunting"] + rows["others"]), quarters)
    return Totals(eaten, grid(rows, rows.get("stomachs", np.nan), quarters), Sampled(*cod))


def stomach_spread(totals: Totals, place: str) -> np.ndarray:
    """Return √(mean stomachs / stomachs), each quarter's standard deviation relative to that of an average one."""
    seen = ~np.isnan(totals.eaten)
    if not (totals.stomachs[seen] > 0).all():
        raise InputError(
            f"{place}, table consumption: weight_by_stomachs needs the number of stomachs in every quarter. "
            "Fill the column stomachs, or switch the option off."
        )
    return np.sqrt(totals.stomachs[seen].mean() / np.where(seen, totals.stomachs, 1.0))


def stomach_means(
    rows: pd.DataFrame,
    prey: str,
    eaten: np.ndarray,
    years: np.ndarray,
    options: StomachLikelihoodOptions,
    place: str,
    notices: list[Notice],
) -> Means:
    """Prepare the quarters' totals, `eaten`, for the t/Poisson likelihood.

    The ages of a quarter are taken as independent samples.
    """
    rows, name, quarters = _of_prey(rows, prey), f"consumption_{prey}", {"quarter": QUARTERS, "year": years}
    mean, sd, count = rows.reindex(columns=["kg_per_cod", "sd_kg", "stomachs"]).to_numpy(dtype=float).T
    if not (count > 0).all():
        raise InputError(
            f"{place}, table consumption: the t_poisson likelihood needs the number of stomachs in every row for "
            f"{prey}. Fill the column stomachs, or use the lognormal likelihood."
        )
    sd, assumed = filled_sd(name, mean / KG_A_QUARTER, sd / KG_A_QUARTER, count)
    cod = (rows["hunting"] + rows["others"]).to_numpy()
    error = KG_A_QUARTER * np.sqrt(grid(rows, (cod * sd) ** 2 / count, quarters))
    grams_a_day = ratio(np.ones(1), KG_A_QUARTER * grid(rows, cod, quarters))
    means, found = observe_means(name, eaten, error, grid(rows, count, quarters), grams_a_day, options)
    notices += assumed + found
    return means


def rations(
    table: pd.DataFrame, years: np.ndarray, ages: np.ndarray, notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ration by period and age, each period's first and last year, and each quarter's weight in it."""
    covered = (table["first_year"] > years[0]) & (table["last_year"] <= years[-1])
    for first, last in table.loc[~covered, ["first_year", "last_year"]].drop_duplicates().to_numpy():
        message = f"The mean ration of {first}–{last} is left out: the fit does not cover those calendar years."
        notices.append(Notice("term_left_out", message))
    table = table[covered]
    periods, index = np.unique(table[["first_year", "last_year"]].to_numpy(), axis=0, return_inverse=True)
    values = grid(table.assign(period=index.ravel()), "kg_per_cod", {"period": range(len(periods)), "cod_age": ages})
    calendar = years + (QUARTERS[:, None] < 4)
    first, last = periods.T[:, :, None, None]
    return values, periods, ((first <= calendar) & (calendar <= last)) / (last - first + 1)
