"""The harp seal assessment of ICES WGHARP: catches and reproduction drive the stock, and pup surveys set its size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.rules import SEAL_AGES
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.modelling.distributions import LogNormal, Normal, log_sd
from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.modelling.protocol import Cells, Evaluation, Fitted, OneTerm, Series, Term, Values
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.grids import grid
from bifrost_fit.models.common.survey_misfit import survey_misfit
from bifrost_fit.processes.life.mortality import capped_catch
from bifrost_fit.processes.life.seals import next_adults, pups_born, steady_adults

PARAMETERS = (
    estimated("initial_adults", "animals", 1e6, 1.0, 1e9, "Seals aged 1+ in the year of the first catch"),
    estimated("mortality", "1/year", 0.1, 1e-3, 2.0, "Natural mortality at ages 1+"),
    estimated("pup_mortality", "1/year", 0.3, 1e-3, 2.0, "Natural mortality in the first year"),
)


class HarpSealOptions(Options):
    """Options of the harp seal model."""

    errors: Literal["normal", "lognormal"] = "normal"
    """Of the pup surveys. Normal errors are WGHARP's: their sd is CV × count, so low counts weigh most."""


class Arrays(NamedTuple):
    """Every year from the first catch. A year may have several surveys."""

    pup_catch: Float[Array, " year"]
    adult_catch: Float[Array, " year"]
    maturity: Float[Array, "age year"]
    fecundity: Float[Array, " year"]
    observed: Float[Array, "survey year"]
    sigma: Float[Array, "survey year"]
    """The standard deviation of a count, or of its logarithm."""
    mask: Bool[Array, "survey year"]


@jax.jit
def _history(parameters: Values, arrays: Arrays) -> tuple[Array, Array, Array]:
    """By year: the adults at each age and the pups, before that year's catches; and the adults a year later."""
    mortality = parameters["mortality"]

    def step(adults: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array, Array]]:
        maturity, fecundity, pup_catch, adult_catch = year
        pups = pups_born(adults, maturity, fecundity)
        following = next_adults(adults, pups, pup_catch, adult_catch, parameters["pup_mortality"], mortality)
        return following, (adults, pups, following)

    first = steady_adults(parameters["initial_adults"], mortality, len(SEAL_AGES))
    return jax.lax.scan(step, first, (arrays.maturity.T, arrays.fecundity, arrays.pup_catch, arrays.adult_catch))[1]


@dataclass(frozen=True)
class HarpSealKernel(OneTerm):
    """The stock runs forward from a steady age structure; each survey counts the pups born in its year."""

    errors: str

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        by_age, pups, _ = _history(parameters, arrays)
        adults = by_age.sum(axis=1)
        pups_left = arrays.pup_catch - capped_catch(arrays.pup_catch, pups)
        adults_left = arrays.adult_catch - capped_catch(arrays.adult_catch, adults)
        series = {
            "seal_total": adults + pups,
            "seal_pups": pups,
            "seal_adults": adults,
            "catch_not_taken": pups_left + adults_left,
        }
        family = Normal if self.errors == "normal" else LogNormal
        counts = family(jnp.where(arrays.mask, pups, 1.0), arrays.sigma)
        return Evaluation({"pup_survey": Term(counts, arrays.observed, arrays.mask)}, series)


