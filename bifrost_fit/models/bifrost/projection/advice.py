"""From an autumn survey to the spawning on 1 April, for quota advice."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.distributions import log_sd
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost import dynamics, inputs
from bifrost_fit.models.bifrost.dynamics import Stock
from bifrost_fit.models.bifrost.history import mean_weight, split_survey
from bifrost_fit.models.bifrost.inputs import CodYear
from bifrost_fit.models.bifrost.projection.pools import CAPPED
from bifrost_fit.models.bifrost.projection.record import Solved
from bifrost_fit.models.bifrost.projection.step import Winter, foresee_winter
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.familiar import unfamiliar_cod, unfamiliar_survey
from bifrost_fit.processes.life.cohorts import aged
from bifrost_fit.simulation.protocol import Season

COD_CV = 0.3
"""The default of CapTool, the Institute of Marine Research's program for this advice."""
RECENT = 3
"""Year classes of cod that are not known are the mean of this many before them."""
FURTHEST = 3
"""The cod table is carried at most this many years beyond its end."""


class Known(NamedTuple):
    """What all draws share. Each array but `length` ends with an axis of length 1."""

    length: Any
    number: Any
    biomass: Any
    young_cod: Any
    cod: CodYear
    next_cod: CodYear


class Drawn(NamedTuple):
    """What differs between draws."""

    parameters: dict[str, Any]
    survey: Any
    """The true stock over the one in the table."""
    cod: Any
    residual_mortality: Any


@dataclass(frozen=True)
class WinterForecast:
    """The `Forecast` of Bifrost, with the months of the historic run."""

    def __call__(self, arrays: Known, draws: Drawn) -> tuple[Callable[[Array], Array], Array]:
        def one(draw: Drawn) -> Winter:
            p = draw.parameters
            split = split_survey(p, arrays.length, arrays.number, arrays.biomass)
            raised, maturing = draw.survey * p["survey_scale"], split.maturing.sum(axis=0)
            stock = Stock(raised * split.immature.sum(axis=0), raised * maturing, draw.cod * arrays.young_cod)
            weight, spawner = split.immature_weight(), mean_weight(split.maturing_biomass.sum(axis=0), maturing)
            fish = dynamics.capelin_months(weight, weight, spawner, jnp.zeros((12, *weight.shape)), jnp.zeros(1))
            cod, next_cod = arrays.cod.times(draw.cod), arrays.next_cod.times(draw.cod)
            return foresee_winter(p, stock, cod, lambda _: next_cod, fish, draw.residual_mortality[None])

        # The months take one set of parameters, so the draws are mapped, and each is a batch of one.
        winters = jax.vmap(one)(draws)
        most = jax.vmap(Winter.maturing)(winters)[:, 0]
        return lambda catch: jax.vmap(Winter.spawning_stock)(winters, catch[:, None])[:, 0], most


def _cod(
    fitted: Fitted, young_weights: tuple[float, ...], data: Data, year: int, notices: list[Notice]
) -> list[CodYear]:
    """The cod of the survey year and of the next. Beyond its table, the stock is carried on as in its last year."""
    table, place = data["cod"], data._place
    held = np.unique(table["year"][table["f"].notna()])
    first, last = (held[0], held[-1]) if held.size else (0, 0)
    if not first <= year < last + FURTHEST:
        raise InputError(
            f"{place}, table cod: the advice needs cod in {year} and {year + 1}. The assessment covers "
            f"{spans(held) or 'no year'}, and is carried at most {FURTHEST} years further. Add the years between."
        )
    # Gaps are filled with means over the years asked for, so ask for those of the fit too.
    years = np.arange(max(first, min(fitted.years[0], year)), min(last, max(fitted.years[1], year + 1)) + 1)
    whole = inputs.cod_assessment(table, years, young_weights, place, [])
    by_year = {int(y): jax.tree.map(lambda leaf, at=at: leaf[:, at, None], whole) for at, y in enumerate(years)}
    recruits = whole.stock.number[0, -RECENT:].mean(keepdims=True)
    for later in range(last + 1, year + 2):
        before = by_year[later - 1]
        number = aged(before.stock.survivors(), recruits)
        by_year[later] = before._replace(stock=before.stock._replace(number=np.asarray(number)))
    if year >= last:
        message = (
            f"The cod assessment ends in {last}. Cod in {spans(np.arange(last + 1, year + 2))} are assumed to "
            f"keep its last F, M, weights and maturity, with the mean recruits of its last {RECENT} years."
        )
        notices.append(Notice("assumption", message))
    return [by_year[year], by_year[year + 1]]


