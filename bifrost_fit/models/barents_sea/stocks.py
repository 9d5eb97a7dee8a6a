"""The three stocks of the sea. Each is the model that would fit it alone, on its own tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.options import parse_options
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.base import YearLimits
from bifrost_fit.models.assessment import inputs
from bifrost_fit.models.assessment.model import Assessment
from bifrost_fit.models.assessment.options import AssessmentOptions
from bifrost_fit.models.barents_sea.settings import default_settings
from bifrost_fit.models.bifrost_state_space.model import BifrostStateSpace
from bifrost_fit.models.papers.bifrost.inputs import CodYear, cod_assessment


def table_names(stock: str) -> tuple[str, str, str]:
    """Return the names of the catch, the biology and the surveys of the cod or of the herring."""
    return f"{stock}_catch", f"{stock}_biology", f"{stock}_survey"


def assessment_tables(data: Data, stock: str) -> Data:
    """Return the tables of the cod or of the herring, under the names that `Assessment` takes."""
    catch, biology, survey = (data[name] for name in table_names(stock))
    if "m" not in biology:
        raise InputError(f"{data._place}, table {stock}_biology: it has no column m. Add the natural mortality.")
    tables = {
        "stock_catch": catch.rename(columns={"number_billions": "number", "catch_weight_kg": "catch_weight"}),
        "stock_biology": biology[["year", "age", "weight_kg", "maturity", "m"]].rename(columns={"weight_kg": "weight"}),
        "stock_survey": survey,
    }
    return Data(tables, source=data.source, simulated=data.simulated)


def assessment_of(data: Data, stock: str, years: tuple[int, int], given: Mapping[str, Any]) -> Assessment:
    """Return the assessment of the cod or of the herring. It starts in the first of `years` that it has data for."""
    parse_options(AssessmentOptions, given, f"option of the {stock}")
    if given.get("number_unit") not in (None, "billions"):
        raise InputError(f"The {stock} takes no number_unit: the headings of {stock}_catch state it. Leave it out.")
    if given.get("configuration"):
        raise InputError(
            f"The {stock} takes no configuration: such a file knows the fleets by their order, and {stock}_survey has "
            "none. Give the settings by their plain names, and those of a fleet under fleets."
        )
    tables = assessment_tables(data, stock)
    try:
        settings = default_settings(inputs.sources(tables), stock)
        fleets = settings["fleets"]
        for name, own in given.get("fleets", {}).items():
            fleets[name] = fleets.get(name, {}) | own
        settings |= {**given, "fleets": fleets, "number_unit": "billions"}
        return Assessment(tables, years=(max(years[0], first_and_last(data, stock)[0]), years[1]), **settings)
    except InputError as error:
        raise InputError(f"The {stock}: {str(error).replace('stock_', f'{stock}_')}") from None


def first_and_last(data: Data, stock: str) -> tuple[int, int]:
    """Return the years that the tables of the cod or the herring allow. The last may lack its catch and biology."""
    catch, biology, survey = (data[name] for name in table_names(stock))
    caught = catch["year"][catch["number_billions"] > 0]
    if caught.empty:
        raise InputError(f"{data._place}, table {stock}_catch: it has no catch above 0. Add the catches.")
    weighed = biology["year"].max() + (biology["year"].max() >= caught.max())
    last = min(max(catch["year"].max(), survey["year"].max()), weighed)
    return int(max(caught.min(), biology["year"].min())), int(last)


def cod_table(cod: Assessment, log_states: np.ndarray, svalbard_share: np.ndarray) -> pd.DataFrame:
    """Return the table `cod` that these states of the assessment give."""
    stock, rows = cod.kernel.stock, cod.arrays.at(cod.arrays.active).rows
    log_number, log_f = np.split(log_states[: len(rows.m)] @ stock.vector_to_ages().T, 2, axis=1)
    columns = {
        "number_billions": np.exp(log_number),
        "weight_kg": rows.weight,
        "maturity": rows.maturity,
        "f": np.exp(log_f) * stock.is_fished * rows.effort[:, None],
        "m": rows.m,
        "catch_weight_kg": rows.catch_weight,
        "svalbard_share": svalbard_share,
    }
    index = pd.MultiIndex.from_product([range(cod.years[0], cod.years[1] + 1), stock.ages], names=["year", "age"])
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index).reset_index()


class CapelinOfTheSea(BifrostStateSpace):
    """The capelin's own model, with the cod and the herring that the sea hands it in place of the tables.

    Where the states supply the predators, these cod only weigh the ages in a sum of stomachs.
    """

    needs = ("capelin_survey", "capelin_catch", "capelin_landings")  # type: ignore[assignment]

    def __init__(
        self,
        data: Data,
        years: tuple[int, int],
        options: Mapping[str, Any],
        replicate: int,
        *,
        cod: pd.DataFrame,
        herring_until: int,
    ) -> None:
        """The table `herring` is read for the years before `herring_until`."""
        self._cod_table, self._herring_until = cod, herring_until
        self._bind(data, years, options, replicate, rows=0)

    def _year_limits(self) -> YearLimits:
        return {"capelin_survey": surveyed_years(self.data)}

    def _cod(self, years: np.ndarray) -> CodYear:
        self.cod = cod_assessment(self._cod_table, years, None, self._place, self.notices)
        return self.cod

    def _young_herring(self, years: np.ndarray) -> np.ndarray:
        from_table = years[years < self._herring_until]
        if not from_table.size:
            return np.zeros(len(years))
        remedy = "Add it; or let the herring of the states act, from the first year of the capelin."
        self.data._require(["herring"], f"the capelin's recruitment in {from_table[0]} to {from_table[-1]}", remedy)
        return np.pad(super()._young_herring(from_table), (0, len(years) - len(from_table)))


def surveyed_years(data: Data) -> tuple[int, int]:
    """Return the years of the first survey of capelin by length, and of the last of either kind."""
    last = max(data[name]["year"].max() for name in ("capelin_survey", "capelin_survey_by_age") if name in data)
    return int(data["capelin_survey"]["year"].min()), int(last)
