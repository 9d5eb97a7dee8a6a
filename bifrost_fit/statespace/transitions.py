"""The distribution of a year's state. The likelihood scores it, and every simulation draws from it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.modelling.distributions import TINY, Distribution, Flat
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.years import Years


class Density(NamedTuple):
    """The density of one state, in the parts that the Laplace approximation needs."""

    parts: tuple[tuple[Any, Array], ...] = ()
    """Distributions, each with the function of the state that it scores."""
    log_jacobian: ArrayLike = 0.0
    """The log determinant of those functions. An input that is drawn with the state adds its density here."""
    extra_residuals: tuple[Array, ...] = ()
    """Residuals that stand for the curvature of `log_jacobian` in the Gauss–Newton matrix. They score nothing."""

    def log_density(self) -> Array:
        """Return the log density as one number."""
        return sum(
            (given.log_density(value).sum() for given, value in self.parts), jnp.asarray(self.log_jacobian, float)
        )

    def standardised(self) -> Array:
        """Return the standardised residuals of all parts as one vector."""
        return jnp.concatenate([jnp.zeros(0), *(given.standardised(value).ravel() for given, value in self.parts)])


class Transition(Protocol):
    """The distribution of a year's state, given the state before and the inputs of both years.

    A draw is made in two steps, the noise and then its outcome. So a run can also be given the noise that history
    had, or none at all: a vector of zeros.
    """

    def density(self, state: State) -> Density:
        """Score a state."""

    def draw_noise(self, key: Array) -> Float[Array, " noise"]:
        """Draw the year's noise."""

    def outcome(self, noise: Float[Array, " noise"]) -> tuple[State, Years]:
        """Return the state that this noise leads to, and the year's inputs with any catches that were really taken."""

    def noise_of(self, state: State) -> Float[Array, " noise"]:
        """Return the noise whose outcome is this state."""


Given = Distribution | Flat | Callable[[State], Distribution]


@dataclass(frozen=True)
class Distributions:
    """The usual `Transition`: a distribution for each part of the state.

    An entry may also be a function from the new state to a distribution. It may read the parts that come before it in
    `given`. The noise of a part is its distance from the centre of its distribution, on the scale of the vector.
    """

    layout: StateLayout
    given: Mapping[str, Given]
    year: Years
    earlier: State | None = None
    """The state of the year before, whose parts stand in for those that are not drawn yet."""
    log_constant: float = 0.0
    """It is added to the log density."""

    def _of(self, name: str, state: State) -> Any:
        given = self.given[name]
        return given(state) if callable(given) else given

    def _as_in_vector(self, name: str, value: Array) -> Array:
        return jnp.log(value + TINY) if self.layout.is_positive(name) else value

    def density(self, state: State) -> Density:
        scored = [name for name, given in self.given.items() if not isinstance(given, Flat)]
        log_jacobian = sum(jnp.log(state[name]).sum() for name in scored if self.layout.is_positive(name))
        return Density(tuple((self._of(name, state), state[name]) for name in scored), log_jacobian + self.log_constant)

    def _drawn(self, key: Array, stand_in: State, kept: Collection[str] = ()) -> State:
        state = dict(stand_in)
        for name, own_key in zip(self.given, jax.random.split(key, len(self.given)), strict=True):
            if name not in kept:
                state[name] = self._of(name, state).sample(own_key)
        return state

    def draw_noise(self, key: Array) -> Array:
        return self.noise_of(self._drawn(key, self.earlier or {}))

    def outcome(self, noise: Array) -> tuple[State, Years]:
        state, moves = dict(self.earlier or {}), self.layout.split(noise)
        for name in self.given:
            value = self._as_in_vector(name, self._of(name, state).centre()) + moves[name]
            state[name] = jnp.exp(value) if self.layout.is_positive(name) else value
        return state, self.year

    def noise_of(self, state: State) -> Array:
        known, moves = dict(self.earlier or {}), {}
        for name in self.given:
            centre = self._of(name, known).centre()
            moves[name] = self._as_in_vector(name, state[name]) - self._as_in_vector(name, centre)
            known[name] = state[name]
        return self.layout.join(moves)

    def redrawn(self, fitted: State, key: Array, kept: Collection[str]) -> State:
        """Draw a first state anew. The parts that are flat, or are named in `kept`, stay as they were fitted."""
        flat = [name for name, given in self.given.items() if isinstance(given, Flat)]
        return self._drawn(key, fitted, {*flat, *kept})
