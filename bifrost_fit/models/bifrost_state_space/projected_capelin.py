"""The capelin in a projection: their pools, their sizes and their fishery. Any model that holds them uses these."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.errors import Notice
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import ManagedStock, Manager, Pool
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.common.capelin import fished_spawners
from bifrost_fit.models.common.regression import Cases, Curve
from bifrost_fit.models.papers.bifrost.dynamics import WINTER, WINTER_CATCH
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.processes.life.cohorts import ONE_FISH
from bifrost_fit.statespace.states import State
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import AGES, Capelin
from bifrost_fit.stocks.capelin.survey import catchability
from bifrost_fit.stocks.capelin.year import Row, as_surveyed, in_year, residual_mortality

SIZE_POOLS = tuple(
    f"capelin_{x}" for x in ("maturing_share", "immature_weight", "maturing_weight", "summer_weight", "growth")
)
"""The pools that make a `Capelin`, in the order of its fields."""
_AGES, _QUARTERS = tuple(AGES.tolist()), (4, 1, 2, 3)
POOLS = {
    "capelin_residual_mortality": Pool((), 1e-9, 20),
    "capelin_maturing_share": Pool(_AGES, 0, 1),
    **{f"capelin_{part}_weight": Pool(_AGES, 1e-7, 0.5) for part in ("maturing", "immature")},
    "capelin_summer_weight": Pool((2, 3), 0.01, 10),
    "capelin_growth": Pool((), -5, 5),
    "capelin_number": crowding.NUMBER,
}
RECORDED_POOLS = {
    "recorded_immature_catch": Pool(tuple(10 * quarter + age for quarter in _QUARTERS for age in _AGES), recorded=True),
    "recorded_catch_time": Pool(_QUARTERS, recorded=True),
    **{f"recorded_{season}_catch": Pool(recorded=True) for season in ("autumn", "winter")},
}


class CapelinHistory(NamedTuple):
    """The fitted years, from the first survey. The fish of a pool year are those of the survey that ends it."""

    p: Values
    rows: Row
    series: Mapping[str, np.ndarray]

    def _sizes(self) -> dict[str, np.ndarray]:
        return {name: np.transpose(x[1:]) for name, x in zip(SIZE_POOLS, self.rows.fish, strict=True)}

    def _number_at_start(self) -> np.ndarray:
        return self.series["capelin_number"].sum(axis=1)[:-1]

    def size_cases(self) -> dict[str, Cases]:
        """Return the data of the sub-models in which the sizes follow the stock."""
        sizes, number = {k: x for k, x in self._sizes().items() if k in crowding.SUBMODELS}, self._number_at_start()
        return crowding.size_cases(sizes, number, np.ones(len(number), bool))

    def pools(self) -> dict[str, np.ndarray]:
        """Return the `POOLS`, the `RECORDED_POOLS` and the residuals of recruitment, which are 0."""
        number = self._number_at_start()
        catches = jax.tree.map(lambda by_year: np.moveaxis(by_year[1:], 0, -1), self.rows.catches)
        return self._sizes() | {
            "capelin_number": number,
            "capelin_residual_mortality": np.full(len(number), self.p["median_residual_mortality"]),
            "capelin_recruitment_residual": np.zeros(len(number)),
            "recorded_immature_catch": catches.immature.reshape(-1, len(number)),
            "recorded_catch_time": catches.elapsed,
            "recorded_autumn_catch": catches.autumn,
            "recorded_winter_catch": catches.winter.sum(axis=0),
        }

    def fishery(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        """Return the capelin's fishery, and their columns of a `ReplayData`."""
        series, caught = self.series, self.rows.catches.autumn + self.rows.catches.winter.sum(axis=1)
        before = series["capelin_biomass"][:-1], series["capelin_maturing"][:-1]
        columns = fished_spawners(*before, series["capelin_ssb"][1:], caught[1:])
        fishery = ManagedStock(
            "catch",
            BLIM["capelin"],
            survey_cv=float(np.hypot(self.p["sigma_year_effect"], self.p["sigma_survey"])),
            largest_ssb=columns["capelin_ssb"].max(),
            largest_yield=columns["capelin_yield"].max(),
            surveyed=True,
        )
        return fishery, columns

    def most_recruits(self, ceiling: float) -> float:
        """Return the largest year class that a projection allows: `ceiling` times the largest in the fit."""
        return float(ceiling * self.series["capelin_recruits"].max())

    def notices(self, ceiling: float) -> list[Notice]:
        """Return the notices of that assumption, and of the scale that Blim is on."""
        message = (
            f"No year class of capelin is assumed to exceed {self.most_recruits(ceiling):.0f} billion at age 1 "
            "(option recruit_ceiling). The data say nothing of larger ones."
        )
        blim, scale = BLIM["capelin"], float(self.p["survey_scale"])
        of_scale = (
            f"Unless limits gives another, the capelin's limit is Blim, {blim:g} Mt, set against the model's spawners. "
            f"ICES states it on the survey's scale, where it stands for {blim * scale:.3f} Mt of those."
        )
        return [Notice("assumption", text) for text in ([message] if abs(scale - 1) < 0.05 else [message, of_scale])]


