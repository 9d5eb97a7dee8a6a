"""One year of the assessment: an age-structured stock, and the fleets that observe it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.transitions import Distributions
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fleets import Fleets, FleetValues
from bifrost_fit.stocks.age_structured.inputs import ParameterTable, Rows
from bifrost_fit.stocks.age_structured.population import AgeStructured, Process

ALL = "fleets"
"""The one block of observations, by fleet and age."""
BLANK = "blank"
"""The mask of the cells that the tables list without a value."""


class Shared(NamedTuple):
    """What is the same in all years."""

    process: Process
    fleets: FleetValues


@dataclass(frozen=True)
class AssessmentKernel(StateSpaceModel):
    """The state-space model of `Assessment`."""

    stock: AgeStructured
    fleets: Fleets
    gauss_newton: bool = False
    is_prey: bool = False
    """Whether a larger model supplies its `log_predation`."""

    @property
    def ages(self) -> tuple[int, ...]:
        """The ages of the stock."""
        return self.stock.ages

    @property
    def hessian_inputs(self) -> tuple[str, ...]:
        return ("log_predation",) if self.is_prey else ()

    @property
    def layout(self) -> StateLayout:
        return self.stock.layout

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Shared, Rows]:
        values = ParameterTable(parameters)
        process, rows = self.stock.prepare(parameters, values, arrays.rows)
        of_fleets, rows = self.fleets.prepare(values, rows, arrays.mask[ALL])
        return Shared(process, of_fleets), rows

    def initial(self, shared: Shared, year: Years) -> Distributions:
        given = self.stock.initial(shared.process, year.rows)
        return Distributions(self.layout, given, year, log_constant=self.stock.first_log_jacobian)

    def transition(self, shared: Shared, state: State, year: Years, next_year: Years) -> Distributions:
        given = self.stock.transition(shared.process, state, year.rows, next_year.rows)
        return Distributions(self.layout, given, next_year, earlier=state)

    def observe(self, shared: Shared, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        stock = self.stock.at_age(state, year.rows)
        term = Term(self.fleets.distribution(shared.fleets, stock, year.rows), year.observed[ALL], year.mask[ALL])
        return {ALL: term}, self.stock.series(stock, year.rows)

    def mode_penalty(self, shared: Shared, state: State, year: Years) -> ArrayLike:
        stock = self.stock.at_age(state, year.rows)
        return self.fleets.mode_penalty(shared.fleets, stock, year.rows, year.mask[BLANK])

    def observed_hessian(self, shared: Shared, state: State, year: Years) -> Array | None:
        term = self.observe(shared, state, year)[0][ALL]
        stock = self.stock.at_age(state, year.rows)
        return self.fleets.hessian(shared.fleets, stock, year.rows, term, year.mask[BLANK])

    def after_new_fishing(self, shared: Shared, state: State, year: Years, drawn: State, drawn_year: Years) -> State:
        return self.stock.spawned_again(shared.process, state, year.rows, drawn, drawn_year.rows)

    def with_effects(self, years: Years, effects: Mapping[str, Array]) -> Years:
        return years._replace(rows=years.rows._replace(effects=dict(effects) or None))

    def tags(self, name: str, size: int) -> tuple[int, ...]:
        return self.ages

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        return self.fleets.by_term(blocks[ALL])

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        return self.fleets.kept(masks, terms)
