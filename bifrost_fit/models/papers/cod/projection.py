"""One projected year of cod, from 1 January.

1. The number aged 8 and over sets the weights and the maturity.
2. The stock spawns. Its year class will enter at age 3, three years on.
3. The manager sets F. The catch is taken at midsummer, as in the assessment.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.management.protocol import Manager, Quantity
from bifrost_fit.models.common.assessed import Assessed, fished
from bifrost_fit.models.common.regression import Curve
from bifrost_fit.models.papers.cod.kernel import FIRST_AGE
from bifrost_fit.processes.fishing.cohort_analysis import midyear_catch
from bifrost_fit.processes.life.cohorts import aged, whole_fish

OLD = slice(8 - FIRST_AGE, None)
BY_AGE = ("weight", "catch_weight", "maturity")
QUANTITIES = {
    "cod_biomass": Quantity("Cod aged 3+, 1 January", "Mt"),
    "cod_ssb": Quantity("Cod spawning stock, 1 January", "Mt"),
    "cod_yield": Quantity("Cod catch", "Mt"),
    "cod_age_3": Quantity("Cod aged 3, 1 January", "billions"),
    "cod_number": Quantity("Cod aged 3+, 1 January", "billions"),
    "cod_deaths": Quantity("Cod caught or dead in the year", "billions"),
}


class Curves(NamedTuple):
    """These are the fitted sub-models. The last three are by age."""

    recruitment: Curve
    weight: Curve
    catch_weight: Curve
    maturity: Curve


class Constants(NamedTuple):
    """These constants are the same in every projected year. Arrays by age end with an axis of length 1."""

    curves: Curves
    selection: Float[AnyArray, "age 1"]
    m: Float[AnyArray, "age 1"]
    lightest: Float[AnyArray, "age 1"]
    """The least weight on record, at each age."""


class State(NamedTuple):
    """The state is the stock on 1 January, and the year classes that have yet to enter it."""

    number: Float[AnyArray, "age *batch"]
    coming: Float[AnyArray, "2 *batch"]
    """The year classes now aged 2 and 1, as the numbers that will enter at age 3."""


def abundance(number: Any) -> Any:
    """Return the number of cod aged 8 and over, in billions."""
    return number[OLD].sum(axis=0)


def covariates(stock: Assessed, temperature: Any, paper: bool) -> list[Any]:
    """Return the covariates of recruitment: the biomass of cannibals, the temperature, and the spawners' mean age.

    The cannibals are the immature cod in the paper's form, and otherwise the spawning stock.
    """
    return [stock.biomass() - stock.ssb() if paper else stock.ssb(), temperature, stock.spawner_means(FIRST_AGE)[1]]


def catch_in_weight(stock: Assessed, catch_weight: Any) -> Array:
    """Return the year's catch in Mt, all taken at midsummer."""
    return (midyear_catch(stock.number, stock.f, stock.m) * catch_weight).sum(axis=0)


@dataclass(frozen=True)
class CodDynamics:
    """This is the `Dynamics` of the cod study: it steps a projection by one year."""

    paper: bool
    lanes: int = 8

    def step(
        self, arrays: Constants, state: State, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[State, dict[str, Array]]:
        def recorded(name: str, otherwise: AnyArray) -> Array:
            return jnp.where(manager.recorded, scenario[f"recorded_cod_{name}"], otherwise)

        curves, crowd = arrays.curves, [abundance(state.number)]
        drawn = {x: getattr(curves, x).linear(crowd) + scenario[f"cod_{x}_residual"] for x in BY_AGE}
        weight, catch_weight = (recorded(x, jnp.maximum(drawn[x], arrays.lightest)) for x in BY_AGE[:2])
        maturity = recorded("maturity", drawn["maturity"].clip(0.0, 1.0))
        stock = Assessed(state.number, weight, maturity, arrays.selection, recorded("m", arrays.m))
        born = curves.recruitment.recruits(stock.ssb(), covariates(stock, scenario["temperature"], self.paper))
        born *= jnp.exp(scenario["cod_recruitment_residual"])
        stock, found = fished("cod", stock, midyear_catch, catch_weight, scenario["recorded_cod_f"], manager, {})
        left = stock.survivors()
        found |= {
            "cod_age_3": state.number[0],
            "cod_number": state.number.sum(axis=0),
            "cod_deaths": (state.number - left).sum(axis=0),
        }
        return State(whole_fish(aged(left, state.coming[0])), jnp.stack([state.coming[1], born])), found
