"""A year of seals and of whales. As in the paper, the fish have no effect on them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bifrost_fit.models.papers.scenario_c.sea import Sea
from bifrost_fit.processes.fishing.quotas import steering_quota
from bifrost_fit.processes.life.mortality import capped_catch
from bifrost_fit.processes.life.seals import next_adults, pups_born
from bifrost_fit.processes.life.surplus import pella_tomlinson


class Herd(NamedTuple):
    """A herd sums up one year of the seals or of the whales."""

    total: Array
    catch: Array
    kg: Array
    """The biomass that feeds: what the hunt leaves of the seals, and the whales at mid-season."""
    next: Array


def seal_year(sea: Sea, adults: Array, rate: Array, level: Array, error: Array) -> Herd:
    """Run one year of the seals. The quota is a share of the estimated adults, or steers them to a level.

    `error` is the estimate divided by the truth.
    """
    v = sea.values
    pups, pup_share = pups_born(adults, sea.seal_maturity, v["seal_fecundity"]), 1 - 1 / (1 + v["seal_pups_per_adult"])
    mortalities = (v["seal_pup_mortality"], v["seal_mortality"])
    unhunted, seen = error * next_adults(adults, pups, 0.0, 0.0, *mortalities).sum(), error * adults.sum()
    loss = pup_share * jnp.exp(-mortalities[0]) + (1 - pup_share) * jnp.exp(-mortalities[1])
    steered = steering_quota(seen, unhunted, level * v["seal_start"], v["hunt_adjustment"], loss)
    quota = jnp.where(jnp.isnan(rate), steered, rate * seen)
    wanted = (pup_share * quota, (1 - pup_share) * quota)
    young, old = capped_catch(wanted[0], pups), capped_catch(wanted[1], adults.sum())
    kg = (adults.sum() - old) * v["seal_weight"] + (pups - young) * v["seal_pup_weight"]
    return Herd(adults.sum() + pups, young + old, kg, next_adults(adults, pups, *wanted, *mortalities))


def minke_year(sea: Sea, number: Array, rate: Array, level: Array, error: Array) -> Herd:
    """Run one year of the whales, a stock with a ceiling, under the same two rules as in `seal_year`.

    This is not the procedure of the whaling commission.
    """
    v = sea.values
    shape = (v["minke_growth_rate"], v["minke_capacity"], v["minke_shape"])
    seen, unhunted = error * number, pella_tomlinson(number, *shape)
    steered = steering_quota(seen, pella_tomlinson(seen, *shape), level * v["minke_start"], v["hunt_adjustment"], 1.0)
    catch = capped_catch(jnp.where(jnp.isnan(rate), steered, rate * seen), jnp.minimum(number, unhunted))
    return Herd(number, catch, (number - catch / 2) * v["minke_weight"], unhunted - catch)


def supplied_minke(sea: Sea, course: Array, elapsed: Array) -> Herd:
    """Return this year's whales from a user's trajectory. Their catch is not known, and is given as 0."""
    number = course[jnp.minimum(elapsed, len(course) - 1)]
    return Herd(number, jnp.zeros_like(number), number * sea.values["minke_weight"], number)
