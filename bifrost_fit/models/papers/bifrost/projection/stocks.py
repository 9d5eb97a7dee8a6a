"""A projected year of the cod and the herring, from 1 January. Both forms of Bifrost step with these."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.management.protocol import Manager, Quantity
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.common.assessed import Assessed, fished
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.projection.submodels import CodForm, Curves, on_herring
from bifrost_fit.processes.life.cohorts import aged, baranov_catch, whole_fish

QUANTITIES = {
    "capelin_biomass": Quantity("Capelin, 1 October of the year before", "Mt"),
    "capelin_ssb": Quantity("Capelin spawning stock, 1 April", "Mt"),
    "capelin_yield": Quantity("Capelin catch", "Mt"),
    "cod_biomass": Quantity("Cod aged 3+, 1 January", "Mt"),
    "cod_ssb": Quantity("Cod spawning stock, 1 January", "Mt"),
    "cod_yield": Quantity("Cod catch", "Mt"),
    "herring_biomass": Quantity("Herring, 1 January", "Mt"),
    "herring_ssb": Quantity("Herring spawning stock, 1 January", "Mt"),
    "herring_yield": Quantity("Herring catch", "Mt"),
    "capelin_eaten": Quantity("Capelin eaten by cod in the year before", "Mt"),
    "capelin_recruits": Quantity("Capelin aged 1, 1 October", "billions"),
    "cod_recruits": Quantity("Cod aged 0, 1 July", "billions"),
}


class Constants(NamedTuple):
    """The constants are what stays the same in every projected year. Arrays by age end with an axis of length 1."""

    parameters: Values
    curves: Curves
    cod_selection: Float[AnyArray, "cod_age 1"]
    cod_catch_weight: Float[AnyArray, "cod_age 1"]
    """Relative to the weight in the stock."""
    usual_cod: Float[AnyArray, "cod_age 1"]
    lightest_cod: Float[AnyArray, "cod_age 1"]
    herring: Assessed
    """Its `f` is the selection, and it has no numbers."""
    herring_catch_weight: Float[AnyArray, "herring_age 1"]
    """Relative to the weight in the stock."""
    largest_herring_class: Float[AnyArray, ""]
    """On record. The residual of a strong class from a collapsed stock would take a full stock far beyond it."""


class Year(NamedTuple):
    """This is one scenario year, with a lane for each harvest rule."""

    pools: Mapping[str, Array]
    manager: Manager
    as_recorded: Array
    """The lanes in which nature does what it did in history. The fishing does so only where `manager.recorded`."""

    @classmethod
    def of(cls, scenario: Mapping[str, Array], manager: Manager) -> "Year":
        """Give a lane to each rule, from pools that have none."""
        pools = {name: value + jnp.zeros(manager.recorded.shape) for name, value in scenario.items()}
        return cls(pools, manager, manager.recorded)

    def recorded(self, name: str, otherwise: Any) -> Array:
        """Return what history had, in the lanes that are as recorded."""
        return jnp.where(self.as_recorded, self.pools[f"recorded_{name}"], otherwise)

    def beside(self, name: str, projected: Array) -> tuple[Array, Array]:
        """Return a pool, and what the projection has in its place. In lanes that are as recorded they are the same."""
        return self.pools[name], jnp.where(self.as_recorded, self.pools[name], projected)


def cod_year(
    form: CodForm, arrays: Constants, old: Assessed, age3: Array, eaten: Array, year: Year, seen: Mapping[str, Array]
) -> tuple[Assessed, Array, dict[str, Array]]:
    """Return this year's cod stock, its new year class, and its reported quantities.

    They follow from last year's stock, `old`, and the Mt of capelin that it ate.
    """
    curves, pools = arrays.curves, year.pools
    number = whole_fish(aged(old.survivors(), age3) * year.recorded("cod_process_error", 1.0))
    weight = curves.cod_weight.linear(form.on_weight(old, eaten))
    weight = jnp.maximum(form.weight(weight, pools["cod_weight_residual"], arrays.usual_cod), arrays.lightest_cod)
    maturity = curves.cod_maturity.linear([pools["temperature"], (number * weight).sum(axis=0), weight])
    maturity = (maturity + pools["cod_maturity_residual"]).clip(0.0, 1.0)
    cod = Assessed(number, weight, maturity, arrays.cod_selection, pools["cod_natural_mortality"])
    catch_weight = weight * year.recorded("cod_catch_weight", arrays.cod_catch_weight)
    cod, found = fished("cod", cod, baranov_catch, catch_weight, pools["recorded_cod_f"], year.manager, seen)
    born = curves.cod.recruits(cod.ssb(), form.on_recruits(cod, pools["autumn_temperature"]))
    return cod, born * jnp.exp(pools["cod_recruitment_residual"]), found


def herring_year(
    arrays: Constants, survivors: Array, year: Year, seen: Mapping[str, Array]
) -> tuple[Assessed, dict[str, Array]]:
    """Return this year's herring stock and its reported quantities, given last year's survivors."""
    number = whole_fish(aged(survivors, jnp.zeros_like(survivors[0])) * year.recorded("herring_process_error", 1.0))
    herring, curves, crowd = arrays.herring._replace(number=number), arrays.curves, on_herring(number)
    if curves.herring_weight is not None and curves.herring_maturity is not None:
        weight, maturity = jnp.exp(curves.herring_weight.linear(crowd)), curves.herring_maturity.linear(crowd)
        herring = herring._replace(weight=weight, maturity=maturity.clip(0.0, 1.0))
    catch_weight = year.recorded("herring_catch_weight", arrays.herring_catch_weight * herring.weight)
    herring = herring._replace(
        **{x: year.recorded(f"herring_{x}", getattr(herring, x)) for x in ("weight", "maturity", "m")}
    )
    fry = arrays.curves.herring.recruits(herring.ssb()) * jnp.exp(year.pools["herring_recruitment_residual"])
    herring = herring._replace(
        number=jnp.concatenate([jnp.minimum(fry, arrays.largest_herring_class)[None], number[1:]])
    )
    return fished("herring", herring, baranov_catch, catch_weight, year.pools["recorded_herring_f"], year.manager, seen)


def foreseen(cod: CodYear, age3: Array) -> CodYear:
    """Return next year's cod as they are foreseen, with this year's weights, maturity and mortality."""
    return cod._replace(stock=cod.stock._replace(number=aged(cod.stock.survivors(), age3)))


def cod_as_seen(cod: CodYear) -> dict[str, Array]:
    """Return what a harvest rule for capelin is shown of the cod: their spawning stock and their biomass."""
    return {"cod_ssb": cod.stock.ssb(), "cod_biomass": cod.stock.biomass()}
