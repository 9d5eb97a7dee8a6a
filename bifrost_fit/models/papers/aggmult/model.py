"""The Aggmult model on the host: tables to arrays, and labels for what the kernel returns."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.observations import Observed, Zeros, observe
from bifrost_fit.models.papers.aggmult import groups, inputs
from bifrost_fit.models.papers.aggmult.appendix import Appendix
from bifrost_fit.models.papers.aggmult.groups import AGE, MEASURES, STOCKS, UNITS, size_name
from bifrost_fit.models.papers.aggmult.history import History
from bifrost_fit.models.papers.aggmult.kernel import GROWN, AggmultKernel, Arrays
from bifrost_fit.models.papers.aggmult.parameters import PARAMETERS
from bifrost_fit.models.papers.aggmult.projector import AggmultProjector

FEWEST_SURVEYS = 8


class AggmultOptions(Options):
    """These are the options of the Aggmult model."""

    predator_prey_ratio: float = Field(groups.PREDATOR_PREY_RATIO, ge=2, le=10)
    """The assumed ratio of lengths from which a fish is fully suitable as prey. At one less it is not eaten."""
    winter_share: float = Field(0.5, ge=0, le=1)
    """The assumed share of landings marked "annual" that was spawners caught in January to March."""
    young_mortality: Literal["mean", "yearly"] = "mean"
    """The residual mortality under the recruiting age: the mean over years or, as in the paper, each year's own."""
    zeros: Zeros = "censor"


class Aggmult(TableModel):
    """Plankton, cod, herring and capelin by age, with growth, recruits and mortality estimated year by year.

    ``Aggmult(data, years=(1972, 2014), **options)``; `years` are the first and the last capelin survey used.
    """

    name = "aggmult"
    needs = ("capelin_survey", "capelin_catch", "capelin_landings", "cod", "herring")
    Options = AggmultOptions
    options: AggmultOptions

    @staticmethod
    def appendix(*, plankton_scaling: float = 2) -> Any:
        """Return the paper's own estimates at its scaling 2 or 5, for `simulate` and `pools` in place of a fit."""
        return Appendix(plankton_scaling)

    def _year_limits(self) -> YearLimits:
        return self._years_of("cod", "herring", "capelin_survey")

    def _build(self) -> None:
        place, notices = self._place, self.notices
        surveys = np.arange(self.years[0], self.years[1] + 1)
        years = surveys[:-1]
        if len(surveys) < FEWEST_SURVEYS:
            raise InputError(
                f"{place}: {spans(surveys)} is too short for year classes. Use {FEWEST_SURVEYS} years or more."
            )
        survey = capelin.bridged(capelin.survey_arrays(self._table("capelin_survey"), surveys), surveys, place, notices)
        stocks = [inputs.assessed_stock(self.data[STOCKS[stock]], stock, surveys, place) for stock in range(2)]
        fish = inputs.joined([*stocks, inputs.capelin_stock(survey, place)])
        fishing = inputs.fishing(fish.f, *capelin.catches(self.data, surveys, self.options.winter_share, notices))
        self._notice(
            "assumption",
            "The plankton, the suitabilities, the sizes at age 0 and the lengths of cod and herring are assumptions, "
            "not estimates. All predation rests on them, and no error includes them. Compare plankton_scaling 2 and 5.",
        )

        surveyed, index = survey.held[:-1] & survey.held[1:], np.arange(len(years))
        ahead = np.append(surveyed, [False, False])
        classes = np.stack([index < len(years) - 3, index < len(years) - 1, surveyed & ahead[1:-1] & ahead[2:]])
        if not classes.all(axis=0).any():
            raise InputError(f"{place}, table capelin_survey: no four surveys in a row. Add some, or use other years.")
        pairs = [x[..., part] for x in (fish.number, fish.size) for part in (slice(None, -1), slice(1, None))]
        follow = np.full(len(years), self.options.young_mortality == "yearly")
        history = self._padded(History._make([*pairs, fishing, index < len(years) - 1, classes, follow]))
        year, known, modelled = self._padded((years, surveyed, np.ones_like(surveyed)))

        self.cells = {}
        observed = self._observations(fish, year, surveyed)
        usual = fish.size.mean(axis=-1)
        table = groups.size_table(usual[0], self.options.predator_prey_ratio)
        self.arrays = Arrays(table, usual[1, AGE[:, 0] == 1], history, observed)
        self.parameters, self.kernel = PARAMETERS, AggmultKernel()
        self.series = _series_labels(year, np.stack([modelled, modelled, known]), history.classes_known)

    def _observations(self, fish: inputs.Stock, year: np.ndarray, surveyed: np.ndarray) -> dict[str, Observed]:
        values = {}
        for measure, stock in groups.GROWING:
            name, rows = size_name(measure, stock), np.arange(len(AGE))[GROWN[stock]]
            both = fish.measured[rows, :-1] & fish.measured[rows + 1, 1:]
            values[name] = np.where(both, fish.size[measure, rows + 1, 1:], np.nan)
            title = f"Mean {MEASURES[measure]} of {STOCKS[stock]}, 1 October"
            self.cells[name] = Cells(title, UNITS[measure], {"year": year + 1, "age": AGE[rows + 1]})
        aged_three, aged_four = fish.number[groups.CAPELIN][3:5]
        values["survey"] = np.where(surveyed & (aged_three[:-1] > 0), aged_four[1:], np.nan)
        self.cells["survey"] = Cells("Capelin aged 4 in the survey", "billions", {"year": year + 1})
        observed = {}
        for name, cells in values.items():
            observed[name], notices = observe(name, cells, self.options.zeros)
            self.notices += notices
        return self._padded(observed)

    def projector(self, estimates: Mapping[str, float], options: Mapping[str, Any]) -> AggmultProjector:
        """Return this model at these estimates, ready for the simulation engine."""
        return AggmultProjector(self._fitted(estimates), options)

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        notices = []
        for stock in STOCKS:
            labels = self.series[f"{stock}_residual_mortality"]
            if (negative := labels.known & (series[f"{stock}_residual_mortality"] < 0)).any():
                message = (
                    f"Residual {stock} mortality is negative in {negative.sum()} of {labels.known.sum()} years: "
                    f"{spans(labels.year[negative])}. The model removes more fish there than the tables allow."
                )
                notices.append(Notice("negative_residual_mortality", message))
        return notices + capelin.both_caps(series, self.series)


