"""The observations of what cod eat and how they grow, as a member of the sea. The stocks supply what is expected."""

from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.correlated import LogErrors
from bifrost_fit.modelling.distributions import LogNormal, Normal
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.models.bifrost_state_space.stomachs import StomachTerm
from bifrost_fit.processes.feeding.predation import ability
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State, StateLayout, StatePart
from bifrost_fit.statespace.transitions import Distributions, Given
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.cod.growth import UsualWeights, conditions, next_weights
from bifrost_fit.stocks.cod.meal import QUARTERS
from bifrost_fit.stocks.predation import predation_capacity

CANNIBALISM: Final = "cannibalism"
RATION, GROWTH, ANNUAL = "ration", "growth", "annual_consumption"
OF_COD, OF_OTHER = "consumption_cod", "consumption_other"
CANNIBALISM_DEVIATION, GROWTH_DEVIATION, RATION_SO_FAR = "cannibalism_deviation", "growth_deviation", "ration_so_far"
TABLE_ERROR = "cod_eaten_error"
STATES = {
    CANNIBALISM_DEVIATION: "the deviation in cannibalism",
    GROWTH_DEVIATION: "the deviation in growth",
    TABLE_ERROR: "the error that all ages share in the table of cod eaten",
    RATION_SO_FAR: "the mean ration",
}
"""The states in words. The table of cod eaten rests on an older assessment, so its error drifts."""


class Ration(NamedTuple):
    """A ration is the mean of a period of years, and is scored in the last of them.

    A state carries the mean log ration through the period. Its noise adds up to an error that all ages share.
    """

    share: Float[np.ndarray, "*year"]
    """The year's part in the mean of its period; 0 outside any."""
    goes_on: Float[np.ndarray, "*year"]
    """1 if the next year is of the same period, and otherwise 0."""
    weight: Float[np.ndarray, "*year ration_age"]
    """The mean kg of the cod in the period."""


class Growth(NamedTuple):
    """What the weights of the next year follow from."""

    usual: UsualWeights
    weight: Float[AnyArray, "*year grown_age"]
    """This year's kg of the same year classes."""


class Sampled(NamedTuple):
    """The cod that an observed consumption is summed over, and the details of the observation."""

    hunting: Float[np.ndarray, "*year quarter cod_age"]
    others: Float[np.ndarray, "*year quarter cod_age"]
    weight: Float[np.ndarray, "*year cod_age"]
    details: Any


class FeedingRows(NamedTuple):
    """What each term needs, by its name; and then the link inputs."""

    of_terms: dict[str, Any]

    log_cod_eaten: Float[Array, " prey_age"] | None = None
    """In billions."""
    log_ration: Array | None = None
    """The kg that a cod of 1 kg eats in the year."""
    capelin_share: Array | None = None
    log_cod_biomass: Array | None = None
    log_capelin_eaten: Array | None = None
    cod_intake: Array | None = None
    """The kg of cod that a cod of 1 kg eats in a quarter."""
    other_intake: Float[Array, "5"] | None = None
    """The same for other food: in each quarter for a cod that meets capelin, and then for one that does not."""


