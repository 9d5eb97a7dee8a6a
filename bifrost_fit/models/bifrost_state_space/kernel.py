"""The densities of Bifrost with survey error: of a year's state given the one before, and of its observations."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.distributions import LogNormal, Normal
from bifrost_fit.modelling.protocol import Term, Values, redraw_terms
from bifrost_fit.models.bifrost_state_space.inputs import Recorded
from bifrost_fit.models.common.distributions import LogStudentT
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.processes.feeding.predation import ability
from bifrost_fit.statespace.model import Link, StateSpaceModel, Years
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin import year as process
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import AGES, Sizes, capelin_of
from bifrost_fit.stocks.capelin.year import FACTORS, MORTALITY, NUMBERS, SPAWNERS, STOCK, YEAR_EFFECT, Row

SURVEY, EATEN, OLDER = "survey", "consumption_capelin", "biomass_2_plus"
_FIRST_MEDIAN, _FIRST_SIGMA = np.array([200.0, 100.0, 30.0, 3.0, 0.3]), np.array([2.5, 2.5, 2.5, 2.5, 1.5])
"""A wide lognormal prior for the first year's numbers and spawners."""
USUAL_NUMBER = 100.0
"""Billions. The survey's sigmas are stated for an age with so many."""


class Observing(NamedTuple):
    """What a year's observations need besides the state."""

    growth_before: Any
    survey_limit: Any
    sampled: Any
    """By quarter: the cod that an observed consumption is summed over. `prepare` sums their ability over the ages."""
    eaten: Any
    """The `Observed` or `Means` of consumption, by quarter, without the values and the mask."""


class Inputs(NamedTuple):
    """What the tables give each year."""

    sizes: Sizes
    grown: Any
    cod: Any
    """`hunting_cod`."""
    cod_weight: Any
    herring: Any
    catch: Recorded
    observing: Observing


def survey_errors(p: Values, log_number: Array) -> tuple[Array, Array]:
    """By age: the survey's median but for the year effect; and its own deviation, which is larger for fewer fish."""
    seen, youngest = log_number - jnp.log(p["survey_scale"]), AGES == 1
    sigma, power = (jnp.where(youngest, p[f"{x}_age1"], p[x]) for x in ("sigma_survey", "survey_error_power"))
    median = jnp.exp(seen) * jnp.where(youngest, p["age1_catchability"], 1.0)
    return median, jnp.sqrt(jnp.log1p(sigma**2 * jnp.exp(-2 * power * (seen - np.log(USUAL_NUMBER)))))


