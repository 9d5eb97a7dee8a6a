"""The historic run: the yearly values that carry each 1 October to the next. All years are solved side by side.

The unknowns of a year are its growth rates, its residual mortalities, its recruits, and the fish under the recruiting
age and the plankton that it starts with. Plankton is most of every diet, so they act weakly on each other, and
correcting each by its own error converges.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import MAINTENANCE, WINTER, Biology, Conditions, Fishing, Sea, run_year
from bifrost_fit.models.papers.aggmult.groups import AGE, STOCK, by_group, by_stock
from bifrost_fit.models.papers.aggmult.sweeps import solve_by_sweeps

YOUNG = groups.RECRUITING_AGE[STOCK] > AGE
RECRUITED = groups.RECRUITING_AGE[STOCK] < AGE
"""At the end of a year, the groups that the tables gave at its start too."""
MEASURED_AGES = np.array([8, 1, 3])
"""Growth to the next age is used from age 1 to these. That leaves out the plus groups."""
HEADROOM = 1.1
"""The largest possible recruitment, over the largest on record."""
_ROWS = np.cumsum([len(AGE), 3, 3, 3, 6])
UNKNOWNS = _ROWS[-1] + 7
"""The `Totals` count among them, so that the year is traced only once."""
_MAX_CHANGE = 2.0


class History(NamedTuple):
    """These tables drive the historic run, with the model year as the last axis.

    For fish under the recruiting age, the numbers are a first guess.
    """

    number: Float[Array, "group year"]
    next_number: Float[Array, "group year"]
    size: Float[Array, "measure group year"]  # cm and kg
    next_size: Float[Array, "measure group year"]
    fishing: Fishing
    followed: Bool[Array, " year"]
    """Whether the next year is modelled too. If not, it is assumed to start with as many young fish as this one."""
    classes_known: Bool[Array, "stock year"]  # whether the year's recruits have reached the tables
    young_follow: Bool[Array, " year"]
    """Whether fish under the recruiting age have the year's residual mortality, and not the mean of all years."""


class Totals(NamedTuple):
    """These totals sum up each year. They are in Mt, except for the last two, which are in billions."""

    cod_ssb: Array
    capelin_ssb: Array
    cod_catch: Array
    capelin_eaten: Array
    winter_catch_not_taken: Array
    immature_catch_not_taken: Array
    capelin_aged_four: Array


class Solved(NamedTuple):
    """This is the historic run once its unknowns are solved."""

    start: Sea
    conditions: Conditions
    recruits: Array  # stock; billions on 1 July
    totals: Totals


def first_ages(values: Any, age: int) -> Any:
    """Pick this age from each stock, from the axes (..., group, year) to (..., stock, year)."""
    rows = [part.start + age for part in groups.PARTS]
    return jnp.stack([values[..., row, :] for row in rows], axis=-2)


def _named(b: Biology, history: History, unknowns: Array) -> Solved:
    young, recruits, mortality, plankton, growth, totals = jnp.split(unknowns, _ROWS)
    start = Sea(history.number * jnp.exp(young * YOUNG), b.even(history.size), b.plankton * jnp.exp(plankton))
    born = first_ages(history.next_number, 0) * jnp.exp(recruits)
    growth = growth.reshape(2, 3, -1) * groups.REFERENCE[..., None]
    mean = mortality.mean(axis=-1, keepdims=True, where=history.classes_known)
    young_mortality = jnp.where(history.young_follow, mortality, mean)
    year = Conditions(growth, first_ages(history.next_size, 1), mortality, young_mortality)
    return Solved(start, year, born, Totals(*totals))


def _change(b: Biology, history: History, unknowns: Array) -> Array:
    start, year, born, _ = _named(b, history, unknowns)
    end, flows = run_year(b, start, year, history.fishing, lambda _: born)
    later = jnp.where(history.followed, jnp.roll(start.number, -1, axis=1), start.number)
    target = jnp.where(YOUNG, later, history.next_number)
    # A catch in numbers makes the survivors more sensitive to both the stock and its mortality: take shorter steps.
    catch = flows.immature_catch[1:].sum(axis=0) + jnp.roll(flows.immature_catch[0], 1, axis=0)
    catch = catch * by_group(jnp.exp(-3 * year.mortality))
    wanted, reached = (jnp.where(RECRUITED, 1.0, number) for number in (target, end.number))
    shortfall = jnp.log(wanted / reached) / (1 + catch / wanted)
    young = jnp.where(YOUNG, jnp.roll(shortfall, -1, axis=0), -unknowns[: len(AGE)])
    # More larvae sate the herring, and so survive better: shorter steps again, the more of them die.
    recruits = first_ages(shortfall, 0) / (1 + jnp.log(born / first_ages(end.number, 0)).clip(0) / 2)
    older = by_stock(RECRUITED * target)
    mortality = jnp.log(by_stock(RECRUITED * end.number) / older) / (4 + by_stock(RECRUITED * catch) / older)

    before = jnp.where(jnp.roll(history.followed, 1), jnp.roll(end.plankton, 1, axis=1), end.plankton)
    grown = (AGE >= 2) & (MEASURED_AGES[STOCK] + 1 >= AGE)
    missing = by_stock(grown * (b.even(history.next_size) - end.size))
    growth = missing / by_stock(grown * 4 * (flows.feeding_level[-1] - MAINTENANCE)) / groups.REFERENCE[..., None]
    parts = [young, recruits, mortality, jnp.log(before / start.plankton), growth.reshape(6, -1)]
    assert history.fishing.immature_catch is not None  # only a projection goes without this fishery
    totals = Totals(
        flows.ssb[WINTER, 0],
        flows.ssb[WINTER, 2],
        flows.biomass(flows.caught, groups.COD),
        flows.biomass(flows.eaten, groups.CAPELIN),
        history.fishing.winter_catch - flows.winter_catch[WINTER],
        (history.fishing.immature_catch - flows.immature_catch).sum(axis=(0, 1)),
        end.number[groups.CAPELIN.start + 4],
    )
    return jnp.concatenate(
        [jnp.concatenate(parts).clip(-_MAX_CHANGE, _MAX_CHANGE), jnp.stack(totals) - unknowns[_ROWS[-1] :]]
    )


def solve_history(b: Biology, history: History, guess: Array | None = None) -> tuple[Solved, Array, Array]:
    """Solve the historic run, and return it with its unknowns and the error that is left.

    The first year starts with the plankton that it ends with.
    """
    cold = jnp.zeros((UNKNOWNS, len(history.followed)))
    guess = cold if guess is None else jnp.where(jnp.isfinite(guess).all(), guess, cold)
    unknowns, error = solve_by_sweeps(_change, b, history, guess)
    return _named(b, history, unknowns), unknowns, error


def half_values(solved: Solved, known: Any) -> tuple[Array, Array]:
    """Return, by stock, the largest possible recruitment and each year's half value in R = largest S / (half + S).

    Herring have none, and nor has a year class that is not known.
    """
    largest = HEADROOM * jnp.where(known, solved.recruits, 0.0).max(axis=-1, keepdims=True)
    ssb = jnp.stack([solved.totals.cod_ssb, jnp.zeros_like(solved.totals.cod_ssb), solved.totals.capelin_ssb])
    return largest, jnp.where(known, ssb * (largest / solved.recruits - 1), 1.0)
