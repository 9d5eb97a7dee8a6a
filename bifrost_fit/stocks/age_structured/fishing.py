"""Where a harvest rule and the annual pools enter the year of an age-structured stock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.statespace.fishing import SeriesOf
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.inputs import RECRUITS
from bifrost_fit.stocks.age_structured.population import AgeStructured

BIOLOGY = {
    "weight": "weight",
    "maturity": "maturity",
    "m": "m",
    "f_before_spawning": "f_before",
    "m_before_spawning": "m_before",
    "catch_weight": "catch_weight",
}
"""The names of the biology in tables and pools, and its fields in a year's rows."""
POOL_RANGES = {
    **dict.fromkeys(("weight", "catch_weight", "m"), (0.0, math.inf)),
    **dict.fromkeys(("maturity", "f_before_spawning", "m_before_spawning"), (0.0, 1.0)),
    "recruits": (1e-100, math.inf),
}


@dataclass(frozen=True)
class AgeStructuredFishing:
    """The `Fishing` of such a stock. A rule takes the place of the random walk of F.

    A random walk of recruits has no level that it returns to, so such recruits come from the pools too.
    """

    stock: AgeStructured
    f_ages: tuple[int, int]
    """A rule's F is the mean from the youngest of these ages to the oldest."""
    by_numbers: bool = False
    """Whether that mean is weighted by the year's numbers, as it is for herring."""

    def mean_f(self, state: State, year: Years) -> Array:
        """Return a year's F, as a rule means it."""
        at_age, ages = self.stock.at_age(state, year.rows), np.array(self.stock.ages)
        weights = jnp.asarray((self.f_ages[0] <= ages) & (ages <= self.f_ages[1]), float)
        if self.by_numbers:
            weights *= jnp.exp(at_age.log_number)
        return at_age.f @ weights / weights.sum()

    def with_f_of(self, other: "AgeStructuredFishing") -> "AgeStructuredFishing":
        return replace(self, f_ages=other.f_ages, by_numbers=other.by_numbers)

    def fished(self, state: State, year: Years, f: Array, selection: Array, series: SeriesOf) -> tuple[State, Years]:
        state, effort = state | {"log_f": jnp.log(selection)}, f
        if self.by_numbers:
            effort = f / self.mean_f(state, year._replace(rows=year.rows._replace(effort=1.0)))
        return state, year._replace(rows=year.rows._replace(effort=effort))

    def measures(self, series: Mapping[str, Array], year: Years) -> dict[str, Array]:
        return {"yield": series["catch"], "ssb": series["ssb"], "biomass": series["biomass"]}

    def inputs_from(self, year: Years, pools: Mapping[str, Array], years_beyond: Array) -> Years:
        return year._replace(rows=year.rows._replace(**{field: pools[name] for name, field in BIOLOGY.items()}))

    def state_from(self, state: State, year: Years, pools: Mapping[str, Array]) -> State:
        if self.stock.recruitment == "random_walk":
            return state | {"log_recruits": year.rows.with_effect(RECRUITS, jnp.log(pools["recruits"]))}
        return state

    def pools(self, states: State, years: Years) -> dict[str, Any]:
        pools = {name: getattr(years.rows, field) for name, field in BIOLOGY.items()}
        if self.stock.recruitment == "random_walk":
            log_recruits = years.rows.with_effect(RECRUITS, states["log_recruits"], times=-1.0)
            pools["recruits"] = (jnp if isinstance(log_recruits, Array) else np).exp(log_recruits)
        return pools

    def effort(self, state: State, year: Years, series: SeriesOf) -> tuple[Array, Array]:
        return self.mean_f(state, year), year.rows.effort * jnp.exp(state["log_f"])
