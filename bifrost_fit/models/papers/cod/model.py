"""The cod assessment on the host: its options, parameters and labels."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.options import Options
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.parameters import Parameter, assumed, estimated, sigma
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.common.grids import complete, fill_with_mean, grid
from bifrost_fit.models.papers.cod import inputs
from bifrost_fit.models.papers.cod.kernel import FIRST_AGE, REFERENCE_AGE, Arrays, CodKernel, Errors, Fleet, Mortality
from bifrost_fit.models.papers.cod.projector import CodProjector

USUAL_YEARS = 10
"""Recruits that no survey has seen are the geometric mean of this many years."""
_ZEROS = "; no catch is written 0"
_START_SHARE = 0.25  # of a year class that the last catch is guessed to have taken


MORTALITY = {
    "constant": (assumed("natural_mortality", "1/year", 0.2, 0, 1, "M at every age", scale=0.1),),
    # The curve through the column for 1984–1997 in the paper's table 1.
    "curve": (
        assumed("natural_mortality", "1/year", 0.0406, 0, 1, "The least M at any age", scale=0.1),
        assumed("mortality_rise", "1/year²", 0.1066, 0, 2, "How fast M rises on either side: the paper's a", scale=0.2),
        assumed("age_of_least_mortality", "years", 6.695, 0, 15, "The mean age of spawners", scale=1.5),
        assumed("oldest_age", "years", 24.33, 20.5, 100, "The oldest attainable age", scale=10),
    ),
}


class CodOptions(Options):
    """These are the options of the cod assessment."""

    errors: Errors = "lognormal"
    """The distribution of the survey indices."""
    mortality: Mortality = "constant"
    """M: one number, the paper's curve over age, its table 1 by age and year, or the column m of cod_biology."""
    plus_group: int = Field(13, ge=11, le=20)
    survey_plus_group: int = Field(12, ge=FIRST_AGE + 1)
    """A survey's index at this age includes all older fish, unless its table marks another age, as in 10+."""

    @model_validator(mode="after")
    def _surveys_fit_in(self) -> Self:
        if self.survey_plus_group > self.plus_group:
            raise ValueError(f"survey_plus_group is above plus_group, {self.plus_group}. Lower it, or raise plus_group")
        return self


