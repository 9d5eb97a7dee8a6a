"""The joint density of a coupled model, member by member.

Differentiating the whole would take a direction for every state through every member. But a member depends on its own
state u and a few link inputs z alone. So its curvature is taken in (u, z), over its own years and in its own way, and
the chain rule carries it to the whole: JᵀHJ, where J is the slope of (u, z) in all the states of the year. The exact
Hessian adds the curvature of the links themselves, weighted by the slope of the density in z. That slope has a mean of
0, and the determinant leaves the part out, as Gauss–Newton does.
"""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.estimation.laplace.joint import (
    Joint,
    Measure,
    Part,
    exact_hessian,
    gauss_newton_hessian,
    misfit,
    only,
    residuals,
    slopes_along_each,
)
from bifrost_fit.estimation.laplace.tridiagonal import Blocks
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.statespace.coupled import Coupled
from bifrost_fit.statespace.members import Member, WithInputsAsStates
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import StateLayout
from bifrost_fit.statespace.years import Years


def joint_of(kernel: StateSpaceModel, parameters: Values, arrays: Years) -> Joint:
    """Do the work that needs no state, and return the joint density at these parameters."""
    kind = CoupledJoint if isinstance(kernel, Coupled) else Joint
    return kind.of(kernel, parameters, arrays)


def _from_first_year(member: Member, by_year: Array) -> Array:
    """Return a member's array with zeros for the years before its first."""
    return jnp.pad(by_year, [(member.first, 0), *[(0, 0)] * (by_year.ndim - 1)])


