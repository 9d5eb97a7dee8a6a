"""One projected year of Bifrost, from 1 October. The months are those of the historic run.

1. The survey is split by maturity. The manager sets the winter catch of capelin.
2. October to December pass.
3. On 1 January cod and herring grow a year older. Cod get their weights and maturity, and both get their F.
4. January to September pass. Capelin spawn on 1 April, and the new cod enter on 1 July.
5. The capelin that hatched a year ago enter as age 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.management.protocol import Manager
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.papers.bifrost import dynamics
from bifrost_fit.models.papers.bifrost.dynamics import AUTUMN, NEW_YEAR, WINTER, Capelin, Flows, Stock
from bifrost_fit.models.papers.bifrost.history import mean_weight
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.projection.crowding import BY_AGE, crowded
from bifrost_fit.models.papers.bifrost.projection.stocks import (
    Constants,
    Year,
    cod_as_seen,
    cod_year,
    foreseen,
    herring_year,
)
from bifrost_fit.models.papers.bifrost.projection.submodels import YOUNG_HERRING, CodForm
from bifrost_fit.processes.life.cohorts import aged, whole_fish

_AGE1 = np.arange(5)[:, None] == 0


class State(NamedTuple):
    """The state is the sea on 1 October. Each array ends with an axis of harvest rules, which a `Replicate` lacks.

    `capelin` and `herring` are billions by age, and `young_cod` and `coming` are billions at the ages 0 to 2. The other
    arrays hold one number for each rule.
    """

    capelin: Float[Array, "age *lane"]
    larvae: Float[Array, "*lane"]
    """This year's capelin, as the number that will be there at age 1."""
    young_cod: Float[Array, "3 *lane"]
    coming: Float[Array, "3 *lane"]
    """The same year classes, as the numbers that will enter at age 3."""
    cod: CodYear
    herring: Float[Array, "herring_age *lane"]
    """The survivors at the end of this year."""
    eaten: Float[Array, "*lane"]
    """Mt of capelin, from January to September."""
    residual_mortality: Float[Array, "*lane"]
    """Of the year that has ended."""
    number_before: Float[Array, "*lane"]
    """The billions of capelin when it began."""


def run(
    p: Values, stock: Stock, cod: CodYear, capelin: Capelin, mortality: Array, born: Array, months: slice
) -> tuple[Stock, Flows]:
    """Step through months of one calendar year."""
    fish = jax.tree.map(lambda monthly: monthly[months], capelin)
    predators = dynamics.predators(p, cod.in_months(months), months)
    return dynamics.run_months(p, stock, predators, fish, mortality, born, months)


class Winter(NamedTuple):
    """This is January to March as foreseen, with everything settled except the catch."""

    parameters: Values
    stock: Stock
    cod: dynamics.Predators
    capelin: Capelin
    mortality: Array

    def maturing(self) -> Array:
        """Return the biomass of maturing capelin on 1 January, in Mt."""
        return self.stock.maturing * self.capelin.maturing_weight[0]

    def spawning_stock(self, catch: Array) -> Array:
        """Return the spawning stock on 1 April, in Mt, after a catch of this many Mt."""
        return self.flows(dynamics.WINTER_CATCH[WINTER, None] * catch).spawned[-1] * self.capelin.maturing_weight[-1]

    def flows(self, catches: Array) -> Flows:
        """Run the winter with a catch of so many Mt in each month, and return its flows."""
        caught, none = self.capelin._replace(maturing_catch=catches), jnp.zeros_like(catches[0])
        return dynamics.run_months(self.parameters, self.stock, self.cod, caught, self.mortality, none, WINTER)[1]


def foresee_winter(
    p: Values, stock: Stock, cod: CodYear, next_cod: Callable[[Array], CodYear], capelin: Capelin, mortality: Array
) -> Winter:
    """Run from 1 October to 1 January, and return the winter that lies ahead.

    `next_cod` gives the cod of the new year from the number that turn 3.
    """
    january, autumn = run(p, stock, cod, capelin, mortality, jnp.zeros_like(stock.maturing), AUTUMN)
    predators = dynamics.predators(p, next_cod(autumn.age3[-1]).in_months(WINTER), WINTER)
    return Winter(p, january, predators, jax.tree.map(lambda monthly: monthly[WINTER], capelin), mortality)


