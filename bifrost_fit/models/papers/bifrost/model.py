"""The Bifrost model on the host: tables to arrays, and labels for what the kernel returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.grids import grid
from bifrost_fit.models.common.observations import Observed, observe
from bifrost_fit.models.common.stomach_means import Means
from bifrost_fit.models.papers.bifrost import inputs, targets
from bifrost_fit.models.papers.bifrost.kernel import PREY, Arrays, BifrostKernel, Sampled
from bifrost_fit.models.papers.bifrost.options import BifrostOptions
from bifrost_fit.models.papers.bifrost.parameters import parameter_table
from bifrost_fit.models.papers.bifrost.projection.projector import BifrostProjector

_PREY_TITLES = {"capelin": "Capelin", "cod": "Young cod", "other": "Other food"}


class Bifrost(TableModel):
    """Capelin and young cod under predation by cod, fitted to surveys and stomachs.

    ``Bifrost(data, years=(1972, 2014), **options)``. `years` are the first and the last survey used. By default they
    end with the last survey whose 0-group cod the assessment has followed to age 3.
    """

    name = "bifrost"
    needs = ("capelin_survey", "capelin_catch", "capelin_landings", "cod")
    Options = BifrostOptions
    options: BifrostOptions

    def _year_limits(self) -> YearLimits:
        return self._years_of("cod", "capelin_survey")

    def _default_years(self) -> tuple[int, int]:
        first, last = self._year_range()
        cod, surveyed = self.data["cod"], self.data["capelin_survey"]["year"]
        followed = cod["year"][(cod["age"] == 3) & cod["number_billions"].notna()].max() - 3
        chosen = surveyed[(surveyed > first) & (surveyed <= min(last, followed))]
        return first, int(chosen.max()) if len(chosen) else last

    def _build(self) -> None:
        options, place, notices = self.options, self._place, self.notices
        surveys = np.arange(self.years[0], self.years[1] + 1)
        years = surveys[:-1]
        survey = capelin.bridged(capelin.survey_arrays(self._table("capelin_survey"), surveys), surveys, place, notices)
        cod = inputs.cod_assessment(self.data["cod"], surveys, options.young_cod_weights, place, notices)
        born = np.arange(surveys[0] - 2, surveys[-1] + 1)
        age3, assessed = inputs.year_classes(self.data["cod"], born, place)
        if not assessed.all():
            self._notice(
                "assumption",
                f"The cod born in {spans(born[~assessed])} have not reached the assessment. They are assumed to be "
                "average year classes, and are left out of the recruits and of the cannibalism term.",
            )
        catch, landings = capelin.catches(self.data, surveys, options.winter_share, notices)
        history = inputs.history_arrays(survey, catch, landings, cod, age3)

        surveyed = survey.held[:-1] & survey.held[1:]
        whole_year = surveyed & np.append(False, surveyed[:-1])  # both parts of the calendar year are modelled
        cohorts = np.stack([assessed[first : first + len(years)] for first in (2, 1, 0)])
        self._year = self._padded(years)
        self.cells = {}
        self._observed: dict[str, Observed | Means] = {}
        self._add_survey(survey, years, surveyed)
        sampled = self._add_consumption(cod, years, surveyed, cohorts.all(axis=0) & assessed[3:])
        self._add_cannibalism(years, whole_year & cohorts)
        ration_years = self._add_ration(cod.ages, years)
        mortality_term = options.residual_mortality == "positive"
        if mortality_term:
            self.cells["residual_mortality"] = Cells("Residual capelin mortality", "1/quarter", {"year": self._year})
        if not self.cells:
            raise InputError(f"{place}: nothing to fit in {spans(surveys)}. Add a consumption table, or years.")

        self.kernel = BifrostKernel(mortality_term)
        t_terms = [name for name, cells in self._observed.items() if isinstance(cells, Means)]
        self.parameters = parameter_table(self.cells, sexed=len(survey.sexes) == 2, t_terms=t_terms)
        history, known = self._padded((history, surveyed))
        self.arrays = Arrays._make([survey.length, history, known, self._observed, sampled, ration_years])
        self.series = _series_labels(self._year, known, *self._padded((whole_year, assessed[3:], cohorts.all(axis=0))))

    def _add(self, name: str, values: np.ndarray, cells: Cells, remedy: str, spread: Any = 1.0) -> bool:
        """Add a lognormal term, or say why it is left out."""
        if np.isnan(values).all():
            self._notice("term_left_out", f"The term '{name}' is left out: {remedy}.")
            return False
        limits: Mapping[Any, float] = self.options.detection_limits
        observed, notices = observe(name, values, self.options.zeros, limits.get(name), spread)
        self.notices += notices
        self._observed[name] = observed if name == "ration" else self._padded(observed)
        self.cells[name] = cells
        return True

    def _add_survey(self, survey: capelin.Survey, years: np.ndarray, surveyed: np.ndarray) -> None:
        first, last = self.options.survey_years
        at_age = survey.number.sum(axis=2)
        used = surveyed & (first <= years + 1) & (years + 1 <= last)
        if (orphans := used & (at_age[:, 2, :-1] == 0)).any():
            self._notice(
                "zeros",
                f"Capelin aged 4 in {spans(years[orphans.any(axis=0)] + 1)} are left out of the term 'survey': "
                "the survey before had none aged 3 to predict them from.",
            )
        labels = {"year": self._year + 1} | ({"sex": np.array(survey.sexes)[:, None]} if len(at_age) == 2 else {})
        self._add(
            "survey",
            np.where(used & ~orphans, at_age[:, 3, 1:], np.nan),
            Cells("Capelin aged 4 in the survey", "billions", labels),
            f"the fit has no surveys in survey_years, {first}–{last}, so length_at_maturity is fixed by default",
        )

    def _add_consumption(
        self, cod: inputs.CodYear, years: np.ndarray, surveyed: np.ndarray, young_known: np.ndarray
    ) -> dict[str, Sampled]:
        if "consumption" not in self.data:
            self._notice("term_left_out", "The consumption terms are left out: there is no consumption table.")
            return {}
        rows = targets.with_cod(self._table("consumption"), years, cod, self._place)
        quarter = targets.QUARTERS[:, None]
        labels = {"year": self._year + (quarter < 4), "quarter": quarter}
        sampled = {}
        for prey in PREY:
            name, totals = f"consumption_{prey}", targets.consumption_totals(rows, prey, years, cod.ages)
            values = np.where(surveyed & (young_known | (prey != "cod")), totals.eaten, np.nan)
            weighted = self.options.weight_by_stomachs and not np.isnan(values).all()
            spread = targets.stomach_spread(totals, self._place) if weighted else 1.0
            cells = Cells(f"{_PREY_TITLES[prey]} eaten by the sampled cod ages in a quarter", "Mt", labels)
            if self.options.consumption_likelihood == "t_poisson" and not np.isnan(values).all():
                means = targets.stomach_means(rows, prey, values, years, self.options, self._place, self.notices)
                self._observed[name], self.cells[name] = self._padded(means), cells
            elif not self._add(name, values, cells, f"the consumption table has no '{prey}' for these years", spread):
                continue
            sampled[name] = self._padded(totals.cod)
        return sampled

    def _add_cannibalism(self, years: np.ndarray, usable: np.ndarray) -> None:
        values = np.full(usable.shape, np.nan)
        if "cannibalism" in self.data:
            values = grid(self.data["cannibalism"], "number_billions", {"prey_age": range(3), "year": years})
        labels = {"year": self._year, "prey_age": np.arange(3)[:, None]}
        cells = Cells("Young cod eaten by cod in a year", "billions", labels)
        self._add("cannibalism", np.where(usable, values, np.nan), cells, "no cannibalism table covers these years")

    def _add_ration(self, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        values, periods, weights = np.empty((0, len(ages))), np.empty((0, 2), int), np.empty((0, 4, len(years)))
        if "ration" in self.data:
            values, periods, weights = targets.rations(self.data["ration"], years, ages, self.notices)
        cells = Cells("Mean yearly ration of a cod, over a period", "kg", {"year": periods[:, 1:], "cod_age": ages})
        self._add("ration", values, cells, "no ration table covers these years")
        return np.pad(weights, [(0, 0), (0, 0), (0, len(self._year) - len(years))])

    def projector(self, estimates: Mapping[str, float], options: Mapping[str, Any]) -> BifrostProjector:
        """Return this model at these estimates, ready for the simulation engine."""
        return BifrostProjector(self._fitted(estimates), options, self.options.young_cod_weights)

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        labels = self.series["capelin_residual_mortality"]
        negative = labels.known & (series["capelin_residual_mortality"] < 0)
        message = f"Residual capelin mortality is negative in {negative.sum()} of {labels.known.sum()} years"
        message += f": {spans(labels.year[negative])}." if negative.any() else "."
        if negative.sum() > labels.known.sum() / 4:
            message += " That is too many for survey error: the modelled predation exceeds what the surveys allow."
        return [Notice("negative_residual_mortality", message), *capelin.both_caps(series, self.series)]


def _series_labels(
    year: np.ndarray, surveyed: np.ndarray, whole_year: np.ndarray, recruits: np.ndarray, cohorts: np.ndarray
) -> dict[str, Series]:
    rate = "1/quarter"
    return {
        "capelin_biomass": Series("Capelin, 1 October", "Mt", year, surveyed),
        "capelin_maturing": Series("Maturing capelin, 1 October", "Mt", year, surveyed),
        "capelin_ssb": Series("Capelin spawning stock, 1 April", "Mt", year + 1, surveyed),
        "capelin_eaten": Series("Capelin eaten by cod in the calendar year", "Mt", year, whole_year),
        "capelin_recruits": Series("Capelin aged 1, 1 October", "billions", year, surveyed),
        "capelin_predation_mortality": Series("Predation on immature capelin, from 1 October", rate, year, surveyed),
        "capelin_residual_mortality": Series("Residual capelin mortality, from 1 October", rate, year, surveyed, False),
        "cod_recruits": Series("Cod aged 0, 1 July", "billions", year + 1, recruits),
        "cod_eaten": Series("Cod aged 0–2 eaten by cod in the calendar year", "billions", year, whole_year & cohorts),
        "winter_catch_not_taken": Series("Catch of spawners beyond the cap", "Mt", year + 1, surveyed, False),
        "immature_catch_not_taken": Series("Catch of immature fish beyond the cap", "Mt", year + 1, surveyed, False),
    }
