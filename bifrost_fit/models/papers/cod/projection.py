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
    """The fitted sub-models. The last three are by age."""

    recruitment: Curve
    weight: Curve
    catch_weight: Curve
    maturity: Curve


class Constants(NamedTuple):
    """What no year changes. Arrays by age end with an axis of length 1."""

    curves: Curves
    selection: Any
    m: Any
    lightest: Any
    """The least weight on record, at each age."""


class State(NamedTuple):
    """The stock on 1 January."""

    number: Any
    coming: Any
    """The year classes now aged 2 and 1, as the numbers that will enter at age 3."""


def abundance(number: Any) -> Any:
    """Billions aged 8 and over."""
    return number[OLD].sum(axis=0)


def covariates(stock: Assessed, temperature: Any, paper: bool) -> list[Any]:
    """Of recruitment: the cannibals, which in the paper are the immature cod; the temperature; the spawners' age."""
    return [stock.biomass() - stock.ssb() if paper else stock.ssb(), temperature, stock.spawner_means(FIRST_AGE)[1]]


def catch_in_weight(stock: Assessed, catch_weight: Any) -> Array:
    """Mt."""
    return (midyear_catch(stock.number, stock.f, stock.m) * catch_weight).sum(axis=0)


@dataclass(frozen=True)
class CodDynamics:
    """The `Dynamics` of the cod study."""

    paper: bool
    lanes: int = 8

    def step(
        self, arrays: Constants, state: State, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[State, dict[str, Array]]:
        def recorded(name: str, otherwise: Array) -> Array:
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
