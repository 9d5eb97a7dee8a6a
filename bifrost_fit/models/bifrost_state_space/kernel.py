"""One year of Bifrost with survey error: the capelin, the cod that eat them, the survey and the stomachs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.distributions import LogNormal
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.models.bifrost_state_space.inputs import Recorded
from bifrost_fit.models.bifrost_state_space.stomachs import StomachTerm
from bifrost_fit.models.common.distributions import LogStudentT
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.transitions import Distributions
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin import transition as capelin
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import AGES, Sizes, capelin_of
from bifrost_fit.stocks.capelin.survey import survey_errors
from bifrost_fit.stocks.capelin.year import DEVIATIONS, LAYOUT, Row, as_surveyed, series
from bifrost_fit.stocks.predation import predation_capacity

SURVEY, EATEN, OLDER = "survey", "consumption_capelin", "biomass_2_plus"


class Observing(NamedTuple):
    """What a year's observations need besides the state."""

    survey_limit: Float[np.ndarray, "*year age"]
    sampled: Float[np.ndarray, "*year quarter cod_age"]
    """The cod of each age that an observed consumption is summed over. `prepare` puts their capacity here."""
    eaten: Any
    """The `Observed` or the `Means` of consumption by quarter, without the values and the mask; or None."""


class Inputs(NamedTuple):
    """What the tables give each year."""

    sizes: Sizes
    grown: Float[np.ndarray, "*year 2"]
    growth_before: Float[np.ndarray, "*year"]
    cod: Float[np.ndarray, "*year step cod_age"]
    """The billions that can meet capelin."""
    cod_weight: Float[np.ndarray, "*year cod_age"]
    herring: Float[np.ndarray, "*year"]
    catch: Recorded
    observing: Observing


@dataclass(frozen=True)
class StateSpaceKernel(StateSpaceModel):
    """The terms are the survey and, unless `stomachs` is None, the capelin in cod."""

    survey_errors: str
    stomachs: StomachTerm | None
    gauss_newton: bool = True
    ages = tuple(AGES.tolist())
    priors_of_first_state = ("log_number", "log_spawners")

    @property
    def layout(self) -> StateLayout:
        return LAYOUT

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Values, Row]:
        p, given, catch = parameters, arrays.rows, arrays.rows.catch
        maturing = catch.maturing + catch.unsplit * jnp.stack([1 - p["winter_share"], p["winter_share"]])
        sampled = predation_capacity(p, given.observing.sampled, given.cod_weight[:, None])
        rows = Row(
            fish=capelin_of(p, given.sizes, given.grown),
            growth_before=given.growth_before,
            predation_capacity=predation_capacity(p, given.cod, given.cod_weight[:, None]),
            herring=given.herring,
            catches=Catches(catch.immature, catch.elapsed, maturing[:, 0], maturing[:, 1:] * WINTER_CATCH[WINTER]),
            fishery=catch.fishery,
            mortality_factor=jnp.ones(len(maturing)),
            recruitment_shift=jnp.zeros(len(maturing)),
            observing=given.observing._replace(sampled=sampled),
        )
        return p, rows

    def initial(self, shared: Values, year: Years) -> Distributions:
        return Distributions(LAYOUT, capelin.initial(shared), year)

    def transition(self, shared: Values, state: State, year: Years, next_year: Years) -> capelin.CapelinTransition:
        return capelin.CapelinTransition(shared, state, year.rows, next_year)

    def survey(self, p: Values, state: State, limit: Any = None) -> Any:
        """Return the distribution of the surveyed numbers at age."""
        family = LogStudentT if self.survey_errors == "student_t" else LogNormal
        return family(*survey_errors(p, state), limit)

    def observe(self, shared: Values, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        p, (survey_limit, sampled, eaten) = shared, year.rows.observing
        found, intake = series(p, state, year.rows)
        given = {SURVEY: self.survey(p, as_surveyed(state, year.rows), survey_limit)}
        if self.stomachs:
            given[EATEN] = self.stomachs.distribution(p, intake[: len(sampled)] * sampled, eaten)
        return {name: Term(x, year.observed[name], year.mask[name]) for name, x in given.items()}, found

    def starts(self, shared: Values, years: Years) -> Array:
        """Start from the surveys alone. Age 1 is at least next year's age 2, and the catch leaves many spawners."""
        number = jnp.where(years.mask[SURVEY], jnp.maximum(years.observed[SURVEY], 0.1), capelin.FIRST_NUMBER)
        next_year = jnp.append(jnp.where(years.mask[SURVEY][1:, 1], number[1:, 1], 0.0), 0.0)
        number = jnp.maximum(number, next_year[:, None] * (AGES == 1))
        spawners = (number * years.rows.fish.weight())[:, 1:].sum(axis=1) / 4
        stock = jnp.column_stack([number, jnp.append(spawners[0], spawners[:-1])])
        return jnp.pad(jnp.log(stock), [(0, 0), (0, len(DEVIATIONS))])

    def with_effects(self, years: Years, effects: Mapping[str, Array]) -> Years:
        return years._replace(rows=years.rows._replace(effects=dict(effects) or None))

    def tags(self, name: str, size: int) -> tuple[int, ...]:
        return self.ages

    def with_totals(self, observed: dict[str, Array], rows: Inputs) -> dict[str, Array]:
        return observed | {OLDER: (observed[SURVEY] * rows.sizes.weight())[..., 1:].sum(axis=-1)}

    def with_known_catches(self, years: Years) -> Years:
        return years._replace(rows=years.rows._replace(fishery=None))

    def scaled_to_stock(self, shared: Values, state: State, fitted: State, year: Years, next_year: Years) -> Years:
        catches = capelin.catches_in_proportion(shared, state, fitted, year.rows, next_year.rows.catches)
        return next_year._replace(rows=next_year.rows._replace(catches=catches))

    def with_simulated_inputs(self, arrays: Years, prepared: Years, simulated: Years) -> Years:
        """Write the simulated catches back as landings. Those with no season keep their share."""
        old, new = (
            jnp.stack([catches.autumn, catches.winter.sum(axis=1)], axis=1)
            for catches in (prepared.rows.catches, simulated.rows.catches)
        )
        catch, factor = arrays.rows.catch, new / jnp.where(old > 0, old, 1.0)
        catch = catch._replace(
            immature=simulated.rows.catches.immature, maturing=catch.maturing * factor, unsplit=catch.unsplit * factor
        )
        return arrays._replace(rows=arrays.rows._replace(catch=catch))
