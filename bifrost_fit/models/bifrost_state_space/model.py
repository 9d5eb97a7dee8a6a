"""`BifrostStateSpace`: tables to arrays, and labels for what the kernel returns."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.new_survey import BY_AGE
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.bifrost_state_space import inputs
from bifrost_fit.models.bifrost_state_space.kernel import EATEN, OLDER, SURVEY, Inputs, Observing, StateSpaceKernel
from bifrost_fit.models.bifrost_state_space.options import StateSpaceOptions
from bifrost_fit.models.bifrost_state_space.parameters import parameter_table
from bifrost_fit.models.bifrost_state_space.projector import StateSpaceProjector
from bifrost_fit.models.bifrost_state_space.stomachs import Stomachs, stomachs_of
from bifrost_fit.models.bifrost_state_space.survey import FEWEST_SURVEYS, Surveys, surveys
from bifrost_fit.models.common.observations import Observed, observe
from bifrost_fit.models.papers.bifrost.inputs import CodYear, cod_assessment
from bifrost_fit.statespace.extension.offers import Effect, Offering
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin.sizes import AGES, growth_index
from bifrost_fit.stocks.capelin.year import CATCHABILITY, NATURAL_MORTALITY, RECRUITS


class BifrostStateSpace(TableModel, Offering):
    """Capelin under cod, herring and the fishery, with errors in the surveys and noise in the stock.

    ``BifrostStateSpace(data, years=(1972, 2023), **options)``. `years` are the first and the last survey used. The
    options are in docs/bifrost-state-space.md.
    """

    name = "bifrost_state_space"
    needs = ("capelin_survey", "capelin_catch", "capelin_landings", "cod", "herring")
    Options = StateSpaceOptions
    options: StateSpaceOptions
    no_forecast = ""
    state_names = (
        *(f"the capelin aged {age}" for age in AGES),
        "the spawning stock",
        "the residual mortality",
        "the survey's year effect",
        "the deviation of recruitment",
    )

    def _year_limits(self) -> YearLimits:
        limits = self._years_of("cod", "capelin_survey")
        if BY_AGE in self.data:
            limits["capelin_survey"] = (
                limits["capelin_survey"][0],
                max(limits["capelin_survey"][1], self._years_of(BY_AGE)[BY_AGE][1]),
            )
        herring = self.data["herring"]["year"]
        return limits | {"herring": (int(herring.min()), int(herring.max()) + 1)}

    def _build(self) -> None:
        place, years = self._place, np.arange(self.years[0], self.years[1] + 1)
        survey = surveys(self._table("capelin_survey"), self.data.get(BY_AGE), years, place)
        cod, herring = self._cod(years), self._young_herring(years[:-1])
        catch = inputs.catches(self.data, years, survey.sizes, self.notices)
        growth = growth_index(survey.sizes)
        observed = {SURVEY: jax.tree.map(np.transpose, self._survey(survey, years))}
        stomachs, term = self._stomachs(cod, years), None
        if stomachs:
            observed[EATEN] = stomachs.eaten
            term = stomachs.form(EATEN)

        self.kernel = StateSpaceKernel(self.options.survey_errors, term, self.options.curvature == "gauss_newton")
        self.parameters = parameter_table(term, unsplit=bool(catch.unsplit.any()), fishery=bool(catch.fishery.any()))
        rows = Inputs(
            sizes=survey.sizes,
            grown=inputs.grown(survey.sizes, survey.number),
            growth_before=np.append(growth[0], growth[:-1]),
            cod=np.moveaxis(inputs.hunting_cod(cod), -1, 0),
            cod_weight=np.transpose(cod.stock.weight),
            herring=np.append(herring, herring[-1]),
            catch=catch,
            observing=Observing(
                survey_limit=observed[SURVEY].limit,
                sampled=stomachs.hunting if stomachs else np.zeros((len(years), 1, len(cod.ages))),
                eaten=stomachs.details() if stomachs else None,
            ),
        )
        values, masks = ({name: getattr(x, field) for name, x in observed.items()} for field in ("value", "mask"))
        arrays = Years(rows, values, masks, np.ones(len(years), bool), np.zeros((len(years), len(self.state_names))))
        self.arrays = arrays.padded(self._rows)
        self._rows = len(self.arrays.active)
        self._label(stomachs)

    def _cod(self, years: np.ndarray) -> CodYear:
        return cod_assessment(self.data["cod"], years, None, self._place, self.notices)

    def _young_herring(self, years: np.ndarray) -> np.ndarray:
        return inputs.young_herring(self.data["herring"], years, f"{self._place}, table herring")

    def _survey(self, survey: Surveys, years: np.ndarray) -> Observed:
        held = ~np.isnan(survey.number[:, 0])
        if held.sum() < FEWEST_SURVEYS or not (held[0] and held[-1]):
            raise InputError(
                f"{self._place}: there are surveys in {spans(years[held]) or 'none'} of {years[0]} to {years[-1]}. "
                f"Choose years that start and end with a survey, and that hold {FEWEST_SURVEYS} or more."
            )
        if not held.all():
            message = f"No survey in {spans(years[~held])}. The fish have the mean sizes of the surveys before."
            self._notice("missing_survey", message)
        values = np.where((AGES[:, None] == 1) & (years < self.options.age1_from), np.nan, survey.number.T)
        limit = self.options.detection_limits.get("survey", survey.detection_limits())
        observed, notices = observe(SURVEY, values, self.options.zeros, limit)
        self.notices += notices
        return observed

    def _stomachs(self, cod: CodYear, years: np.ndarray) -> Stomachs | None:
        found = None
        if "consumption" in self.data:
            table = self._table("consumption")
            found = stomachs_of("capelin", table, cod, years, self.options, self._place, self.notices)
        if found is None:
            message = (
                f"The term '{EATEN}' is left out: no table has capelin in cod for these years. Predation is assumed."
            )
            self._notice("term_left_out", message)
        return found

    def _label(self, stomachs: Stomachs | None) -> None:
        active = self.arrays.active
        year = self.years[0] + np.arange(len(active))
        later, rate = active & (year > year[0]), "1/quarter"
        self.cells = {SURVEY: Cells("Capelin in the survey", "billions", {"year": year[:, None], "age": AGES})}
        if stomachs:
            labels = {"year": year[:, None], "quarter": stomachs.quarters}
            self.cells[EATEN] = Cells("Capelin eaten by the sampled cod ages in a quarter", "Mt", labels)
        self.totals = {OLDER: Cells("Capelin aged 2+ in the survey", "Mt", {"year": year})}
        self.series = {
            "capelin_biomass": Series("Capelin, 1 October", "Mt", year, active),
            "capelin_maturing": Series("Maturing capelin, 1 October", "Mt", year, active),
            "capelin_ssb": Series("Capelin spawning stock, 1 April", "Mt", year, later),
            "capelin_eaten": Series("Capelin eaten by cod in the calendar year", "Mt", year, later),
            "capelin_eaten_in_winter": Series("Capelin eaten by cod in January–March", "Mt", year, later),
            "capelin_recruits": Series("Capelin aged 1, 1 October", "billions", year, active),
            "capelin_predation_mortality": Series("Predation on immature capelin, calendar year", rate, year, later),
            "capelin_residual_mortality": Series("Residual capelin mortality, from 1 October", rate, year - 1, later),
        }
        for age in AGES:
            title = f"Capelin aged {age}{'+' if age == AGES[-1] else ''}, 1 October"
            self.series[f"capelin_number[{age}]"] = Series(title, "billions", year, active, detail=True)

    def _effects(self) -> dict[str, Effect]:
        first = self.years[0]
        return {
            RECRUITS: Effect("The number that is aged 1 in that year, and was spawned the year before", first + 1),
            NATURAL_MORTALITY: Effect("The residual mortality in the 12 months up to that year's survey", first + 1),
            CATCHABILITY: Effect("The catchability of that year's survey", first),
        }

    def projector(
        self, estimates: Mapping[str, float], options: Mapping[str, Any], optimum: Optimum
    ) -> StateSpaceProjector:
        """Return this model at this optimum, ready to project."""
        return StateSpaceProjector(self._fitted(estimates), options, optimum, self.derive)

    def observed_totals(self) -> pd.DataFrame:
        """The surveyed biomass at ages 2+, which a hindcast predicts beside the terms."""
        arrays = self.arrays
        seen = np.where(arrays.mask[SURVEY], arrays.observed[SURVEY], 0.0)
        total = self.kernel.with_totals({SURVEY: seen}, arrays.rows)[OLDER]
        rows = pd.DataFrame({"term": OLDER, "year": self.totals[OLDER].labels["year"], "group": "", "observed": total})
        return rows[total > 0]
