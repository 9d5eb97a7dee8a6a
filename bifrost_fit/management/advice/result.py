"""An advice, as the user holds it."""

import json
import math
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bifrost_fit.core.display import DOUBTED, tagged
from bifrost_fit.management.advice.protocol import CAVEAT
from bifrost_fit.storage.frames import Stored, table_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY_PREFIX = "advice_"
TABLES = ("chain", "outcomes", "errors", "surveys", "way", "options", "fan", "costs")
METHODS = {"official": "the official method", "estimated": "our method", "common": "our model with common errors"}
"""These are the names of the methods in words, by the value of `errors`."""
COLUMNS = {"official": "official", "estimated": "ours", "common": "common"}
STAGES = {
    "maturing": "Maturing, 1 October",
    "natural deaths": "− natural deaths",
    "eaten": "− eaten by cod, January–March",
    "caught": "− caught",
    "spawners": "Spawners, 1 April",
    "spawners on the survey's scale": "The same, on the survey's scale",
}
_MIXED = (
    "An earlier release made this advice, from the model's stock with the official errors. That mixture can understate "
    "the risk severalfold. Advise again."
)
_SURVEYS_SHOWN = 6
_FIGURES = (
    *("year", "stock", "catch_kt", "catch_se_kt", "median_ssb_kt", "lower_ssb_kt", "upper_ssb_kt", "risk"),
    *("unfished_median_ssb_kt", "unfished_risk", "limit_kt", "probability", "replicates", "seed", "draws"),
)


class Advice(Stored):
    """An advice gives the catch for the winter after one survey. Amounts are in thousand tonnes."""

    @property
    def catch_kt(self) -> float:
        """Return the advised catch. It is 0 where the limit is not safe even without a fishery."""
        return float(self.dataset.attrs["catch_kt"])

    @property
    def median_ssb_kt(self) -> float:
        """Return the median spawning stock after the advised catch, on the survey's scale."""
        return float(self.dataset.attrs["median_ssb_kt"])

    def summary(self) -> dict[str, Any]:
        """Return every figure, and what it rests on, in JSON's types. Lower and upper are the 5% and 95% points."""
        about = self.dataset.attrs
        figures = {name: np.asarray(about[name]).item() for name in _FIGURES} | json.loads(about["facts"])
        figures |= {"errors": about.get("errors", "common")}  # the only kind that an earlier release had
        figures |= {f"{row.errors}_catch_kt": row.catch_kt for row in table_of(self.dataset, "errors").itertuples()}
        if "method" in about:  # earlier releases did not have these
            figures |= {name: np.asarray(about[name]).item() for name in ("method", "blim_kt", "blim_risk")}
        for row in table_of(self.dataset, "outcomes").itertuples():
            figures |= {f"{row.method}_risk": row.risk, f"{row.method}_blim_risk": row.blim_risk}
        figures |= {"simulated": bool(about["simulated"]), "trusted": self.trusted}
        return figures | {"warnings": [x._asdict() for x in self.warnings]}

    def risk_curve(self) -> pd.DataFrame:
        """Return the probability of a spawning stock below the limit, by catch, with its Monte Carlo error."""
        return self.dataset[["risk", "risk_se"]].to_dataframe().reset_index()

    def plot(self) -> "Figure":
        """Return a figure of the risk against the catch."""
        from bifrost_fit.plots import projections

        return projections.risk_curves([self.dataset])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the advice sheet, by name. An advice from an earlier release has none."""
        return {name: table_of(self.dataset, name) for name in TABLES if name in self.dataset.dims}

    def _sentence(self) -> str:
        """Return the advice as a sentence. The catch is rounded down, since a larger one would exceed the risk."""
        x = self.summary()
        marks = ", on simulated data" * x["simulated"] + DOUBTED * (not self.trusted)
        catch = f"at most {math.floor(x['catch_kt'])} kt of {x['stock']}" if x["catch_kt"] >= 1 else f"no {x['stock']}"
        return f"Advice from the survey of {x['year']}{marks}: catch {catch} in January–March {x['year'] + 1}."

    def _which(self) -> str:
        """Return a sentence on the method that set the catch, and on what the others give."""
        x = self.summary()
        if "method" not in x:
            mixed = x["errors"] == "official" and not x.get("predation")
            return _MIXED if mixed else f"An earlier release made this advice, under the {x['errors']} errors."
        others = {
            METHODS[row.errors]: math.floor(row.catch_kt)
            for row in table_of(self.dataset, "errors").itertuples()
            if row.errors != x["method"]
        }
        if x["errors"] == "official" and others and not any(others.values()):
            return "Both methods give no catch."
        own = f"{METHODS[x['method']]} (Monte Carlo error {x['catch_se_kt']:.1f} kt)"
        lead = "It is the lower of two, and comes from" if x["errors"] == "official" and others else "It comes from"
        return " ".join([f"{lead} {own}.", *(f"{words.capitalize()} gives {kt} kt." for words, kt in others.items())])

    def _outcome(self) -> list[str]:
        """Return a sentence for each method, on the spawners after the advised catch."""
        x = self.summary()
        outcomes = table_of(self.dataset, "outcomes").to_dict("records") or [x | {"method": ""}]
        lines = []
        for y in outcomes:
            lead = f"By {METHODS[y['method']]} the" if y["method"] else "The"
            line = (
                f"{lead} spawning stock is then {y['median_ssb_kt']:.0f} kt (90%: {y['lower_ssb_kt']:.0f}–"
                f"{y['upper_ssb_kt']:.0f}), with a risk of {y['risk']:.1%} of under {x['limit_kt']:g} kt"
            )
            if "blim_risk" in y:
                line += f", and of {y['blim_risk']:.1%} of under Blim, {x['blim_kt']:g} kt"
            lines.append(f"{line}.")
        return [*lines, f"The risk allowed is {100 * (1 - x['probability']):.3g}%."]

    def _caveats(self) -> list[str]:
        return [notice.message for notice in self.warnings if notice.code == CAVEAT]

    def _chain(self) -> pd.DataFrame:
        """Return the methods side by side, in whole kt. The catch is rounded down, as the advice is."""
        chain = table_of(self.dataset, "chain").set_index("stage")
        chain.loc["caught"] = np.floor(chain.loc["caught"] + 1e-9)
        chain = chain.rename(index=STAGES, columns=lambda name: COLUMNS[name.removesuffix("_kt")])
        return chain.round().astype(int).rename_axis("Means, kt").reset_index()

    def _shown_tables(self) -> list[pd.DataFrame]:
        tables = [self._chain()] if "chain" in self.dataset.dims else []
        if "surveys" in self.dataset.dims:
            tables.append(table_of(self.dataset, "surveys").tail(_SURVEYS_SHOWN).round(1))
        return tables

    def __repr__(self) -> str:
        words = "\n".join([self._sentence(), self._which(), *self._outcome()])
        tables = [table.to_string(index=False) for table in self._shown_tables()]
        return "\n".join(["\n\n".join([words, *tables]), *map(tagged, self.warnings)])

    def _repr_html_(self) -> str:
        lines = [self._sentence(), self._which(), *self._outcome(), *map(tagged, self.warnings)]
        tables = [table.to_html(index=False) for table in self._shown_tables()]
        return "".join([*(f"<p>{escape(line)}</p>" for line in lines), *tables])
