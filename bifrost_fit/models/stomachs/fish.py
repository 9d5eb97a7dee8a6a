"""The sampled cod, with the gaps in their records filled."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data
from bifrost_fit.models.stomachs.options import StomachOptions
from bifrost_fit.models.stomachs.temperatures import filled_temperatures
from bifrost_fit.processes.feeding.evacuation import HALF_LIVES


class Fish(NamedTuple):
    """Each field has one entry for each sampled cod that can be used."""

    labels: pd.DataFrame
    """year, quarter, month, area, cod_age, and mature where the table has it."""
    station: np.ndarray
    """Numbered from 0. A station is one label on one date in one area."""
    weight: np.ndarray  # g
    temperature: np.ndarray
    contents: dict[str, np.ndarray]  # g, by prey
    counted: np.ndarray
    """The share of its capelin that is not dropped as small."""


def prepare(data: Data, options: StomachOptions, place: str, notes: list[str]) -> Fish:
    """Fill weights, temperatures and ages, and leave out the cod that then still lack something."""
    table = data["stomachs"]
    if "flaw" in table and (flawed := table["flaw"] != "sound").any():
        counts = ", ".join(f"{flaw} {count}" for flaw, count in table["flaw"][flawed].value_counts().items())
        if flawed.all():
            raise InputError(f"{place}: every stomach has a flaw ({counts}). To use them, drop the column flaw.")
        notes.append(f"{flawed.sum()} stomachs are left out for their flaw: {counts}.")
        table = table[~flawed].reset_index(drop=True)
    table["year"], table["month"] = table["date"].dt.year, table["date"].dt.month
    table["quarter"] = (table["month"] + 2) // 3
    if unweighed := table["weight_kg"].isna().sum():
        notes.append(f"{unweighed} cod have no weight, and are taken to weigh {options.condition_factor:g} g × cm³.")
    table["weight_kg"] = table["weight_kg"].fillna(options.condition_factor * table["length_cm"] ** 3 / 1000)
    table["cod_age"] = _ages(table, data, place, notes)
    table["temperature_c"] = filled_temperatures(table, data, options, notes)

    usable = table["temperature_c"].notna().to_numpy()
    remedy = "Add temperature_c or the table station_temperature, widen near_km and near_days, or use the Kola series"
    remedy += " in the table temperature, with kola_offset."
    if not usable.any():
        raise InputError(f"{place}: no cod has a temperature, or a station near it. {remedy}")
    if not usable.all():
        notes.append(f"{(~usable).sum()} of {len(table)} cod are left out: no temperature is near them. {remedy}")
        table = table[usable]
    if "mature" in table and options.table == "consumption":
        table = _by_maturity(table, notes)

    labels = [name for name in ("year", "quarter", "month", "area", "cod_age", "mature") if name in table]
    return Fish(
        table[labels].reset_index(drop=True),
        table.groupby(["date", "area", "station"]).ngroup().to_numpy(),
        1000 * table["weight_kg"].to_numpy(),
        table["temperature_c"].to_numpy(),
        {prey: table[f"{prey}_g"].to_numpy() for prey in HALF_LIVES if f"{prey}_g" in table},
        _counted(table, options, notes),
    )


def _counted(table: pd.DataFrame, options: StomachOptions, notes: list[str]) -> np.ndarray:
    if options.drop_small_capelin == "never":
        return np.ones(len(table))
    if "small_capelin_g" not in table:
        notes.append("There is no column small_capelin_g, so all capelin in the stomachs are counted.")
        return np.ones(len(table))
    dropped = table["small_capelin_g"] * ((table["quarter"] == 1) | (options.drop_small_capelin == "always"))
    notes.append(f"Capelin under 10 cm are dropped from {(dropped > 0).sum()} stomachs.")
    return (1 - dropped / table["capelin_g"].where(dropped > 0, 1.0)).to_numpy()


def _ages(table: pd.DataFrame, data: Data, place: str, notes: list[str]) -> np.ndarray:
    """Return the age of each cod.

    A cod without one takes the age whose weight is nearest its own, on a log scale, in the nearest year.
    """
    age = table["age"].to_numpy(dtype=float, copy=True) if "age" in table else np.full(len(table), np.nan)
    unaged = np.isnan(age)
    if not unaged.any():
        return age.astype(int)
    if unaged.all() and "cod" not in data:
        raise InputError(f"{place}: no cod has an age. Add the column age, or the table cod with weights at age.")
    known, source = (data["cod"], "the cod table") if unaged.all() else (table[~unaged], "the aged cod")
    known = known[known["weight_kg"] > 0]
    typical = np.log(known["weight_kg"]).groupby([known["year"], known["age"]]).mean().unstack()
    years, own = table["year"].to_numpy(), np.log(table["weight_kg"].to_numpy())
    for year, rows in pd.Series(np.flatnonzero(unaged)).groupby(years[unaged]):
        at_age = typical.iloc[np.abs(typical.index - year).argmin()].dropna().sort_values()
        limits = (at_age.to_numpy()[1:] + at_age.to_numpy()[:-1]) / 2
        age[rows] = at_age.index.to_numpy()[np.searchsorted(limits, own[rows])]
    notes.append(f"{unaged.sum()} cod have no age, and take the one with the nearest weight in {source}.")
    return age.astype(int)


def _by_maturity(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Split each cell by maturity or pool it, but never both, since its cod would then be counted twice."""
    staged = table["mature"].notna()
    split = staged.groupby([table["year"], table["quarter"], table["cod_age"]]).transform("mean") >= 0.5
    if (lost := split & ~staged).any():
        notes.append(f"{lost.sum()} cod are left out: they have no maturity, and most of their age and quarter have.")
    return table.assign(mature=table["mature"].where(split))[~lost]
