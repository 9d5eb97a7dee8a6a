"""How Bifrost with survey error is managed. Its capelin move by the transition of the fit.

The fit takes the cod, the herring and the capelin's sizes from tables. A projection needs them beyond those tables, and
under rules of their own, so here the sub-models of the Bifrost paper supply them as each year's inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.management.protocol import Manager
from bifrost_fit.management.state_space.dynamics import ReplicateArrays
from bifrost_fit.models.bifrost_state_space import projected_capelin as capelin
from bifrost_fit.models.bifrost_state_space.inputs import predation_capacity_of
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.projection import stocks
from bifrost_fit.models.papers.bifrost.projection.submodels import YOUNG_HERRING, CodForm
from bifrost_fit.statespace.forward import NextYear, Position
from bifrost_fit.stocks.capelin.year import series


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
        p, around, error = self.arrays.shared, now.memory, self.manager.error("cod")
        cod = capelin.ComingCod(
            predation_capacity=error * predation_capacity_of(p, stocks.foreseen(around.cod, around.coming_cod[2])),
            seen=_one_number_each(stocks.cod_as_seen(around.cod.times(error))),
        )
        survey = capelin.surveyed_number(self.kernel, p, self.manager, now.state, now.year.rows, key)
        return capelin.winter_quota(p, self.manager, survey, now.year.rows, cod)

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
        fish = capelin.sizes_after(now.state, constants.curves.capelin_sizes, given, as_recorded)
        row = capelin.next_row(p, now.year.rows, fish, given, quota, self.manager.recorded)._replace(
            predation_capacity=predation_capacity_of(p, cod), herring=herring.biomass(YOUNG_HERRING)[0]
        )
        later = around._replace(
            cod=cod,
            coming_cod=jnp.concatenate([born[None], around.coming_cod[:2]]),
            herring=herring.survivors(),
            elapsed=around.elapsed + 1,
        )
        found = _one_number_each(of_cod | of_herring | {"cod_recruits": born, "capelin_eaten": around.eaten})
        year = self.kernel.with_covariates(now.year._replace(rows=row), given)
        return NextYear(year, (later, found), given["recorded_capelin_noise"], as_recorded)

    def settle(self, now: Position, later: Position, given: Mapping[str, Array]) -> tuple[Position, dict[str, Array]]:
        (around, found), row = later.memory, later.year.rows
        state = capelin.within_bounds(later.state, self.arrays.constants.most_recruits)
        of_year = series(self.arrays.shared, state, row)[0]
        found |= {
            "capelin_biomass": (jnp.exp(now.state["log_number"]) * now.year.rows.fish.weight()).sum(),
            "capelin_ssb": of_year["capelin_ssb"],
            "capelin_yield": row.catches.autumn + row.catches.winter.sum(),
            "capelin_recruits": of_year["capelin_recruits"],
        }
        return Position(state, later.year, around._replace(eaten=of_year["capelin_eaten"][None])), found
