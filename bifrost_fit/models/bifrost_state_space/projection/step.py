"""One projected year of Bifrost with survey error, from 1 October. The capelin move by the step of the fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.management.protocol import Manager
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.bifrost_state_space.inputs import predation_capacity_of
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.projection.crowding import crowded
from bifrost_fit.models.papers.bifrost.projection.stocks import (
    Constants,
    Year,
    cod_as_seen,
    cod_year,
    foreseen,
    herring_year,
)
from bifrost_fit.models.papers.bifrost.projection.submodels import YOUNG_HERRING, CodForm
from bifrost_fit.processes.life.cohorts import ONE_FISH
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin import year as process
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import Capelin
from bifrost_fit.stocks.capelin.year import FACTORS, MORTALITY, NUMBERS, SPAWNERS, STOCK, Row

FISH = tuple(
    f"capelin_{x}" for x in ("maturing_share", "immature_weight", "maturing_weight", "summer_weight", "growth")
)
"""The pools that make a `Capelin`."""
_by_lane = partial(jax.vmap, in_axes=-1, out_axes=-1)


class State(NamedTuple):
    """The sea on 1 October."""

    capelin: Any
    """A state of the fit."""
    fish: Capelin
    cod: CodYear
    coming: Any
    """The cod aged 0, 1 and 2, as the numbers that will enter at age 3."""
    herring: Any
    """The survivors at the end of this year."""
    young_herring: Any
    eaten: Any
    """Mt of capelin in this calendar year."""


def _capelin_year(
    p: Values, normal: Array, given: tuple[Array, Row, Row, Array, Array]
) -> tuple[Array, dict[str, Array]]:
    """One lane. `mortality` is the year's median, and `shift` is added to the log recruits."""
    earlier, before, row, mortality, shift = given
    p = {**p, "median_residual_mortality": mortality, "max_recruits": p["max_recruits"] * jnp.exp(shift)}
    state, taken = process.onwards(p, earlier, before, row, normal)
    state = jnp.concatenate([jnp.maximum(state[STOCK], np.log(ONE_FISH)), state[FACTORS]])
    mortality = process.residual_mortality(p, before.fish.growth, state[MORTALITY])
    series = process.series(p, state, row._replace(catches=taken), mortality)[0]
    return state, series | {"capelin_yield": taken.autumn + taken.winter.sum()}


@dataclass(frozen=True)
class StateSpaceDynamics:
    """The `Dynamics` of Bifrost with survey error."""

    kernel: StateSpaceKernel
    form: CodForm
    lanes: int = 12

    def _quota(
        self, p: Values, state: State, predation_capacity: Array, manager: Manager, key: Array
    ) -> tuple[Array, dict[str, Array]]:
        """The manager takes a survey for the stock, and expects the usual mortality and this year's kind of cod."""
        drawn = _by_lane(lambda capelin: self.kernel.survey(p, capelin).sample(key))(state.capelin)
        number = manager.error("capelin") * p["survey_scale"] * drawn
        number /= jnp.where(np.arange(len(number))[:, None] == 0, p["age1_catchability"], 1.0)
        error, fish = manager.error("cod"), state.fish
        autumn = _by_lane(lambda x: seasons.autumn(p, *x))(
            (manager.caution("capelin") * number, fish, error * predation_capacity)
        )
        mortality = process.residual_mortality(p, fish.growth, jnp.zeros(()))
        january = autumn.maturing * jnp.exp(-autumn.rates[1] - mortality)
        coming = error * predation_capacity_of(p, foreseen(state.cod, state.coming[2]))

        def spawners(catch: Array) -> Array:
            return seasons.spawning_stock(p, january, WINTER_CATCH[WINTER, None] * catch, coming, mortality)

        seen = {"capelin_biomass": (number * fish.weight()).sum(axis=0)}
        more = {"capelin_maturing": autumn.maturing / manager.caution("capelin")} | cod_as_seen(state.cod.times(error))
        return manager.quota("capelin", seen | more, spawners, january), seen

    def step(
        self, arrays: Constants, state: State, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[State, dict[str, Array]]:
        p, year, keys = arrays.parameters, Year.of(scenario, manager), jax.random.split(key)
        pools, predation_capacity = year.pools, predation_capacity_of(p, state.cod)
        quota, seen = self._quota(p, state, predation_capacity, manager, keys[0])
        stock, born, of_cod = cod_year(self.form, arrays, state.cod.stock, state.coming[2], state.eaten, year, seen)
        herring, of_herring = herring_year(arrays, state.herring, year, seen)

        cod, young = (
            state.cod._replace(stock=stock, svalbard=pools["cod_svalbard_share"]),
            herring.biomass(YOUNG_HERRING),
        )
        catches = Catches(
            year.recorded("immature_catch", 0.0).reshape(4, *state.fish.maturing.shape),
            year.recorded("catch_time", 0.5),
            year.recorded("autumn_catch", 0.0),
            WINTER_CATCH[WINTER, None] * year.recorded("winter_catch", quota),
        )
        before = Row(state.fish, predation_capacity, state.young_herring, catches, None)
        numbers = year.beside("capelin_number", jnp.exp(state.capelin[NUMBERS]).sum(axis=0))
        fish = Capelin(*(crowded(arrays.curves.capelin_sizes, name, pools[name], *numbers) for name in FISH))
        row = Row(fish, predation_capacity_of(p, cod), young, catches, None)
        normal = year.recorded("capelin_noise", jax.random.normal(keys[1], (len(state.capelin), 1)))
        given = state.capelin, before, row, pools["capelin_residual_mortality"], pools["capelin_recruitment_residual"]
        capelin, series = _by_lane(partial(_capelin_year, p))(normal, given)

        found = {
            "capelin_biomass": (jnp.exp(state.capelin[NUMBERS]) * state.fish.weight()).sum(axis=0),
            "capelin_ssb": jnp.exp(capelin[SPAWNERS]),
            "capelin_yield": series["capelin_yield"],
            "capelin_eaten": state.eaten,
            "capelin_recruits": series["capelin_recruits"],
            "cod_recruits": born,
        }
        coming = jnp.concatenate([born[None], state.coming[:2]])
        later = State(capelin, row.fish, cod, coming, herring.survivors(), young, series["capelin_eaten"])
        return later, found | of_cod | of_herring
