"""A month in the sea. In order: fishing, predation, excess mortality, growth."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.models.papers.scenario_c.predation import shares_eaten
from bifrost_fit.models.papers.scenario_c.sea import FISH, LENGTHS, WIDTHS, Sea
from bifrost_fit.processes.fishing.fleets import shares_caught
from bifrost_fit.processes.life.length_groups import crowded_potential, growth_potential, length_increment, regrouped
from bifrost_fit.processes.life.mortality import deaths

SMALL_CAPELIN = 10.0
"""Equation 8 counts immature capelin below this length (cm) apart."""


class Losses(NamedTuple):
    """The losses are the fish that died, by each of `CAUSES` and by age."""

    number: Float[Array, "cause age"]
    biomass: Float[Array, "cause age"]


def cod_potential(sea: Sea, fish: Mapping[str, Array]) -> Float[Array, " age"]:
    """Return the share of their remaining growth that cod make in a month, from the yearly share of equation 8."""
    cod = fish["cod"].sum(axis=(0, 1, 3)) / sea.values["cod_growth_cod_unit"]
    small = (fish["capelin"][:, 0] * (LENGTHS["capelin"] < SMALL_CAPELIN)).sum()
    prey = jnp.stack([small, fish["capelin"].sum() - small, fish["herring"].sum()]) / sea.values["cod_growth_prey_unit"]
    stocks = jnp.concatenate([cod[:2], cod[2:].sum(keepdims=True), prey])
    yearly = crowded_potential(sea.cod_growth[:, 1:], stocks, sea.cod_growth[:, 0], sea.values["cod_growth_leeway"])
    return 1 - (1 - yearly) ** (1 / 12)


def _grown(sea: Sea, name: str, fish: Mapping[str, Array], month: Array) -> Array:
    if name == "cod":
        potential = cod_potential(sea, fish)[:, None]
    else:
        potential = growth_potential(sea.values[f"{name}_growth_rate"], 1 / 12)
    longest, season = sea.values[f"{name}_max_length"], sea.fish[name].growing[month]
    return regrouped(
        fish[name], length_increment(jnp.asarray(LENGTHS[name]), longest, potential, season) / WIDTHS[name]
    )


def one_month(
    sea: Sea, fish: Mapping[str, Array], quotas: Mapping[str, Array], mammal_kg: Mapping[str, Array], month: Array
) -> tuple[dict[str, Array], dict[str, Losses]]:
    """Run a month (0 is January), and return the fish at its end and its losses. `quotas` are for the whole year."""
    caught, unfished = {}, {}
    for name in FISH:
        own, number = sea.fish[name], fish[name].sum(axis=0)
        fishable = (number.sum(axis=1) * own.weight[month] * own.fished[:, None]).sum(axis=0)
        shares = jnp.stack(shares_caught(own.fleets, quotas[name] * own.season[month], fishable))
        caught[name] = shares[:, None, None] * own.fished[:, None, None]
        unfished[name] = fish[name] * (1 - caught[name].sum(axis=0))

    eaten, survivors, losses = shares_eaten(sea, unfished, mammal_kg, month), {}, {}
    for name in FISH:
        own = sea.fish[name]
        uneaten = unfished[name] * (1 - eaten[name].sum(axis=0))
        died = deaths(uneaten, own.mortality[:, None] / 12)
        survivors[name] = uneaten - died
        dead = [caught[name] * fish[name].sum(axis=0), eaten[name] * unfished[name].sum(axis=0), died.sum(axis=0)[None]]
        lost = jnp.concatenate(dead)
        losses[name] = Losses(lost.sum(axis=(1, 3)), (lost * own.weight[month][:, None]).sum(axis=(1, 3)))
    return {name: _grown(sea, name, survivors, month) for name in FISH}, losses
