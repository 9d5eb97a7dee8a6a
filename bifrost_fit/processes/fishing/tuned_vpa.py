"""A virtual population analysis, tuned to one survey as Laurec and Shepherd (1983) tune it. Ages are the first axis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.processes.fishing.cohort_analysis import f_behind, number_before

TOLERANCE = 1e-4
"""Of the last change in any log catchability."""
MAX_SWEEPS = 500
OLDEST = 3
"""Cohorts start at the first of these last ages, since Pope's approximation is poor at the high M of the other two."""
SCARCE = 0.01
"""A year class below this share of what it is compared with says nothing of catchability, or of F."""
_NOTHING = 1e-12


class Records(NamedTuple):
    """These records are what an assessment is given. The last age is a plus group."""

    catch: Float[Array, "age year"]
    m: Float[Array, "age year"]
    survey: Float[Array, "age year+1"]
    """A survey on 1 January of each year, and of the year after the last."""


class Assessed(NamedTuple):
    """These are the numbers, fishing mortalities and catchabilities that the assessment finds."""

    number: Float[Array, "age year+1"]
    f: Float[Array, "age year"]
    log_catchability: Float[Array, " age"]


def back_calculated(records: Records, log_catchability: Array) -> tuple[Array, Array]:
    """Return the numbers and F, calculated backwards from the last survey by Pope's approximation.

    The three oldest ages get the F of the three below, taken together. Where those are scarce or were not fished, the
    survey stands in.
    """
    surveyed = records.survey * jnp.exp(-log_catchability)[:, None]

    def year(later: Array, given: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        catch, m, survey = given
        young, old, below = slice(None, -OLDEST), slice(-OLDEST, None), slice(-2 * OLDEST, -OLDEST)
        survivors = later[1 : 1 - OLDEST] + _NOTHING**2
        left = survivors[-OLDEST:].sum()
        old_f = jnp.log1p((catch[below] * jnp.exp(-m[below] / 2)).sum() / left)
        from_catch = catch[old] * jnp.exp(m[old] / 2) / -jnp.expm1(-jnp.maximum(old_f, _NOTHING))
        informed = (old_f > _NOTHING) & (catch[old] > 0) & (left > SCARCE * survey[old])
        numbers = [number_before(survivors, catch[young], m[young]), jnp.where(informed, from_catch, survey[old])]
        number = jnp.concatenate(numbers)
        return number, (number, jnp.concatenate([f_behind(survivors, catch[young], m[young]), jnp.full(OLDEST, old_f)]))

    number, f = jax.lax.scan(year, surveyed[:, -1], (records.catch.T, records.m.T, surveyed[:, :-1].T), reverse=True)[1]
    return jnp.concatenate([number.T, surveyed[:, -1:]], axis=1), f.T


def laurec_shepherd(
    records: Records, log_catchability: Array, limit: ArrayLike = jnp.inf, tolerance: float = TOLERANCE
) -> Assessed:
    """Sweep from a first guess until each age's catchability is the geometric mean of index over number.

    The mean is over the years with catches on record, but for those in which the age was scarce. The last survey then
    gives the stock, with no shrinkage. Small catches say little of the scale of a stock, and the sweeps can then run
    away; `limit` holds each catchability within that factor of 1.
    """
    index = records.survey[:, :-1]
    counted = index > SCARCE * index.mean(axis=1, keepdims=True) + _NOTHING

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        guess, _, count = state
        number = back_calculated(records, guess)[0][:, :-1]
        seen = counted & (number > _NOTHING)
        misfit = jnp.where(seen, jnp.log(jnp.where(seen, index / number, 1.0)) - guess[:, None], 0.0)
        better = jnp.clip(
            guess + misfit.sum(axis=1) / jnp.maximum(seen.sum(axis=1), 1), -jnp.log(limit), jnp.log(limit)
        )
        return better, jnp.abs(better - guess).max(), count + 1

    first: Any = (log_catchability, jnp.asarray(jnp.inf), 0)
    found = jax.lax.while_loop(lambda state: (state[1] > tolerance) & (state[2] < MAX_SWEEPS), sweep, first)[0]
    return Assessed(*back_calculated(records, found), found)
