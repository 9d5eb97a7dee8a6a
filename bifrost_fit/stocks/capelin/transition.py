"""The capelin from one survey to the next, as a density and as a draw.

The stock of one October and that of the next meet on 1 January. The noise is the logarithm of their ratio there. On
that day, "the stock" is five numbers: the recruits, the fish aged 2, 3 and 4+, and the Mt that are maturing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.statespace.forward import either
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.transitions import Density, Given
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.seasons import Catches, Uncounted
from bifrost_fit.stocks.capelin.sizes import AGES
from bifrost_fit.stocks.capelin.year import (
    DEVIATIONS,
    LAYOUT,
    RECRUITS,
    Row,
    expected_recruits,
    in_year,
    mortality_in,
    summer_of,
)

FIRST_NUMBER, FIRST_SPAWNERS = np.array([200.0, 100.0, 30.0, 3.0]), 0.3
"""The medians of a wide lognormal prior for the first year, in billions and in Mt."""
_NUMBERS, _OLDER, _MATURING = slice(0, 4), slice(1, 4), 4
"""The places in the stock of 1 January."""
_OF_STOCK, _OF_DEVIATIONS, _OF_FLEET = slice(0, 5), slice(5, 8), 8
"""The places in the noise, which is standard normal. The last is there only where the catch may be random."""


def _sigmas(p: Values) -> Float[Array, "8"]:
    names = *["survival"] * 4, "spawners", "mortality", "year_effect", "recruits"
    return jnp.stack([p[f"sigma_{name}"] for name in names])


def _autocorrelations(p: Values) -> Float[Array, "3"]:
    return jnp.stack([p["mortality_correlation"], 0.0, p["recruits_correlation"]])


def _deviations(state: State) -> Float[Array, "3"]:
    return jnp.stack([state[name] for name in DEVIATIONS])


def initial(p: Values) -> dict[str, Given]:
    """Return a vague prior for the first year's stock, and the steady distribution of each deviation."""
    steady = _sigmas(p)[_OF_DEVIATIONS] / jnp.sqrt(1 - _autocorrelations(p) ** 2)
    return {
        "log_number": Normal(jnp.log(FIRST_NUMBER), 2.5),
        "log_spawners": Normal(jnp.log(FIRST_SPAWNERS), 1.5),
        **{name: Normal(jnp.zeros(()), sigma) for name, sigma in zip(DEVIATIONS, steady, strict=True)},
    }


class _January(NamedTuple):
    log_median: Float[Array, "5"]
    """The stock that is expected with no autumn catch."""
    caught: Float[Array, "5"]
    """What that catch takes from it."""
    mortality: Array


