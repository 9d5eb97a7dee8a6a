"""Bifrost, ready to project: what the simulation engine asks of a model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost.inputs import cod_assessment
from bifrost_fit.models.bifrost.projection import advice, record
from bifrost_fit.models.bifrost.projection.pools import CappedYears, Past, Tables, pool_labels
from bifrost_fit.models.bifrost.projection.record import Solved
from bifrost_fit.models.bifrost.projection.step import QUANTITIES, BifrostDynamics, Constants, State
from bifrost_fit.models.bifrost.projection.submodels import FIRST_COD_AGE, SUBMODELS, Covariate, Curves, as_curves
from bifrost_fit.models.common.assessed import F_AGES, LIMITS, Assessed, assessed
from bifrost_fit.models.common.grids import ratio
from bifrost_fit.models.common.projector import FittedProjector, RecentOptions
from bifrost_fit.models.common.regression import SLOTS, Regression, fit_submodels
from bifrost_fit.processes.life.cohorts import baranov_catch
from bifrost_fit.simulation.protocol import Fishery, Pool, Season, World

COD_F_AGES, HERRING_F_AGES = slice(5 - FIRST_COD_AGE, 11 - FIRST_COD_AGE), slice(5, 15)
"""A rule's F is the mean over ages 5–10 for cod, and over ages 5–14, weighted by numbers, for herring."""
HERRING_YEARS = 10
"""Herring keep the mean weights, maturity, M and selection of this many last years."""


class ProjectionOptions(RecentOptions):
    """Options of Bifrost's projection."""

    without: tuple[Covariate, ...] = ()
    """Covariates to switch off."""
    capped_years: CappedYears = "drop"


