"""The methods of an advice, for either form of Bifrost. Each is whole: it has its own stock, errors and steps.

The official method is on the survey's scale from start to end. The model's own starts from the model's stock, so it
also carries the model's errors, and its spawners are taken back to the survey's scale before they meet the limit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.management.advice.protocol import AdviceInputs, AdviceSettings, Forecast, Request, Season
from bifrost_fit.management.in_force import PREDATOR_CV, SURVEY_CV
from bifrost_fit.modelling.distributions import log_sd
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.familiar import unfamiliar_cod, unfamiliar_survey
from bifrost_fit.models.papers.bifrost.advice import official
from bifrost_fit.models.papers.bifrost.advice.caveats import caveats
from bifrost_fit.models.papers.bifrost.advice.cod import svalbard_years
from bifrost_fit.models.papers.bifrost.advice.drawn import Known
from bifrost_fit.models.papers.bifrost.advice.survey import Fish, recent_surveys
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.models.papers.bifrost.inputs import CodYear

FEWEST_MORTALITIES = 2
_ESTIMATES = "They need a fit of bifrost_state_space, replicates of the survey, or an assessment of the cod."


class Basis(NamedTuple):
    """Each form of Bifrost, the paper's or the state-space one, supplies these inputs to the advice."""

    forecast: Forecast
    fish: Fish
    cod: list[CodYear]
    """Of the survey year and the next."""
    more: Any
    """Whatever else its forecast knows."""
    mortality: np.ndarray
    """The model's residual mortality per quarter, in each year of history."""
    surveyed_mortality: np.ndarray
    """The `official.yearly_mortalities` of the fitted years."""
    response: Callable[[dict[str, np.ndarray]], official.Response]
    """The model's predation in winter, for draws of its parameters."""
    tables: tuple[str, ...]
    """Those that it takes surveys from."""
    estimated: Callable[[np.random.Generator], dict[str, Any]] | None
    """Its own draws of the sources that it estimates."""


def _assumed(kind: str, request: Request, basis: Basis, spreads: dict[str, Any], seed: Any) -> dict[str, Any]:
    """Draw the assumed errors. The official ones are independent by age; the common ones are one factor per stock.

    That common factor is lognormal.
    """
    random = np.random.default_rng(seed)
    count, number, cod = len(request.draws), basis.fish.number[0, :, None], basis.cod[1]
    on_survey, on_cod = (random.standard_normal((len(x), count)) for x in (number, cod.svalbard))
    sigma, shares = log_sd(spreads["cod_cv"]), svalbard_years(request.data["cod"], cod)
    shares = shares[:, random.integers(shares.shape[1], size=count)]
    if kind == "common":
        factor, errors = np.exp(log_sd(spreads["survey_cv"]) * on_survey[0]), np.exp(sigma * on_cod[[0] * len(on_cod)])
        shares = np.asarray(cod.svalbard)
    else:
        factor, errors = official.assumed_errors(on_survey, on_cod, spreads["survey_cv"], spreads["cod_cv"])
    return {
        "survey": (np.zeros(1, int), number * factor),
        "cod": (errors, shares),
        "mortality": random.choice(basis.mortality, count),
        "january": np.ones(1),
    }


def _estimated(request: Request, basis: Basis, random: np.random.Generator) -> dict[str, Any]:
    """Draw the errors that can be estimated: from the survey's replicates, the fit, and the assessment of the cod."""
    count, fish, cod, found = len(request.draws), basis.fish, basis.cod[1], dict[str, Any]()
    which = random.integers(min(1, len(fish.number) - 1), len(fish.number), size=count)
    if len(fish.number) > 1:
        found["survey"] = which, fish.number[which].T
    if basis.estimated:
        found |= basis.estimated(random)
        found["survey"] = which, found["survey"]
    if (errors := request.cod_errors) is not None:
        if len(errors) != len(cod.ages):
            raise InputError(f"The assessment of the cod must have the ages 3 to {cod.ages[-1]}, as the tables have.")
        found["cod"] = np.vstack([np.ones(count), errors[:, random.integers(errors.shape[1], size=count)]])
    return found


def _sure(draws: dict[str, Any], estimates: dict[str, float]) -> dict[str, Any]:
    def middle(leaf: np.ndarray) -> np.ndarray:
        return np.median(leaf, axis=-1, keepdims=True) if leaf.dtype.kind == "f" else np.zeros(1, int)

    varying = {name: x for name, x in draws.items() if any(np.ptp(leaf, axis=-1).any() for leaf in jax.tree.leaves(x))}
    if drawn := varying.get("parameters"):
        varying["parameters"] = {
            name: np.array([estimates[name]]) if name in estimates and np.ptp(x) else x for name, x in drawn.items()
        }
    return jax.tree.map(middle, varying)


def _season(forecast: Forecast, known: Known, draws: dict[str, Any], estimates: dict[str, float]) -> Season:
    return Season(forecast, known, draws, _sure(draws, estimates))


def _split(settings: AdviceSettings, usual: np.ndarray) -> np.ndarray:
    shares = np.array(settings.catch_split or usual)
    return shares / shares.sum()


