"""`Assessment`: a stock's catches, surveys and biology, bound to the kernel."""

import copy
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import SUSPECT, InputError, Notice
from bifrost_fit.core.files import one_file
from bifrost_fit.data.dataset import Data, Tables, read_data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.parameters import Parameters
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.assessment import inputs, starts, timing
from bifrost_fit.models.assessment.configuration import read_configuration
from bifrost_fit.models.assessment.kernel import ALL, BLANK, AssessmentKernel
from bifrost_fit.models.assessment.misfits import leaps_in_catch, misfit_notices
from bifrost_fit.models.assessment.monitoring import AssessmentMonitoring
from bifrost_fit.models.assessment.options import BILLION, AssessmentOptions
from bifrost_fit.models.assessment.settings import resolved
from bifrost_fit.models.assessment.structure import extra_sigma_names, kernel_of, scale_names
from bifrost_fit.models.assessment.weights import TABLE as WEIGHTS
from bifrost_fit.models.assessment.weights import extra_sigma_places, observation_weights
from bifrost_fit.statespace.extension.offers import Effect, Offering
from bifrost_fit.statespace.fishing import OneStock
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fishing import BIOLOGY, POOL_RANGES, AgeStructuredFishing
from bifrost_fit.stocks.age_structured.inputs import CATCHABILITY, NATURAL_MORTALITY, RECRUITS, Rows

_MASS = {"ones": "kg", "thousands": "t", "millions": "kt", "billions": "Mt"}
_FEWEST_YEARS = 4
_HEAVIEST_KG, _LARGEST_MT = 1000, 100
"""No assessed fish is so heavy on average, and no stock so large."""