@dataclass(frozen=True)
class CapelinTransition:
    """The `Transition` from `state`, whose year has the inputs `before`, into `year`."""

    p: Values
    state: State
    before: Row
    year: Years

    def _january(self, deviations: Array) -> _January:
        p, before, row = self.p, self.before, self.year.rows
        mortality = mortality_in(p, row, deviations[0])
        number = jnp.exp(self.state["log_number"])
        autumn = seasons.autumn(in_year(p, before), number, before.fish, before.predation_capacity)
        unfished, caught = autumn.january(row.catches, mortality)
        recruits = expected_recruits(p, jnp.exp(self.state["log_spawners"]), before.herring) + deviations[2]
        recruits += row.effect(RECRUITS)
        return _January(
            log_median=jnp.concatenate([(recruits + row.recruitment_shift)[None], jnp.log(unfished)]),
            caught=jnp.concatenate([row.catches.immature[:, :1].sum(axis=0), caught]),
            mortality=mortality,
        )

    def _fleet(self, log_spawners: Array) -> tuple[Normal, Array]:
        """Return the distribution of the log catch of maturing fish, and that log catch."""
        row = self.year.rows
        catch = jnp.where(row.fishery, row.catches.autumn + row.catches.winter.sum(), 1.0)
        return Normal(jnp.log(self.p["catch_per_spawner"]) + log_spawners, self.p["sigma_catch"]), jnp.log(catch)

    def density(self, state: State) -> Density:
        """Score the stock that 1 January must have held. That is a function of the state, so there is a Jacobian.

        Where there was a fishery, its catch is scored too: a fleet takes more from a larger stock, and never all.
        """
        p, row = in_year(self.p, self.year.rows), self.year.rows
        number, spawners = jnp.exp(state["log_number"]), jnp.exp(state["log_spawners"])
        fishery = False if row.fishery is None else row.fishery
        log_median, caught, mortality = self._january(_deviations(state))
        uncounted = Uncounted.of(p, number[0], spawners, row.fish, mortality)

        def back_to_january(food: Array, times: Array) -> tuple[tuple[Array, Array], Array]:
            summer = summer_of(p, number, row, mortality, food, uncounted)
            catch = (1 + fishery * (times - 1)) * row.catches.winter  # a fishery's catch grows with the spawners
            winter = seasons.winter(p, times * spawners, catch, row.predation_capacity, mortality)
            return (summer.start(number[_OLDER]), winter.start(times * spawners)), summer.gain

        food, one = seasons.summer_food(number, row.fish, row.catches), jnp.ones(())
        (older, maturing), (by_food, by_times), gain = jax.jvp(back_to_january, (food, one), (one, one), has_aux=True)
        needed = jnp.log(jnp.concatenate([number[:1], older, maturing[None]]) + caught)

        # The ages act on each other only through the food: their matrix of slopes is a diagonal plus one of rank 1.
        # The uncounted fish act on the older ones, but nothing acts back. So they do not enter the determinant.
        slopes = jnp.append(number * jnp.where(AGES > 1, gain, 1.0), by_times + fishery * caught[_MATURING])
        diagonal = jnp.log(slopes) - needed
        log_jacobian = diagonal.sum() + jnp.log1p((by_food * row.fish.weight()[1:]).sum() / gain)
        # Where a catch took nearly all of an age, the curvature in what it left comes from the Jacobian alone.
        extra_residuals = [diagonal]
        if row.fishery is not None:
            fleet, log_catch = self._fleet(state["log_spawners"])
            log_jacobian += row.fishery * fleet.log_density(log_catch)
            extra_residuals.append(row.fishery * fleet.standardised(log_catch)[None])

        given = Normal(jnp.append(log_median, _autocorrelations(p) * _deviations(self.state)), _sigmas(p))
        return Density(((given, jnp.append(needed, _deviations(state))),), log_jacobian, tuple(extra_residuals))

    def draw_noise(self, key: Array) -> Array:
        return jax.random.normal(key, (_OF_FLEET if self.year.rows.fishery is None else _OF_FLEET + 1,))

    def noise_of(self, state: State) -> Array:
        density = self.density(state)
        return jnp.concatenate([density.standardised(), *density.extra_residuals[1:]])

    def outcome(self, noise: Array) -> tuple[State, Years]:
        """Run the seasons forwards from 1 January. A catch is cut to what the stock can give."""
        p, row, wanted = in_year(self.p, self.year.rows), self.year.rows, self.year.rows.catches
        moves = _sigmas(p) * noise[:_OF_FLEET]
        deviations = _autocorrelations(p) * _deviations(self.state) + moves[_OF_DEVIATIONS]
        january = self._january(deviations)
        unfished, mortality = jnp.exp(january.log_median + moves[_OF_STOCK]), january.mortality

        stock, in_autumn = seasons.left(unfished, january.caught)
        spawners, in_winter = seasons.forwards(
            lambda spawners: seasons.winter(p, spawners, wanted.winter, row.predation_capacity, mortality),
            stock[_MATURING],
        )
        of_maturing = spawners, in_autumn[_MATURING], in_winter
        if row.fishery is not None:
            ratio = p["catch_per_spawner"] * jnp.exp(p["sigma_catch"] * noise[_OF_FLEET])
            left, times = self._fished_down(unfished[_MATURING], january, ratio)
            of_maturing = either(row.fishery, (left, times, times), of_maturing)

        spawners, autumn_share, winter_share = of_maturing
        uncounted = Uncounted.of(p, stock[0], spawners, row.fish, mortality)
        older, in_summer = seasons.forwards(
            lambda older: summer_of(p, jnp.append(stock[0], older), row, mortality, uncounted=uncounted), stock[_OLDER]
        )
        by_quarter = jnp.stack([in_autumn[_NUMBERS], *[jnp.append(in_autumn[0], in_summer)] * 3])
        taken = Catches(
            immature=wanted.immature * by_quarter,
            elapsed=wanted.elapsed,
            autumn=wanted.autumn * autumn_share,
            winter=wanted.winter * winter_share,
        )
        vector = jnp.concatenate([jnp.log(jnp.concatenate([stock[:1], older, spawners[None]])), deviations])
        return LAYOUT.unpack(vector), self.year._replace(rows=row._replace(catches=taken))

    def _fished_down(self, unfished: Array, january: _January, ratio: Array) -> tuple[Array, Array]:
        """Return the spawners, and the factor on the catch of maturing fish, if that catch is `ratio` × spawners."""
        row, catches = self.year.rows, self.year.rows.catches
        per_spawner = ratio / (catches.autumn + catches.winter.sum() + 1e-300)

        def again(_: Array, spawners: Array) -> Array:
            catch = per_spawner * spawners * catches.winter
            winter = seasons.winter(in_year(self.p, row), spawners, catch, row.predation_capacity, january.mortality)
            return unfished / (winter.gain + winter.caught / spawners + per_spawner * january.caught[_MATURING])

        spawners = jax.lax.fori_loop(0, seasons.ROUNDS, again, unfished / 2)
        return spawners, per_spawner * spawners


def catches_in_proportion(p: Values, state: State, fitted: State, before: Row, catches: Catches) -> Catches:
    """Return the catches that take the same share of this stock as they took of the fitted one."""

    def fishable(state: State) -> Array:
        autumn = seasons.autumn(p, jnp.exp(state["log_number"]), before.fish, before.predation_capacity)
        return jnp.concatenate([jnp.ones(1), autumn.immature, autumn.maturing[None]])

    times = fishable(state) / fishable(fitted)
    return catches._replace(
        immature=catches.immature * times[_NUMBERS],
        autumn=catches.autumn * times[_MATURING],
        winter=catches.winter * times[_MATURING],
    )
