"""The summary of a study as people read it. Programs get it in long form, from `Study.summary`."""

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.storage.frames import table_of

_TITLES = {"ssb": "SSB", "fbar": "Mean F"}
_WITHOUT_UNIT = ("per year", "number × weight", "as the catch numbers")


def _rounded(values: pd.Series) -> pd.Series:
    """Return four digits, which is more than the draws of a forecast determine."""
    return values.map(lambda value: float(f"{value:.4g}") if np.isfinite(value) else value)


def forecast_by_year(summary: pd.DataFrame) -> pd.DataFrame:
    """Return a forecast with years down and quantities across. Only the spawning stock has its interval."""
    columns = {}
    for name, rows in summary.set_index("year").groupby("quantity", sort=False):
        title, unit = _TITLES.get(str(name), str(name).capitalize()), rows["unit"].iloc[0]
        columns[title if unit in _WITHOUT_UNIT else f"{title}, {unit}"] = _rounded(rows["median"])
        if name == "ssb":
            columns |= {"its 2.5%": _rounded(rows["lower"]), "its 97.5%": _rounded(rows["upper"])}
    return pd.DataFrame(columns).rename_axis("Year").reset_index()


def for_people(study: xr.Dataset) -> pd.DataFrame:
    """Return the table that shows a study."""
    summary = table_of(study, "summary")
    return forecast_by_year(summary) if study.attrs["study"] == "forecast" else summary