class ComingCod(NamedTuple):
    """What the capelin's manager believes of the cod."""

    predation_capacity: Float[Array, " step"]
    """That of next year."""
    seen: Mapping[str, Array]
    """What a user's rule is shown."""


def surveyed_number(kernel: StateSpaceKernel, p: Values, manager: Manager, state: State, row: Row, key: Array) -> Array:
    """Draw the autumn's survey, in billions at age on its own scale."""
    return manager.error("capelin") * kernel.survey(p, as_surveyed(state, row)).sample(key)


def winter_quota(
    p: Values, manager: Manager, survey: Array, row: Row, cod: ComingCod
) -> tuple[Array, dict[str, Array]]:
    """Return the winter's quota, and what the manager believes of the capelin.

    The manager takes the survey for the stock, and expects the usual mortality and this year's kind of cod.
    """
    p = in_year(p, row)
    number = survey / catchability(p)
    caution = manager.caution("capelin")
    autumn = seasons.autumn(p, caution * number, row.fish, manager.error("cod") * row.predation_capacity)
    mortality = residual_mortality(p, row.fish.growth, 0.0)
    january = autumn.maturing * jnp.exp(-autumn.rates[1] - mortality)

    def spawners(catch: Array) -> Array:
        return seasons.spawning_stock(p, january, WINTER_CATCH[WINTER] * catch, cod.predation_capacity, mortality)

    seen = {"capelin_biomass": (number * row.fish.weight()).sum()}
    shown = {**seen, "capelin_maturing": autumn.maturing / caution, **cod.seen}
    return manager.quota("capelin", shown, spawners, january), seen


def sizes_after(state: State, curves: Mapping[str, Curve], pools: Mapping[str, Array], as_recorded: Array) -> Capelin:
    """Return the sizes of a pool year, moved to suit the number of capelin that there are now."""
    its_number = pools["capelin_number"]
    number = jnp.where(as_recorded, its_number, jnp.exp(state["log_number"]).sum())
    moved = (
        crowding.crowded(curves, name, pools[name][..., None], its_number[None], number[None]) for name in SIZE_POOLS
    )
    return Capelin(*(values[..., 0] for values in moved))


def next_row(p: Values, row: Row, fish: Capelin, pools: Mapping[str, Array], quota: Array, recorded: Array) -> Row:
    """Return next year's row, still with this year's cod and herring.

    A rule sets the winter's catch alone. The replay of history, which is `recorded`, also takes the other catches.
    """

    def catch(name: str, otherwise: Any) -> Array:
        return jnp.where(recorded, pools[f"recorded_{name}"], otherwise)

    catches = Catches(
        immature=catch("immature_catch", 0.0).reshape(-1, len(AGES)),
        elapsed=catch("catch_time", 0.5),
        autumn=catch("autumn_catch", 0.0),
        winter=WINTER_CATCH[WINTER] * catch("winter_catch", quota),
    )
    return row._replace(
        fish=fish,
        growth_before=row.fish.growth,
        catches=catches,
        mortality_factor=pools["capelin_residual_mortality"] / p["median_residual_mortality"],
        recruitment_shift=pools["capelin_recruitment_residual"],
    )


def within_bounds(state: State, most_recruits: Any) -> State:
    """Return the state with at least one fish at each age, and no year class above the ceiling."""
    log_number = state["log_number"].at[0].min(jnp.log(most_recruits))
    return state | {
        "log_number": jnp.maximum(log_number, np.log(ONE_FISH)),
        "log_spawners": jnp.maximum(state["log_spawners"], np.log(ONE_FISH)),
    }
