"""The part of Bifrost with survey error in the quota advice: its seasons, and its estimate of the stock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.new_survey import BY_AGE, BY_LENGTH, SURVEYS, overlaid
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec
from bifrost_fit.estimation.state_draws import StateSpread
from bifrost_fit.management.advice.protocol import AdviceInputs, Request, Winters
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.bifrost_state_space.inputs import predation_capacity_of
from bifrost_fit.models.bifrost_state_space.survey import FEWEST_SURVEYS, pooled, surveys
from bifrost_fit.models.common.assessed import COLUMNS
from bifrost_fit.models.common.grids import ratio
from bifrost_fit.models.papers.bifrost.advice import methods, official
from bifrost_fit.models.papers.bifrost.advice.cod import FURTHEST, two_years
from bifrost_fit.models.papers.bifrost.advice.drawn import Draw, Known, mapped
from bifrost_fit.models.papers.bifrost.advice.survey import Fish, by_length, require_survey, surveyed_years
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.sizes import AGES, Sizes, capelin_of, growth_index
from bifrost_fit.stocks.capelin.year import LAYOUT, residual_mortality

Derive = Callable[..., Any]
_SURPRISE = 3.0
"""The factor between a survey and the estimate from it, beyond which the model does not believe it."""


@dataclass(frozen=True)
class StateSpaceForecast:
    """This is the `Forecast` of Bifrost with survey error."""

    def __call__(self, arrays: Known, draws: dict[str, Any]) -> Winters:
        def autumn(draw: Draw) -> Any:
            p = draw.p
            fish, number = capelin_of(p, Sizes(*draw.fish[1:]), None), p["survey_scale"] * draw.fish.number
            found = seasons.autumn(p, number, fish, predation_capacity_of(p, draw.cod))
            january = found.maturing * jnp.exp(-found.rates[1] - draw.mortality) * draw.january
            amounts = (number * fish.weight()).sum(), found.maturing, january
            return amounts, (p, january, predation_capacity_of(p, draw.next_cod), draw.mortality)

        def winter(given: Any, catches: Array, spawners: Array | None = None) -> tuple[Array, Array]:
            p, january, predation_capacity, mortality = given
            if spawners is None:
                spawners = seasons.spawning_stock(p, january + 1e-12, catches, predation_capacity, mortality)
            found = seasons.winter(p, spawners, catches, predation_capacity, mortality)
            return (january - found.caught) / found.gain, found.eaten

        return mapped(arrays, draws, autumn, winter, aims=True)


def winter_response(p: dict[str, np.ndarray]) -> official.Response:
    """Return the cod's feeding response. It has the official form, as in winter they eat maturing capelin alone."""
    half = p["feeding_half"] + p.get("other_food", 0.0)
    return official.Response(p["max_consumption"] / 3, half, p["feeding_exponent"])


def surveyed_mortalities(data: Data, years: tuple[int, int]) -> np.ndarray:
    """Return the official method's mortalities, from the surveys of these years by length and by age."""
    held = np.arange(years[0], years[1] + 1)
    number, _, sizes = surveys(one_replicate(data[BY_LENGTH], 0, data._place), data.get(BY_AGE), held, data._place)
    age2_by_length = sizes.share[:, :, 1].sum(axis=1)
    immature = number[:, 1] * (age2_by_length * (sizes.length < official.MATURING_CM)).sum(axis=1)
    found = official.yearly_mortalities(pd.Series(immature, held), pd.Series(number[:, 2], held), data["capelin_catch"])
    return found.to_numpy()


def _to(table: pd.DataFrame, year: int) -> Any:
    return table[table["year"] <= year]


def surveyed_fish(data: Data, year: int) -> Fish:
    """Return the survey of this year as the model takes it. Its replicates differ in their sizes."""
    table, by_age = _to(data[BY_LENGTH], year), _to(data[BY_AGE], year) if BY_AGE in data else None
    estimate = table[table["replicate"] == 0] if "replicate" in table else table
    number, stated, sizes = surveys(estimate, by_age, np.array([year]), data._place)
    fish = Fish(number, sizes.length[0], sizes.share, sizes.biomass)
    if stated[0]:
        return fish
    own = by_length(data, year, sexed=False)
    places, at_age = np.searchsorted(np.unique(estimate["length_cm"]), own.length), pooled(own.number, 1)
    if len(own.number) == 1 or not np.array_equal(fish.length[places.clip(max=len(fish.length) - 1)], own.length):
        return fish
    spread = np.eye(len(fish.length))[places]
    parts = [pooled(x * own.number[:, None, :, None], 2) @ spread for x in (own.share, own.biomass)]
    share, biomass = (ratio(x, at_age[:, None, :, None], y) for x, y in zip(parts, fish[2:], strict=True))
    return Fish(at_age, fish.length, share, biomass)


def _carried_on(data: Data, year: int, cod: CodYear, fitted: Fitted, notices: list[Notice]) -> Data:
    """Return the data with the cod carried on to the survey year, and the herring to the year before."""
    table, more = data["cod"], {}
    if later := range(table.dropna(subset="f")["year"].max() + 1, year + 1):
        stocks = [two_years(fitted, None, data, one, [])[0].stock if one < year else cod.stock for one in later]
        rows = [
            pd.DataFrame(np.hstack(x), columns=COLUMNS).assign(year=y, age=cod.ages)
            for y, x in zip(later, stocks, strict=True)
        ]
        more["cod"] = pd.concat(rows)
    herring = data["herring"]
    if later := range((last := herring["year"].max()) + 1, year):
        if len(later) > FURTHEST:
            raise InputError(f"{data._place}, table herring: it ends in {last}. Add the years up to {year - 1}.")
        more["herring"] = pd.concat([herring[herring["year"] == last].assign(year=one) for one in later])
        notices.append(
            Notice("assumption", f"The herring of {spans(np.array(later))} are assumed to be those of {last}.")
        )
    return overlaid(data, more) if more else data


