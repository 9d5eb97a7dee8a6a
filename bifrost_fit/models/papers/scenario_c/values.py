"""The numbers of Scenario C: the paper's, our assumptions and departures, a user's changes, and draws around them."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.options import Options
from bifrost_fit.core.resources import shipped

_Number = Annotated[float, Field(strict=True)]


class ProjectionOptions(Options):
    """These options are what a user can change. The three for fleets are keyed by the names in ``fleets.csv``."""

    values: dict[str, _Number] = {}
    """Any entry of ``parameters.csv`` or ``assumptions.csv``. One that is set here is not drawn."""
    quota_shares: dict[str, Annotated[_Number, Field(ge=0, le=1)]] = {}
    overfishing: dict[str, Annotated[_Number, Field(ge=0, le=5)]] = {}
    """Unreported landings, over the reported ones."""
    discard_below: dict[str, Annotated[_Number, Field(ge=0, le=100)]] = {}
    """Shorter fish (cm) are thrown back, and die."""


@cache
def table(name: str) -> pd.DataFrame:
    """Return a table that ships with the package, indexed by its first column. Callers must not change it."""
    return pd.read_csv(shipped("data", "scenario-c", f"{name}.csv"), index_col=0)


@cache
def _rows() -> pd.DataFrame:
    rows = pd.concat([table("parameters"), table("assumptions")])
    rows.update(table("departures"))
    return rows


def stated_values(changes: Mapping[str, float]) -> dict[str, float]:
    """Return every number of Scenario C by name, with a user's changes checked and applied."""
    rows = _rows()
    for name, value in changes.items():
        if name not in rows.index:
            raise InputError(f"values: {unknown_name('value of Scenario C', name, rows.index)}")
        lower, upper, unit = rows.fillna({"unit": ""}).loc[name, ["lower", "upper", "unit"]]
        if not lower <= value <= upper:
            span = f"{lower:g} to {upper:g} {unit}".rstrip()
            raise InputError(f"values: {name} = {value:g} cannot be used. Give a number from {span}.")
    values = {str(name): float(value) for name, value in rows["value"].items()} | dict(changes)
    if not values["herring_harmless"] < values["herring_harmful"]:
        raise InputError("values: herring_harmless is not below herring_harmful. Change one of them.")
    return values


def drawn_values(
    values: Mapping[str, float], held: Mapping[str, float], random: np.random.Generator
) -> dict[str, float]:
    """Draw each value that has a published standard error from a normal distribution, clipped to its bounds.

    The paper gives no covariances, so they are independent. Holding one value leaves the draws of the others alone.
    """
    rows = _rows().dropna(subset="se")
    shifted = [values[name] for name in rows.index] + rows["se"] * random.standard_normal(len(rows))
    drawn = shifted.clip(rows["lower"], rows["upper"])
    return {**values, **{str(name): float(value) for name, value in drawn.items()}, **held}


def appetites(random: np.random.Generator | None) -> dict[str, np.ndarray]:
    """Return the power of the mammals by month (W/kg), and the yearly ration of cod by age (kg).

    They are drawn if a generator is given. One draw moves all the months of a mammal, or all the ages of cod. The
    rations are means of 20 years, so their error is the published standard deviation over √20. The seals' errors for
    June to December are lost from our copy of the paper, and are taken to be the same share as before June.
    """
    minke, seal, cod = np.zeros(3) if random is None else random.standard_normal(3).clip(-4, 4)
    months, ration = table("months"), table("cod_ration")
    seal_cv = (months["seal_se"] / months["seal_w_per_kg"]).mean()
    seal_se = months["seal_se"].fillna(seal_cv * months["seal_w_per_kg"])
    years = ration["last_year"].iloc[0] - ration.index[0] + 1
    return {
        "minke": (months["minke_w_per_kg"] + minke * months["minke_se"]).fillna(0).to_numpy(),
        "seal": (months["seal_w_per_kg"] + seal * seal_se).to_numpy(),
        "cod": (ration["kg_per_cod"] + cod * ration["sd_kg"] / np.sqrt(years)).to_numpy(),
    }
