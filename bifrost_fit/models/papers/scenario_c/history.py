"""The history of the fish, which Scenario C is set beside and never fitted to."""

import numpy as np
import pandas as pd

from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.models.common.assessed import assessed, fished_history
from bifrost_fit.models.common.capelin import surveyed_and_landed

TABLES = ("capelin_survey", "capelin_landings", "cod", "herring")
YEARS = 25
"""The last so many. The runs start from an assumed steady stock, which is nothing like the sea of the 1970s."""
_MATURING_CM = 14


def history(data: Data, allowed: np.ndarray) -> pd.DataFrame | None:
    """Return the table of a `ReplayData`, for the latest unbroken run of years; or None if the data lack a table."""
    if not all(name in data for name in TABLES):
        return None
    survey = one_replicate(data["capelin_survey"], 0, data._place)
    mt = survey.eval("number_billions * weight_g / 1000")
    maturing = (mt * (survey["length_cm"] >= _MATURING_CM)).groupby(survey["year"]).sum()
    biomass, landed = surveyed_and_landed(data)
    effort = landed / maturing.where(maturing > 0).rename(lambda year: year + 1)
    columns = {"capelin_biomass": biomass, "capelin_yield": landed, "capelin_effort": effort}
    for name, first in (("cod", 3), ("herring", 0)):
        years = np.unique(data[name].dropna(subset="f")["year"])
        found = fished_history(name, *assessed(data[name], first, years, f"{data._place}, table {name}"), first)
        columns |= {column: pd.Series(values, years) for column, values in found.items()}
    table = pd.DataFrame(columns).dropna().sort_index()
    table = table[table.index.isin(allowed + 1)].tail(YEARS)
    return table[table.index + np.arange(len(table))[::-1] == table.index.max()]
