"""The tables that lie beside the advice sheet of an assessment, for R or a spreadsheet."""

from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment import landings
from bifrost_fit.models.common.grids import grid
from bifrost_fit.studies.result import Studies, held

_SERIES = {"recruits": "recruitment", "ssb": "SSB", "fbar": "F", "biomass": "TBiomass"}


def _reported_catch(model: Any, years: np.ndarray) -> dict[str, np.ndarray]:
    """Return the weights of the catch as it was reported. A year with an age missing has none."""
    table, axes = model.data["stock_catch"], {"year": years, "age": model.kernel.ages}
    number, weight = (grid(table, name, axes) for name in ("number", "catch_weight"))
    if not model.series["catch"].known[model.arrays.active][-1]:
        number[-1] = np.nan
    is_caught = np.isin(model.kernel.ages, table["age"])

    def total(weights: np.ndarray) -> np.ndarray:
        return np.where(number == 0, 0.0, number * weights)[:, is_caught].sum(axis=1)

    landed = np.full(len(years), np.nan)
    if landings.TABLE in model.data:
        landed = total(landings.Landings.of(model.data, years, model.kernel.ages).for_each_fish(weight))
    return {"catches": total(weight), "landings": landed, "discards": np.maximum(total(weight) - landed, 0.0)}


def standard_graphs(fit: Estimate, assessment_year: int) -> pd.DataFrame:
    """Return the assessment by year, with the columns of ICES's Stock Assessment Graphs."""
    model: Any = fit.model
    history, years = fit.history().set_index(["quantity", "year"]), np.arange(model.years[0], model.years[1] + 1)
    table = pd.DataFrame({"AssessmentYear": assessment_year, "Year": years})
    for quantity, name in _SERIES.items():
        rows = history.loc[quantity].reindex(years if quantity != "fbar" else years[years < assessment_year])
        for lead, column in (("low_", "lower"), ("", "value"), ("high_", "upper")):
            table[lead + name] = rows[column].reindex(years).to_numpy()
    return table.assign(
        **_reported_catch(model, years),
        Fage="{}-{}".format(*model.kernel.stock.fbar),
        recruitment_age=model.kernel.ages[0],
        units=model.series["catch"].unit,
        stockSizeDescription="SSB",
        stockSizeUnits=model.series["ssb"].unit,
        fishingPressureDescription="F",
        fishingPressureUnits="per year",
    )


def tables(fit: Estimate, studies: Studies) -> dict[str, pd.DataFrame]:
    """Return the standard graphs, and every table of every study, by the name of its file."""
    found = {"standard_graphs": standard_graphs(fit, int(studies["catch_options"].attrs["year"]) - 1)}
    for name, study in held(studies).items():
        found |= {f"{name}_{part}".removesuffix("_summary"): table for part, table in study.tables().items()}
    return found
