"""The steps of the official advice (Gjøsæter, Bogstad and Tjelmeland, 2002), at parameters that the user gives."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.models.bifrost.advice.drawn import Draw, Known, mapped
from bifrost_fit.processes.feeding.predation import ability, saturation
from bifrost_fit.simulation.advice.protocol import Predation, Winters

SPLIT, MATURING_CM, WEIGHT_EXPONENT = np.array([0.0, 0.3, 0.7]), 14.0, 0.801
STEPS = 6
"""In a month. Its catch is taken after half of them."""


def parameters(
    given: Predation, ages: int, count: int, random: np.random.Generator
) -> tuple[Any, dict[str, np.ndarray]]:
    """The suitability of each age of cod, and draws of the rest."""
    rows = random.integers(len(given.c_max), size=count)
    drawn = {"c_max": np.array(given.c_max)[rows], "c_half": np.array(given.c_half)[rows], "k": np.array([given.k])}
    return np.array(given.suitability)[np.minimum(np.arange(ages), len(given.suitability) - 1), None], drawn


@dataclass(frozen=True)
class OfficialForecast:
    """The survey is cut at a length and taken at its face. The cod of 1 January eat all winter."""

    def __call__(self, arrays: Known, draws: dict[str, Any]) -> Winters:
        def autumn(draw: Draw) -> Any:
            by_length, (cod, svalbard, _) = (
                (draw.fish.biomass * draw.fish.number[:, None]).sum(axis=(0, 1)),
                draw.next_cod,
            )
            hunting = cod.number * arrays.more * (1 - cod.maturity) * (1 - svalbard[1:])
            most = draw.p["c_max"] / STEPS * (hunting * ability(cod.weight, WEIGHT_EXPONENT)).sum()
            january = by_length[1] * jnp.exp(-draw.mortality) * draw.january
            return (by_length.sum(), by_length[1], january), (january, most, draw.p["c_half"], draw.p["k"])

        def winter(given: Any, catches: Array) -> tuple[Array, Array]:
            january, most, half, k = given

            def step(stock: Array, catch: Array) -> tuple[Array, Array]:
                food = jnp.maximum(stock - catch, 0.0)
                eaten = jnp.minimum(most * saturation(food**k, half), food)
                return stock - catch - eaten, eaten

            spawners, eaten = jax.lax.scan(step, january, (catches[:, None] * (np.arange(STEPS) == STEPS // 2)).ravel())
            return spawners, eaten.reshape(3, STEPS).sum(axis=1)

        return mapped(arrays, draws, autumn, winter)