def _series_labels(year: np.ndarray, known: np.ndarray, classes: np.ndarray) -> dict[str, Series]:
    labels = {}
    for at, (stock, ages) in enumerate(zip(STOCKS, ("3+", "1–2", "1+"), strict=True)):
        name, held = stock.capitalize(), known[at]
        labels[f"{stock}_biomass"] = Series(f"{name} aged {ages}, 1 October", "Mt", year, held)
        labels[f"{stock}_recruits"] = Series(f"{name} aged 0, 1 July", "billions", year + 1, classes[at])
        if stock != "herring":
            labels[f"{stock}_ssb"] = Series(f"{name} spawning stock, 1 April", "Mt", year + 1, held)
            labels[f"{stock}_half_value"] = Series(f"Half value of {stock} recruitment", "Mt", year + 1, classes[at])
        title = f"Residual {stock} mortality, from 1 October"
        labels[f"{stock}_residual_mortality"] = Series(title, "1/quarter", year, held, False)
    for measure, at in groups.GROWING:
        title = f"Growth of {STOCKS[at]} at {groups.REFERENCE[measure, at]:g} {UNITS[measure]}, from 1 October"
        labels[f"{size_name(measure, at)}_rate"] = Series(title, f"{UNITS[measure]}/quarter", year, known[at], False)
    return labels | {
        "cod_catch": Series("Cod caught, from 1 October", "Mt", year, known[0]),
        "capelin_eaten": Series("Capelin eaten by cod and herring, from 1 October", "Mt", year, known[2]),
        "plankton": Series("Plankton (assumed), 1 October", "Mt", year, known[0]),
        "winter_catch_not_taken": Series("Catch of spawners beyond the cap", "Mt", year + 1, known[2], False),
        "immature_catch_not_taken": Series("Immature catch beyond the cap", "billions", year + 1, known[2], False),
    }