@dataclass(frozen=True)
class StateSpaceKernel(StateSpaceModel):
    """The terms are the survey and, unless `stomachs` is empty, the capelin in cod."""

    survey_errors: str
    stomachs: str
    empty_stomachs: bool
    """Whether a lognormal consumption is censored."""
    gauss_newton: bool = True
    ages = tuple(AGES.tolist())

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Values, Row]:
        p, given, catch = parameters, arrays.rows, arrays.rows.catch
        each = ability(given.cod_weight, p["weight_exponent"])[:, None]
        maturing = catch.maturing + catch.unsplit * jnp.stack([1 - p["winter_share"], p["winter_share"]])
        catches = Catches(catch.immature, catch.elapsed, maturing[:, 0], maturing[:, 1:] * WINTER_CATCH[WINTER])
        observing = given.observing._replace(sampled=(given.observing.sampled * each).sum(axis=-1))
        fish = capelin_of(p, given.sizes, given.grown)
        return p, Row(fish, (given.cod * each).sum(axis=-1), given.herring, catches, catch.fishery, observing)

    def starts(self, shared: Values, years: Years) -> Array:
        """From the surveys alone. Age 1 is at least next year's age 2, and the catch leaves many spawners."""
        number = jnp.where(years.mask[SURVEY], jnp.maximum(years.observed[SURVEY], 0.1), _FIRST_MEDIAN[NUMBERS])
        next_year = jnp.append(jnp.where(years.mask[SURVEY][1:, 1], number[1:, 1], 0.0), 0.0)
        number = jnp.maximum(number, next_year[:, None] * (AGES == 1))
        spawners = (number * years.rows.fish.weight())[:, 1:].sum(axis=1) / 4
        stock = jnp.column_stack([number, jnp.append(spawners[0], spawners[:-1])])
        return jnp.pad(jnp.log(stock), [(0, 0), (0, 3)])

    def _first(self, p: Values) -> Normal:
        steady = process.noise(p)[FACTORS] / jnp.sqrt(1 - process.persistence(p) ** 2)
        return Normal(jnp.append(np.log(_FIRST_MEDIAN), np.zeros(3)), jnp.append(_FIRST_SIGMA, steady))

    def first(self, shared: Values, state: Array, year: Years) -> Link:
        return Link(((self._first(shared), state),))

    def step(self, shared: Values, earlier: Array, state: Array, before: Years, year: Years) -> Link:
        """What is scored is the stock that 1 January must have held, so the density has its Jacobian.

        Where there was a fishery, its catch is scored too: a fleet takes more from a larger stock, and never all.
        """
        p, row, sizes = shared, year.rows, jnp.exp(state[STOCK])
        median, caught, mortality = process.january(p, earlier, state[FACTORS], before.rows, row.catches)

        def starts(food: Array, times: Array) -> tuple[tuple[Array, Array], Array]:
            summer, with_catch = (
                process.summer_of(p, sizes[NUMBERS], row, mortality, food),
                1 + row.fishery * (times - 1),
            )
            winter = seasons.winter(
                p, times * sizes[SPAWNERS], with_catch * row.catches.winter, row.predation_capacity, mortality
            )
            return (summer.start(sizes[1:4]), winter.start(times * sizes[SPAWNERS])), summer.gain

        ends, one = (seasons.summer_food(sizes[NUMBERS], row.fish, row.catches), jnp.ones(())), jnp.ones(())
        (older, maturing), (by_food, by_times), gain = jax.jvp(starts, ends, (one, one), has_aux=True)
        needed = jnp.log(jnp.concatenate([sizes[:1], older, maturing[None]]) + caught)
        # The ages act on each other only through the food: their matrix of slopes is a diagonal plus one of rank 1.
        slopes = jnp.append(sizes[NUMBERS] * jnp.where(AGES > 1, gain, 1.0), by_times + row.fishery * caught[SPAWNERS])
        diagonal = jnp.log(slopes) - needed
        rest = diagonal.sum() + jnp.log1p((by_food * row.fish.weight()[1:]).sum() / gain)

        catch = jnp.log(jnp.where(row.fishery, row.catches.autumn + row.catches.winter.sum(), 1.0))
        fleet = Normal(jnp.log(p["catch_per_spawner"]) + state[SPAWNERS], p["sigma_catch"])
        # Where a catch took nearly all of an age, the curvature in what it left comes from the Jacobian alone.
        more = diagonal, row.fishery * fleet.standardised(catch)[None]
        given = Normal(jnp.append(median, process.persistence(p) * earlier[FACTORS]), process.noise(p))
        return Link(((given, jnp.append(needed, state[FACTORS])),), rest + row.fishery * fleet.log_density(catch), more)

    def survey(self, p: Values, state: Array, limit: Any = None) -> Any:
        """The distribution of the numbers at age."""
        median, sigma = survey_errors(p, state[NUMBERS])
        kind = LogStudentT if self.survey_errors == "student_t" else LogNormal
        return kind(median * jnp.exp(state[YEAR_EFFECT]), sigma, limit)

    def observe(self, shared: Values, state: Array, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        p, (growth, limit, sampled, eaten) = shared, year.rows.observing
        series, intake = process.series(p, state, year.rows, process.residual_mortality(p, growth, state[MORTALITY]))
        given = {SURVEY: self.survey(p, state, limit)}
        expected = intake[: len(sampled)] * sampled
        if self.stomachs == "t_poisson":
            given[EATEN] = eaten.term(expected, p[f"error_scale_{EATEN}"]).distribution
        elif self.stomachs:
            limit = eaten.limit if self.empty_stomachs else None
            given[EATEN] = LogNormal(expected, p[f"sigma_{EATEN}"] * eaten.spread, limit)
        return {name: Term(x, year.observed[name], year.mask[name]) for name, x in given.items()}, series

    def tags(self, name: str, size: int) -> tuple[int, ...]:
        return self.ages

    def with_totals(self, observed: dict[str, Array], rows: Inputs) -> dict[str, Array]:
        return observed | {OLDER: (observed[SURVEY] * rows.sizes.weight())[..., 1:].sum(axis=-1)}

    def draw_first(self, shared: Values, fitted: Array, year: Years, key: Array) -> Array:
        """The stock stands as fitted, since its prior is no process."""
        return jnp.append(fitted[STOCK], self._first(shared).sample(key)[FACTORS])

    def draw_next(self, shared: Values, earlier: Array, before: Years, year: Years, key: Array) -> Array:
        return process.onwards(shared, earlier, before.rows, year.rows, jax.random.normal(key, earlier.shape))[0]

    def simulate_from(self, parameters: Values, arrays: Years, fitted: Array, key: Array) -> tuple[Years, Any]:
        """Catches are drawn too, in the years that had a fishery. Any other is the share of its stock that it was."""
        (p, years), keys = self.prepared(parameters, arrays), jax.random.split(key, 3)

        def fishable(state: Array, row: Row) -> Array:
            autumn = seasons.autumn(p, jnp.exp(state[NUMBERS]), row.fish, row.predation_capacity)
            return jnp.concatenate([jnp.ones(1), autumn.immature, autumn.maturing[None]])

        def step(earlier: Array, given: tuple[Array, Years, Years, Array]) -> tuple[Array, tuple[Array, Catches]]:
            was, before, year, normal = given
            more, old = fishable(earlier, before.rows) / fishable(was, before.rows), year.rows.catches
            wanted = Catches(old.immature * more[NUMBERS], old.elapsed, old.autumn * more[4], old.winter * more[4])
            row, ratio = (
                year.rows._replace(catches=wanted),
                p["catch_per_spawner"] * jnp.exp(p["sigma_catch"] * normal[-1]),
            )
            state, taken = process.onwards(p, earlier, before.rows, row, normal[:-1])
            spawners, times = process.fished_down(p, earlier, before.rows, row, normal[:-1], ratio)
            fished = (
                state.at[SPAWNERS].set(jnp.log(spawners)),
                taken._replace(autumn=times * wanted.autumn, winter=times * wanted.winter),
            )
            state, taken = jax.tree.map(partial(jnp.where, row.fishery), fished, (state, taken))
            state = jnp.where(year.active, state, earlier)
            return state, (state, taken)

        first, normal = (
            self.draw_first(p, fitted[0], years.at(0), keys[0]),
            jax.random.normal(keys[1], (len(fitted), fitted.shape[1] + 1)),
        )
        later = jax.lax.scan(step, first, (fitted[:-1], years.at(slice(-1)), years.at(slice(1, None)), normal[1:]))[1]
        states, taken = jax.tree.map(
            lambda a, b: jnp.concatenate([a[None], b]), (first, years.at(0).rows.catches), later
        )
        terms, series = self.observe_all(p, states, years._replace(rows=years.rows._replace(catches=taken)))

        old, new = (jnp.stack([x.autumn, x.winter.sum(axis=1)], axis=1) for x in (years.rows.catches, taken))
        catch, factor = arrays.rows.catch, new / jnp.where(old > 0, old, 1.0)
        catch = catch._replace(
            immature=taken.immature, maturing=catch.maturing * factor, unsplit=catch.unsplit * factor
        )
        return arrays._replace(rows=arrays.rows._replace(catch=catch), observed=redraw_terms(terms, keys[2])), series
