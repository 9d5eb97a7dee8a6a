"""How Bifrost with survey error is managed. Its capelin move by the transition of the fit.

The fit takes the cod, the herring and the capelin's sizes from tables. A projection needs them beyond those tables, and
under rules of their own, so here the sub-models of the Bifrost paper supply them as each year's inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.management.protocol import Manager
from bifrost_fit.management.state_space.dynamics import ReplicateArrays
from bifrost_fit.models.bifrost_state_space.inputs import predation_capacity_of
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.projection import stocks
from bifrost_fit.models.papers.bifrost.projection.crowding import crowded
from bifrost_fit.models.papers.bifrost.projection.submodels import YOUNG_HERRING, CodForm
from bifrost_fit.processes.life.cohorts import ONE_FISH
from bifrost_fit.statespace.forward import NextYear, Position
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import AGES, Capelin
from bifrost_fit.stocks.capelin.survey import catchability
from bifrost_fit.stocks.capelin.year import residual_mortality, series

SIZE_POOLS = tuple(
    f"capelin_{x}" for x in ("maturing_share", "immature_weight", "maturing_weight", "summer_weight", "growth")
)
"""The pools that make a `Capelin`, in the order of its fields."""


class Constants(NamedTuple):
    """What no year changes."""

    of_stocks: stocks.Constants
    most_recruits: Float[np.ndarray, ""]
    """No year class of capelin is larger."""
    cod_selections: Float[np.ndarray, "year age 1"]
    herring_selections: Float[np.ndarray, "year age 1"]
    """The selection in each year of the run. The last holds for all later years."""

    def in_year(self, elapsed: Array) -> stocks.Constants:
        """Return what the sub-models take, so many years after the start."""
        at = jnp.minimum(elapsed, len(self.cod_selections) - 1)
        herring = self.of_stocks.herring._replace(f=self.herring_selections[at])
        return self.of_stocks._replace(cod_selection=self.cod_selections[at], herring=herring)


class Surroundings(NamedTuple):
    """The cod and the herring on 1 October. Their arrays end with an axis of length 1, as the sub-models take them."""

    cod: CodYear
    coming_cod: Float[Array, "3 1"]
    """The cod aged 0, 1 and 2, as the numbers that will enter at age 3."""
    herring: Float[Array, "age 1"]
    """The survivors at the end of this year."""
    eaten: Float[Array, "1"]
    """The Mt of capelin that cod eat in this calendar year."""
    elapsed: Int[Array, ""]
    """The years since the start."""


def _one_number_each(values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: x[0] for name, x in values.items()}


@dataclass(frozen=True)
class CapelinSteering:
    """The `Steering` of one rule."""

    form: CodForm
    kernel: StateSpaceKernel
    arrays: ReplicateArrays
    manager: Manager

    def _quota(self, now: Position, key: Array) -> tuple[Array, dict[str, Array]]:
        """Return the winter's quota, and what the manager believes of the capelin.

        The manager takes a survey for the stock, and expects the usual mortality and this year's kind of cod.
        """
        p, manager, row, around = self.arrays.shared, self.manager, now.year.rows, now.memory
        number = manager.error("capelin") * self.kernel.survey(p, now.state).sample(key) / catchability(p)
        caution, cod_error = manager.caution("capelin"), manager.error("cod")
        autumn = seasons.autumn(p, caution * number, row.fish, cod_error * row.predation_capacity)
        mortality = residual_mortality(p, row.fish.growth, 0.0)
        january = autumn.maturing * jnp.exp(-autumn.rates[1] - mortality)
        next_cod = cod_error * predation_capacity_of(p, stocks.foreseen(around.cod, around.coming_cod[2]))

        def spawners(catch: Array) -> Array:
            return seasons.spawning_stock(p, january, WINTER_CATCH[WINTER] * catch, next_cod, mortality)

        seen = {"capelin_biomass": (number * row.fish.weight()).sum()}
        more = {"capelin_maturing": autumn.maturing / caution}
        more |= _one_number_each(stocks.cod_as_seen(around.cod.times(cod_error)))
        return manager.quota("capelin", seen | more, spawners, january), seen

    def _sizes(self, now: Position, drawn: stocks.Year) -> Capelin:
        """Return the sizes of a pool year, moved to suit the number of capelin that there are now."""
        numbers = drawn.beside("capelin_number", jnp.exp(now.state["log_number"]).sum(keepdims=True))
        curves = self.arrays.constants.of_stocks.curves.capelin_sizes
        return Capelin(*(crowded(curves, name, drawn.pools[name], *numbers)[..., 0] for name in SIZE_POOLS))

    def _catches(self, pools: Mapping[str, Array], quota: Array) -> Catches:
        """A rule sets the winter's catch alone. The replay of history also takes the other catches."""

        def recorded(name: str, otherwise: Any) -> Array:
            return jnp.where(self.manager.recorded, pools[f"recorded_{name}"], otherwise)

        return Catches(
            immature=recorded("immature_catch", 0.0).reshape(-1, len(AGES)),
            elapsed=recorded("catch_time", 0.5),
            autumn=recorded("autumn_catch", 0.0),
            winter=WINTER_CATCH[WINTER] * recorded("winter_catch", quota),
        )

    def plan(self, now: Position, given: Mapping[str, Array], key: Array) -> NextYear:
        p, constants, around = self.arrays.shared, self.arrays.constants.in_year(now.memory.elapsed), now.memory
        as_recorded = self.manager.recorded | (around.elapsed == 0)
        drawn = stocks.Year(jax.tree.map(lambda x: x[..., None], given), self.manager, as_recorded)
        quota, seen = self._quota(now, key)

        stock, born, of_cod = stocks.cod_year(
            self.form, constants, around.cod.stock, around.coming_cod[2], around.eaten, drawn, seen
        )
        cod = around.cod._replace(stock=stock, svalbard=drawn.pools["cod_svalbard_share"])
        herring, of_herring = stocks.herring_year(constants, around.herring, drawn, seen)
        row = now.year.rows._replace(
            fish=self._sizes(now, drawn),
            growth_before=now.year.rows.fish.growth,
            predation_capacity=predation_capacity_of(p, cod),
            herring=herring.biomass(YOUNG_HERRING)[0],
            catches=self._catches(given, quota),
            mortality_factor=given["capelin_residual_mortality"] / p["median_residual_mortality"],
            recruitment_shift=given["capelin_recruitment_residual"],
        )
        later = around._replace(
            cod=cod,
            coming_cod=jnp.concatenate([born[None], around.coming_cod[:2]]),
            herring=herring.survivors(),
            elapsed=around.elapsed + 1,
        )
        found = _one_number_each(of_cod | of_herring | {"cod_recruits": born, "capelin_eaten": around.eaten})
        return NextYear(now.year._replace(rows=row), (later, found), given["recorded_capelin_noise"], as_recorded)

    def settle(self, now: Position, later: Position, given: Mapping[str, Array]) -> tuple[Position, dict[str, Array]]:
        (around, found), row = later.memory, later.year.rows
        log_number = later.state["log_number"].at[0].min(jnp.log(self.arrays.constants.most_recruits))
        state = later.state | {
            "log_number": jnp.maximum(log_number, np.log(ONE_FISH)),
            "log_spawners": jnp.maximum(later.state["log_spawners"], np.log(ONE_FISH)),
        }
        of_year = series(self.arrays.shared, state, row)[0]
        found |= {
            "capelin_biomass": (jnp.exp(now.state["log_number"]) * now.year.rows.fish.weight()).sum(),
            "capelin_ssb": of_year["capelin_ssb"],
            "capelin_yield": row.catches.autumn + row.catches.winter.sum(),
            "capelin_recruits": of_year["capelin_recruits"],
        }
        return Position(state, later.year, around._replace(eaten=of_year["capelin_eaten"][None])), found
