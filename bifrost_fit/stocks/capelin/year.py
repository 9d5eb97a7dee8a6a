"""From one survey to the next: what is expected, and a run forwards with given noise.

The stock of one October and that of the next meet on 1 January. The noise is the logarithm of their ratio there.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.seasons import Catches, Season
from bifrost_fit.stocks.capelin.sizes import Capelin

NUMBERS, SPAWNERS, MORTALITY, YEAR_EFFECT, RECRUITMENT = slice(0, 4), 4, 5, 6, 7
"""The places in a state. The logarithms of the numbers at ages 1 to 4+ on 1 October and of the Mt that spawned on
1 April come first, and then three deviations."""
STOCK, FACTORS = slice(0, 5), slice(5, 8)


class Row(NamedTuple):
    """What drives a calendar year, at one set of parameters."""

    fish: Capelin
    predation_capacity: Any
    """Of cod: Σ number × weight^exponent, in each of the `STEPS`."""
    herring: Any
    catches: Catches
    fishery: Any = False
    observing: Any = None
    """What only the observations need."""


def residual_mortality(p: Values, growth: Any, deviation: Array) -> Array:
    """Per quarter, from a survey with this growth to the next. It is always above 0, and has no exponential tail."""
    x = p["mortality_growth_effect"] * growth + deviation
    return p["median_residual_mortality"] * (x + (1 + x**2) ** 0.5)


def expected_recruits(p: Values, spawners: Array, herring: Array) -> Array:
    """The logarithm of the median at age 1, from the spawners and the herring of the year before."""
    return jnp.log(p["max_recruits"] * beverton_holt(spawners, p["half_ssb"])) - p["herring_effect"] * herring


def noise(p: Values) -> Array:
    """The deviation of each part of the state."""
    names = *["survival"] * 4, "spawners", "mortality", "year_effect", "recruits"
    return jnp.stack([p[f"sigma_{name}"] for name in names])


def persistence(p: Values) -> Array:
    """The autocorrelation of each of the `FACTORS`."""
    return jnp.stack([p["mortality_correlation"], 0.0, p["recruits_correlation"]])


def january(p: Values, earlier: Array, factors: Array, before: Row, catches: Catches) -> tuple[Array, Array, Array]:
    """The logarithm of the median `STOCK` with no autumn catch; what that catch takes from it; and the mortality."""
    mortality = residual_mortality(p, before.fish.growth, factors[0])
    autumn = seasons.autumn(p, jnp.exp(earlier[NUMBERS]), before.fish, before.predation_capacity)
    unfished, caught = autumn.january(catches, mortality)
    recruits = expected_recruits(p, jnp.exp(earlier[SPAWNERS]), before.herring) + factors[2]
    median = jnp.concatenate([recruits[None], jnp.log(unfished)])
    return median, jnp.concatenate([catches.immature[:, :1].sum(axis=0), caught]), mortality


def summer_of(p: Values, number: Array, row: Row, mortality: Array, food: Array | None = None) -> Season:
    """`seasons.summer`, at the rates that its food gives."""
    food = seasons.summer_food(number, row.fish, row.catches) if food is None else food
    rates = seasons.summer_rates(p, food, row.fish, row.predation_capacity, mortality)
    return seasons.summer(number, rates, row.fish, row.catches, row.predation_capacity, mortality)


def onwards(p: Values, earlier: Array, before: Row, row: Row, normal: Array) -> tuple[Array, Catches]:
    """The next state, for these standard normal numbers; and the catches, cut to what the stock could give."""
    moved, wanted = noise(p) * normal, row.catches
    factors = persistence(p) * earlier[FACTORS] + moved[FACTORS]
    median, caught, mortality = january(p, earlier, factors, before, wanted)
    start, early = seasons.left(jnp.exp(median + moved[STOCK]), caught)
    older, late = seasons.forwards(lambda x: summer_of(p, jnp.append(start[0], x), row, mortality), start[1:4])
    spawners, share = seasons.forwards(
        lambda x: seasons.winter(p, x, wanted.winter, row.predation_capacity, mortality), start[4]
    )
    shares = jnp.stack([early[NUMBERS], *[jnp.append(early[0], late)] * 3])
    taken = Catches(wanted.immature * shares, wanted.elapsed, wanted.autumn * early[4], wanted.winter * share)
    return jnp.concatenate([jnp.log(jnp.concatenate([start[:1], older, spawners[None]])), factors]), taken


def fished_down(p: Values, earlier: Array, before: Row, row: Row, normal: Array, ratio: Array) -> tuple[Array, Array]:
    """The spawners, and the factor on the catch of maturing fish, where that catch is `ratio` times the spawners."""
    moved, catches = noise(p) * normal, row.catches
    median, early, mortality = january(p, earlier, persistence(p) * earlier[FACTORS] + moved[FACTORS], before, catches)
    start, each = jnp.exp(median + moved[STOCK])[SPAWNERS], ratio / (catches.autumn + catches.winter.sum() + 1e-300)

    def again(_: Array, spawners: Array) -> Array:
        winter = seasons.winter(p, spawners, each * spawners * catches.winter, row.predation_capacity, mortality)
        return start / (winter.gain + winter.caught / spawners + each * early[SPAWNERS])

    spawners = jax.lax.fori_loop(0, seasons.ROUNDS, again, start / 2)
    return spawners, each * spawners


def series(p: Values, state: Array, row: Row, mortality: Array) -> tuple[dict[str, Array], Array]:
    """A calendar year's quantities; and the kg of capelin that a cod of 1 kg ate in each quarter."""
    number, spawners = jnp.exp(state[NUMBERS]), jnp.exp(state[SPAWNERS])
    winter = seasons.winter(p, spawners, row.catches.winter, row.predation_capacity, mortality)
    rates = seasons.summer_rates(
        p, seasons.summer_food(number, row.fish, row.catches), row.fish, row.predation_capacity, mortality
    )
    summer = seasons.summer(number, rates, row.fish, row.catches, row.predation_capacity, mortality)
    autumn = seasons.autumn(p, number, row.fish, row.predation_capacity)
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
    return found, jnp.concatenate(
        [winter.intake.sum(keepdims=True), summer.intake, autumn.eaten[None] / row.predation_capacity[5]]
    )
