"""Bifrost's part in the quota advice: the months of the historic run, from a survey to 1 April."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.new_survey import BY_LENGTH
from bifrost_fit.modelling.protocol import Fitted, usual_constants
from bifrost_fit.models.bifrost import dynamics
from bifrost_fit.models.bifrost.advice import seasons
from bifrost_fit.models.bifrost.advice.cod import RECENT, two_years
from bifrost_fit.models.bifrost.advice.drawn import Draw, Known, mapped
from bifrost_fit.models.bifrost.advice.survey import by_length, require_survey
from bifrost_fit.models.bifrost.dynamics import Stock
from bifrost_fit.models.bifrost.history import mean_weight, split_survey
from bifrost_fit.models.bifrost.kernel import BifrostKernel
from bifrost_fit.models.bifrost.projection.pools import CAPPED
from bifrost_fit.models.bifrost.projection.record import Solved
from bifrost_fit.models.bifrost.projection.step import Winter, foresee_winter
from bifrost_fit.simulation.advice.protocol import Prospect, Request, Winters


@dataclass(frozen=True)
class WinterForecast:
    """The `Forecast` of Bifrost. The months take one set of parameters, so each draw is a batch of one."""

    constants: tuple[tuple[str, float], ...] = ()
    """As in a `Form`."""

    def __call__(self, arrays: Known, draws: dict[str, Any]) -> Winters:
        constants = dict[str, Any](self.constants)

        def autumn(draw: Draw) -> Any:
            p, at_age = {**draw.p, **constants}, draw.p["survey_scale"] * draw.fish.number[:, None]
            number, biomass = ((x * at_age)[..., None] for x in (draw.fish.share, draw.fish.biomass))
            split = split_survey(p, draw.fish.length, number, biomass)
            stock = Stock(split.immature.sum(axis=0), split.maturing.sum(axis=0), draw.young_cod * arrays.more)
            weight, spawner = split.immature_weight(), mean_weight(split.maturing_biomass.sum(axis=0), stock.maturing)
            fish = dynamics.capelin_months(weight, weight, spawner, jnp.zeros((12, *weight.shape)), jnp.zeros(1))
            winter = foresee_winter(p, stock, draw.cod, lambda _: draw.next_cod, fish, draw.mortality[None])
            return (biomass.sum(), split.maturing_biomass.sum(), winter.maturing()[0]), winter._replace(
                parameters=draw.p
            )

        def winter(foreseen: Winter, catches: Array) -> tuple[Array, Array]:
            foreseen = foreseen._replace(parameters={**foreseen.parameters, **constants})
            flows, weight = foreseen.flows(catches[:, None]), foreseen.capelin.maturing_weight[0, 0]
            beyond_the_cap = catches.sum() - flows.caught.maturing.sum() * weight
            return flows.spawned[-1, 0] * weight - beyond_the_cap, flows.eaten.maturing[:, 0] * weight

        return mapped(arrays, draws, autumn, winter)


def prospect(fitted: Fitted, young_weights: tuple[float, ...], solved: Solved, request: Request) -> Prospect:
    """The winter after a survey by length."""
    data, year, notices = request.data, request.settings.year, list[Notice]()
    data._require((BY_LENGTH, "cod"), "advice")
    require_survey(data, year, (BY_LENGTH,))
    fish, cod = (
        by_length(data, year, "sex" in fitted.data[BY_LENGTH]),
        two_years(fitted, young_weights, data, year, notices),
    )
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
    forecast = WinterForecast(usual_constants(BifrostKernel, request.draws))
    basis = seasons.Basis(forecast, fish, cod, young, solved.residual_mortality[surveyed], (BY_LENGTH,), None)
    return seasons.prospect(fitted, request, basis, notices)
