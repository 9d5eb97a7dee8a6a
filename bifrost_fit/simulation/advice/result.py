"""An advice, as the user holds it."""

import json
import math
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bifrost_fit.core.display import DOUBTED, tagged
from bifrost_fit.storage.frames import Stored, table_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY_PREFIX = "advice_"
TABLES = ("errors", "surveys", "way", "options", "fan", "costs")
_SURVEYS_SHOWN = 6
_FIGURES = (
    *("year", "stock", "catch_kt", "catch_se_kt", "median_ssb_kt", "lower_ssb_kt", "upper_ssb_kt", "risk"),
    *("unfished_median_ssb_kt", "unfished_risk", "limit_kt", "probability", "replicates", "seed", "draws"),
)


class Advice(Stored):
    """The catch for the winter after one survey. Amounts are in thousand tonnes."""

    @property
    def catch_kt(self) -> float:
        """The advised catch. It is 0 where the limit is not safe even without a fishery."""
        return float(self.dataset.attrs["catch_kt"])

    @property
    def median_ssb_kt(self) -> float:
        """The median spawning stock after that catch."""
        return float(self.dataset.attrs["median_ssb_kt"])

    def summary(self) -> dict[str, Any]:
        """Every figure, and what it rests on, in JSON's types. Lower and upper are the 5% and 95% points."""
        about = self.dataset.attrs
        figures = {name: np.asarray(about[name]).item() for name in _FIGURES} | json.loads(about["facts"])
        figures |= {"errors": about.get("errors", "common")}  # the only kind that an earlier release had
        figures |= {f"{row.errors}_catch_kt": row.catch_kt for row in table_of(self.dataset, "errors").itertuples()}
        figures |= {"simulated": bool(about["simulated"]), "trusted": self.trusted}
        return figures | {"warnings": [x._asdict() for x in self.warnings]}

    def risk_curve(self) -> pd.DataFrame:
        """The probability of a spawning stock below the limit, by catch, with its Monte Carlo error."""
        return self.dataset[["risk", "risk_se"]].to_dataframe().reset_index()

    def plot(self) -> "Figure":
        """The risk against the catch."""
        from bifrost_fit.plots import projections

        return projections.risk_curves([self.dataset])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of the advice sheet, by name. An advice from an earlier release has none."""
        return {name: table_of(self.dataset, name) for name in TABLES if name in self.dataset.dims}

    def _sentence(self) -> str:
        """The catch is rounded down, since a larger one would pass the risk."""
        x = self.summary()
        marks = ", on simulated data" * x["simulated"] + DOUBTED * (not self.trusted)
        catch = f"at most {math.floor(x['catch_kt'])} kt of {x['stock']}" if x["catch_kt"] >= 1 else f"no {x['stock']}"
        return f"Advice from the survey of {x['year']}{marks}: catch {catch} in January–March {x['year'] + 1}."

    def _outcome(self) -> list[str]:
        x = self.summary()
        lines = [
            f"The spawning stock is then {x['median_ssb_kt']:.0f} kt (90%: {x['lower_ssb_kt']:.0f}–"
            f"{x['upper_ssb_kt']:.0f}), and below {x['limit_kt']:g} kt with probability {x['risk']:.3f} "
            f"(allowed: {1 - x['probability']:.3g}).",
            f"With no catch it is {x['unfished_median_ssb_kt']:.0f} kt, and the risk {x['unfished_risk']:.3f}.",
        ]
        others = [kind for kind in ("official", "estimated") if kind != x["errors"] and f"{kind}_catch_kt" in x]
        also = "".join(f" Under the {kind} errors it is {math.floor(x[f'{kind}_catch_kt'])} kt." for kind in others)
        own = f"This advice is under the {x['errors']} errors (Monte Carlo error {x['catch_se_kt']:.1f} kt)."
        return [*lines[: 1 + bool(x["catch_kt"])], own + also]

    def _surveys(self) -> pd.DataFrame:
        return table_of(self.dataset, "surveys").tail(_SURVEYS_SHOWN).round(1)

    def __repr__(self) -> str:
        surveys = [self._surveys().to_string(index=False)] * ("surveys" in self.dataset.dims)
        return "\n".join([self._sentence(), *self._outcome(), *surveys, *map(tagged, self.warnings)])

    def _repr_html_(self) -> str:
        lines = [self._sentence(), *self._outcome(), *map(tagged, self.warnings)]
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + self._surveys().to_html(index=False)