@dataclass(frozen=True)
class FeedingKernel(StateSpaceModel):
    """It has those of the `STATES` that its terms need, and always the deviation in cannibalism."""

    terms: tuple[str, ...]
    prey_ages: tuple[int, ...]
    """Those of the term of cannibalism."""
    grown_ages: tuple[int, ...]
    """Those of the term of growth."""
    stomachs: tuple[StomachTerm, ...]
    gauss_newton: bool = True

    @property
    def layout(self) -> StateLayout:
        names = (*self._deviations, RATION_SO_FAR) if RATION in self.terms else self._deviations
        return StateLayout(tuple(map(StatePart, names)))

    @property
    def _deviations(self) -> tuple[str, ...]:
        """These are autoregressive."""
        of_terms = {GROWTH: GROWTH_DEVIATION, CANNIBALISM: TABLE_ERROR}
        return (CANNIBALISM_DEVIATION, *(name for term, name in of_terms.items() if term in self.terms))

    @property
    def inputs(self) -> tuple[StatePart, ...]:
        """The link inputs that its terms need."""
        needs = {
            CANNIBALISM: [StatePart("log_cod_eaten", (len(self.prey_ages),))],
            RATION: [StatePart("log_ration")],
            GROWTH: [StatePart("capelin_share"), StatePart("log_cod_biomass")],
            ANNUAL: [StatePart("log_capelin_eaten")],
            OF_COD: [StatePart("cod_intake")],
            OF_OTHER: [StatePart("other_intake", (QUARTERS + 1,))],
        }
        return tuple(part for term in self.terms for part in needs[term])

    def _ration_noise(self, p: Values, row: FeedingRows) -> Array:
        share = row.of_terms[RATION].share
        return p["sigma_ration_level"] * jnp.sqrt(jnp.where(share > 0, share, 1.0))

    def _ration_with(self, state: State, row: FeedingRows) -> Array:
        return state[RATION_SO_FAR] + row.of_terms[RATION].share * row.log_ration

    def initial(self, shared: Values, year: Years) -> Distributions:
        given: dict[str, Given] = {
            name: Normal(jnp.zeros(()), shared[f"sigma_{name}"] / jnp.sqrt(1 - shared[f"{name}_correlation"] ** 2))
            for name in self._deviations
        }
        if RATION in self.terms:
            given[RATION_SO_FAR] = Normal(jnp.zeros(()), self._ration_noise(shared, year.rows))
        return Distributions(self.layout, given, year)

    def transition(self, shared: Values, state: State, year: Years, next_year: Years) -> Distributions:
        p = shared
        given: dict[str, Given] = {
            name: Normal(p[f"{name}_correlation"] * state[name], p[f"sigma_{name}"]) for name in self._deviations
        }
        if RATION in self.terms:
            carried = year.rows.of_terms[RATION].goes_on * self._ration_with(state, year.rows)
            given[RATION_SO_FAR] = Normal(carried, self._ration_noise(p, next_year.rows))
        return Distributions(self.layout, given, next_year, earlier=state)

    def next_weights(self, p: Values, state: State, row: Any) -> LogErrors:
        """Return the distribution of next year's weights."""
        usual, weight = row.of_terms[GROWTH]
        of_year = conditions(p, row.capelin_share, row.log_cod_biomass, state[GROWTH_DEVIATION])
        return next_weights(p, self.grown_ages, usual, weight, of_year)

    def _of_stomachs(self, p: Values, term: StomachTerm, row: Any) -> Any:
        sampled = row.of_terms[term.name]
        hunting, others = (predation_capacity(p, cod, sampled.weight) for cod in (sampled.hunting, sampled.others))
        if term.name == OF_COD:
            expected = p["consumption_cod_scale"] * row.cod_intake * (hunting + others)
        else:
            expected = row.other_intake[: len(hunting)] * hunting + row.other_intake[QUARTERS] * others
        return term.distribution(p, expected, sampled.details)

    def observe(self, shared: Values, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        p, row = shared, year.rows
        given = {term.name: self._of_stomachs(p, term, row) for term in self.stomachs}
        if CANNIBALISM in self.terms:
            sigma = jnp.stack([p[f"sigma_cannibalism[{age}]"] for age in self.prey_ages])
            given[CANNIBALISM] = LogNormal(
                jnp.exp(row.log_cod_eaten + state[TABLE_ERROR]), sigma, row.of_terms[CANNIBALISM]
            )
        if RATION in self.terms:
            by_age = ability(row.of_terms[RATION].weight, p["weight_exponent"])
            expected = jnp.exp(self._ration_with(state, row)) * by_age
            given[RATION] = LogNormal(expected, jnp.full_like(expected, p["sigma_ration"]))
        if GROWTH in self.terms:
            given[GROWTH] = self.next_weights(p, state, row)
        if ANNUAL in self.terms:
            expected = p["annual_consumption_scale"] * jnp.exp(row.log_capelin_eaten)
            given[ANNUAL] = LogNormal(expected, p["sigma_annual_consumption"])
        return {name: Term(x, year.observed[name], year.mask[name]) for name, x in given.items()}, {}