class Assessment(TableModel, Offering):
    """The state-space assessment by age, as in SAM: ``Assessment("folder", configuration="conf.cfg")``.

    `data` are the tables stock_catch, stock_biology and stock_survey, or a folder of Lowestoft files that holds them.
    `weights` are those of the observations: a frame or a file with fleet, year, age and weight. The options are in
    docs/assessment.md.
    """

    name = "assessment"
    needs = ("stock_catch", "stock_biology", "stock_survey")
    Options = AssessmentOptions
    no_forecast = ""
    kernel: AssessmentKernel
    arrays: Years

    def __init__(
        self,
        data: Data | str | PathLike[str],
        *,
        years: Sequence[int] | None = None,
        weights: pd.DataFrame | str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        data = read_data(data) if isinstance(data, str | PathLike) else data
        if weights is not None and isinstance(data, Data):
            if isinstance(weights, str | PathLike):
                weights = one_file(Path(weights), [*filter(None, [data._folder]), Path()], "weights")
            data = data.replace(**{WEIGHTS: weights})
        super().__init__(data, years=years, **options)

    def derive(self, *, data: Data | None = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on other data or fewer years. Data that have no weights of their own get these."""
        if isinstance(data, Data) and WEIGHTS in self.data and WEIGHTS not in data:
            data = data.replace(**{WEIGHTS: self.data[WEIGHTS]})
        return super().derive(data=data, years=years, replicate=replicate)

    def _year_limits(self) -> YearLimits:
        catch, biology, survey = (self.data[name]["year"] for name in self.needs)
        first, last = self.data["stock_catch"].query("number > 0")["year"].agg(["min", "max"]).fillna(catch.min())
        return {
            "stock_catch": (int(first), int(max(last, catch.max(), survey.max()))),
            "stock_biology": (int(biology.min()), int(biology.max() + (biology.max() >= last))),
        }

    def _configuration(self) -> Path | None:
        folder, path = self.data._folder, self.options.configuration
        if path is not None:
            return one_file(path, [*filter(None, [folder]), Path()], "configuration")
        if folder and not self.options.fleets and (found := sorted(x.name for x in folder.glob("*.cfg"))):
            message = f"The default settings are used. For those in {found[0]}, give it as the configuration."
            self._notice("configuration_not_used", message)
        return None

    def _build(self) -> None:
        self._fleets = fleets = inputs.sources(self.data)
        path = self._configuration()
        given = self.options.model_dump(exclude={"configuration"}, exclude_none=True)
        stated = read_configuration(path, fleets) if path else {}
        self._settings = resolved(fleets, stated, given) | {"number_unit": self.options.number_unit}
        if "fbar_ages" not in stated | given:
            youngest, oldest = self._settings["fbar_ages"]
            self._notice("assumption", f"fbar is the mean F at ages {youngest} to {oldest}. Set fbar_ages for others.")
        first, last = self._year_range()
        self._all_years = first, *inputs.observations(fleets, np.arange(first, last + 1))
        self.kernel = kernel_of(fleets, self._settings, inputs.gaps(self._all_years[1] > 0), self.years[0])
        for fleet in fleets:
            given = fleet.rows["year"][fleet.rows["value"] > 0]
            if len(outside := given[~given.between(first, last)]):
                message = f"{fleet.name} is left out in {spans(outside)}, where the catch or the biology is lacking."
                self._notice("survey_left_out", message)
        self._weights = self._observation_weights(np.arange(first, last + 1))
        self._fill(self.data, {})

    def _observation_weights(self, years: np.ndarray) -> np.ndarray | None:
        if WEIGHTS in self.data:
            table, values = self.data[WEIGHTS], self._all_years[1]
            return observation_weights(table, self._fleets, years, values, self._place, self.notices)
        if fixed := [fleet.term for fleet in self.kernel.fleets.members if fleet.weights_are_variances]:
            message = (
                f"The weights of {', '.join(fixed)} are to be variances (fixVarToWeight), but there are no weights. "
                "If the official assessment sets them in its script, give them as weights."
            )
            self._notice("no_weights", message)
        return None

    def _fill(self, tables: Tables, late: dict[str, int]) -> None:
        """Make the arrays and labels, with the biology of `tables`. A fleet in `late` lacks so many last years."""
        kernel, fleets, ages = self.kernel, self._fleets, inputs.age_range(self._fleets)
        years = np.arange(self.years[0], self.years[1] + 1)
        values, times = (x[years - self._all_years[0]] for x in self._all_years[1:])
        self.late = {fleet.term: late.get(fleet.term, 0) for fleet in fleets}
        values[years[:, None] > years[-1] - np.array(list(self.late.values()))] = np.nan
        closed = self._closed(years, values[:, 0])
        values[closed, 0] = np.nan
        mask = values > 0
        self._check_cover(years, values, mask)
        with_catch = years <= years[mask[:, 0].any(axis=1)].max()
        caught = years <= years[with_catch | closed].max()
        self._biology = inputs.biology(tables, ages, years, with_catch, self._place, self.notices)
        biology = self._biology.values
        scales, order = scale_names(self._settings, ages), ("", *kernel.fleets.catch_scales)
        scale = [[order.index(name) for name in scales.get(year, [""] * len(ages))] for year in years.tolist()]
        by_field: dict[str, Any] = {field: biology[name] for name, field in BIOLOGY.items()}
        rows = Rows(
            **by_field,
            effort=np.where(closed, 0.0, 1.0),
            period=np.searchsorted(self._settings["recruitment_breaks"], years),
            time=times,
            gap=inputs.gaps(mask),
            scale=np.array(scale),
        )
        if self._weights is not None:
            rows = rows._replace(observation_weight=self._weights[years - self._all_years[0]])
        if order := kernel.fleets.extra_sigmas:
            names = extra_sigma_names(fleets, self._settings)
            rows = rows._replace(extra_sigma=extra_sigma_places(names, order, fleets, years))
        start = starts.rough_states(kernel, np.where(mask, values, np.nan)[:, 0], rows)
        masks = {ALL: mask, BLANK: values <= 0}
        arrays = Years(rows, {ALL: np.where(mask, values, 1.0)}, masks, np.ones(len(years), bool), start)
        self.parameters = starts.parameter_table(kernel, arrays)
        if idle := [row.name for row in self.parameters if row.fixed]:
            self._notice("no_data", f"No observation of these years bears on {', '.join(idle)}. They are fixed.")
        self.arrays = arrays.padded(self._rows)
        self._rows = len(self.arrays.active)
        self._label(ages, caught)

    def _closed(self, years: np.ndarray, catch: np.ndarray) -> np.ndarray:
        """Return which years had no fishery. A year of zeros does not say whether its catch was none or is unknown."""
        closed = np.isin(years, self._settings.get("closed_years", []))
        fished = np.asarray((catch > 0).any(axis=1))
        if (closed & fished).any():
            raise InputError(
                f"{self._place}: closed_years has {spans(years[closed & fished])}, but the catch there is above 0. "
                "Take those years out of closed_years, or write 0."
            )
        if len(zeros := years[(catch == 0).any(axis=1) & ~fished & ~closed]):
            message = (
                f"The catch of {spans(zeros)} is 0 at every age. That counts as an unknown catch and not as a closure, "
                f"so F goes on. If the fishery was closed, set closed_years = {zeros.tolist()}. If not, write -1."
            )
            self._notice(SUSPECT, message)
        return closed

    def _check_cover(self, years: np.ndarray, values: np.ndarray, mask: np.ndarray) -> None:
        caught = np.asarray(mask[:, 0].any(axis=1))
        if caught.sum() < _FEWEST_YEARS or not caught[0]:
            raise InputError(
                f"{self._place}: an assessment needs a catch in its first year, and in {_FEWEST_YEARS} or more. "
                f"Choose other years than {years[0]} to {years[-1]}."
            )
        for place, fleet in enumerate(self._fleets):
            if zeros := (values[:, place] == 0).sum():
                self._notice("zeros", f"{zeros} values of {fleet.name} are 0, and count as missing.")

    def _label(self, ages: range, caught: np.ndarray) -> None:
        kernel, active = self.kernel, self.arrays.active
        year, unit = self.years[0] + np.arange(len(active)), self._settings["number_unit"]
        numbers, mass = unit or "as the catch numbers", _MASS.get(unit, "number × weight")
        self.cells = {
            fleet.term: Cells(
                fleet.name,
                "index" if place else numbers,
                {"year": year[:, None]} | ({"age": np.array(ages)} if fleet.ages else {}),
            )
            for place, fleet in enumerate(self._fleets)
        }
        with_catch = np.pad(caught, (0, len(active) - len(caught)))
        self.series = {
            "ssb": Series("Spawning stock", mass, year, active),
            "fbar": Series("Mean F at ages {}–{}".format(*kernel.stock.fbar), "per year", year, active),
            "recruits": Series(f"Recruits at age {ages[0]}", numbers, year, active),
            "biomass": Series("Total biomass", mass, year, active),
            "catch": Series("Fitted catch", mass, year, with_catch),
            **{f"number[{age}]": Series(f"Number at age {age}", numbers, year, active, detail=True) for age in ages},
        }
        for age, state in zip(ages, kernel.stock.f_states, strict=True):
            self.series[f"f[{age}]"] = Series(f"F at age {age}", "per year", year, active, state >= 0, True)
        first_ages = [ages[kernel.stock.f_states.index(state)] for state in range(len(kernel.stock.f_sigmas))]
        self.state_names = (
            *(f"the number at age {age}" for age in ages),
            *(f"F at age {age}" for age in first_ages),
            *["a coming year class"] * kernel.stock.pre_recruits,
        )

    @property
    def _if_not_converged(self) -> str:
        """What to try if a fit fails, where the settings suggest something."""
        if self.kernel.stock.recruitment != "hockey_stick" or self.kernel.stock.break_width:
            return ""
        return (
            "A hockey stick has a corner, and the likelihood has no smooth optimum if a year's spawning stock lies on "
            "it. Round the corner with break_width=0.05. If the data show no break at all, fix recruitment_break."
        )

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        known = self.series["catch"].known
        leaps = leaps_in_catch(self.series["catch"].year[known], series["fbar"][known], series["catch"][known])
        return [*self._impossible_size(series), *leaps]

    def _impossible_size(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        """A stated number_unit makes tonnes of the biomass, which takes the weights to be in kg."""
        if (unit := self._settings["number_unit"]) is None:
            return []
        heaviest, largest = self._biology.values["weight"].max(), np.max(series["biomass"]) / BILLION[unit]
        if not (heaviest > _HEAVIEST_KG or largest > _LARGEST_MT):
            return []
        message = (
            f"With numbers in {unit} and weights in kg, the fish weigh up to {heaviest:.3g} kg, and the stock up to "
            f"{largest:.3g} million tonnes. Check number_unit, and give the weights in kg."
        )
        return [Notice(SUSPECT, message)]

    def review_residuals(self, residuals: pd.DataFrame) -> list[Notice]:
        return misfit_notices(residuals, {fleet.term: fleet.name for fleet in self._fleets})

    def _effects(self) -> dict[str, Effect]:
        first, ages = self.years[0], self.kernel.ages
        return {
            RECRUITS: Effect(f"The number that is aged {ages[0]} in that year", first),
            NATURAL_MORTALITY: Effect("That year's M", first, ages),
            CATCHABILITY: Effect(
                "The catchability of every survey", first, ages if all(x.ages for x in self._fleets) else ()
            ),
            **{
                f"{CATCHABILITY}_{x.term}": Effect(
                    f"The catchability of {x.name}", max(first, int(x.rows["year"].min())), ages if x.ages else ()
                )
                for x in self._fleets[1:]
            },
        }

    def _natural_mortality(self, estimates: Mapping[str, float]) -> np.ndarray:
        """Return M by year and age. Only under an extension does it depend on the estimates."""
        return np.asarray(self.arrays.rows.m)

    def _with_coming_covariates(self, years: Years, recent_years: int) -> Years:
        """Return the last fitted year and those after it, with any covariates of an extension.

        Those come from its table, or else are the mean of so many recent years.
        """
        return years

    def one_stock(self) -> OneStock:
        """Return what a harvest rule needs to know of this stock."""
        stock, caught = self.kernel.stock, self.series["catch"].known[self.arrays.active]
        notices = []
        if not stock.on_spawners:
            message = (
                "Recruits do not depend on the spawning stock here, so no F makes them fail, and high values of F look "
                'better than they are. To test those, fit recruitment = "beverton_holt" or "ricker".'
            )
            notices.append(Notice("no_stock_recruitment", message))
        return OneStock(
            fishing=AgeStructuredFishing(stock, stock.fbar),
            monitoring=AssessmentMonitoring(self.kernel),
            arrays=self.arrays,
            unit=self.series["ssb"].unit,
            limit=None,
            f_ages="ages {}–{}".format(*stock.fbar),
            catch_is_known=caught,
            drawable=caught,
            pool_ranges=POOL_RANGES,
            notices=tuple(notices),
        )

    def settings(self) -> dict[str, Any]:
        """Every setting by its plain name, so that a saved fit needs no configuration file."""
        return copy.deepcopy(self._settings)

    def peeled(self, years: int) -> Self:
        """Return this model on the tables as they stood `years` earlier. `timing.py` says what that means."""
        other, (first, last) = copy.copy(self), self.years
        other.years, other.notices = self._checked_years((first, last - years)), []
        late = timing.years_late(self._fleets, last, self._settings.get("closed_years", []))
        other._fill(timing.biology_as_it_stood(self.data, last, last - years), late)
        other.parameters = Parameters(other.parameters)
        return other
