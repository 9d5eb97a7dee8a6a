"""Several state-space models in one, where the states of each year supply inputs of that year's members.

Each member starts in a year of its own. Until then its states are standard normal numbers that nothing reads, and they
add exactly nothing to the likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.forward import either
from bifrost_fit.statespace.members import LinkInputs, Member
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.transitions import Density, Distributions, Given, Transition
from bifrost_fit.statespace.years import Years


class CoupledRows(NamedTuple):
    """The inputs of each year."""

    place: Int[AnyArray, "*year"]
    """The year's place, from 0."""
    members: dict[str, Any]
    """The rows of each member. Before it starts, they repeat its first."""
    links: Any
    """What only the coupling needs."""
    keeps: Bool[AnyArray, "*year"]
    """Whether a draw of this year takes each member's `kept` parts from the year's `start`, as simulated data do."""


class Shared(NamedTuple):
    """What is the same in all years."""

    parameters: Values
    members: dict[str, Any]


class Coupling(NamedTuple):
    """What follows from the states of all members in one year."""

    inputs: dict[str, LinkInputs]
    """By member."""
    series: dict[str, Array]


def joined_years(members: Sequence[Member], of_members: Sequence[Years], links: Any) -> Years:
    """Return the arrays of the whole, from those of its members. They all end in the same year, and have no padding."""
    count = members[0].first + len(of_members[0].active)
    rows, observed, masks, starts = {}, dict[str, Any](), dict[str, Any](), []
    for member, own in zip(members, of_members, strict=True):
        places = np.arange(count) - member.first
        own, started = own.at(np.maximum(places, 0)), places >= 0
        rows[member.name] = own.rows
        observed |= member.in_whole(own.observed)
        masks |= member.in_whole({name: (mask.T & started).T for name, mask in own.mask.items()})
        starts.append(own.start * started[:, None])
    of_whole = CoupledRows(np.arange(count), rows, links, keeps=np.zeros(count, bool))
    return Years(of_whole, observed, masks, np.ones(count, bool), np.hstack(starts))


