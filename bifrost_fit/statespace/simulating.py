"""Runs through the years of a model's own tables: new states for a hindcast, and new data for a self-test."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.protocol import Values, redraw_terms
from bifrost_fit.statespace.forward import NextYear, Position, either, preceded_by, run_forwards
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.years import Years


class _TabledYear(NamedTuple):
    year: Years
    fitted_before: Float[Array, " state"] | None
    noise: Float[Array, " noise"] | None


@dataclass(frozen=True)
class _ThroughTheTables:
    """The `Steering` that gives each year the inputs of the tables. The state stands still in years that pad."""

    model: StateSpaceModel
    shared: Any

    def plan(self, now: Position, given: _TabledYear, key: Array) -> NextYear:
        inputs = given.year
        if given.fitted_before is not None:
            fitted = self.model.layout.unpack(given.fitted_before)
            inputs = self.model.scaled_to_stock(self.shared, now.state, fitted, now.year, inputs)
        return NextYear(inputs, noise=given.noise)

    def settle(self, now: Position, later: Position, given: _TabledYear) -> tuple[Position, tuple[Array, Years]]:
        state = either(given.year.active, later.state, now.state)
        return later._replace(state=state), (self.model.layout.pack(state), later.year)


def simulate_states(
    model: StateSpaceModel,
    shared: Any,
    first: Float[Array, " state"],
    years: Years,
    key: Array,
    *,
    fitted: Float[Array, "year state"] | None = None,
    noise: Float[Array, "later_year noise"] | None = None,
) -> tuple[Float[Array, "year state"], Years]:
    """Return the states of all these years, drawn onwards from that of the first; and the inputs that they met.

    With the `fitted` states, catches that the model takes as given follow the size of the simulated stock.
    """
    yearly = _TabledYear(years.at(slice(1, None)), None if fitted is None else fitted[:-1], noise)
    start = Position(model.layout.unpack(first), years.at(0))
    later = run_forwards(model, shared, _ThroughTheTables(model, shared), start, yearly, key)
    return preceded_by((first, start.year), later)


def simulate_data(
    model: StateSpaceModel,
    parameters: Values,
    arrays: Years,
    fitted: Float[Array, "year state"],
    key: Array,
    *,
    first: Float[Array, " state"] | None = None,
    noise: Float[Array, "later_year noise"] | None = None,
) -> tuple[Years, Array]:
    """Return `arrays` with new states and observations, and the true series. The states are in its `start`.

    The `first` state and the `noise` of the later years are drawn, unless they are given.
    """
    for_first, for_states, for_observations = jax.random.split(key, 3)
    shared, years = model.prepared(parameters, arrays._replace(start=fitted))  # type: ignore[arg-type]
    if first is None:
        initial = model.initial(shared, years.at(0))
        first = model.layout.pack(
            initial.redrawn(model.layout.unpack(fitted[0]), for_first, model.priors_of_first_state)
        )
    states, met = simulate_states(model, shared, first, years, for_states, fitted=fitted, noise=noise)
    terms, series = model.observe_all(shared, states, met)
    arrays = model.with_simulated_inputs(arrays, years, met)
    return arrays._replace(observed=redraw_terms(terms, for_observations), start=states), series  # type: ignore[arg-type]