def until(arrays: Years, count: int) -> Years:
    """Return the arrays with only the first `count` years active. The other years become padding."""
    active = np.arange(len(arrays.active)) < count
    return arrays._replace(active=active, mask={name: (x.T & active).T for name, x in arrays.mask.items()})


def last_states(
    spec: StaticSpec, arrays: Years, optimum: Optimum, values: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return for each row of parameters a draw of the last year's state, given the surveys up to that year."""
    spread = StateSpread.of(spec, arrays, optimum._replace(task=optimum.task._replace(states=None)))
    if not spread.residual <= INNER_TOLERANCE:
        raise InputError("The model finds no stock that fits this survey and those before it. Check the tables.")
    last = int(arrays.active.sum()) - 1
    return spread.at(values, last) + random.multivariate_normal(
        np.zeros(arrays.start.shape[1]), spread.covariance(last), len(values)
    )


def coming(p: dict[str, np.ndarray], states: np.ndarray, growth: Any, random: np.random.Generator) -> dict[str, Any]:
    """Return the draws of a `Season` of the advice, from the draws of the last state."""
    normal, state = random.standard_normal((2, len(states))), LAYOUT.unpack(states)
    deviation = p["mortality_correlation"] * state["mortality_deviation"] + p["sigma_mortality"] * normal[0]
    return {
        "survey": np.exp(state["log_number"].T) / p["survey_scale"],
        "mortality": residual_mortality(p, growth, deviation),  # type: ignore[arg-type]
        "january": np.exp(p["sigma_spawners"] * normal[1]),
    }


def tables_for(fitted: Fitted, request: Request) -> Data:
    """Return the request's tables, laid over those of the fit. They must hold the survey of its year."""
    year, data = request.settings.year, request.data
    has_all_surveys = set(fitted.data["capelin_survey"]["year"]) <= set(surveyed_years(data, SURVEYS))
    if not has_all_surveys or set(fitted.data) - set(data):
        data = overlaid(fitted.data, data)._relabelled(data.source, data)
    require_survey(data, year, SURVEYS)
    if year < fitted.years[0]:
        raise InputError(f"The fit starts in {fitted.years[0]}, after the survey of {year}. Choose a later year.")
    return data


def surprise(fish: Fish, drawn_numbers: np.ndarray, year: int) -> list[Notice]:
    """Return a warning if a survey is far from the model's draws of its numbers, which are by age and draw."""
    weight = fish.biomass[0].sum(axis=(0, 2)) * (AGES > 1)
    if 1 / _SURPRISE < (times := fish.number[0] @ weight / np.median(weight @ drawn_numbers)) < _SURPRISE:
        return []
    message = f"At ages 2+ the survey of {year} is {times:.2g} times what the model makes of it and those before."
    return [Notice("surprising_survey", f"{message} Check it, and compare the two kinds of errors.")]


def basis_of(
    fitted: Fitted,
    fish: Fish,
    cod: list[CodYear],
    mortality: np.ndarray,
    estimated: Callable[[np.random.Generator], dict[str, Any]],
) -> methods.Basis:
    """Return the basis of an advice with these capelin's seasons."""
    return methods.Basis(
        forecast=StateSpaceForecast(),
        fish=fish,
        cod=cod,
        more=None,
        mortality=mortality,
        surveyed_mortality=surveyed_mortalities(fitted.data, fitted.years),
        response=winter_response,
        tables=SURVEYS,
        estimated=estimated,
    )


def advice_inputs(
    fitted: Fitted, derive: Derive, optimum: Optimum, mortality: np.ndarray, request: Request
) -> AdviceInputs:
    """Return the `AdviceInputs` for the winter after a survey by length or by age.

    The request's tables are laid over those of the fit.
    """
    year, first, notices = request.settings.year, fitted.years[0], list[Notice]()
    data = tables_for(fitted, request)
    fish, cod = surveyed_fish(data, year), two_years(fitted, None, data, year, notices)

    def estimated(random: np.random.Generator) -> dict[str, Any]:
        held = surveyed_years(data, SURVEYS)
        end = max(year, int(held[held >= first][FEWEST_SURVEYS - 1]))
        seen = data.replace(**{x: _to(data[x], end) for x in SURVEYS if x in data and data[x]["year"].min() <= end})
        model = derive(data=_carried_on(seen, year, cod[0], fitted, notices), years=(first, end))
        notices.extend(
            x for x in model.notices if x.code in ("missing_catch", "missing_survey") and year > fitted.years[1]
        )
        arrays, spec = until(model.arrays, year - first + 1), StaticSpec(model.kernel, tuple(fitted.estimates))
        own = optimum._replace(task=optimum.task._replace(weights=np.ones(len(model.cells))))
        states = last_states(spec, arrays, own, request.draws.to_numpy(), random)
        p = {name: request.draws[name].to_numpy() for name in request.draws}
        found = coming(p, states, growth_index(Sizes(fish.length, fish.share[0], fish.biomass[0])), random)
        notices.extend(surprise(fish, found["survey"], year))
        return found

    basis = basis_of(fitted, fish, cod, mortality, estimated)
    return methods.advice_inputs(fitted, request._replace(data=data), basis, notices)