class CoupledJoint(Joint):
    """It gives `Joint`'s density and exact Hessian, much faster. In the determinant, each member keeps its own kind."""

    kernel: Coupled

    def link_inputs(self, vector: Array, year: Years) -> Float[Array, " input"]:
        """Return the link inputs of all members in one year, end to end."""
        inputs = self.kernel.couple(self.shared, self.kernel.layout.unpack(vector), year).inputs
        parts = [inputs[member.name][part.name].ravel() for member in self.kernel.members for part in member.inputs]
        return jnp.concatenate([jnp.zeros(0), *parts])

    def input_columns(self, member: Member) -> slice:
        """Return where a member's inputs lie in `link_inputs`."""
        members = self.kernel.members
        start = sum(StateLayout(earlier.inputs).size for earlier in members[: members.index(member)])
        return slice(start, start + StateLayout(member.inputs).size)

    def of_member(self, member: Member) -> Joint:
        """Return a member's joint density, over its own years, in its states and its inputs."""
        years = self.kernel.year_of(member, self.years).at(slice(member.first, None))
        return Joint(WithInputsAsStates(member), self.shared.members[member.name], years)

    def vector_of(self, member: Member, vector: Array, year: Years) -> Array:
        """Return a member's states and inputs in one year."""
        return jnp.append(
            vector[self.kernel.columns(member)], self.link_inputs(vector, year)[self.input_columns(member)]
        )

    def _members(self, states: Array, inputs: Array | None = None) -> Iterator[tuple[Member, Joint, Array]]:
        """Yield each member, its joint density, and its vectors."""
        if inputs is None:
            inputs = jax.vmap(self.link_inputs)(self.safe(states), self.years)
        for member in self.kernel.members:
            own, given = states[member.first :, self.kernel.columns(member)], inputs[member.first :]
            yield member, self.of_member(member), jnp.hstack([own, given[:, self.input_columns(member)]])

    def _waiting(self) -> np.ndarray:
        """Return by year and state whether its member has yet to start."""
        members = self.kernel.members
        firsts = np.repeat([member.first for member in members], [member.size for member in members])
        return np.arange(len(self.years.active))[:, None] < firsts

    def _misfits_while_waiting(self, states: Array) -> Array:
        return -jnp.where(self._waiting(), Normal(jnp.zeros(()), 1.0).log_density(states), 0.0).sum(axis=1)

    def added(self, year: Years) -> Part:
        """Return the observations that an extension adds. They belong to no member, and may read any state."""
        return partial(self.kernel.added_terms, self.shared, year=year)

    def _of_added(self, measure: Measure, states: Array) -> list[Array]:
        """Return a measure of each year's added observations, in a list that is empty if there are none."""
        if not self.kernel.has_added_terms:
            return []
        return [self._by_year(lambda state, year: measure(self.added(year), state), states)]

    def process_misfits(self, states: Array) -> Array:
        parts = (_from_first_year(member, joint.process_misfits(own)) for member, joint, own in self._members(states))
        return sum(parts, self._misfits_while_waiting(states))

    def penalised(self, states: Array) -> Array:
        parts = [joint.penalised(own) for _, joint, own in self._members(states)]
        parts += [by_year.sum() for by_year in self._of_added(misfit, states)]
        return sum(parts, self._misfits_while_waiting(states).sum())

    def all_residuals(self, states: Array) -> Array:
        parts = [joint.all_residuals(own) for _, joint, own in self._members(states)]
        return jnp.concatenate([*parts, *(by_year.ravel() for by_year in self._of_added(residuals, states))])

    def curvature(self, states: Array, *, gauss_newton: bool = False) -> Blocks:
        def with_slopes(vector: Array, year: Years) -> tuple[Array, Array]:
            inputs, back = jax.vjp(lambda x: self.link_inputs(x, year), vector)
            return inputs, jax.vmap(back)(jnp.eye(len(inputs)))[0]

        inputs, slopes = jax.vmap(with_slopes)(self.safe(states), self.years)
        of_members = [
            joint.curvature(own, gauss_newton=gauss_newton and joint.kernel.gauss_newton)
            for _, joint, own in self._members(states, inputs)
        ]
        own = self._carried([blocks.own for blocks in of_members], slopes, slopes)
        back = self._carried([blocks.back for blocks in of_members], slopes, jnp.roll(slopes, 1, axis=0))
        if not gauss_newton and inputs.size:
            own += self._of_the_links(states, inputs)
        own = sum(self._of_added(gauss_newton_hessian if gauss_newton else exact_hessian, states), own)
        identity = jnp.eye(states.shape[1])
        return Blocks(only(self.years.active, own + self._waiting()[..., None] * identity, identity), back)

    def _carried(self, blocks: list[Array], left: Array, right: Array) -> Float[Array, "year state state"]:
        """Return the sum of JᵀHJ over the members' blocks. `left` and `right` are the slopes of the link inputs."""
        of_states, of_inputs, size = [], [], left.shape[-1]
        for member, block in zip(self.kernel.members, blocks, strict=True):
            columns = self.kernel.columns(member)
            by_state, by_input = jnp.split(block, [member.size], axis=2)
            rows = jnp.pad(by_state, [(0, 0), (0, 0), (columns.start, size - columns.stop)])
            rows = _from_first_year(member, rows + by_input @ right[member.first :, self.input_columns(member)])
            of_state, of_input = jnp.split(rows, [member.size], axis=1)
            of_states.append(of_state)
            of_inputs.append(of_input)
        return jnp.concatenate(of_states, axis=1) + left.mT @ jnp.concatenate(of_inputs, axis=1)

    def _of_the_links(self, states: Array, inputs: Array) -> Float[Array, "year state state"]:
        """Return the Hessians of the link inputs, each times the slope of the density in that input."""

        def penalised(inputs: Array) -> Array:
            return sum((joint.penalised(own) for _, joint, own in self._members(states, inputs)), jnp.zeros(()))

        def of_year(vector: Array, year: Years, weights: Array) -> Array:
            return slopes_along_each(jax.grad(lambda x: weights @ self.link_inputs(x, year)), vector)

        return jax.vmap(of_year)(self.safe(states), self.years, jax.grad(penalised)(inputs))
