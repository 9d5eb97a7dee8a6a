"""One model as a member of a larger one, in which the states of the others supply some of its inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State, StateLayout, StatePart
from bifrost_fit.statespace.transitions import Density
from bifrost_fit.statespace.years import Years

LinkInputs: TypeAlias = dict[str, Array]
"""What the states of one year supply to one member, by name."""


@dataclass(frozen=True)
class Member:
    """A model, and its place in the larger one."""

    name: str
    model: StateSpaceModel
    first: int
    """The place of its first year among the years of the whole."""
    prefix: str
    """What stands before the names of its parameters, terms and series."""
    parameters: tuple[str, ...]
    terms: tuple[str, ...]
    """These two hold its own names, without the prefix."""
    inputs: tuple[StatePart, ...] = ()
    """The names and shapes of its link inputs."""
    kept: tuple[str, ...] = ()
    """The parts of its state that simulated data take from the fit. No other part's draw may depend on them."""

    def chosen(self, offered: LinkInputs) -> LinkInputs:
        """Return the link inputs that it takes, from all that a coupling offers."""
        return {part.name: offered[part.name] for part in self.inputs}

    def with_inputs(self, year: Years, inputs: LinkInputs) -> Years:
        """Return its year with the link inputs in place. Each is a field of its rows."""
        return year._replace(rows=year.rows._replace(**inputs))

    def without_inputs(self, year: Years, original: Years) -> Years:
        """Undo `with_inputs`, which was given the `original` year."""
        return self.with_inputs(year, {part.name: getattr(original.rows, part.name) for part in self.inputs})

    @property
    def size(self) -> int:
        """The length of its state's vector."""
        return self.model.layout.size

    def key(self, name: str) -> str:
        """Return the name that a part of its state, or a block of its observations, has in the whole."""
        return f"{self.name}.{name}"

    def own(self, of_whole: Mapping[str, Any]) -> dict[str, Any]:
        """Return its entries of a state, or of the blocks of observations, under its own names."""
        lead = self.key("")
        return {name.removeprefix(lead): value for name, value in of_whole.items() if name.startswith(lead)}

    def in_whole(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Undo `own`."""
        return {self.key(name): value for name, value in own.items()}

    def own_parameters(self, parameters: Values) -> Values:
        """Return its parameters under its own names."""
        return {name: parameters[self.prefix + name] for name in self.parameters}


@dataclass(frozen=True)
class WithInputsAsStates(StateSpaceModel):
    """A member whose vector ends with its link inputs. This gives derivatives in both. It is never run forwards."""

    member: Member

    @property
    def gauss_newton(self) -> bool:  # type: ignore[override]
        """That of the member's model."""
        return self.member.model.gauss_newton

    @property
    def layout(self) -> StateLayout:
        return StateLayout((*self.member.model.layout.parts, *self.member.inputs))

    def _apart(self, vector: Array, year: Years) -> tuple[Array, Years]:
        """Return the member's own vector, and its year with the inputs."""
        own = jnp.split(vector, [self.member.size])[0]
        return own, self.member.with_inputs(year, self.member.chosen(self.layout.unpack(vector)))

    def first_density(self, shared: Any, vector: Array, year: Years) -> Density:
        return self.member.model.first_density(shared, jnp.split(vector, [self.member.size])[0], year)

    def step_density(self, shared: Any, vector: Array, next_vector: Array, year: Years, next_year: Years) -> Density:
        (vector, year), (next_vector, next_year) = self._apart(vector, year), self._apart(next_vector, next_year)
        return self.member.model.step_density(shared, vector, next_vector, year, next_year)

    def observe(self, shared: Any, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        return self.member.model.observe(shared, state, self.member.with_inputs(year, self.member.chosen(state)))

    def mode_penalty(self, shared: Any, state: State, year: Years) -> ArrayLike:
        return self.member.model.mode_penalty(shared, state, self.member.with_inputs(year, self.member.chosen(state)))

    def observed_hessian(self, shared: Any, state: State, year: Years) -> Array | None:
        """A model's own Hessian serves only if it is in just these inputs. Any other would be silently wrong."""
        model, inputs = self.member.model, self.member.chosen(state)
        if tuple(inputs) != model.hessian_inputs:
            return None
        return model.observed_hessian(shared, state, self.member.with_inputs(year, inputs))
