"""A projected year of a model of one stock: the inputs come from the pools, the state moves, and the rule fishes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.core.stock_names import ONLY_STOCK
from bifrost_fit.management.protocol import Manager
from bifrost_fit.management.state_space.belief import StockBelief
from bifrost_fit.management.state_space.dynamics import ReplicateArrays
from bifrost_fit.statespace.fishing import Fishing
from bifrost_fit.statespace.forward import NextYear, Position, either
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.monitoring import Monitoring, record_of
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

NOISE = "recorded_noise"
"""The pool that holds the noise of history."""


class Constants(NamedTuple):
    """What no year changes."""

    years: Years
    """The fitted years. An input that is not pooled follows them, and stays as it was in the last."""
    selection: Float[np.ndarray, "year ..."]
    process_noise: Bool[np.ndarray, ""]


class Memory(NamedTuple):
    """What a projection carries besides the state."""

    place: Int[AnyArray, ""]
    """Where the coming year lies among the fitted ones. It counts on beyond them."""
    is_start: Bool[AnyArray, ""]
    f: Float[AnyArray, ""]
    """The F of the year before. A manager who needs the stock after some of the fishing expects this F again."""
    earlier: Float[AnyArray, "earlier_year state"]
    """The states of the years before, the latest last. With this year's, they are the `USUAL_YEARS`."""


class Form(NamedTuple):
    """How the stock is fished and observed."""

    fishing: Fishing
    monitoring: Monitoring


@dataclass(frozen=True)
class OneStockSteering:
    """The `Steering` of one rule. The first year keeps the fitted state."""

    form: Form
    model: StateSpaceModel
    arrays: ReplicateArrays
    manager: Manager

    def _series(self, state: State, year: Years) -> dict[str, Array]:
        return self.model.observe(self.arrays.shared, state, year)[1]

    def _fitted_place(self, memory: Memory) -> Array:
        return jnp.minimum(memory.place, len(self.arrays.constants.selection) - 1)

    def plan(self, now: Position, given: Mapping[str, Array], key: Array) -> NextYear:
        constants, replays, place = self.arrays.constants, self.manager.recorded, self._fitted_place(now.memory)
        inputs = self.form.fishing.inputs_from(constants.years.at(place), given, now.memory.place - place)
        inputs = self.model.with_covariates(inputs, given)
        noise = jnp.where(replays, given[NOISE], 0.0)
        return NextYear(inputs, now.memory, noise, noise_is_given=replays | ~constants.process_noise)

    def settle(self, now: Position, later: Position, given: Mapping[str, Array]) -> tuple[Position, dict[str, Array]]:
        memory, fishing = now.memory, self.form.fishing
        state = either(memory.is_start, now.state, fishing.state_from(later.state, later.year, given))
        selection = self.arrays.constants.selection[self._fitted_place(memory)]

        def fished(f: Array) -> tuple[State, Years]:
            new, year = fishing.fished(state, later.year, f, selection, self._series)
            moved = self.model.after_new_fishing(self.arrays.shared, new, year, state, later.year)
            return either(memory.is_start, new, moved), year

        def measures(f: Array) -> dict[str, Array]:
            new, year = fished(f)
            return fishing.measures(self._series(new, year), year)

        expected, error = measures(memory.f), self.manager.error(ONLY_STOCK)
        seen = {name: error * expected[name] for name in ("ssb", "biomass")}
        latest = jnp.vstack([memory.earlier, self.model.layout.pack(state)])
        truth = StockBelief(
            model=self.model,
            fishing=fishing,
            shared=self.arrays.shared,
            state=state,
            year=later.year,
            selection=selection,
            last_f=memory.f,
            usual=self.model.layout.unpack(latest.mean(axis=0)),
        )
        f = self.manager.fishing_mortality(ONLY_STOCK, seen, lambda f: measures(f)["yield"], truth)
        new, year = either(self.manager.recorded, (state, later.year), fished(f))
        self.manager.observe(ONLY_STOCK, partial(record_of, self.form.monitoring, self.arrays.shared, new, year))

        series = self._series(new, year)
        found = series | fishing.measures(series, year)
        found["yield"] = jnp.where(self.manager.recorded | (f != 0), found["yield"], 0.0)  # a closure is exact
        found = {name: value for name, value in found.items() if value.ndim == 0}
        return Position(new, year, Memory(memory.place + 1, jnp.array(False), f, latest[1:])), found
