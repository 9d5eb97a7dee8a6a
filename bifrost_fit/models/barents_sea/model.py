"""`BarentsSea`: the models of the three stocks and their links, bound to one kernel."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.modelling.base import TableModel, YearLimits
from bifrost_fit.modelling.parameters import Parameters
from bifrost_fit.models.assessment.model import Assessment
from bifrost_fit.models.barents_sea import labels, observations, parameters, stocks
from bifrost_fit.models.barents_sea.feeding import CANNIBALISM, GROWTH, OF_OTHER, RATION, FeedingKernel, FeedingRows
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, FEEDING, HERRING, LinkRows, SeaKernel
from bifrost_fit.models.barents_sea.observations import Observations, Setting
from bifrost_fit.models.barents_sea.options import LINKS, BarentsSeaOptions, Link
from bifrost_fit.models.barents_sea.projection.projector import SeaProjector
from bifrost_fit.models.bifrost_state_space.inputs import YOUNG_HERRING
from bifrost_fit.models.bifrost_state_space.model import BifrostStateSpace
from bifrost_fit.models.bifrost_state_space.options import StateSpaceOptions
from bifrost_fit.models.bifrost_state_space.stomachs import stomachs_of
from bifrost_fit.models.bifrost_state_space.survey import FEWEST_SURVEYS
from bifrost_fit.models.common.grids import fill_with_mean, grid
from bifrost_fit.statespace.coupled import joined_years
from bifrost_fit.statespace.extension.offers import Effect, Offering
from bifrost_fit.statespace.members import Member
from bifrost_fit.statespace.states import StatePart
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.cod.meal import AGE_GAP, FIRST_PREDATOR_AGE, OLDEST_PREY
from bifrost_fit.stocks.predation import STEPS


class BarentsSea(TableModel, Offering):
    """Cod, capelin and herring in one likelihood: ``BarentsSea(datasets.barents_sea())``.

    Each stock starts in the first of `years` that it has data for. ``without=["shielding"]`` switches a link off, and
    `BarentsSea.links` names them all. The options are in docs/barents-sea.md.
    """

    name = "barents_sea"
    needs = (*stocks.table_names(COD), *stocks.table_names(HERRING), *stocks.CapelinOfTheSea.needs)
    links = LINKS
    Options = BarentsSeaOptions
    options: BarentsSeaOptions
    no_forecast = ""
    kernel: SeaKernel
    arrays: Years

    def _year_limits(self) -> YearLimits:
        first, last = stocks.first_and_last(self.data, COD)
        return {
            "cod_catch": (first, last),
            "herring_catch": (first, stocks.first_and_last(self.data, HERRING)[1]),
            "capelin_survey": (first, stocks.surveyed_years(self.data)[1]),
        }

    def _checked_years(self, years: Sequence[int] | None) -> tuple[int, int]:
        first, last = super()._checked_years(years)
        latest = max(first, stocks.first_and_last(self.data, HERRING)[0], stocks.surveyed_years(self.data)[0])
        if last - latest < FEWEST_SURVEYS:
            raise InputError(
                f"{self._place}: years {first} to {last} cannot be used. The data have all three stocks from {latest}. "
                f"Choose a last year of {latest + FEWEST_SURVEYS} or later."
            )
        return first, last

    def _build(self) -> None:
        self._assessments = {
            stock: stocks.assessment_of(self.data, stock, self.years, getattr(self.options, stock))
            for stock in (COD, HERRING)
        }
        self._join()

    def _join(self) -> None:
        """Make the kernel, the arrays, the parameters and the labels, around the two assessments."""
        years, cod = np.arange(self.years[0], self.years[1] + 1), self._assessments[COD]
        self._on: list[Link] = [link for link in LINKS if link not in self.options.without]
        self._check_ages()
        link_rows = LinkRows(self._svalbard_shares(years), self._warmth(years))
        self._capelin = capelin = self._capelin_model(link_rows.svalbard_share)
        prey_ages = tuple(age for age in cod.kernel.ages if age <= OLDEST_PREY)
        terms = self._feeding_terms(years, prey_ages)
        feeding = None
        if terms or "cannibalism" in self._on:
            feeding = FeedingKernel(
                terms=tuple(term.name for term in terms),
                prey_ages=prey_ages,
                grown_ages=next((tuple(term.labels["age"].tolist()) for term in terms if term.name == GROWTH), ()),
                stomachs=tuple(term.form for term in terms if term.form),
            )

        of_capelin = [*capelin.parameters, *parameters.of_capelin(self._on, [term.name for term in terms])]
        of_links = list(parameters.of_links(self._on, feeding, early=capelin.years[0] > years[0]))
        members = [*self._stock_members(prey_ages, tuple(row.name for row in of_capelin))]
        arrays = [model.arrays.at(model.arrays.active) for model in self._stocks().values()]
        if feeding is not None:
            names = ("weight_exponent", *(row.name for row in of_links))
            members.append(Member(FEEDING, feeding, 0, "", names, feeding.terms, feeding.inputs))
            arrays.append(_feeding_arrays(terms, len(years), feeding))
        self.kernel = SeaKernel(tuple(members), tuple(self._on), self.options.shielding_form)
        self.arrays = joined_years(members, arrays, link_rows).padded(self._rows)
        self._rows = len(self.arrays.active)

        table = [*of_links, *of_capelin]
        for stock, model in self._assessments.items():
            table += [replace(row, name=f"{stock}_{row.name}") for row in model.parameters]
            self.notices += labels.of_stock(stock, model.notices)
        self.parameters = list(parameters.with_priors(table, self._on))
        self.notices += capelin.notices
        self.cells, self.totals, self.series, self.state_names = labels.labels_of(
            self.kernel, self._stocks(), terms, years[0], self.arrays.active
        )

    def _stocks(self) -> dict[str, Any]:
        return {**self._assessments, CAPELIN: self._capelin}

    def _check_ages(self) -> None:
        cod, herring = (self._assessments[stock].kernel.stock for stock in (COD, HERRING))
        if cod.ages[0] > FIRST_PREDATOR_AGE or cod.ages[-1] < OLDEST_PREY + AGE_GAP:
            raise InputError(
                f"{self._place}: the cod have the ages {spans(cod.ages)}. Give at least the ages {FIRST_PREDATOR_AGE} "
                f"to {OLDEST_PREY + AGE_GAP}, in cod_catch or cod_survey."
            )
        if "herring" in self._on and herring.ages[0] > YOUNG_HERRING[0]:
            raise InputError(
                f"{self._place}: herring aged {spans(YOUNG_HERRING)} act on the capelin, but the herring start at age "
                f'{herring.ages[0]}. Add a survey of the younger ones to herring_survey, or set without = ["herring"].'
            )
        if "temperature" in self._on and not cod.on_spawners:
            self._leave_out("temperature", "it acts on a curve of stock and recruits, and the cod have none")
        if "recruit_persistence" in self._on and not (cod.on_spawners and cod.ages[0] == 1):
            self._leave_out("recruit_persistence", "it needs cod that recruit at age 1, on a curve of their spawners")

    def _leave_out(self, link: Link, reason: str) -> None:
        self._on.remove(link)
        self._notice("link_left_out", f"The link '{link}' is left out: {reason}.")

    def _svalbard_shares(self, years: np.ndarray) -> np.ndarray:
        table = self.data["cod_biology"]
        if "svalbard_share" not in table:
            self._notice("assumption", "cod_biology has no svalbard_share: no cod is assumed to winter there.")
        axes = {"age": np.array(self._assessments[COD].kernel.ages), "year": years}
        return fill_with_mean(grid(table, table.get("svalbard_share", np.nan), axes), 0.0).T

    def _warmth(self, years: np.ndarray) -> np.ndarray:
        """Return each year's mean temperature, less the mean of all years."""
        means = np.full(len(years), np.nan)
        if "temperature" in self._on and "temperature" in self.data:
            means = grid(self.data["temperature"], "temperature_c", {"month": range(1, 13), "year": years}).mean(axis=0)
        if (~np.isnan(means)).sum() < observations.FEWEST_YEARS:
            if "temperature" in self._on:
                self._leave_out("temperature", "the table temperature has too few whole years")
            return np.zeros(len(years))
        if np.isnan(means).any():
            self._notice("gap_filled", f"The temperature of {spans(years[np.isnan(means)])} is the mean of the rest.")
        return np.nan_to_num(means - np.nanmean(means))

    def _capelin_model(self, svalbard_share: np.ndarray) -> stocks.CapelinOfTheSea:
        if "predation" in self._on:
            cod = self._assessments[COD]
            table = stocks.cod_table(cod, cod.arrays.start, svalbard_share)
        else:
            self.data._require(["cod"], "a model without the link 'predation'", "Add the cod that eat the capelin.")
            table = self.data["cod"]
        options = self.options.model_dump(include=set(StateSpaceOptions.model_fields))
        limits = options["detection_limits"]
        options["detection_limits"] = {x: limits[x] for x in ("survey", "consumption_capelin") if x in limits}
        years = max(self.years[0], stocks.surveyed_years(self.data)[0]), self.years[1]
        until = self._assessments[HERRING].years[0] if "herring" in self._on else years[1]
        return stocks.CapelinOfTheSea(self.data, years, options, self.replicate, cod=table, herring_until=until)

    def _feeding_terms(self, years: np.ndarray, prey_ages: tuple[int, ...]) -> list[Observations]:
        data, cod, capelin, on = self.data, self._assessments[COD], self._capelin, self._on
        given = Setting(
            years=years,
            with_capelin=years > capelin.years[0],
            ages=np.array(cod.kernel.ages),
            weight=cod._biology.values["weight"],
            weighed=cod._biology.given["weight"],
            options=self.options,
            place=self._place,
            notices=self.notices,
        )
        found: list[Observations | None] = []
        if "cannibalism" in on and CANNIBALISM in data:
            found.append(observations.cannibalism(data[CANNIBALISM], prey_ages, given))
        if "shared_meal" in on and "ration" in data:
            found.append(observations.ration(data["ration"], given))
        if "growth" in on:
            found.append(observations.weights(given))
        if "predation" in on and "annual_consumption" in data:
            found.append(observations.annual_consumption(data["annual_consumption"], given))
        for prey, link in (("cod", "cannibalism"), ("other", "shared_meal")):
            if link in on and "consumption" in data:
                table, own_years = self._table("consumption"), years[years >= capelin.years[0]]
                if stomachs := stomachs_of(
                    prey, table, capelin.cod, own_years, self.options, self._place, self.notices
                ):
                    found.append(observations.of_stomachs(prey, stomachs, capelin.cod.stock.weight.T, given))
        terms = [term for term in found if term is not None]
        names = [term.name for term in terms]
        if "cannibalism" in on and CANNIBALISM not in names:
            message = f"No table cannibalism has {observations.FEWEST_YEARS} of these years, so priors set its level."
            self._notice("assumption", message)
        if "shared_meal" in on and not {RATION, OF_OTHER} & {*names}:
            self._notice("assumption", "No table has the cod's ration or their other food, so other_food is assumed.")
        if "growth" in on and GROWTH not in names:
            self._leave_out("growth", f"too few years from {self.options.cod_surveyed_from} have weights of cod")
        return terms

    def _stock_members(self, prey_ages: tuple[int, ...], of_capelin: tuple[str, ...]) -> Iterator[Member]:
        for stock, model in self._assessments.items():
            is_prey = stock == COD and "cannibalism" in self._on
            yield Member(
                name=stock,
                model=replace(model.kernel, is_prey=is_prey),
                first=model.years[0] - self.years[0],
                prefix=f"{stock}_",
                parameters=tuple(row.name for row in model.parameters),
                terms=tuple(model.cells),
                inputs=(StatePart("log_predation", (len(prey_ages),)),) if is_prey else (),
                kept=("log_f",),  # over so many years, a random walk of F would wipe a stock out in most seas
            )
        inputs = {
            StatePart("predation_capacity", STEPS.shape): "predation" in self._on,
            StatePart("herring"): "herring" in self._on,
            StatePart("young_cod"): "cannibalism" in self._on and "shared_meal" in self._on,
        }
        yield Member(
            name=CAPELIN,
            model=self._capelin.kernel,
            first=self._capelin.years[0] - self.years[0],
            prefix="",
            parameters=of_capelin,
            terms=tuple(self._capelin.cells),
            inputs=tuple(part for part, is_on in inputs.items() if is_on),
        )

    def _effects(self) -> dict[str, Effect]:
        return {
            self.kernel[stock].prefix + name: effect
            for stock, model in self._stocks().items()
            for name, effect in model._effects().items()
        }

    def separate(self) -> dict[str, Any]:
        """Return the three models that fit the stocks one by one, on the same tables and with the same settings.

        With all links off, the sea's nll is the sum of theirs. The capelin's needs the tables `cod` and `herring`.
        """
        alone = BifrostStateSpace(self.data, years=self._capelin.years, **self._capelin.settings())
        return {**self._assessments, CAPELIN: alone}

    def assessment_of(self, stock: str) -> Assessment:
        """Return the model that assesses the cod or the herring alone, as their manager does."""
        if stock not in self._assessments:
            raise InputError(unknown_name("stock that is assessed", stock, self._assessments))
        return self._assessments[stock]

    def settings(self) -> dict[str, Any]:
        """Every option, with all the settings of the two assessments, so that a saved fit needs no other file."""
        return super().settings() | {stock: model.settings() for stock, model in self._assessments.items()}

    def peeled(self, years: int) -> Self:
        """Return this model on the tables as they stood `years` earlier. The assessments keep all their fleets."""
        other, (first, last) = copy.copy(self), self.years
        other.data, other.notices = self.data.until(last - years), []
        other.years = self._checked_years((first, last - years))
        other._assessments = {stock: model.peeled(years) for stock, model in self._assessments.items()}
        other._join()
        other.parameters = Parameters(other.parameters)
        return other

    @property
    def late(self) -> dict[str, int]:
        """By term, how many of the last years a fleet lacks, because its data come later."""
        return {f"{stock}_{x}": n for stock, model in self._assessments.items() for x, n in model.late.items()}

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        notices = []
        for stock, model in self._assessments.items():
            own = {name: series[f"{stock}_{name}"][self.kernel[stock].first :] for name in model.series}
            own = {name: np.resize(values, len(model.arrays.active)) for name, values in own.items()}
            notices += labels.of_stock(stock, model.review(own))
        return notices

    def review_residuals(self, residuals: pd.DataFrame) -> list[Notice]:
        notices = []
        for stock, model in self._assessments.items():
            own = residuals[residuals["term"].isin([f"{stock}_{term}" for term in model.cells])]
            own = own.assign(term=own["term"].str.removeprefix(f"{stock}_"))
            notices += labels.of_stock(stock, model.review_residuals(own))
        return notices

    def projector(self, estimates: Mapping[str, float], options: Mapping[str, Any], optimum: Optimum) -> SeaProjector:
        """Return this model at this optimum, ready to project."""
        return SeaProjector(self, estimates, options, optimum)

    def observed_totals(self) -> pd.DataFrame:
        """The surveyed biomass of capelin at ages 2+, which a hindcast predicts beside the terms."""
        return self._capelin.observed_totals()


def _feeding_arrays(terms: list[Observations], count: int, feeding: FeedingKernel) -> Years:
    return Years(
        rows=FeedingRows({term.name: term.rows for term in terms}),
        observed={term.name: term.values for term in terms},
        mask={term.name: term.mask for term in terms},
        active=np.ones(count, bool),
        start=np.zeros((count, feeding.layout.size)),
    )