def _official(kind: str, request: Request, basis: Basis, spreads: dict[str, Any], seeds: list[Any]) -> Season:
    """Return the official steps, under this kind of assumed errors."""
    settings, count = request.settings, len(request.draws)
    if not settings.monthly_mortality:
        if len(basis.surveyed_mortality) < FEWEST_MORTALITIES:
            raise InputError(
                f"The official method draws the autumn's mortality from pairs of surveys, and the fit has only "
                f"{len(basis.surveyed_mortality)} with fish aged 2 and 3. Give monthly_mortality."
            )
        basis = basis._replace(mortality=basis.surveyed_mortality / 4)
    if settings.predation:
        predation = official.given_predation(settings.predation, count, np.random.default_rng(seeds[2]))
    else:
        p = _columns(request.draws)
        predation = official.converted_predation(basis.response(p), p)
    known = Known(
        fish=basis.fish.cut(settings.maturing_cm or official.MATURING_CM).padded(),
        cod=basis.cod[0],
        next_cod=basis.cod[1],
        split=_split(settings, official.SPLIT),
        more=official.suitability(settings.predation, len(basis.cod[1].ages)),
    )
    draws = _assumed(kind, request, basis, spreads, seeds[0]) | {"parameters": predation}
    return _season(official.OfficialForecast(), known, draws, {})


def _own(fitted: Fitted, request: Request, basis: Basis, errors: dict[str, Any]) -> Season:
    """Return the model's own seasons, under these errors."""
    settings, fish, p = request.settings, basis.fish, _columns(request.draws)
    if settings.maturing_cm:
        fish = fish.cut(settings.maturing_cm)
        if "skipped_spawning" in p:
            p["skipped_spawning"] = np.zeros(1)
    known = Known(fish.padded(), basis.cod[0], basis.cod[1], _split(settings, WINTER_CATCH[WINTER]), basis.more)
    return _season(basis.forecast, known, errors | {"parameters": p}, fitted.estimates)


def _estimated_errors(
    request: Request, basis: Basis, spreads: dict[str, Any], seeds: list[Any], notices: list[Notice]
) -> dict[str, Any] | None:
    """Return the errors of the model's own method; or None if nothing estimates any."""
    if not (own := _estimated(request, basis, np.random.default_rng(seeds[1]))):
        return None
    assumed = _assumed("official", request, basis, spreads, seeds[0])
    if lacking := [name for name in ("survey", "cod") if name not in own]:
        message = (
            f"Nothing estimates the error of the {' and the '.join(lacking)}, so our method assumes the official one."
        )
        if "cod" in lacking:
            message += " To estimate it, give the cod's assessment."
        notices.append(Notice("assumption", message))
    if "cod" in own:
        own["cod"] = own["cod"], assumed["cod"][1]  # with a random year's Svalbard shares
    if request.settings.monthly_mortality:
        own["mortality"] = assumed["mortality"]
    return assumed | own


def _columns(draws: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: draws[name].to_numpy() for name in draws}


def advice_inputs(fitted: Fitted, request: Request, basis: Basis, notices: list[Notice]) -> AdviceInputs:
    """Return the season of each method. They share their random numbers."""
    settings, data, p = request.settings, request.data, _columns(request.draws)
    notices += unfamiliar_survey(fitted, survey := basis.fish.survey(), f"{data._place}, the survey of {settings.year}")
    for year, one in enumerate(basis.cod, settings.year):
        notices += unfamiliar_cod(fitted, one.stock, f"{data._place}, the cod of {year}")
    surveys = recent_surveys(data, settings.year, basis.tables, notices)

    seeds = request.seed.spawn(3)
    spreads = {"survey_cv": p.get("survey_cv", SURVEY_CV), "cod_cv": PREDATOR_CV}
    spreads |= settings.model_dump(include=set(spreads), exclude_none=True)
    if settings.monthly_mortality:
        basis = basis._replace(mortality=3 * np.array(settings.monthly_mortality))
    seasons = {"official": _official("official", request, basis, spreads, seeds)}
    if errors := _estimated_errors(request, basis, spreads, seeds, notices):
        seasons["estimated"] = _own(fitted, request, basis, errors)
    elif settings.errors == "estimated":
        raise InputError(f"There are no estimated errors. {_ESTIMATES} Give one of those, or use the official errors.")
    elif settings.errors == "official":
        notices.append(
            Notice("one_method", f"Only the official method is used, for want of estimated errors. {_ESTIMATES}")
        )
    if settings.errors == "common" and settings.predation:
        seasons["common"] = _official("common", request, basis, spreads, seeds)
    elif settings.errors == "common":
        seasons["common"] = _own(fitted, request, basis, _assumed("common", request, basis, spreads, seeds[0]))

    shown = seasons[settings.errors]
    cut = official.MATURING_CM if isinstance(shown.forecast, official.OfficialForecast) else None
    facts: dict[str, Any] = {name: float(np.median(cv)) for name, cv in spreads.items()}
    facts |= {
        "survey_kt": 1000 * float(survey.biomass.sum()),
        "catch_split": shown.arrays.split.round(6).tolist(),
        "maturing_cm": settings.maturing_cm or cut,
        "survey_scale": float(np.median(p["survey_scale"])),
    }
    return AdviceInputs("capelin", seasons, surveys, facts, [*caveats(fitted, data, settings.year), *notices])