@dataclass(frozen=True)
class Coupled(StateSpaceModel):
    """A subclass states `couple`.

    The members are drawn in their order. So an input that acts on the step *into* a year may depend only on members
    that come earlier. One that acts on the step out of it, or on the observations, may depend on all. No input acts on
    a member's first state, or on the spread of its noise.
    """

    members: tuple[Member, ...]
    gauss_newton = True
    """The determinant takes each member's own kind of curvature, and the links as linear."""

    def couple(self, shared: Shared, state: State, year: Years) -> Coupling:
        """Return the link inputs of a year, and any series of the whole."""
        raise NotImplementedError

    def __getitem__(self, name: str) -> Member:
        return next(member for member in self.members if member.name == name)

    @property
    def layout(self) -> StateLayout:
        return StateLayout(
            tuple(part._replace(name=x.key(part.name)) for x in self.members for part in x.model.layout.parts)
        )

    @property
    def priors_of_first_state(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those of the members."""
        return tuple(member.key(name) for member in self.members for name in member.model.priors_of_first_state)

    @property
    def keeps_states(self) -> bool:
        return any(member.kept for member in self.members)

    def columns(self, member: Member) -> slice:
        """Return where a member's state lies in the vector."""
        start = sum(earlier.size for earlier in self.members[: self.members.index(member)])
        return slice(start, start + member.size)

    def year_of(self, member: Member, year: Years) -> Years:
        """Return a member's part of one year or of many, without the link inputs."""
        return Years(
            rows=year.rows.members[member.name],
            observed=member.own(year.observed),
            mask=member.own(year.mask),
            active=year.active,
            start=year.start[..., self.columns(member)],
        )

    def with_rows(self, year: Years, name: str, rows: Any) -> Years:
        """Return the year with other rows for one member."""
        return year._replace(rows=year.rows._replace(members=year.rows.members | {name: rows}))

    def linked_years(self, shared: Shared, state: State, year: Years) -> dict[str, Years]:
        """Return each member's year, with the link inputs that this state gives."""
        inputs = self.couple(shared, state, year).inputs
        return {x.name: x.with_inputs(self.year_of(x, year), inputs[x.name]) for x in self.members}

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Shared, CoupledRows]:
        shared, rows = {}, {}
        for x in self.members:
            shared[x.name], rows[x.name] = x.model.prepare(x.own_parameters(parameters), self.year_of(x, arrays))
        return Shared(parameters, shared), arrays.rows._replace(members=rows)

    def starts(self, shared: Shared, years: Years) -> Array:
        columns = []
        for member in self.members:
            own = self.year_of(member, years).at(slice(member.first, None))
            columns.append(jnp.pad(member.model.starts(shared.members[member.name], own), [(member.first, 0), (0, 0)]))
        return jnp.hstack(columns)

    def initial(self, shared: Shared, year: Years) -> Distributions:
        def of_own_state(member: Member, given: Any, state: State) -> Any:
            return given(member.own(state))

        given, log_constant = dict[str, Given](), 0.0
        for member in self.members:
            own: dict[str, Given]
            if member.first:
                own = {part.name: Normal(jnp.zeros(part.shape), 1.0) for part in member.model.layout.parts}
            else:
                first = member.model.initial(shared.members[member.name], self.year_of(member, year))
                log_constant += first.log_constant
                own = {name: partial(of_own_state, member, x) if callable(x) else x for name, x in first.given.items()}
            given |= member.in_whole(own)
        return Distributions(self.layout, given, year, log_constant=log_constant)

    def transition(self, shared: Shared, state: State, year: Years, next_year: Years) -> "CoupledTransition":
        return CoupledTransition(self, shared, state, self.linked_years(shared, state, year), next_year)

    def observe(self, shared: Shared, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        inputs, series = self.couple(shared, state, year)
        terms: dict[str, Term] = {}
        for member in self.members:
            own_year = member.with_inputs(self.year_of(member, year), inputs[member.name])
            own_terms, own_series = member.model.observe(shared.members[member.name], member.own(state), own_year)
            terms |= member.in_whole(own_terms)
            series = series | {member.prefix + name: values for name, values in own_series.items()}
        return terms, series

    def mode_penalty(self, shared: Shared, state: State, year: Years) -> ArrayLike:
        years = self.linked_years(shared, state, year)
        return sum(x.model.mode_penalty(shared.members[x.name], x.own(state), years[x.name]) for x in self.members)

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        return {x.prefix + name: term for x in self.members for name, term in x.model.by_term(x.own(blocks)).items()}

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        names = sorted(member.prefix + name for member in self.members for name in member.terms)
        kept: dict[str, Array] = {}
        for member in self.members:
            places = np.array([names.index(member.prefix + name) for name in sorted(member.terms)], int)
            kept |= member.in_whole(member.model.kept(member.own(masks), terms[places]))
        return kept

    def with_totals(self, observed: dict[str, Array], rows: CoupledRows) -> dict[str, Array]:
        for member in self.members:
            own = {name: observed[member.prefix + name] for name in member.terms}
            more = member.model.with_totals(own, rows.members[member.name])
            observed = observed | {member.prefix + name: values for name, values in more.items()}
        return observed

    def with_known_catches(self, years: Years) -> Years:
        for member in self.members:
            years = self.with_rows(
                years, member.name, member.model.with_known_catches(self.year_of(member, years)).rows
            )
        return years

    def scaled_to_stock(self, shared: Shared, state: State, fitted: State, year: Years, next_year: Years) -> Years:
        for member in self.members:
            own_year, own_next = self.year_of(member, year), self.year_of(member, next_year)
            scaled = member.model.scaled_to_stock(
                shared.members[member.name], member.own(state), member.own(fitted), own_year, own_next
            )
            rows = either(year.rows.place >= member.first, scaled.rows, own_next.rows)
            next_year = self.with_rows(next_year, member.name, rows)
        return next_year._replace(rows=next_year.rows._replace(keeps=jnp.array(True)))

    def with_simulated_inputs(self, arrays: Years, prepared: Years, simulated: Years) -> Years:
        for member in self.members:
            own = member.model.with_simulated_inputs(*(self.year_of(member, x) for x in (arrays, prepared, simulated)))
            arrays = self.with_rows(arrays, member.name, own.rows)
        return arrays


def _as_standard_normal(density: Density, size: int) -> tuple[Array, Array]:
    """Return the standardised residuals, with 0 for a flat part; and the log density that they leave unexplained."""
    residuals = density.standardised()
    residuals = jnp.pad(residuals, (0, size - len(residuals)))
    return residuals, density.log_density() - Normal(jnp.zeros(()), 1.0).log_density(residuals).sum()


@dataclass(frozen=True)
class CoupledTransition:
    """The `Transition` of the whole. Its noise is that of the members, end to end.

    A member's first state has no distribution to draw from. A run that passes that year takes the year's `start`.
    """

    model: Coupled
    shared: Shared
    state: State
    before: dict[str, Years]
    """Each member's year of `state`, with its link inputs."""
    year: Years

    def of(self, member: Member, own_year: Years) -> Transition:
        """Return a member's transition into this year of its own."""
        shared = self.shared.members[member.name]
        return member.model.transition(shared, member.own(self.state), self.before[member.name], own_year)

    def _noise_of_each(self, key: Array) -> list[Array]:
        """No link input changes the distribution of the noise, so the earlier state can stand in for the new one."""
        members, years = self.model.members, self.model.linked_years(self.shared, self.state, self.year)
        keys = jax.random.split(key, len(members))
        return [self.of(member, years[member.name]).draw_noise(k) for member, k in zip(members, keys, strict=True)]

    def density(self, state: State) -> Density:
        years, place = self.model.linked_years(self.shared, state, self.year), self.year.rows.place
        parts, rest = [], jnp.zeros(())
        for member in self.model.members:
            own = member.own(state)
            found = _as_standard_normal(self.of(member, years[member.name]).density(own), member.size)
            if member.first:
                initial = member.model.initial(self.shared.members[member.name], self.model.year_of(member, self.year))
                found = either(place == member.first, _as_standard_normal(initial.density(own), member.size), found)
                found = either(place < member.first, (member.model.layout.pack(own), jnp.zeros(())), found)
            parts.append((Normal(jnp.zeros(member.size), 1.0), found[0]))
            rest += found[1]
        return Density(tuple(parts), rest)

    def draw_noise(self, key: Array) -> Array:
        return jnp.concatenate(self._noise_of_each(key))

    def split_noise(self, noise: Array) -> dict[str, Array]:
        """Return each member's part of the noise."""
        ends = np.cumsum([part.size for part in jax.eval_shape(self._noise_of_each, jax.random.key(0))])
        return dict(zip((member.name for member in self.model.members), jnp.split(noise, ends[:-1]), strict=True))

    def outcome(self, noise: Array) -> tuple[State, Years]:
        state, year, noises = dict(self.state), self.year, self.split_noise(noise)
        for member in self.model.members:
            unlinked = self.model.year_of(member, year)
            linked = self.model.linked_years(self.shared, state, year)[member.name]
            own, met = self.of(member, linked).outcome(noises[member.name])
            # The year keeps what the draw changed, such as a catch that was cut, but never the link inputs.
            rows = member.without_inputs(met, unlinked).rows
            start = member.model.layout.unpack(unlinked.start)
            own |= {name: jnp.where(year.rows.keeps, start[name], own[name]) for name in member.kept}
            if member.first:
                own, rows = either(year.rows.place <= member.first, (start, unlinked.rows), (own, rows))
            state, year = state | member.in_whole(own), self.model.with_rows(year, member.name, rows)
        return state, year

    def noise_of(self, state: State) -> Array:
        years = self.model.linked_years(self.shared, state, self.year)
        return jnp.concatenate([self.of(x, years[x.name]).noise_of(x.own(state)) for x in self.model.members])