def _survey(data: Data, year: int, sexed: bool) -> capelin.Survey:
    place, table = f"{data._place}, table capelin_survey", data["capelin_survey"]
    held = np.unique(table["year"][table["number_billions"] > 0])
    if year not in held:
        raise InputError(f"{place}: there is no survey in {year}. Choose from {spans(held)}, or give newer data.")
    if sexed and "sex" not in table:
        raise InputError(f"{place}: the fit has maturation by sex, and this survey has no sexes. Add the column sex.")
    survey = capelin.survey_arrays(one_replicate(table[table["year"] == year], 0, place), np.array([year]))
    for sex, number in zip(survey.sexes, survey.number.sum(axis=(1, 2, 3)), strict=True):
        if not number:
            raise InputError(f"{place}: the survey of {year} has no {sex}s, so half the stock is missing. Add them.")
    return survey


def season(
    fitted: Fitted,
    young_weights: tuple[float, ...],
    solved: Solved,
    year: int,
    data: Data,
    draws: pd.DataFrame,
    cvs: Mapping[str, float],
    random: np.random.Generator,
) -> Season:
    """The `Season` after the survey of `year`. Errors are lognormal, with the tables as their medians."""
    data._require(("capelin_survey", "cod"), "advice")
    notices: list[Notice] = []
    survey = _survey(data, year, "sex" in fitted.data["capelin_survey"])
    cod = _cod(fitted, young_weights, data, year, notices)
    notices += unfamiliar_survey(fitted, survey, f"{data._place}, the survey of {year}")
    for later, one in enumerate(cod, year):
        notices += unfamiliar_cod(fitted, one.stock, f"{data._place}, the cod of {later}")
    surveyed, at = np.asarray(fitted.arrays.surveyed)[: len(solved.ssb)], year - fitted.years[0]
    if 0 <= at < len(surveyed):
        young = solved.young_cod[:, at, None]
    else:
        young = solved.young_cod[:, slice(RECENT) if at < 0 else slice(-RECENT, None)].mean(axis=1, keepdims=True)
        message = f"Cod aged 0–2 in {year} are assumed to be as many as in the nearest {RECENT} years of the fit."
        notices.append(Notice("assumption", message))
    if capped := int((solved.not_taken > CAPPED)[surveyed].sum()):
        message = (
            f"In {capped} of {surveyed.sum()} fitted years the model has too few spawners for the catch that was "
            "taken. If it overstates their mortality, this advice is too low."
        )
        notices.append(Notice("catch_capped", message))

    spreads = {"survey_cv": cvs.get("survey_cv", draws["survey_cv"].to_numpy()), "cod_cv": cvs.get("cod_cv", COD_CV)}
    errors = [np.exp(log_sd(cv) * random.standard_normal(len(draws))) for cv in spreads.values()]
    mortality = random.choice(solved.residual_mortality[surveyed], len(draws))
    drawn = Drawn({name: draws[name].to_numpy() for name in draws}, errors[0], errors[1], mortality)
    spare = -len(survey.length) % 32  # so that surveys with other length groups share a compiled program
    number, biomass = (np.pad(x, [(0, 0), (0, 0), (0, spare), (0, 0)]) for x in (survey.number, survey.biomass))
    known = Known(np.pad(survey.length, (0, spare)), number, biomass, young, *cod)
    facts = {name: float(np.median(cv)) for name, cv in spreads.items()} | {"survey_kt": 1000 * float(biomass.sum())}
    return Season("capelin", WinterForecast(), known, drawn, facts, notices)