class BifrostProjector(FittedProjector):
    """The `Projector` and `Adviser` of Bifrost. Advice needs no sub-models, so they are fitted on first use."""

    dynamics = BifrostDynamics()
    quantities = QUANTITIES

    def __init__(
        self, fitted: Fitted, options: Mapping[str, Any], young_weights: tuple[float, ...], cod_assessed: np.ndarray
    ) -> None:
        super().__init__(fitted, ProjectionOptions, options, slice(None), 3)
        self._young_weights, self._cod_assessed = young_weights, cod_assessed
        self.drawable = np.asarray(fitted.arrays.surveyed)[: len(self.years)]

    def _solve(self, parameters: Mapping[str, float]) -> Solved:
        arrays = self._fitted.arrays
        return record.solve_history(parameters, arrays.length, arrays.history, len(self.years))

    @cached_property
    def _solved(self) -> Solved:
        return self._solve(self._fitted.estimates)

    @cached_property
    def _tables(self) -> Tables:
        fitted, surveys, count = self._fitted, self._calendar, len(self.years)
        data, place = fitted.data, fitted.data._place
        data._require(("herring", "temperature"), "a projection", "Add it, and fit again.")
        herring, where = data["herring"], f"{place}, table herring"
        held = np.unique(herring["year"][herring["year"] <= surveys[-1]])
        return Tables(
            jax.tree.map(lambda leaf: leaf[..., :count], fitted.arrays.history),
            self.drawable,
            cod_assessment(data["cod"], surveys, self._young_weights, place, []),
            assessed(data["cod"], FIRST_COD_AGE, surveys, f"{place}, table cod")[1],
            self._cod_assessed[:count],
            *assessed(herring, 0, surveys, where),
            assessed(herring, 0, held, where)[0],
            record.temperatures(data["temperature"], surveys[1:], f"{place}, table temperature"),
        )  # type: ignore[call-arg]

    @cached_property
    def _past(self) -> Past:
        return Past(self._tables, self._solved, self._options.capped_years)

    @cached_property
    def _regressions(self) -> dict[str, Regression]:  # type: ignore[override]
        return fit_submodels(self._past.cases(), SUBMODELS, self._options.without)

    @cached_property
    def _best(self) -> tuple[Curves, dict[str, np.ndarray]]:
        """The sub-models at the estimates, and their residuals."""
        curves = as_curves(self._curves())
        return curves, self._past.residuals(curves)

    @property
    def pools(self) -> dict[str, Pool]:
        return pool_labels(len(self._tables.cod.stock.number), len(self._tables.herring.number))

    def _mean_f(self, stock: str, years: Any) -> float:
        if stock == "cod":
            f = self._tables.cod.stock.f[COD_F_AGES][:, years]
            weights = np.ones_like(f)
        else:
            f, weights = (x[HERRING_F_AGES][:, years] for x in (self._tables.herring.f, self._tables.herring.number))
        if not (f * weights).sum() > 0:
            raise InputError(
                f"No {stock} aged 5 or more were fished in {spans(self._calendar[years])}, so there is no selection "
                "to project. Choose other recent_years, or fit other years."
            )
        return float(np.average(f, weights=weights))

    @cached_property
    def fisheries(self) -> dict[str, Fishery]:
        tables, survey_cv = self._tables, self._fitted.estimates["survey_cv"]
        found = {
            "capelin": Fishery("catch", LIMITS["capelin"], survey_cv=survey_cv, largest_ssb=self._solved.ssb.max())
        }
        stocks = {
            "cod": (tables.cod.stock, tables.cod_catch_weight),
            "herring": (tables.herring, tables.herring_catch_weight),
        }
        for name, (stock, weight) in stocks.items():
            catch = float((baranov_catch(stock.number, stock.f, stock.m) * weight).sum(axis=0).max())
            recent = self._mean_f(name, self._recent)
            found[name] = Fishery("f", LIMITS[name], recent, 0.0, stock.ssb().max(), catch, F_AGES[name])
        return found

    @property
    def notices(self) -> list[Notice]:
        notices = self._pinned()
        if (capped := self._past.capped & self.drawable).any():
            fates = {"drop": "left out of", "unfished": "taken as unfished in", "keep": "kept in"}
            fate = fates[self._options.capped_years]
            message = (
                f"The capelin spawning stock of {spans(self.years[capped] + 1)} is set by the cap on the catch, "
                f"not by data. Those years are {fate} the fit of its recruitment (option capped_years). The model "
                "leaves fewer spawners than there were, so compare capelin targets and risks with care."
            )
            notices.append(Notice("catch_capped", message))
        if (exponent := float(self._best[0].capelin.values[SLOTS.index("exponent")])) < 1:
            message = (
                f"Capelin recruitment falls as the spawning stock to the power {exponent:.2f}, where the paper has 1. "
                "Recovery from a collapse rests on that. Also try without = ['capelin_recruitment.ssb_exponent']."
            )
            notices.append(Notice("assumption", message))
        return notices

    @cached_property
    def _constants(self) -> Constants:
        tables, recent, last = self._tables, self._recent, slice(-HERRING_YEARS, None)
        cod, herring = tables.cod.stock, tables.herring

        def mean(values: np.ndarray, years: Any) -> np.ndarray:
            return values[:, years].mean(axis=1, keepdims=True)

        selection = ratio(mean(herring.f * herring.number, last), mean(herring.number, last), 0.0)
        usual = Assessed(*(mean(field, last) for field in herring))
        return Constants(
            {},
            self._best[0],
            mean(cod.f, recent) / self._mean_f("cod", recent),
            mean(tables.cod_catch_weight / cod.weight, recent),
            cod.weight.min(axis=1, keepdims=True) / 2,
            usual._replace(number=None, f=selection / self._mean_f("herring", last)),
            mean(tables.herring_catch_weight, last),
            tables.long_herring.number[0].max(),
        )

    def world(self, start: int, draw: tuple[Mapping[str, float], np.random.Generator] | None = None) -> World:
        past, (curves, residuals) = self._past, self._best
        if draw is not None:
            past = Past(self._tables, self._solve(draw[0]), self._options.capped_years)
            curves = as_curves(self._redrawn(past.cases(), draw[1]))
            residuals = past.residuals(curves)
            for name, values in residuals.items():  # a change of their mean would undo the draw of the curve's level
                values -= (values - self._best[1][name])[..., self.drawable].mean(axis=-1, keepdims=True)
        parameters: Any = {
            name: np.asarray(value) for name, value in (draw[0] if draw else self._fitted.estimates).items()
        }
        at, solved, herring = start - self.years[0], past.solved, self._tables.herring
        last = at + 1 == len(self.years)
        state = State(
            past.number[:, at],
            np.asarray(past.expected_larvae(curves, solved.ssb)[at - 1] if last else past.number[0, at + 1]),
            solved.young_cod[:, at],
            jax.tree.map(lambda leaf: leaf[:, at], self._tables.cod),
            herring.survivors()[:, at],
            np.asarray(past.eaten_before[at]),
            np.asarray(solved.residual_mortality[max(at - 1, 0)]),
        )
        return World(
            self._constants._replace(parameters=parameters, curves=curves), state, past.pools(curves, residuals)
        )

    def season(
        self, year: int, data: Data, draws: pd.DataFrame, cvs: Mapping[str, float], random: np.random.Generator
    ) -> Season:
        return advice.season(self._fitted, self._young_weights, self._solved, year, data, draws, cvs, random)
