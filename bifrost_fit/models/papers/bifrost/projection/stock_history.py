"""The assessed cod and herring, as the data of their sub-models and the pools of what those leave unexplained.

Pool year y is the model year from 1 October y. Its cod, herring and temperatures are those of calendar year y + 1.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.management.protocol import Pool
from bifrost_fit.models.common.assessed import Assessed, assessed
from bifrost_fit.models.common.grids import grid
from bifrost_fit.models.common.regression import Cases, cases, log_ratio
from bifrost_fit.models.papers.bifrost.inputs import CodYear, cod_assessment, year_classes
from bifrost_fit.models.papers.bifrost.projection.submodels import FIRST_COD_AGE, CodForm, Curves, on_herring


def temperatures(table: pd.DataFrame, years: np.ndarray, place: str) -> dict[str, np.ndarray]:
    """Return three measures of temperature by year.

    They are the mean of the year, the mean of August to October, and the warming: the mean of August to December less
    that of January to April.
    """
    monthly = grid(table, "temperature_c", {"month": range(1, 13), "year": years})
    if (gaps := np.isnan(monthly).any(axis=0)).any():
        raise InputError(f"{place}: months are missing in {spans(years[gaps])}. Give all twelve for those years.")
    return {
        "temperature": monthly.mean(axis=0),
        "autumn_temperature": monthly[7:10].mean(axis=0),
        "warming": monthly[7:].mean(axis=0) - monthly[:4].mean(axis=0),
    }


class Tables(NamedTuple):
    """These tables hold what no parameter changes.

    The stocks have one year more than the pools: the year of the first survey.
    """

    cod: CodYear
    cod_catch_weight: np.ndarray
    cod_classes: np.ndarray
    """At age 3. The first was born two years before the first survey."""
    cod_assessed: np.ndarray
    """Whether the cod born in each pool year have reached the assessment."""
    herring: Assessed
    herring_catch_weight: np.ndarray
    long_herring: Assessed
    """Every year of its table up to the last survey, for its sub-models."""
    temperatures: dict[str, np.ndarray]

    @classmethod
    def of(cls, data: Data, surveys: np.ndarray, young_weights: tuple[float, ...] | None) -> "Tables":
        """Return the tables for a fit to these survey years."""
        data._require(("herring", "temperature"), "a projection", "Add it, and fit again.")
        place, herring = data._place, data["herring"]
        classes, known = year_classes(data["cod"], np.arange(surveys[0] - 2, surveys[-1] + 1), place)
        held, where = np.unique(herring["year"][herring["year"] <= surveys[-1]]), f"{place}, table herring"
        return cls(
            cod_assessment(data["cod"], surveys, young_weights, place, []),
            assessed(data["cod"], FIRST_COD_AGE, surveys, f"{place}, table cod")[1],
            classes,
            known[3:],
            *assessed(herring, 0, surveys, where),
            assessed(herring, 0, held, where)[0],
            temperatures(data["temperature"], surveys[1:], f"{place}, table temperature"),
        )  # type: ignore[call-arg]

    def usual_cod(self) -> np.ndarray:
        """Return the mean weight of cod at each age, in kg."""
        return self.cod.stock.weight.mean(axis=1, keepdims=True)

    def coming(self, at: int) -> np.ndarray:
        """Return the cod aged 0, 1 and 2 at the start of a pool year, as their numbers at age 3."""
        return self.cod_classes[at : at + 3][::-1]

    def pool_labels(self) -> dict[str, Pool]:
        """Return the ages and bounds of the pools of cod, herring, temperature and recruitment residuals."""
        cod, herring = tuple(self.cod.ages.tolist()), tuple(range(len(self.herring.number)))
        recorded = {f"cod_{name}": cod for name in ("f", "process_error", "catch_weight")}
        recorded |= {f"herring_{x}": herring for x in ("f", "process_error", "catch_weight", "weight", "maturity", "m")}
        return {
            **dict.fromkeys(self.temperatures, Pool((), -10, 30)),
            **{f"{stock}_recruitment_residual": Pool((), upper=20) for stock in ("capelin", "cod", "herring")},
            **{f"cod_{name}_residual": Pool(cod) for name in ("weight", "maturity")},
            "cod_natural_mortality": Pool(cod, 0, 20),
            "cod_svalbard_share": Pool((2, *cod), 0, 1),
            **{f"recorded_{name}": Pool(ages, recorded=True) for name, ages in recorded.items()},
        }


class StockPast:
    """This is the history of the cod and the herring in the pool years, at one set of parameters.

    `eaten` is the Mt of capelin in the calendar year before each, and `fed` says where that rests on data. `born` are
    the cod year classes, at the age at which they are drawn.
    """

    def __init__(self, form: CodForm, tables: Tables, eaten: np.ndarray, fed: np.ndarray, born: np.ndarray) -> None:
        self.form, self.tables, self._fed, self._born = form, tables, fed, born
        self.cod = Assessed(*(field[:, 1:] for field in tables.cod.stock))
        self.herring = Assessed(*(field[:, 1:] for field in tables.herring))
        self._on_cod = form.on_recruits(self.cod, tables.temperatures["autumn_temperature"])
        self._on_weight = form.on_weight(Assessed(*(field[:, :-1] for field in tables.cod.stock)), eaten)
        self._on_maturity = [tables.temperatures["temperature"], self.cod.biomass()]

    def cases(self) -> dict[str, Cases]:
        """Return the data to which each sub-model is fitted."""
        cod, herring, always = self.cod, self.tables.long_herring, np.ones_like(self._fed)
        data = {
            "cod_recruitment": cases(self._born, self.tables.cod_assessed, self._on_cod, cod.ssb()),
            "herring_recruitment": cases(herring.number[0], herring.number[0] > 0, ssb=herring.ssb()),
        }
        for age, weight in enumerate(cod.weight if self.form.paper else np.log(cod.weight), FIRST_COD_AGE):
            data[f"cod_weight_{age}"] = cases(weight, self._fed, self._on_weight)
        for age, (weight, maturity) in enumerate(zip(cod.weight, cod.maturity, strict=True), FIRST_COD_AGE):
            data[f"cod_maturity_{age}"] = cases(maturity, always, [*self._on_maturity, weight])
        if not self.form.paper:
            held, crowd = np.ones(herring.number.shape[1], bool), on_herring(herring.number)
            for kind, rows in (("weight", np.log(herring.weight.clip(1e-6))), ("maturity", herring.maturity)):
                data |= {f"herring_{kind}_{age}": cases(row, held, crowd) for age, row in enumerate(rows)}
        return data

    def size_cases(self) -> dict[str, Cases]:
        """Return the data to which the sub-models of capelin size are fitted."""
        raise NotImplementedError

    def residuals(self, curves: Curves) -> dict[str, np.ndarray]:
        """Return the residuals of the sub-models: what these curves leave unexplained."""
        cod, herring, weight = self.cod, self.herring, curves.cod_weight.linear(self._on_weight)
        return {
            "cod_recruitment_residual": log_ratio(self._born, curves.cod.recruits(cod.ssb(), self._on_cod)),
            "herring_recruitment_residual": log_ratio(herring.number[0], curves.herring.recruits(herring.ssb())),
            "cod_weight_residual": self.form.weight_residual(weight, cod.weight, self.tables.usual_cod()),
            "cod_maturity_residual": cod.maturity - curves.cod_maturity.linear([*self._on_maturity, cod.weight]),
        }

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the values of every pool, by name."""
        tables = self.tables
        recorded = {
            "cod_f": self.cod.f,
            "cod_process_error": tables.cod.stock.process_error(),
            "cod_catch_weight": tables.cod_catch_weight[:, 1:] / self.cod.weight,
            "herring_process_error": tables.herring.process_error(),
            "herring_catch_weight": tables.herring_catch_weight[:, 1:],
            **{f"herring_{name}": getattr(self.herring, name) for name in ("f", "weight", "maturity", "m")},
        }
        return {
            **tables.temperatures,
            **residuals,
            "cod_natural_mortality": self.cod.m,
            "cod_svalbard_share": tables.cod.svalbard[:, 1:],
            **{f"recorded_{name}": values for name, values in recorded.items()},
        }
