"""What MULTSPEC takes from the stomachs: the observed cells, the other food, and the least `max_consumption`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.models.common.grids import grid, ratio
from bifrost_fit.models.common.stomach_means import Means, filled_sd, observe_means
from bifrost_fit.models.papers.multspec.inputs import COD_AREAS, Predators
from bifrost_fit.models.papers.multspec.kernel import AUTUMN, MONTHS, OtherFood
from bifrost_fit.models.papers.multspec.options import MultspecOptions
from bifrost_fit.processes.feeding.appetite import DAYS_IN_MONTH
from bifrost_fit.processes.feeding.evacuation import DOS_SANTOS
from bifrost_fit.processes.life.migration import AREAS

WINTER = MONTHS[AUTUMN:]
_CELL = ["year", "month", "area"]


class Diet(NamedTuple):
    """This is what the whole diet says about other food and appetite. Both bounds are 0 if it has capelin only."""

    other_food: OtherFood
    bound: float
    """The `max_consumption` below which the cod of some month and area ate more than they can."""
    bound_by_age: float
    """The same, for any one age."""


def winter_rows(table: pd.DataFrame, winters: np.ndarray, options: MultspecOptions, place: str) -> pd.DataFrame:
    """Return the rows for cod aged 3+ in areas 2–5 from January to March, at the meal size of the options."""
    place = f"{place}, table daily_consumption"
    used = table["year"].isin(winters) & table["month"].isin(WINTER) & table["area"].isin(AREAS[COD_AREAS])
    table = table[used & (table.get("cod_age", 3) >= 3)]
    if not (table["g_per_day"][table["prey"] == "capelin"] > 0).any():
        raise InputError(
            f"{place}: no cod aged 3+ ate capelin in areas 2–5 in January to March of {winters[0]}–{winters[-1]}. "
            "Check the areas, and that years are those of the surveys before."
        )
    table = table.assign(sd_g_per_day=table.get("sd_g_per_day", np.nan))
    if options.meal_factor is None:
        if "meal_factor" in table and table["meal_factor"].nunique() > 1:
            raise InputError(
                f"{place}: its rows differ in meal_factor. Choose one for all with the option meal_factor."
            )
        return table
    if "meal_factor" not in table:
        raise InputError(
            f"{place}: the option meal_factor needs a column meal_factor, the one that the table was calculated with. "
            "Add it if the table comes from dos Santos's model, and otherwise leave the option out."
        )
    factor = (table["meal_factor"] / options.meal_factor) ** DOS_SANTOS.meal
    scaled = {name: table[name] * factor for name in ("g_per_day", "sd_g_per_day")}
    return table.assign(**scaled, meal_factor=options.meal_factor)


def _axes(winters: np.ndarray) -> dict[str, np.ndarray]:
    return {"month": WINTER, "area": AREAS, "year": winters}


def age_shares(rows: pd.DataFrame, winters: np.ndarray, cod: Predators) -> np.ndarray:
    """Return each age's share of a cell's stomachs or, where the table has no ages, of the cod in its area."""
    if "cod_age" in rows:
        rows = rows[rows["prey"] == "capelin"]
        rows = rows.assign(cod_age=rows["cod_age"].clip(cod.ages[0], cod.ages[-1]))
        count = grid(rows, "stomachs", {"month": WINTER, "cod_age": cod.ages, "area": AREAS, "year": winters}, 0.0)
    else:
        count = np.where(cod.number.any(axis=0), cod.number, cod.number.sum(axis=1, keepdims=True))
        count = np.stack([count] * len(WINTER))
    return ratio(count, count.sum(axis=1, keepdims=True), 0.0)


def capelin_cells(rows: pd.DataFrame, winters: np.ndarray, options: MultspecOptions, notices: list[Notice]) -> Means:
    """Return the mean capelin eaten, its error and the count for each month and area, pooling the cod of all ages."""
    rows = rows[rows["prey"] == "capelin"]
    count, mean, cell = rows["stomachs"], rows["g_per_day"], [rows[name] for name in _CELL]
    total = count.groupby(cell).transform("sum")
    pooled = (count * mean).groupby(cell).transform("sum") / total
    within = ((count - 1) * rows["sd_g_per_day"] ** 2).where((count > 1) & (mean > 0), 0.0)
    squares = (within.fillna(np.inf) + count * (mean - pooled) ** 2).groupby(cell).transform("sum")
    sd = np.sqrt(squares / (total - 1).where(total > 1)).replace(np.inf, np.nan)
    cells = rows.assign(g_per_day=pooled, stomachs=total, sd=sd).drop_duplicates(_CELL)

    filled, assumed = filled_sd("stomachs", *(cells[name].to_numpy() for name in ("g_per_day", "sd", "stomachs")))
    means, sds, counts = (grid(cells, values, _axes(winters)) for values in ("g_per_day", filled, "stomachs"))
    observed, zeros = observe_means("stomachs", means, sds / np.sqrt(counts), counts, 1.0, options)
    notices += assumed + zeros
    return observed


def diet(rows: pd.DataFrame, winters: np.ndarray, cod: Predators, options: MultspecOptions) -> Diet:
    """Invert the feeding level in the samples that have both capelin and other food."""
    key = [name for name in (*_CELL, "cod_age") if name in rows]
    eaten = rows.pivot(index=key, columns="prey", values="g_per_day").reindex(columns=["capelin", "cod", "other"])
    eaten["stomachs"] = rows.groupby(key)["stomachs"].min()
    eaten = eaten.dropna(subset=["capelin", "other"]).fillna(0.0).reset_index()
    month, area, year = (pd.Index(labels).get_indexer(eaten[name]) for name, labels in _axes(winters).items())
    if "cod_age" in eaten:
        age = eaten["cod_age"].clip(cod.ages[0], cod.ages[-1]).to_numpy() - cod.ages[0]
        appetite = cod.appetite[AUTUMN + month, age, area, year]
    else:
        appetite = (age_shares(rows, winters, cod) * cod.appetite[AUTUMN:]).sum(axis=1)[month, area, year]
    most = appetite * 1000 / DAYS_IN_MONTH
    other, everything = eaten["cod"] + eaten["other"], eaten["cod"] + eaten["other"] + eaten["capelin"]

    sums = [grid(eaten, eaten["stomachs"] * values, _axes(winters), 0.0) for values in (other, everything, most)]
    other_sum, all_sum, most_sum = (total.sum(axis=(0, 2))[:, None] for total in sums)
    assumed = np.zeros((len(AREAS), 1))
    assumed[COD_AREAS, 0] = options.other_food
    pattern = OtherFood(ratio(other_sum, most_sum, 0.0), ratio(all_sum, most_sum, 0.0), assumed * (most_sum == 0))  # type: ignore[arg-type]
    by_age = ratio(everything.to_numpy(), most, 0.0).max(initial=0.0)
    return Diet(pattern, float(ratio(sums[1], sums[2], 0.0).max()), float(by_age))
