"""How a stock is observed in the years to come, and how those observations enter the arrays of an assessment."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

LATEST_SURVEYS = 3
"""A survey goes on with the ages that it had in so many of its latest years."""
_FOR_THE_INTERVAL = 6


class Record(NamedTuple):
    """What is learnt of a stock in one year."""

    observed: dict[str, Any]
    """By term, with NaN in the cells that were not observed."""
    inputs: dict[str, Any]
    """The year's true inputs, such as weights, by name."""


class Monitoring(Protocol):
    """Where the observations of a simulated year leave one model, and enter another. It is hashable."""

    def __hash__(self) -> int: ...

    @property
    def always_known(self) -> Collection[str]:
        """The inputs that any manager knows, such as the catch that was set."""

    def inputs(self, years: Years) -> dict[str, Any]:
        """Return the inputs of one year or of many, by name."""

    def observations(self, years: Years) -> dict[str, np.ndarray]:
        """Return the observations of the fitted years, by term, with NaN where there are none."""

    def drawn(self, shared: Any, state: State, year: Years, key: Array) -> dict[str, Array]:
        """Draw every cell of every term, for a year that has been fished."""

    def at_hand(self, year: Years, lag: int) -> Collection[str]:
        """Return the terms that an assessment has of its own last year, if it comes so many years before its quota."""

    def written(self, year: Years, record: Record) -> Years:
        """Return a year of a model's arrays with this record in it. Any term or input that it lacks is left out."""


def record_of(monitoring: Monitoring, shared: Any, state: State, year: Years, key: Array) -> Record:
    """Draw the record of a year that has been fished."""
    return Record(monitoring.drawn(shared, state, year, key), monitoring.inputs(year))


class Schedule(NamedTuple):
    """When one term will be observed."""

    cells: Bool[np.ndarray, "..."]
    interval: Int[np.ndarray, ""]
    since: Int[np.ndarray, ""]
    """The years from its latest observation to the first year of the projection."""

    @classmethod
    def of(cls, observed: Float[np.ndarray, "year ..."], first: int) -> "Schedule":
        """Return the schedule that goes on as a term's history does. `first` is the place of the first year to come.

        A survey has ended if it has missed two turns. The fit's last year does not count, since it may be incomplete.
        """
        seen = ~np.isnan(observed)
        places = np.flatnonzero(seen.reshape(len(seen), -1).any(axis=1))
        interval = int(np.median(np.diff(places[-_FOR_THE_INTERVAL:]))) if len(places) > 1 else 1
        if not len(places) or len(seen) - 2 - places[-1] >= 2 * interval:
            return cls(np.zeros(seen.shape[1:], bool), np.array(1), np.array(0))
        return cls(np.asarray(seen[places[-LATEST_SURVEYS:]].any(axis=0)), np.array(interval), first - places[-1])

    def mask(self, elapsed: ArrayLike) -> Array:
        """Return the cells that are observed, so many years into the projection."""
        return self.cells & (jnp.mod(self.since + elapsed, self.interval) == 0)


class Surveys(NamedTuple):
    """When each term of a stock will be observed, and what was observed in the year before the projection."""

    schedules: dict[str, Schedule]
    last_year: dict[str, np.ndarray]

    @classmethod
    def of(cls, observations: Mapping[str, np.ndarray], first: int) -> "Surveys":
        """Return those of a projection whose first year has this place among the fitted years."""
        return cls(
            {term: Schedule.of(values, first) for term, values in observations.items()},
            {term: values[first - 1] if first else np.nan * values[0] for term, values in observations.items()},
        )

    def as_scheduled(self, observed: Mapping[str, Array], elapsed: ArrayLike) -> dict[str, Array]:
        """Return these draws with NaN in the cells that are not observed this year."""
        return {term: jnp.where(x.mask(elapsed), observed[term], jnp.nan) for term, x in self.schedules.items()}
