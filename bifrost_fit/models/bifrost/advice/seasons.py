"""The errors of an advice, for either form of Bifrost."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.modelling.distributions import log_sd
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost.advice import official
from bifrost_fit.models.bifrost.advice.cod import svalbard_years
from bifrost_fit.models.bifrost.advice.drawn import Known
from bifrost_fit.models.bifrost.advice.survey import Fish, recent_surveys
from bifrost_fit.models.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.models.bifrost.inputs import CodYear
from bifrost_fit.models.common.familiar import unfamiliar_cod, unfamiliar_survey
from bifrost_fit.simulation.advice.protocol import Forecast, Prospect, Request, Season

SURVEY_CV, COD_CV = 0.2, 0.3
"""Those of the official method, for each age on its own."""


class Basis(NamedTuple):
    """What a form of Bifrost brings to the advice."""

    forecast: Forecast
    fish: Fish
    cod: list[CodYear]
    """Of the survey year and the next."""
    more: Any
    """Whatever else its forecast knows."""
    mortality: np.ndarray
    """The residual mortality per quarter, in each year of history."""
    tables: tuple[str, ...]
    """Those that it takes surveys from."""
    estimated: Callable[[np.random.Generator], dict[str, Any]] | None
    """Its own draws of the sources that it estimates."""


def _assumed(
    kind: str, request: Request, basis: Basis, spreads: dict[str, Any], random: np.random.Generator
) -> dict[str, Any]:
    """The official errors are independent by age; the common ones are one lognormal factor on each stock."""
    count, number, cod = len(request.draws), basis.fish.number[0, :, None], basis.cod[1]
    on_survey, on_cod = (random.standard_normal((len(x), count)) for x in (number, cod.svalbard))
    sigma, shares = log_sd(spreads["cod_cv"]), svalbard_years(request.data["cod"], cod)
    shares = shares[:, random.integers(shares.shape[1], size=count)]
    if kind == "common":
        factor, errors = np.exp(log_sd(spreads["survey_cv"]) * on_survey[0]), np.exp(sigma * on_cod[[0] * len(on_cod)])
        shares = cod.svalbard
    else:
        factor, errors = (1 + spreads["survey_cv"] * on_survey).clip(0), np.exp(sigma * on_cod - sigma**2 / 2)
        errors[0] = 1.0
    return {
        "survey": (np.zeros(1, int), number * factor),
        "cod": (errors, shares),
        "mortality": random.choice(basis.mortality, count),
        "january": np.ones(1),
    }


def _estimated(request: Request, basis: Basis, random: np.random.Generator) -> dict[str, Any]:
    """The sources that have estimates: from the survey's replicates, the fit, and the assessment of the cod."""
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


def prospect(fitted: Fitted, request: Request, basis: Basis, notices: list[Notice]) -> Prospect:
    """The seasons under each kind of errors. They share their random numbers."""
    settings, data, count, fish = request.settings, request.data, len(request.draws), basis.fish
    notices += unfamiliar_survey(fitted, survey := fish.survey(), f"{data._place}, the survey of {settings.year}")
    for year, one in enumerate(basis.cod, settings.year):
        notices += unfamiliar_cod(fitted, one.stock, f"{data._place}, the cod of {year}")
    surveys = recent_surveys(data, settings.year, basis.tables, notices)

    seeds, p = request.seed.spawn(3), {name: request.draws[name].to_numpy() for name in request.draws}
    spreads = {"survey_cv": p.get("survey_cv", SURVEY_CV), "cod_cv": COD_CV}
    spreads |= settings.model_dump(include=set(spreads), exclude_none=True)
    forecast, more, split, cm = basis.forecast, basis.more, WINTER_CATCH[WINTER], settings.maturing_cm
    if settings.monthly_mortality:
        basis = basis._replace(mortality=3 * np.array(settings.monthly_mortality))
    if settings.predation:
        forecast, split, cm = official.OfficialForecast(), official.SPLIT, cm or official.MATURING_CM
        more, p = official.parameters(
            settings.predation, len(basis.cod[1].ages), count, np.random.default_rng(seeds[2])
        )
    if cm:
        fish, p = fish.cut(cm), p | {name: np.zeros(1) for name in p.keys() & {"skipped_spawning"}}
    split = np.array(settings.catch_split or split) / sum(settings.catch_split or split)
    known = Known(fish.padded(), basis.cod[0], basis.cod[1], split, more)

    kinds = {
        x: _assumed(x, request, basis, spreads, np.random.default_rng(seeds[0])) for x in {"official", settings.errors}
    }
    if own := _estimated(request, basis, np.random.default_rng(seeds[1])):
        assumed = kinds["official"]
        own |= {"cod": (own["cod"], assumed["cod"][1])} if "cod" in own else {}
        kinds["estimated"] = assumed | own | ({"mortality": assumed["mortality"]} if settings.monthly_mortality else {})
        if lacking := [name for name in ("survey", "cod") if name not in own]:
            message = f"The estimated errors take the official error of the {' and the '.join(lacking)}."
            notices.append(
                Notice("assumption", message + " For that of the cod, give its assessment." * ("cod" in lacking))
            )
    elif settings.errors == "estimated":
        raise InputError(
            "There are no estimated errors. They need a fit of bifrost_state_space, replicates of the survey, or an "
            "assessment of the cod. Give one of those, or use the official errors."
        )
    draws: dict[str, Any] = {kind: kinds[kind] | {"parameters": p} for kind in sorted(kinds, reverse=True)}
    seasons = {kind: Season(forecast, known, x, _sure(x, fitted.estimates)) for kind, x in draws.items()}
    facts: dict[str, Any] = {name: float(np.median(cv)) for name, cv in spreads.items()}
    facts |= {
        "survey_kt": 1000 * float(survey.biomass.sum()),
        "catch_split": split.round(6).tolist(),
        "maturing_cm": cm,
    }
    facts |= {"survey_scale": float(np.median(p.get("survey_scale", 1.0)))}
    return Prospect("capelin", seasons, surveys, facts, notices)
