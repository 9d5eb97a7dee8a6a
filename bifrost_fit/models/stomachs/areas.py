"""Where the cod are: each area's share, from the table `cod_by_area`."""

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import spans


def area_shares(table: pd.DataFrame, wanted: pd.DataFrame, place: str, notes: list[str]) -> np.ndarray:
    """Return, for each row of `wanted` (year, quarter, cod_age, area), the area's share of the cod of that age.

    In a survey, an area without a row has no cod. A quarter without a survey takes the mean of its year, a year
    without one takes the mean of that quarter or else of all, and ages beyond the table's take the nearest.
    """
    if absent := set(wanted["area"]) - set(table["area"]):
        raise InputError(f"{place}, table cod_by_area: it lacks area {spans(absent)}. Add it, with 0 if it has no cod.")
    by = [name for name in ("year", "quarter", "age") if name in table]
    numbers = table.pivot(index=by, columns="area", values="number_billions").fillna(0.0)
    numbers = numbers[numbers.sum(axis=1) > 0]
    if numbers.empty:
        raise InputError(f"{place}, table cod_by_area: every number is 0. Give the cod in each area.")
    shares = numbers.div(numbers.sum(axis=1), axis=0).stack().rename("share").reset_index()
    rows = wanted.reset_index(drop=True)
    if "age" in shares:
        ages = np.unique(shares["age"])
        rows["age"] = ages[np.searchsorted((ages[1:] + ages[:-1]) / 2, rows["cod_age"])]
    found = pd.Series(np.nan, rows.index)
    for step, without in enumerate(([], ["quarter"], ["year"], ["year", "quarter"])):
        keys = [name for name in (*by, "area") if name not in without]
        found = found.fillna(
            rows[keys].merge(shares.groupby(keys, as_index=False)["share"].mean(), how="left")["share"]
        )
        if step == 0 and found.isna().any():
            years = spans(rows["year"][found.isna()])
            notes.append(f"cod_by_area lacks quarters or ages of {years}: the mean of other surveys is assumed.")
    return found.to_numpy()