class HarpSeal(TableModel):
    """Harp seals aged 1–20+, from their catches, maturity and fecundity, fitted to surveys of the pups.

    ``HarpSeal(data, years=(1946, 2019), errors="normal")``. The stock always starts in the year of the first catch,
    to which the prior of its size belongs; `years` choose the surveys that count, and the years that are shown.
    """

    name = "harp_seal"
    needs: ClassVar[tuple[str, ...]] = (
        "seal_catch",
        "seal_pup_survey",
        "seal_fecundity",
        "seal_maturity",
        "seal_priors",
    )
    Options = HarpSealOptions
    no_forecast = ""

    def _build(self) -> None:
        years = np.arange(self._year_range()[0], self.years[1] + 1)
        fecundity = self.data["seal_fecundity"]
        yearly = np.interp(years, fecundity["year"], fecundity["fecundity"])
        self.arrays = self._padded(
            Arrays._make([*self._catches(years), self._ogives(years), yearly, *self._surveys(years)])
        )
        self.parameters, self.kernel = self._with_priors(years[0]), HarpSealKernel(self.options.errors)

        year, shown = self._padded((years, years >= self.years[0]))
        survey = np.arange(1, len(self.arrays.mask) + 1)[:, None]
        self.cells = {"pup_survey": Cells("Harp seal pups in the surveys", "animals", {"year": year, "survey": survey})}
        self.series = {
            "seal_total": Series("Harp seals of all ages, at pupping", "animals", year, shown),
            "seal_pups": Series("Harp seal pups born", "animals", year, shown),
            "seal_adults": Series("Harp seals aged 1+, at pupping", "animals", year, shown),
            "catch_not_taken": Series("Catch beyond the cap", "animals", year, self._padded(years > 0), positive=False),
        }
        if (last := year[self.arrays.mask.any(axis=0)].max()) < self.years[1]:
            message = f"The last pup survey used is of {last}. The stock after it is the model's forecast."
            self._notice("after_last_survey", message)

    def _catches(self, years: np.ndarray) -> list[np.ndarray]:
        pups, adults = (grid(self.data["seal_catch"], name, {"year": years}) for name in ("pups", "adults"))
        if np.isnan(pups).any():
            raise InputError(
                f"{self._place}, table seal_catch: there is no row for {spans(years[np.isnan(pups)])}. "
                "Give the catches of every year, with 0 where there were none."
            )
        return [pups, adults]

    def _ogives(self, years: np.ndarray) -> np.ndarray:
        """Constant within a period, linear between periods, and that of the nearest period outside them."""
        table = self.data["seal_maturity"]
        ends = table.melt(["age", "maturity"], value_name="year").drop_duplicates(["age", "year"]).sort_values("year")
        return np.array([np.interp(years, rows["year"], rows["maturity"]) for _, rows in ends.groupby("age")])

    def _surveys(self, years: np.ndarray) -> list[np.ndarray]:
        table = self.data["seal_pup_survey"]
        used = table["year"].between(*self.years)
        if not used.any():
            raise InputError(
                f"{self._place}, table seal_pup_survey: no survey is of {self.years[0]} to {self.years[1]}. "
                f"Choose years that include some of {spans(table['year'])}, with their catches."
            )
        if len(outside := table["year"][~table["year"].between(*self._year_range())]):
            message = f"The pup surveys of {spans(outside)} are left out: seal_catch lacks those years."
            self._notice("survey_left_out", message)
        table = table[used].assign(slot=lambda rows: rows.groupby("year").cumcount())
        axes = {"slot": np.arange(table["slot"].max() + 1), "year": years}
        count, cv = grid(table, "pups", axes, 1.0), grid(table, "cv", axes, 1.0)
        sigma = cv * count if self.options.errors == "normal" else log_sd(cv)
        return [count, sigma, ~np.isnan(grid(table, "pups", axes))]

    def _with_priors(self, first: int) -> tuple[Parameter, ...]:
        table = self.data["seal_priors"].set_index("year")
        if first not in table.index:
            raise InputError(
                f"{self._place}, table seal_priors: there is no row for {first}, the year of the first catch. "
                "Give the prior of the stock in that year."
            )
        prior = {name: float(value) for name, value in table.loc[first].items()}
        return tuple(
            replace(row, start=prior[row.name], prior=f"normal({prior[row.name]}, {prior[f'{row.name}_sd']})")
            for row in PARAMETERS
        )

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        mask = self.arrays.mask
        year, fitted = (
            np.broadcast_to(x, mask.shape)[mask] for x in (self.series["seal_pups"].year, series["seal_pups"])
        )
        observed = self.arrays.observed[mask]
        error = observed - fitted if self.options.errors == "normal" else np.log(observed / np.fmax(fitted, 1e-100))
        return [
            *capelin.capped_catches(series["catch_not_taken"], self.series["catch_not_taken"], "seals"),
            *survey_misfit("pup surveys", year, observed, fitted, error / self.arrays.sigma[mask]),
        ]


def seals_after(fitted: Fitted, values: Mapping[str, float], year: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Where a projection starts: the adults at the pupping after `year`, its ogive, and the mean fecundity."""
    data, (first, last) = fitted.data, fitted.years
    if not first <= year <= last:
        raise InputError(f"The fit has no seals in {year}. Choose a year from {first} to {last}.")
    at, fecundity = year - data["seal_catch"]["year"].min(), float(data["seal_fecundity"]["fecundity"].mean())
    following = _history({row.name: np.float64(values[row.name]) for row in PARAMETERS}, fitted.arrays)[2]
    return np.array(following)[at], fitted.arrays.maturity[:, at].copy(), fecundity