class Cod(TableModel):
    """A survey-tuned cohort analysis of Northeast Arctic cod, after Tjelmeland and Tretyak.

    ``Cod(data, years=(1946, 2024), errors="gamma", mortality="table")``. `years` are the first and the last
    1 January; the catches end a year before the last.
    """

    name = "cod"
    needs = ("cod_catch", "cod_biology", "cod_survey")
    Options = CodOptions

    kernel: CodKernel
    arrays: Arrays
    _catch_weight: np.ndarray
    """By age and year, padded like the arrays."""

    def _year_limits(self) -> YearLimits:
        limits = self._years_of("cod_catch", "cod_biology")
        return limits | {"cod_catch": (limits["cod_catch"][0], limits["cod_catch"][1] + 1)}

    def _where(self, table: str) -> str:
        return f"{self._place}, table {table}"

    def _build(self) -> None:
        options, years = self.options, np.arange(self.years[0], self.years[1] + 1)
        catch, self._catch_weight, weight, maturity, m = self._biology(years)
        where = self._where("cod_survey")
        oldest = options.survey_plus_group, options.plus_group
        fleets, labels, notices = inputs.fleets(self.data["cod_survey"], *oldest, years, where)
        self.notices += notices
        seen = any(fleet.observed.mask[0, -1] for fleet in fleets.values())
        self.kernel = CodKernel(options.errors, options.mortality, options.plus_group, seen)
        self.parameters = (*self._numbers(catch), *self._surveys(fleets, catch), *MORTALITY.get(options.mortality, ()))

        fished = years < years[-1]
        usual = fished & (years >= years[-1] - USUAL_YEARS)
        self.arrays = self._padded(Arrays._make([catch, weight, maturity, m, fished, usual, fleets]))
        year, held, fished, self._catch_weight = self._padded((years, years > 0, fished, self._catch_weight))
        ends = {name: FIRST_AGE + len(fleet.observed.value) - 1 for name, fleet in fleets.items()}
        ages = {name: np.array([*map(str, range(FIRST_AGE, end)), f"{end}+"])[:, None] for name, end in ends.items()}
        self.cells = {
            name: Cells(f"Survey {label}", "index", {"year": year, "age": ages[name]}) for name, label in labels.items()
        }
        self.series = {
            "cod_ssb": Series("Cod spawning stock, 1 January", "Mt", year, held),
            "cod_biomass": Series("Cod aged 3+, 1 January", "Mt", year, held),
            "cod_f": Series("Mean F at ages 5–10", "1/year", year, fished),
            "cod_age_3": Series("Cod aged 3, 1 January", "billions", year, held if seen else fished),
        }
        self._state_assumptions(spans(ends.values()))

    def _biology(self, years: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the catch, its weights, and the stock's weights, maturity and M, by age and year.

        The last year repeats the last catch.
        """
        caught, biology, plus = self.data["cod_catch"], self.data["cod_biology"], self.options.plus_group
        where, form = self._where("cod_catch"), self.options.mortality
        if (oldest := int(caught["age"][caught["year"].isin(years[:-1])].to_numpy().max(initial=0))) < plus:
            raise InputError(f"{where}: its oldest age is {oldest}, below plus_group = {plus}. Lower that option.")
        if form == "data" and "m" not in biology:
            raise InputError(f"{self._where('cod_biology')}: it has no column m. Add it, or choose another mortality.")
        ages, repeated = np.arange(FIRST_AGE, oldest + 1), np.minimum(np.arange(len(years)), len(years) - 2)
        catch = complete(caught, "number_billions", ages, years[:-1], where, _ZEROS)[:, repeated]
        columns = ["weight_kg", "maturity", *["m"] * (form == "data")]
        means = [complete(biology, name, ages, years, self._where("cod_biology")) for name in columns]
        weighed = grid(caught, caught["catch_weight_kg"].replace(0, np.nan), {"age": ages, "year": years[:-1]})
        catch_weight = fill_with_mean(weighed, means[0].mean(axis=1, keepdims=True))[:, repeated]
        if form != "data":
            # The plus group has the M of its first age, as it has under the curve.
            means.append((form == "table") * inputs.published_mortality(np.minimum(ages, plus), years))
        total = inputs.pooled_catch(catch, plus, years[repeated], where)
        return total, *(inputs.pooled(values, catch, plus) for values in (catch_weight, *means))

    def _numbers(self, catch: np.ndarray) -> list[Parameter]:
        """Return the parameters for the numbers at age on 1 January of the last year.

        Each starts from the last catch of its year class. Ages 3–6 start from the largest last catch at those ages.
        """
        last, oldest = catch[:, -1], self.options.plus_group
        guess = np.append(last[0], last[:-1]) * (1 - _START_SHARE) / _START_SHARE
        guess[:4] = guess[:5].max()
        title = "Cod aged {}{} in " + str(self.years[1])
        return [
            estimated(f"number_{age}", "billions", start, 1e-9, 100, title.format(age, "+" * int(age == oldest)))
            for age, start in zip(self.kernel.ages, guess.clip(1e-6, 10), strict=True)
            if age > FIRST_AGE or self.kernel.recruits_seen
        ]

    def _surveys(self, fleets: Mapping[str, Fleet], catch: np.ndarray) -> list[Parameter]:
        rows, spread = [], "the log index" if self.options.errors == "lognormal" else "the index, over its mean"
        for name, (index, _) in fleets.items():
            caught = catch[: len(index.mask)][index.mask].sum()
            start = float(index.value[index.mask].sum() / max(caught, 1e-9) * _START_SHARE)
            level, curve = f"Index per billion cod aged {REFERENCE_AGE:g}", "Catchability is 1 − exp(−age / this)"
            rows += [
                estimated(f"catchability_{name}", "1/billion", start, start / 1e6, start * 1e6, level),
                estimated(f"age_scale_{name}", "years", 3.0, 1.0, 30.0, curve, scale=5.0),
                sigma(f"sigma_{name}", 0.5, spread),
            ]
        return rows

    def _state_assumptions(self, survey_ages: str) -> None:
        options, last = self.options, self.years[1]
        self._notice(
            "assumption",
            f"The catches are taken as exact, ages {options.plus_group - 1} and {options.plus_group}+ have the same F, "
            f"and a survey's age {survey_ages} includes all older fish. No error here allows for that.",
        )
        if options.mortality == "table" and last > 1997:
            self._notice("assumption", f"The paper's table of M ends in 1997. Later years take {inputs.MEAN_PERIOD}.")
        if not self.kernel.recruits_seen:
            self._notice(
                "assumption",
                f"No survey saw age {FIRST_AGE} in the winter of {last}. It is taken as the geometric mean of up to "
                f"{USUAL_YEARS} years before.",
            )

    def projector(self, estimates: Mapping[str, float], options: Mapping[str, Any]) -> CodProjector:
        """Return this model at these estimates, ready for the simulation engine."""
        return CodProjector(self._fitted(estimates), options, self._catch_weight)
