"""Bifrost's part in the quota advice: the months of the historic run, from a survey to 1 April."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.new_survey import BY_LENGTH
from bifrost_fit.management.advice.protocol import AdviceInputs, Request, Winters
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.protocol import Fitted, Values, usual_constants
from bifrost_fit.models.papers.bifrost import dynamics
from bifrost_fit.models.papers.bifrost.advice import methods, official
from bifrost_fit.models.papers.bifrost.advice.cod import RECENT, two_years
from bifrost_fit.models.papers.bifrost.advice.drawn import Draw, Known, mapped
from bifrost_fit.models.papers.bifrost.advice.survey import by_length, require_survey
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, Stock
from bifrost_fit.models.papers.bifrost.history import mean_weight, split_survey
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.kernel import BifrostKernel
from bifrost_fit.models.papers.bifrost.projection.pools import CAPPED
from bifrost_fit.models.papers.bifrost.projection.record import Solved
from bifrost_fit.models.papers.bifrost.projection.step import Winter, foresee_winter
from bifrost_fit.processes.feeding.predation import clearance, saturation


@dataclass(frozen=True)
class WinterForecast:
    """This is the `Forecast` of Bifrost. The months take one set of parameters, so each draw is a batch of one."""

    constants: tuple[tuple[str, float], ...] = ()
    """As in a `StaticSpec`."""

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


@Program
def _matched_response(_: None, draws: Values, cod: CodYear, young: Array) -> tuple[Array, Array, Array]:
    def of_draw(p: Values) -> tuple[Array, Array, Array]:
        # The winter's second month, February, stands for all three.
        predators = jax.tree.map(lambda x: x[1, ..., 0], dynamics.predators(p, cod.in_months(WINTER), WINTER))
        in_winter = jnp.array([0.0, young[0], young[1]])  # they are a year older than at the survey
        suitability = jnp.stack([p[f"cod{age}_suitability"] for age in range(3)])
        other_food = p["other_food"] + (suitability * in_winter * predators.young_weight).sum()

        def share_of_most(log_capelin: Array) -> Array:
            capelin = jnp.exp(log_capelin)
            overlap = saturation(capelin, p["capelin_overlap_half"], p["capelin_overlap_exponent"])
            return overlap * capelin * clearance(capelin + other_food, 1.0, p["feeding_half"], p["feeding_exponent"])

        def bisect(turn: Array, log_half: Array) -> Array:
            return log_half + jnp.where(share_of_most(log_half) < 0.5, 8.0, -8.0) * 0.5**turn

        log_half = jax.lax.fori_loop(0, 30, bisect, jnp.zeros(()))
        with_age2 = 1 + predators.age2_hunting * in_winter[2] / predators.hunting
        most = p["max_consumption"] / 3 * predators.overlap * with_age2
        return most, jnp.exp(log_half), 4 * jax.grad(share_of_most)(log_half)

    return jax.vmap(of_draw)(draws)


def winter_response(p: dict[str, np.ndarray], cod: CodYear, young: np.ndarray) -> official.Response:
    """Return the official form that has Bifrost's greatest intake, its half-way point, and its slope there.

    Bifrost's cod also eat young cod and other food. With the usual exponents and overlap, the two curves are the same.
    `cod` are those of the winter, and `young` those aged 0 to 2 at the survey.
    """
    return official.Response(*jax.device_get(_matched_response(None, p, cod, young)))


def _surveyed_mortalities(fitted: Fitted) -> np.ndarray:
    table = one_replicate(fitted.data[BY_LENGTH], 0, fitted.data._place)
    table = table[table["year"].between(*fitted.years)]
    immature = table.query(f"age == 2 and length_cm < {official.MATURING_CM}").groupby("year")["number_billions"].sum()
    age3 = table.query("age == 3").groupby("year")["number_billions"].sum()
    return official.yearly_mortalities(immature, age3, fitted.data["capelin_catch"]).to_numpy()


def advice_inputs(fitted: Fitted, young_weights: tuple[float, ...], solved: Solved, request: Request) -> AdviceInputs:
    """Return the `AdviceInputs` for the winter after a survey by length."""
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
    basis = methods.Basis(
        forecast=forecast,
        fish=fish,
        cod=cod,
        more=young,
        mortality=solved.residual_mortality[surveyed],
        surveyed_mortality=_surveyed_mortalities(fitted),
        response=partial(winter_response, cod=cod[1], young=young[:, 0]),
        tables=(BY_LENGTH,),
        estimated=None,
    )
    return methods.advice_inputs(fitted, request, basis, notices)