@dataclass(frozen=True)
class BifrostDynamics:
    """This is the `Dynamics` of Bifrost: it steps a projection by one year."""

    form: CodForm
    lanes: int = 12

    def step(
        self, arrays: Constants, state: State, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[State, dict[str, Array]]:
        p, curves, none = arrays.parameters, arrays.curves, jnp.zeros_like(state.larvae)
        drawn = Year.of(scenario, manager)
        year, recorded = dict(drawn.pools), drawn.recorded
        if not self.form.paper:  # so that the year's own residual mortality leaves the number that was drawn for age 2
            state = state._replace(capelin=state.capelin * jnp.exp(_AGE1 * year["capelin_age1_excess"]))
        total = state.capelin.sum(axis=0)
        for name in BY_AGE:
            pool, own = ("number", total) if name == "capelin_end_weight" else ("number_before", state.number_before)
            year[name] = crowded(curves.capelin_sizes, name, year[name], *drawn.beside(f"capelin_{pool}", own))

        maturing = year["capelin_maturing_share"] * state.capelin
        stock = Stock(state.capelin - maturing, maturing.sum(axis=0), state.young_cod)
        spawners = (maturing * year["capelin_maturing_weight"]).sum(axis=0)
        biomass = spawners + (stock.immature * year["capelin_immature_weight"]).sum(axis=0)
        weights = (year["capelin_immature_weight"], year["capelin_end_weight"], mean_weight(spawners, stock.maturing))
        unfished = dynamics.capelin_months(*weights, jnp.zeros((12, *maturing.shape)), none)
        seen = {"capelin_biomass": manager.error("capelin") * biomass}
        quota = _quota(p, state, stock, unfished, manager, seen, spawners, self.form)
        immature_catch = recorded("immature_catch", 0.0).reshape(12, *maturing.shape)
        capelin = dynamics.capelin_months(*weights, immature_catch, recorded("winter_catch", quota))
        mortality = year["capelin_residual_mortality"]
        stock, autumn = run(p, stock, state.cod, capelin, mortality, none, AUTUMN)
        eaten = state.eaten + autumn.capelin_eaten.sum(axis=0)

        age3 = autumn.age3[-1] if self.form.paper else state.coming[2]
        cod, year_class, of_cod = cod_year(self.form, arrays, state.cod.stock, age3, eaten, drawn, seen)
        born = year_class if self.form.paper else year_class * jnp.exp(year["cod_early_mortality"])
        herring, of_herring = herring_year(arrays, state.herring, drawn, seen)

        new_cod = CodYear(cod, year["cod_svalbard_share"], year["young_cod_weight"])
        stock, later = run(p, stock, new_cod, capelin, mortality, born, NEW_YEAR)
        ssb = later.spawned[2] * weights[2]
        predators = [herring.biomass(YOUNG_HERRING), born, (stock.immature * weights[1]).sum(axis=0)]
        assert curves.capelin is not None
        larvae = curves.capelin.recruits(ssb, [year["warming"]], predators)
        larvae *= jnp.exp(year["capelin_recruitment_residual"] + recorded("capelin_recruitment_shift", 0.0))
        number = aged(stock.immature, state.larvae)
        number = jnp.maximum(number + recorded("capelin_age_shift", 0.0) * number[2:].sum(axis=0), 0.0)

        caught = jnp.concatenate([autumn.caught.immature, later.caught.immature]) * capelin.immature_weight
        found = {
            "capelin_biomass": biomass,
            "capelin_ssb": ssb,
            "capelin_yield": later.caught.maturing.sum(axis=0) * weights[2] + caught.sum(axis=0).sum(axis=0),
            "capelin_eaten": eaten,
            "capelin_recruits": state.larvae * jnp.exp(recorded("capelin_next_excess", 0.0)),
            "cod_recruits": born,
        }
        left, coming = herring.survivors(), jnp.concatenate([year_class[None], state.coming[:2]])
        young, eaten_later = whole_fish(stock.young_cod), later.capelin_eaten.sum(axis=0)
        after = State(whole_fish(number), larvae, young, coming, new_cod, left, eaten_later, mortality, total)
        return after, found | of_cod | of_herring


def _quota(
    p: Values,
    state: State,
    stock: Stock,
    capelin: Capelin,
    manager: Manager,
    seen: Mapping[str, Array],
    spawners: Array,
    form: CodForm,
) -> Array:
    """Return the capelin quota that the manager sets.

    The manager expects last year's residual mortality, and this year's cod weights, maturity and mortality.
    """
    survey, cod_error = manager.error("capelin"), manager.error("cod")
    planned, cod = survey * manager.caution("capelin"), state.cod.times(cod_error)
    believed = Stock(planned * stock.immature, planned * stock.maturing, cod_error * stock.young_cod)

    def next_cod(age3: Array) -> CodYear:
        return foreseen(cod, age3 if form.paper else cod_error * state.coming[2])

    winter = foresee_winter(p, believed, cod, next_cod, capelin, state.residual_mortality)
    more = {"capelin_maturing": survey * spawners} | cod_as_seen(cod)
    return manager.quota("capelin", {**seen, **more}, winter.spawning_stock, winter.maturing())
