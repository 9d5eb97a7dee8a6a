"""The MULTSPEC model on the host: tables to arrays, and labels for what the kernel returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.common.grids import grid, ratio
from bifrost_fit.models.papers.multspec import inputs, targets
from bifrost_fit.models.papers.multspec.kernel import (
    AUTUMN,
    MIGRATIONS,
    SPAWNING_GROUND,
    Arrays,
    Capelin,
    Cod,
    MultspecKernel,
    sampled_mean,
)
from bifrost_fit.models.papers.multspec.options import MultspecOptions
from bifrost_fit.models.papers.multspec.parameters import max_consumption, parameter_table
from bifrost_fit.processes.life.migration import AREAS

_SURVEYS = ("capelin_by_area", "maturing_capelin")
_MISFIT = 4 / 3  # a winter whose fitted and observed consumption differ by more than this factor is reported


class Multspec(TableModel):
    """Maturing capelin by area, fished and eaten by cod on their way to spawn, fitted to stomachs.

    ``Multspec(data, years=(1983, 1988), **options)``. `years` are the first and the last September survey used.
    Parameters and results carry the year of the winter that follows.
    """

    name = "multspec"
    needs = ("daily_consumption",)
    Options = MultspecOptions
    options: MultspecOptions
    arrays: Arrays
    kernel: MultspecKernel

    def _survey_name(self) -> str:
        held = [name for name in _SURVEYS if name in self.data]
        if len(held) != 1:
            raise InputError(f"{self._place}: the multspec model needs one of {' and '.join(_SURVEYS)}. Give just one.")
        return held[0]

    def _year_limits(self) -> YearLimits:
        return self._years_of(self._survey_name())

    def _build(self) -> None:
        options, place, notices = self.options, self._place, self.notices
        years = np.arange(self.years[0], self.years[1] + 1)
        winters = years + 1
        survey = inputs.survey(self._table(self._survey_name()), years, options, place, notices)
        held = survey.number.sum(axis=(0, 1, 2)) > 0
        if not held.any():
            raise InputError(f"{place}, table {self._survey_name()}: no fish in {spans(years)}. Choose other years.")
        if not held.all():
            self._notice("missing_survey", f"No survey in {spans(years[~held])}: the next winter is left out.")
        catch, stated = inputs.catch(self.data, years, bool(survey.sexes), options, notices)
        rows = targets.winter_rows(self._table("daily_consumption"), winters[held], options, place)
        sampled = grid(rows[rows["prey"] == "capelin"], "stomachs", {"area": AREAS}, empty=0.0)
        cod = inputs.predators(self.data, winters, sampled, options, place, notices)
        stomachs = targets.capelin_cells(rows, winters, options, notices)
        diet = targets.diet(rows, winters, cod, options)

        winter_catch = catch[AUTUMN:]
        binding = SPAWNING_GROUND[AUTUMN:] & (winter_catch > 0) & held
        binding[0, AREAS == 2] = False  # no route leads there in January
        shared: list[Any] = [survey.length, inputs.area_sizes(options, notices)]
        capelin: list[Any] = [survey.number, survey.biomass, catch, stated]
        predators: list[Any] = [cod.number, cod.suitability, cod.appetite, targets.age_shares(rows, winters, cod)]
        constraint: list[Any] = [np.where(binding, options.catch_cv * winter_catch, 1.0), binding]
        parts: list[Any] = [*shared, Capelin(*capelin), Cod(*predators), diet.other_food, stomachs, *constraint]
        self.arrays = Arrays(*parts)
        self.kernel = MultspecKernel(tuple(winters.tolist()), survey.sexes, bool(binding.any()))
        informed = self._informed(np.asarray(stomachs.mask), winters, held)
        most = self._max_consumption(rows, diet)
        self.parameters = parameter_table(winters, informed, survey.sexes, options.maturation, most)

        labels = {"year": winters, "month": targets.WINTER[:, None, None], "area": AREAS[:, None]}
        self.cells = {"stomachs": Cells("Capelin eaten by one cod", "g/day", labels)}
        if binding.any():
            self.cells["catch"] = Cells("Winter catch, and what the stock can give", "billions", labels)
        seen = np.asarray(stomachs.mask.any(axis=(0, 1)))
        self.series = {
            "capelin_maturing": Series("Maturing capelin, September", "Mt", years, held),
            "capelin_ssb": Series("Capelin spawning stock, 1 April", "Mt", winters, held),
            "capelin_eaten": Series("Maturing capelin eaten, January to March", "Mt", winters, held),
            "total_mortality": Series("Total mortality, September to March", "per 7 months", winters, held),
            "natural_mortality": Series("Natural mortality, September to March", "per 7 months", winters, held),
            "catch_not_taken": Series("Winter catch beyond an area's stock", "billions", winters, held, positive=False),
            "sampled_consumption": Series("Capelin eaten by the sampled cod, as fitted", "g/day", winters, seen),
        }

    def _informed(self, sampled: np.ndarray, winters: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Return, by migration and winter, whether any stomach sample depends on that migration."""
        coastal = np.asarray(sampled[:, np.isin(AREAS, [2, 3, 4])].any(axis=1))
        informed = np.stack([sampled[0, AREAS > 2].any(axis=0) | coastal[1:].any(axis=0), coastal[1], coastal[2]])
        if names := [f"{MIGRATIONS[row]}_{winters[column]}" for row, column in np.argwhere(~informed & held)]:
            self._notice("assumption", f"No stomachs determine {', '.join(names)}: by default, 0 is assumed.")
        return informed

    def _max_consumption(self, rows: pd.DataFrame, diet: targets.Diet) -> Parameter:
        """Return the parameter P4, `max_consumption`, and report what the diet says about it and about other food."""
        row = max_consumption(float(rows["meal_factor"].iloc[0]) if "meal_factor" in rows else 2.0, diet.bound)
        pattern = diet.other_food.in_half_values(row.start)[inputs.COD_AREAS, 0]
        message = f"Other food in areas 2–5 is {', '.join(f'{value:.3g}' for value in pattern)} times feeding_half"
        if not diet.bound:
            self._notice("assumption", f"{message}. That is assumed (other_food): the stomachs give capelin only.")
            self._notice("assumption", f"By default max_consumption is assumed to be {row.start:.3g}, after the paper.")
            return row
        unsampled = AREAS[inputs.COD_AREAS & (np.asarray(diet.other_food.all_eaten)[:, 0] == 0)]
        assumed = f" It is assumed in area {', '.join(map(str, unsampled))}." if unsampled.size else ""
        self._notice("other_food", f"{message}, at max_consumption {row.start:.3g}.{assumed}")
        self._notice(
            "max_consumption_bound",
            f"The stomachs need a max_consumption of at least {diet.bound:.3g} in some month and area, and "
            f"{diet.bound_by_age:.3g} for some age. By default it is assumed to be {row.start:.3g}.",
        )
        return row

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        return self._misfit(series["sampled_consumption"]) + self._excess_catch(series["catch_not_taken"])

    def _misfit(self, fitted: np.ndarray) -> list[Notice]:
        """Report the winters in which the fitted consumption is far from the observed.

        Mortality follows the fitted consumption, and the t likelihood tends to put that low.
        """
        observed = sampled_mean(self.arrays.stomachs, self.arrays.stomachs.value)
        share = ratio(fitted, observed, 1.0)
        off = (share < 1 / _MISFIT) | (share > _MISFIT)
        winters = self.series["sampled_consumption"].year
        shares = ", ".join(f"{value:.0%} in {year}" for year, value in zip(winters[off], share[off], strict=True))
        message = (
            f"The model's cod eat this share of what the sampled cod ate: {shares}. "
            "If the samples are typical, natural mortality is off by about as much."
        )
        return [Notice("consumption_misfit", message)] if off.any() else []

    def _excess_catch(self, excess: np.ndarray) -> list[Notice]:
        labels = self.series["catch_not_taken"]
        over = labels.known & (excess > 1e-3)
        amounts = ", ".join(
            f"{value:.3g} billion in {year}" for year, value in zip(labels.year[over], excess[over], strict=True)
        )
        message = (
            f"The winter catch is more than the modelled stock of its area can give, by {amounts}. "
            "The excess is taken from the spawning stock."
        )
        return [Notice("catch_capped", message)] if over.any() else []
