"""What happens to a fish stock on a single day: ageing, recruitment, maturation, spawning, and the fate of its fry."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.models.papers.scenario_c.sea import BARENTS_SEA, FISH, Sea, Species
from bifrost_fit.processes.life.cohorts import aged, whole_fish
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.processes.life.year_classes import after_cannibalism, after_herring, varied

JULY = 6


def biomass(species: Species, number: Array, month: int) -> Float[Array, "stage age"]:
    """Return the biomass in Mt by stage and age, at the start of a month."""
    return (number * species.weight[month][:, None]).sum(axis=(0, 3))


def older(number: Array) -> Array:
    """Return the stock a year older, with age 1 empty. A stock of less than one fish is gone."""
    by_age = jnp.moveaxis(whole_fish(number.ravel()).reshape(number.shape), 2, 0)
    return jnp.moveaxis(aged(by_age, jnp.zeros_like(by_age[0])), 0, 2)


def recruited(species: Species, number: Array, recruits: Array) -> Array:
    """Add a year class at age 1, and then split all fish anew into immature and mature by the ogive (equation 9)."""
    first = (jnp.arange(number.shape[2]) == 0)[:, None]
    total, ogive = number.sum(axis=1) + first * recruits * species.recruit[:, None], species.ogive[:, None]
    return jnp.stack([total * (1 - ogive), total * ogive], axis=1)


def spawned(number: Array, mortality: Array) -> Array:
    """Return the stock without the share of the mature fish that spawning kills."""
    return number * jnp.stack([jnp.ones_like(mortality), 1 - mortality])[:, None, None]


def year_classes(
    sea: Sea, fish: Mapping[str, Array], ssb: Mapping[str, Array], extreme: Array, normals: Array
) -> dict[str, Array]:
    """Return the recruits that this year's spawning will give (equations 1 to 4). `fish` are the stocks on 1 July."""
    v, found = sea.values, {}
    for name, normal in zip(FISH, normals, strict=True):
        level = jnp.where(extreme, v[f"{name}_extreme_max_recruits"], v[f"{name}_max_recruits"])
        most = varied(level, v[f"{name}_recruitment_sd"], v[f"{name}_recruitment_sigma"], normal)
        found[name] = most * beverton_holt(ssb[name], v[f"{name}_recruitment_half"], 1)
    own, number = sea.fish["herring"], fish["herring"]
    amount = jnp.where(v["herring_by_weight"] > 0, biomass(own, number, JULY), number.sum(axis=(0, 3)))
    herring = (amount * own.where[JULY][..., BARENTS_SEA].sum(axis=-1)).sum()
    limits = (v["herring_harmless"], v["herring_harmful"], v["capelin_least_recruits"])
    found["capelin"] = after_herring(found["capelin"], herring, *limits)
    return {
        name: after_cannibalism(
            found[name],
            biomass(sea.fish[name], fish[name], JULY)[0].sum(),
            v[f"{name}_cannibalism_from"],
            v[f"{name}_cannibalism_rate"],
        )
        for name in FISH
    }
