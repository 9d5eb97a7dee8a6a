"""A year of the capelin: its state, its inputs, and what follows from the two."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.statespace.states import State, StateLayout, StatePart
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.seasons import Catches, Season, Uncounted
from bifrost_fit.stocks.capelin.sizes import AGES, Capelin

DEVIATIONS = ("mortality_deviation", "year_effect", "recruit_deviation")
LAYOUT = StateLayout((StatePart("log_number", AGES.shape), StatePart("log_spawners"), *map(StatePart, DEVIATIONS)))
"""The numbers are those of 1 October, and the spawners are the Mt of 1 April before it."""
RECRUITS, NATURAL_MORTALITY, CATCHABILITY = "capelin_recruits", "capelin_natural_mortality", "capelin_catchability"
"""The effects that an extension can have."""


class Row(NamedTuple):
    """What drives a calendar year, at one set of parameters."""

    fish: Capelin
    growth_before: Float[Array, "*year"]
    """The growth index at the survey before."""
    predation_capacity: Float[Array, "*year step"]
    herring: Float[Array, "*year"]
    """The Mt of young herring, which eat the larvae."""
    catches: Catches
    fishery: Bool[Array, "*year"] | None = None
    """Whether the catch of maturing fish is random, and follows the stock. With None, all catches are given."""
    mortality_factor: Float[Array, "*year"] | float = 1.0
    recruitment_shift: Float[Array, "*year"] | float = 0.0
    """A scenario may multiply the residual mortality, and add to the log recruits."""
    observing: Any = None
    """What only the observations need."""
    young_cod: Float[Array, "*year"] | None = None
    """The Mt of small cod that are available to the larger ones, where those share the meal."""
    effects: dict[str, Array] | None = None
    """Those of a user's extension, on the log scale."""

    def effect(self, name: str) -> ArrayLike:
        """Return an effect, or 0 if the year has none of that name."""
        return (self.effects or {}).get(name, 0.0)


def as_surveyed(state: State, row: Row) -> State:
    """Return the state with any effect on the catchability added to the survey's year effect."""
    return state | {"year_effect": state["year_effect"] + row.effect(CATCHABILITY)}


def in_year(p: Values, row: Row) -> Values:
    """Return the parameters with this year's small cod added to the other food."""
    if row.young_cod is None:
        return p
    return {**p, "other_food": p["other_food"] + row.young_cod}


def residual_mortality(p: Values, growth: ArrayLike, deviation: ArrayLike) -> Array:
    """Return the mortality per quarter after a survey with this growth. It is above 0, and has no exponential tail."""
    x = p["mortality_growth_effect"] * growth + deviation
    return p["median_residual_mortality"] * (x + (1 + x**2) ** 0.5)


def mortality_in(p: Values, row: Row, deviation: Array) -> Array:
    """Return the residual mortality from the survey before to that of this row."""
    factor = (
        row.mortality_factor if row.effects is None else row.mortality_factor * jnp.exp(row.effect(NATURAL_MORTALITY))
    )
    return factor * residual_mortality(p, row.growth_before, deviation)


def expected_recruits(p: Values, spawners: Array, herring: Array) -> Array:
    """Return the logarithm of the median at age 1, from the spawners and the herring of the year before."""
    return jnp.log(p["max_recruits"] * beverton_holt(spawners, p["half_ssb"])) - p["herring_effect"] * herring


def summer_of(
    p: Values, number: Array, row: Row, mortality: Array, food: Array | None = None, uncounted: Uncounted | None = None
) -> Season:
    """Return the summer that ends in these numbers, at the rates of predation that its food gives."""
    if food is None:
        food = seasons.summer_food(number, row.fish, row.catches)
    rates = seasons.summer_rates(p, food, row.fish, row.predation_capacity, mortality, uncounted)
    return seasons.summer(number, rates, row.fish, row.catches, row.predation_capacity, mortality)


def series(p: Values, state: State, row: Row) -> tuple[dict[str, Array], Float[Array, " quarter"]]:
    """Return a calendar year's quantities, and the kg of capelin that a cod of 1 kg ate in each quarter."""
    number, spawners = jnp.exp(state["log_number"]), jnp.exp(state["log_spawners"])
    p = in_year(p, row)
    mortality, cod = mortality_in(p, row, state["mortality_deviation"]), row.predation_capacity
    winter = seasons.winter(p, spawners, row.catches.winter, cod, mortality)
    uncounted = Uncounted.of(p, number[0], spawners, row.fish, mortality)
    food = seasons.summer_food(number, row.fish, row.catches)
    rates = seasons.summer_rates(p, food, row.fish, cod, mortality, uncounted)
    summer = seasons.summer(number, rates, row.fish, row.catches, cod, mortality)
    if uncounted is not None:
        eaten = summer.eaten + uncounted.eaten(rates / p["immature_availability"])
        summer = summer._replace(eaten=eaten, intake=eaten / cod[3:5])
    autumn = seasons.autumn(p, number, row.fish, cod)
    found = {
        "capelin_biomass": (number * row.fish.weight()).sum(),
        "capelin_maturing": autumn.maturing,
        "capelin_ssb": spawners,
        "capelin_eaten": winter.eaten.sum() + summer.eaten.sum() + autumn.eaten,
        "capelin_eaten_in_winter": winter.eaten.sum(),
        "capelin_recruits": number[0],
        "capelin_predation_mortality": (rates.sum() + autumn.rates[0]) / 4,
        "capelin_residual_mortality": mortality,
        "capelin_number": number,
    }
    return found, jnp.concatenate([winter.intake.sum(keepdims=True), summer.intake, autumn.eaten[None] / cod[5]])
