"""One year of the whole sea: what each stock supplies to the others.

The order of events is this. Cod and herring are counted on 1 January. The cod then eat capelin through the year, and
the young herring eat the capelin's larvae. The capelin that the cod ate decide how many small cod they eat, and how
fast they grow. Both of those act on the cod of the next 1 January.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.assessment.kernel import AssessmentKernel
from bifrost_fit.models.barents_sea.feeding import CANNIBALISM_DEVIATION, FeedingKernel
from bifrost_fit.models.barents_sea.options import Link
from bifrost_fit.models.bifrost_state_space.inputs import YOUNG_HERRING
from bifrost_fit.processes.life.cohorts import baranov_catch
from bifrost_fit.statespace.coupled import Coupled, CoupledRows, Coupling, Shared
from bifrost_fit.statespace.members import LinkInputs
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.population import AgeStructured
from bifrost_fit.stocks.capelin import year as capelin_year
from bifrost_fit.stocks.capelin.sizes import AGES
from bifrost_fit.stocks.cod import meal

COD, HERRING, CAPELIN, FEEDING = "cod", "herring", "capelin", "feeding"
LEAST_CAPELIN = 0.01
"""The Mt that are added to the capelin in the power form of shielding, which would otherwise have no limit."""


class LinkRows(NamedTuple):
    """What the links need of each year."""

    svalbard_share: Float[np.ndarray, "*year cod_age"]
    warmth: Float[np.ndarray, "*year"]
    """The year's mean temperature, in °C above the mean of the fitted years."""


@dataclass(frozen=True)
class SeaKernel(Coupled):
    """The state-space model of `BarentsSea`."""

    links: tuple[Link, ...]
    """Those that are on."""
    shielding_form: str

    def stock(self, name: str) -> AgeStructured:
        """Return the form of the cod or of the herring."""
        return cast(AssessmentKernel, self[name].model).stock

    @property
    def feeding(self) -> FeedingKernel | None:
        """The member that scores the cod's meal and growth, unless all those links are off."""
        return next((cast(FeedingKernel, x.model) for x in self.members if x.name == FEEDING), None)

    @property
    def prey_ages(self) -> tuple[int, ...]:
        """The ages of cod that are eaten."""
        return tuple(age for age in self.stock(COD).ages if age <= meal.OLDEST_PREY)

    def with_effects(self, years: Years, effects: Mapping[str, Array]) -> Years:
        for member in (self[stock] for stock in (COD, HERRING, CAPELIN)):
            own = {x.removeprefix(member.prefix): effects[x] for x in effects if x.startswith(f"{member.name}_")}
            years = self.with_rows(years, member.name, member.model.with_effects(self.year_of(member, years), own).rows)
        return years

    def tags(self, name: str, size: int) -> tuple[int, ...]:
        stock = name.partition("_")[0]
        return tuple(AGES.tolist()) if stock == CAPELIN else self.stock(stock).ages

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Shared, CoupledRows]:
        cod = arrays.rows.members[COD]
        if "cannibalism" in self.links:
            is_prey = np.isin(self.stock(COD).ages, self.prey_ages)
            cod = cod._replace(m=jnp.where(is_prey, parameters["cod_residual_mortality"], cod.m))
        if "temperature" in self.links:
            cod = cod._replace(recruitment_shift=parameters["temperature_effect"] * arrays.rows.links.warmth)
        if "recruit_persistence" in self.links:
            cod = cod._replace(recruit_persistence=jnp.full(len(arrays.active), parameters["recruit_persistence"]))
        return super().prepare(parameters, self.with_rows(arrays, COD, cod))

    def cod(self, state: State, year: Years) -> meal.Cod:
        """Return a year's cod as predators."""
        stock, row = self.stock(COD), year.rows.members[COD]
        at_age = stock.at_age(self[COD].own(state), row)
        return meal.Cod(
            ages=np.array(stock.ages),
            number=jnp.exp(at_age.log_number),
            weight=row.weight,
            maturity=row.maturity,
            mortality=at_age.f + row.own_mortality(),
            svalbard_share=year.rows.links.svalbard_share,
        )

    def _young_herring(self, state: State, year: Years) -> Array:
        """Return the Mt that live in the Barents Sea. The tables give them until the herring's states start."""
        stock, row = self.stock(HERRING), year.rows.members[HERRING]
        biomass = jnp.exp(stock.at_age(self[HERRING].own(state), row).log_number) * row.weight
        of_states = biomass @ np.isin(stock.ages, YOUNG_HERRING).astype(float)
        return jnp.where(year.rows.place >= self[HERRING].first, of_states, year.rows.members[CAPELIN].herring)

    def _log_shielding(self, p: Values, share: Array, capelin: dict[str, Array], year: Years) -> Array:
        """Return the log factor that capelin put on cannibalism. Before their surveys it is a parameter."""
        if self.shielding_form == "power":
            log_factor = -p["shielding"] * jnp.log(capelin["capelin_biomass"] + capelin["capelin_ssb"] + LEAST_CAPELIN)
        else:
            log_factor = p["shielding"] * jnp.log1p(-share)
        return jnp.where(year.rows.place >= self[CAPELIN].first, log_factor, p["cannibalism_before_surveys"])

    def couple(self, shared: Shared, state: State, year: Years) -> Coupling:
        p, cod = shared.parameters, self.cod(state, year)
        capacity, hunting_in_winter = cod.capacity_by_step(p)
        small_cod = meal.SmallCod.of(p, cod) if "cannibalism" in self.links else None
        found: LinkInputs = {"predation_capacity": capacity, "log_cod_biomass": jnp.log(cod.number @ cod.weight)}
        found["young_cod"] = jnp.zeros(()) if small_cod is None else small_cod.food
        series = {}
        if "herring" in self.links:
            found["herring"] = series["herring_young"] = self._young_herring(state, year)

        member = self[CAPELIN]
        row = member.with_inputs(self.year_of(member, year), member.chosen(found)).rows
        capelin, intake = capelin_year.series(shared.members[CAPELIN], member.own(state), row)
        shares = meal.capelin_shares(p, intake)
        found["capelin_share"] = series["capelin_share_of_meal"] = share = meal.yearly_share(shares, hunting_in_winter)
        found["log_capelin_eaten"] = jnp.log(capelin["capelin_eaten"])

        found["cod_intake"] = jnp.zeros(())
        if small_cod is not None:
            log_factor = self._log_shielding(p, share, capelin, year) + self[FEEDING].own(state)[CANNIBALISM_DEVIATION]
            found["log_predation"] = small_cod.log_mortality_without_capelin(p, cod) + log_factor
            prey, mortality = slice(len(self.prey_ages)), jnp.exp(found["log_predation"])
            eaten = baranov_catch(cod.number[prey], mortality, cod.mortality[prey])
            series |= {"cod_predation_mortality": mortality, "cod_eaten": eaten @ cod.weight[prey]}
            found["log_cod_eaten"] = jnp.log(eaten)
            found["cod_intake"] = series["cod_eaten"] / cod.capacity(p) / meal.QUARTERS
        if "shared_meal" in self.links:
            other = meal.other_food_without_capelin(p, found["young_cod"])
            found["other_intake"] = other * jnp.append(1 - shares, 1.0)
            in_a_quarter = share * p["max_consumption"] + found["cod_intake"] + (1 - share) * other
            found["log_ration"] = jnp.log(meal.QUARTERS * in_a_quarter)
        return Coupling({member.name: member.chosen(found) for member in self.members}, series)
