"""The `Belief` of a state-space model: one year's state, which the model's own transition carries forwards."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.statespace.fishing import Fishing
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

USUAL_YEARS = 10
"""Recruits that are a random walk are forecast as the geometric mean of so many of the latest years."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StockBelief:
    """A forecast has no noise. It keeps this year's biology and selection."""

    model: StateSpaceModel = field(metadata={"static": True})
    fishing: Fishing = field(metadata={"static": True})
    shared: Any
    state: State
    year: Years
    selection: Array
    last_f: ArrayLike
    usual: State
    """The mean of the states of the latest `USUAL_YEARS`."""

    def _series(self, state: State, year: Years) -> dict[str, Array]:
        return self.model.observe(self.shared, state, year)[1]

    def fished(self, f: ArrayLike) -> tuple[State, Years]:
        """Return the state and the inputs at this F."""
        return self.fishing.fished(self.state, self.year, jnp.asarray(f, float), self.selection, self._series)

    def _measures(self, f: ArrayLike) -> dict[str, Array]:
        state, year = self.fished(f)
        return self.fishing.measures(self._series(state, year), year)

    def spawners_and_biomass(self) -> tuple[Array, Array]:
        measures = self._measures(self.last_f)
        return measures["ssb"], measures["biomass"]

    def catch_at(self, f: ArrayLike) -> Array:
        return self._measures(f)["yield"]

    def next_year(self, f: ArrayLike) -> "StockBelief":
        (state, year), pools = self.fished(f), self.fishing.pools(self.usual, self.year)
        inputs = self.fishing.inputs_from(year, pools, jnp.array(1))
        transition = self.model.transition(self.shared, state, year, inputs)
        state, inputs = transition.outcome(jnp.zeros(self.model.layout.size))
        return replace(
            self, state=self.fishing.state_from(state, inputs, pools), year=inputs, last_f=jnp.asarray(f, float)
        )
