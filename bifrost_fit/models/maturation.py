"""The maturation model of the capelin assessment: which fish survive to the next survey, by length."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from pydantic import field_validator

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.modelling.distributions import Gamma
from bifrost_fit.modelling.parameters import estimated
from bifrost_fit.modelling.protocol import Cells, Evaluation, OneTerm, Series, Term, Values
from bifrost_fit.models.common import capelin
from bifrost_fit.processes.life.maturation import maturing_share
from bifrost_fit.processes.life.mortality import capped_catch

PARAMETERS = (
    estimated("maturation_slope", "1/cm", 0.3, 1e-3, 20.0, "Steepest slope of the maturation curve"),
    estimated("length_at_maturity", "cm", 14.0, 5.0, 30.0, "Length at which half mature"),
    estimated("monthly_mortality", "1/month", 0.02, 0.0, 1.0, "Mortality of immature fish", scale=0.1),
    estimated("shape", "", 10.0, 1e-2, 1e4, "Gamma shape: 1 / CV² of the survey about the model"),
)


class MaturationOptions(Options):
    """Options of the maturation model."""

    ages: tuple[int, int] = (2, 3)
    """The age in one survey, and in the next."""

    @field_validator("ages")
    @classmethod
    def _successive(cls, ages: tuple[int, int]) -> tuple[int, int]:
        if ages[1] != ages[0] + 1 or not 1 <= ages[0] <= 4:
            raise ValueError("Give two successive ages from 1 to 5, as [2, 3]")
        return ages


class Arrays(NamedTuple):
    """One cohort for each pair of successive surveys."""

    length: Float[Array, " length"]
    number: Float[Array, "length year"]
    biomass: Float[Array, "length year"]
    catch: Float[Array, "month year"]
    observed: Float[Array, " year"]
    mask: Bool[Array, " year"]


@dataclass(frozen=True)
class MaturationKernel(OneTerm):
    """Twelve months of N ← (N e^(−M/2) − catch) e^(−M/2), summed in closed form."""

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        mortality = parameters["monthly_mortality"]
        maturing = maturing_share(arrays.length, parameters["maturation_slope"], parameters["length_at_maturity"])
        immature = ((1 - maturing)[:, None] * arrays.number).sum(axis=0)
        unfished = immature * jnp.exp(-12 * mortality)
        months_left = 11.5 - jnp.arange(12.0)
        fished = (jnp.exp(-mortality * months_left)[:, None] * arrays.catch).sum(axis=0)
        taken = capped_catch(fished, unfished)
        expected = jnp.where(arrays.mask, unfished - taken, 1.0)
        series = {
            "capelin_immature": immature,
            "capelin_maturing": (maturing[:, None] * arrays.biomass).sum(axis=0),
            "catch_not_taken": fished - taken,
        }
        return Evaluation({"survey": Term(Gamma(expected, parameters["shape"]), arrays.observed, arrays.mask)}, series)


class Maturation(TableModel):
    """Immature capelin of one age, less catch and mortality, predict the next age in the next autumn's survey.

    ``Maturation(data, years=(1972, 2010), ages=(2, 3))``; `years` are the first and the last survey used.
    """

    name = "maturation"
    needs = ("capelin_survey", "capelin_catch")
    Options = MaturationOptions
    no_forecast = ""
    years_ahead = 1

    def _build(self) -> None:
        surveys = np.arange(self.years[0], self.years[1] + 1)
        years, (age, next_age) = surveys[:-1], self.options.ages
        survey = capelin.survey_arrays(self._table("capelin_survey"), surveys)
        number = survey.number.sum(axis=0)
        start, observed = number[age - 1, :, :-1], number[next_age - 1, :, 1:].sum(axis=0)
        paired = survey.held[:-1] & survey.held[1:]
        mask = paired & (observed > 0) & (start.sum(axis=0) > 0)
        if not survey.held.all():
            self._notice("missing_survey", f"No survey in {spans(surveys[~survey.held])}: its pairs are left out.")
        if (zero := paired & ~mask).any():
            self._notice(
                "zeros",
                f"{zero.sum()} of {paired.sum()} pairs of surveys have no fish of age {age} or {next_age}, and are "
                f"left out, since a gamma distribution has no zeros: those ending in {spans(years[zero] + 1)}.",
            )
        if not mask.any():
            raise InputError(f"No pair of surveys in {spans(surveys)} has both ages. Choose other years or ages.")
        self.notices += capelin.missing_catches(self.data, "capelin_catch", surveys)

        catch = capelin.cohort_catch(self.data["capelin_catch"], years)[:, age - 1]
        biomass = survey.biomass.sum(axis=(0, 1))[:, :-1]
        yearly = (start, biomass, catch, np.where(mask, observed, 1.0), mask)
        self.arrays = Arrays._make([survey.length, *self._padded(yearly)])
        self.parameters, self.kernel = PARAMETERS, MaturationKernel()
        year, held = self._padded((years, survey.held[:-1]))
        self.cells = {"survey": Cells(f"Capelin aged {next_age} in the survey", "billions", {"year": year + 1})}
        self.series = {
            "capelin_immature": Series(f"Immature capelin aged {age}, 1 October", "billions", year, held),
            "capelin_maturing": Series("Maturing capelin of all ages, 1 October", "Mt", year, held),
            "catch_not_taken": Series("Catch beyond the cap", "billions", year, self.arrays.mask, positive=False),
        }

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        return capelin.capped_catches(series["catch_not_taken"], self.series["catch_not_taken"], "immature fish")
