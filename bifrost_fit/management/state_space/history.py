"""The fitted history of a state-space model, which a projection starts from and takes its pools from."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.state_draws import StateSpread
from bifrost_fit.management.protocol import Draw
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.statespace.fishing import Fishing
from bifrost_fit.statespace.forward import Position, preceded_by
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years


class FittedHistory(NamedTuple):
    """A history at one set of parameters and states. It holds NumPy arrays, with years first and no padding."""

    shared: Any
    years: Years
    """The inputs, as the model's `prepare` gave them."""
    states: State
    series: dict[str, Any]
    noise: Float[np.ndarray, "year noise"]
    """The noise that leads into each year's state; 0 in the first year."""
    effort: tuple[np.ndarray, ...]
    """For a model of one stock, each year's F, and that F times its selection."""
    vectors: Float[np.ndarray, "year state"]
    """The states, as the Laplace approximation holds them."""

    def position(self, at: int, memory: Any) -> Position:
        """Return where a run stands that starts in the year at this place."""
        state, year = jax.tree.map(lambda leaf: np.asarray(leaf[at]), (self.states, self.years))
        return Position(state, year, memory)


@partial(Program, whole_loops=False)
def _unfolded(form: tuple[StaticSpec, Fishing | None], values: Array, arrays: Years, vectors: Array) -> tuple[Any, ...]:
    spec, fishing = form
    model = spec.kernel
    shared, years = model.prepared(spec.by_name(values), arrays)
    years = model.with_known_catches(years)

    def series_of(state: State, year: Years) -> dict[str, Array]:
        return model.observe(shared, state, year)[1]

    def noise_into(vector: Array, next_vector: Array, year: Years, next_year: Years) -> Array:
        transition = model.transition(shared, model.layout.unpack(vector), year, next_year)
        return transition.noise_of(model.layout.unpack(next_vector))

    noise = jax.vmap(noise_into)(vectors[:-1], vectors[1:], years.at(slice(-1)), years.at(slice(1, None)))
    states = model.layout.unpack(vectors)
    effort = () if fishing is None else jax.vmap(partial(fishing.effort, series=series_of))(states, years)
    series = jax.vmap(series_of)(states, years)
    return shared, years, states, series, preceded_by(np.zeros(noise.shape[1]), noise), effort, vectors


class Histories:
    """The history of a fit at its estimates, and at drawn parameters. A draw of those brings one of the states."""

    def __init__(self, fitted: Fitted, optimum: Optimum, fishing: Fishing | None = None) -> None:
        self._fitted, self._optimum, self._fishing = fitted, optimum, fishing
        self._spec = StaticSpec(fitted.kernel, tuple(fitted.estimates))

    @cached_property
    def _spread(self) -> StateSpread:
        return StateSpread.of(self._spec, self._fitted.arrays, self._optimum)

    def at(self, draw: Draw) -> FittedHistory:
        """Return the history at a draw, or at the estimates for None."""
        arrays, parameters = self._fitted.arrays, self._fitted.estimates if draw is None else draw[0]
        values, vectors = np.array([parameters[name] for name in self._spec.names]), self._optimum.task.states
        if draw is not None:
            vectors = self._spread.at(values) + self._spread.scatter(draw[1], 1)[0]
        shared, *by_year = jax.device_get(_unfolded((self._spec, self._fishing), values, arrays, vectors))
        count = arrays.active.sum()
        return FittedHistory(shared, *jax.tree.map(lambda leaf: leaf[:count], by_year))
