"""What a state-space model of one stock adds to its year, so that a harvest rule can manage it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Bool

from bifrost_fit.core.errors import Notice
from bifrost_fit.statespace.monitoring import Monitoring
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

SeriesOf = Callable[[State, Years], dict[str, Array]]
"""The model's series in one year."""


class Fishing(Protocol):
    """Where the fishing and the pools enter a model's year. It is hashable and holds no data, like a kernel."""

    def __hash__(self) -> int: ...

    def fished(self, state: State, year: Years, f: Array, selection: Array, series: SeriesOf) -> tuple[State, Years]:
        """Return the state and the inputs of a year that is fished at this F."""

    def measures(self, series: Mapping[str, Array], year: Years) -> dict[str, Array]:
        """Return the "yield", the "ssb" and the "biomass", of one year or of many."""

    def inputs_from(self, year: Years, pools: Mapping[str, Array], years_beyond: Array) -> Years:
        """Return a year's inputs with those of a pool year laid over them. It lies so many years beyond the fit."""

    def state_from(self, state: State, year: Years, pools: Mapping[str, Array]) -> State:
        """Return the state with any part that comes from the pools, and not from the transition."""

    def effort(self, state: State, year: Years, series: SeriesOf) -> tuple[Array, Array]:
        """Return a fitted year's F, and that F times its selection. It undoes `fished`."""

    def pools(self, states: State, years: Years) -> dict[str, Any]:
        """Return what a projection takes from history, of one year or of many."""

    def with_f_of(self, other: Any) -> "Fishing":
        """Return this fishing, with an F that means what it does in another model of the same kind."""


class OneStock(NamedTuple):
    """What a model's method ``one_stock()`` returns."""

    fishing: Fishing
    monitoring: Monitoring
    arrays: Years
    """The fitted years, with a usable value in each input that a projection reads."""
    unit: str
    """The unit of the stock and the catch."""
    limit: float | None
    """The spawning stock that risks refer to. None stands for the lowest that the fit has."""
    f_ages: str
    """What a rule's F refers to, in words."""
    catch_is_known: Bool[np.ndarray, " year"]
    drawable: Bool[np.ndarray, " year"]
    """The years whose inputs all rest on data."""
    pool_ranges: Mapping[str, tuple[float, float]]
    """The values that a pool can have, where they are limited."""
    notices: tuple[Notice, ...] = ()
    catch_is_given: bool = False
    """Whether the catch is an input, which is taken from the biomass as a share."""
