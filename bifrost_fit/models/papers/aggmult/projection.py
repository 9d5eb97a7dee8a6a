"""One projected year of Aggmult. The manager sets the cod F and the winter catch of capelin on 1 October."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.management.protocol import Manager, Pool, Quantity
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import WINTER, Biology, Conditions, Fishing, Sea, run_year
from bifrost_fit.models.papers.aggmult.groups import (
    CAPELIN,
    COD,
    COUNTED,
    GROWING,
    STOCKS,
    by_group,
    by_stock,
    size_name,
)
from bifrost_fit.processes.life.cohorts import baranov_catch, whole_fish
from bifrost_fit.processes.life.mortality import capped_catch
from bifrost_fit.processes.life.recruitment import beverton_holt

QUANTITIES = {
    "capelin_biomass": Quantity("Capelin aged 1+, 1 October before", "Mt"),
    "capelin_ssb": Quantity("Capelin spawning stock, 1 April", "Mt"),
    "capelin_yield": Quantity("Capelin catch", "Mt"),
    "cod_biomass": Quantity("Cod aged 3+, 1 October before", "Mt"),
    "cod_ssb": Quantity("Cod spawning stock, 1 April", "Mt"),
    "cod_yield": Quantity("Cod catch, October to September", "Mt"),
    "herring_biomass": Quantity("Herring aged 1–2, 1 October before", "Mt"),
    "plankton": Quantity("Plankton (assumed), 1 October before", "Mt"),
    "capelin_eaten": Quantity("Capelin eaten, October to September", "Mt"),
    "capelin_recruits": Quantity("Capelin aged 0, 1 July", "billions"),
    "cod_recruits": Quantity("Cod aged 0, 1 July", "billions"),
}
POOLS = {
    **{f"{size_name(*pair)}_rate": Pool() for pair in GROWING},
    **{f"{size_name(*pair)}_at_one": Pool(lower=float(groups.RECRUIT_SIZE[pair])) for pair in GROWING},
    **{f"{stock}_{kind}_mortality": Pool(lower=-5, upper=5) for kind in ("residual", "young") for stock in STOCKS},
    "cod_half_value": Pool(lower=1e-12),
    "capelin_half_value": Pool(lower=1e-12),
    "herring_recruits": Pool(lower=0),
}


def as_pools(year: Conditions, half: Any, recruits: Any) -> dict[str, np.ndarray]:
    """Return the pools that scenario years are drawn from, given the yearly values by stock."""
    pools = {"cod_half_value": half[0], "capelin_half_value": half[2], "herring_recruits": recruits[1]}
    for pair in GROWING:
        pools |= {f"{size_name(*pair)}_rate": year.growth[pair], f"{size_name(*pair)}_at_one": year.yearling[pair]}
    for at, stock in enumerate(STOCKS):
        pools |= {
            f"{stock}_residual_mortality": year.mortality[at],
            f"{stock}_young_mortality": year.young_mortality[at],
        }
    return pools


def as_conditions(pools: Mapping[str, Array]) -> Conditions:
    """Return the conditions that the pools hold, undoing `as_pools`. The length of herring does not change."""
    mortality, young = (jnp.stack([pools[f"{s}_{kind}_mortality"] for s in STOCKS]) for kind in ("residual", "young"))

    def sizes(kind: str, otherwise: float) -> Any:
        blank = jnp.full_like(mortality[0], otherwise)
        return jnp.array([[pools.get(f"{size_name(m, s)}_{kind}", blank) for s in range(3)] for m in range(2)])

    return Conditions(sizes("rate", 0.0), sizes("at_one", groups.RECRUIT_SIZE[0, 1]), mortality, young)


class Constants(NamedTuple):
    """These constants are the same in every projected year. Their arrays end with an axis of length 1."""

    biology: Biology
    max_recruits: Float[AnyArray, "stock 1"]
    selection: Float[AnyArray, "group 1"]  # of the cod fishery


class State(NamedTuple):
    """The state is the sea on 1 October, and what the manager remembers of the year that has ended."""

    sea: Sea
    before: Conditions
    cod_ssb: Float[AnyArray, "*batch"]


def _fishing(arrays: Constants, f: Array, winter_catch: Array) -> Fishing:
    quarterly = f * arrays.selection / 4
    return Fishing(jnp.broadcast_to(quarterly, (4, *quarterly.shape)), None, winter_catch)


def _quota(arrays: Constants, state: State, f: Array, manager: Manager, seen: Mapping[str, Array]) -> Array:
    """Return the capelin quota. The manager expects last year's growth and mortality again.

    A catch takes the same share of every mature age.
    """
    errors = [manager.error("cod"), jnp.ones_like(f), manager.error("capelin") * manager.caution("capelin")]
    believed = state.sea._replace(number=state.sea.number * by_group(jnp.stack(errors)))
    unfished = _fishing(arrays, f, jnp.zeros_like(f))
    flows = run_year(arrays.biology, believed, state.before, unfished, jnp.zeros_like, WINTER + 1)[1]
    ssb, fishable = flows.ssb[WINTER, 2], flows.fishable[WINTER]

    def forecast(catch: Array) -> Array:
        return ssb * (1 - capped_catch(catch, fishable) / (fishable + 1e-30))

    return manager.quota(
        "capelin", {**seen, "capelin_maturing": fishable / manager.caution("capelin")}, forecast, fishable
    )


@dataclass(frozen=True)
class AggmultDynamics:
    """This is the `Dynamics` of Aggmult: it steps a projection by one year."""

    lanes: int = 16

    def step(
        self, arrays: Constants, state: State, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[State, dict[str, Array]]:
        b, sea, none = arrays.biology, state.sea, jnp.zeros_like(state.cod_ssb)
        year, weight = Conditions(*(x + none for x in as_conditions(scenario))), b.plain(sea.size, 1)
        biomass = by_stock(COUNTED * sea.number * weight)

        def catch_at(f: Array) -> Array:
            caught = baranov_catch(sea.number[COD], f * arrays.selection[COD], 4 * state.before.mortality[0])
            return (caught * weight[COD]).sum(axis=0)

        def recruits(ssb: Array) -> Array:
            cod = arrays.max_recruits[0] * beverton_holt(ssb[0], scenario["cod_half_value"], 1)
            capelin = arrays.max_recruits[2] * beverton_holt(ssb[2], scenario["capelin_half_value"], 1)
            return jnp.stack([cod, scenario["herring_recruits"] + none, capelin])

        seen = {
            "capelin_biomass": manager.error("capelin") * biomass[2],
            "cod_biomass": manager.error("cod") * biomass[0],
            "cod_ssb": manager.error("cod") * state.cod_ssb,
        }
        f = manager.fishing_mortality("cod", seen, catch_at)
        end, flows = run_year(b, sea, year, _fishing(arrays, f, _quota(arrays, state, f, manager, seen)), recruits)
        ssb = flows.ssb[WINTER]
        found = {f"{stock}_biomass": biomass[at] for at, stock in enumerate(STOCKS)} | {
            "capelin_ssb": ssb[2],
            "capelin_yield": flows.winter_catch[WINTER],
            "cod_ssb": ssb[0],
            "cod_yield": flows.biomass(flows.caught, COD),
            "plankton": sea.plankton.sum(axis=0),
            "capelin_eaten": flows.biomass(flows.eaten, CAPELIN),
            "capelin_recruits": recruits(ssb)[2],
            "cod_recruits": recruits(ssb)[0],
        }
        number = jnp.concatenate([whole_fish(end.number[part]) for part in groups.PARTS])
        return State(end._replace(number=number), year, ssb[0]), found
