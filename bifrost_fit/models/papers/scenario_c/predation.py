"""What cod, whales and seals eat in a month, region by region."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.models.papers.scenario_c.sea import FISH, LENGTHS, MAMMALS, Sea
from bifrost_fit.processes.feeding.diet import diet_shares, energy_need, meal
from bifrost_fit.processes.life.mortality import granted

Regional = Mapping[str, Float[Array, "region length"]]
_TINY = 1e-30


def in_regions(amount: Float[Array, "stage age length"], where: Float[Array, "stage age region"]) -> Array:
    """Spread an amount over the regions by the shares `where`, and return its sums by region and length."""
    return jnp.einsum("kal,kar->rl", amount, where)


def _by_prey(sea: Sea, pattern: str) -> Array:
    return jnp.stack([sea.values[pattern.format(name)] for name in FISH])[:, None]


def cod_wants(sea: Sea, biomass: Regional, ration: Float[Array, "region cod_length"]) -> Regional:
    """Return the share of each prey group that cod want. Each length of cod chooses among the prey that suit it."""
    v = sea.values
    suitable = jnp.stack([biomass[name] @ sea.fish[name].edible.T for name in FISH])
    density = (1e6 * suitable / sea.area[:, None] - _by_prey(sea, "{}_refuge")[..., None]) / v["cod_diet_unit"]
    shares = diet_shares(density, _by_prey(sea, "cod_diet_{}")[..., None], v["cod_diet_linear"], v["cod_diet_log"], 0.0)
    pressure = ration * shares / (suitable + _TINY)
    return {name: pressure[at] @ sea.fish[name].edible for at, name in enumerate(FISH)}


def mammal_wants(sea: Sea, mammal: str, biomass: Regional, kg: Array, month: Array) -> Regional:
    """Return the share of each prey group that `kg` of whales or of seals want."""
    v = sea.values
    taken = {name: LENGTHS[name] <= v[f"{mammal}_longest_prey"] for name in FISH}
    suitable = jnp.stack([(biomass[name] * taken[name]).sum(axis=1) for name in FISH])
    density, constant = 1e6 * suitable / sea.area - v["mammal_refuge"], _by_prey(sea, mammal + "_diet_{}")
    if mammal == "minke":
        shares = diet_shares(density / v["minke_diet_unit"], constant, v["minke_diet_linear"], v["minke_diet_log"], 0.0)
    else:
        slopes = jnp.stack([v["seal_diet_log_cod" if name == "cod" else "seal_diet_log_pelagic"] for name in FISH])
        shares = diet_shares(density, constant, 0.0, slopes[:, None], v["seal_diet_other"])
    energy = energy_need(sea.appetite[mammal][month], kg * sea.mammal_where[mammal][month])
    pressure = meal(energy, shares, _by_prey(sea, "{}_energy"), v["other_energy"]) / 1e9 / (suitable + _TINY)
    return {name: pressure[at][:, None] * taken[name] for at, name in enumerate(FISH)}


def shares_eaten(
    sea: Sea, fish: Mapping[str, Array], mammal_kg: Mapping[str, Array], month: Array
) -> dict[str, Float[Array, "predator stage age length"]]:
    """Return the share of each group that each predator eats. Where together they reach the cap, all get less."""
    where = {name: sea.fish[name].where[month] for name in FISH}
    biomass = {
        name: in_regions(fish[name].sum(axis=0) * sea.fish[name].weight[month][:, None], where[name]) for name in FISH
    }
    ration = in_regions(fish["cod"].sum(axis=0) * sea.appetite["cod"][:, None] / 12, where["cod"])
    wants = [cod_wants(sea, biomass, ration), *(mammal_wants(sea, x, biomass, mammal_kg[x], month) for x in MAMMALS)]
    eaten = {}
    for name in FISH:
        wanted = jnp.stack([one[name] for one in wants])
        eaten[name] = jnp.einsum("kar,prl->pkal", where[name], wanted * granted(wanted.sum(axis=0)))
    return eaten
