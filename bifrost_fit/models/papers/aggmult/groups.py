"""The age groups of all three stocks, which share one axis, and who can eat whom."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.processes.feeding.appetite import mean_length
from bifrost_fit.processes.feeding.predation import size_suitability

STOCKS = ("cod", "herring", "capelin")
MEASURES = ("length", "weight")
PARTS = COD, HERRING, CAPELIN = slice(0, 11), slice(11, 14), slice(14, 20)
"""Cod aged 0–10+, herring aged 0–2, and capelin aged 0–5+."""
AGE = np.r_[0:11, 0:3, 0:6][:, None]
STOCK = np.repeat([0, 1, 2], [11, 3, 6])[:, None]
IS_COD, IS_HERRING, IS_CAPELIN = (index == STOCK for index in range(3))
RECRUITING_AGE = np.array([3, 1, 2])
"""From this age the tables give the numbers."""
COUNTED = np.array([3, 1, 1])[STOCK] <= AGE
"""The groups that make up a stock's reported biomass."""

GROWING = ((0, 0), (1, 0), (1, 1), (0, 2), (1, 2))
"""The (measure, stock) pairs that are modelled. Nothing depends on how herring grow in length."""
UNITS = ("cm", "kg")
PREDATOR_PREY_RATIO = 3.0
"""Assumed: the default ratio of lengths from which a fish is fully suitable as prey."""
REFERENCE = np.array([[50.0, 15.0, 12.0], [1.0, 0.03, 0.01]])
"""By measure and stock, the size at which a growth rate is stated."""
RECRUIT_SIZE = np.array([[7.0, 6.0, 4.0], [0.003, 0.0015, 0.0002]])
"""By measure and stock, the assumed size from 1 July to 1 October at age 0."""
CONDITION = (0.009, 0.007)
"""Assumed g/cm³ of cod and of herring."""

PLANKTON = np.array([15.0, 25.0, 30.0])[:, None]
"""The largest biomass (Mt) before scaling: small in the north, small in the south, and large."""
PRODUCTION = np.array([1.0, 0.5, 1.0, 2.0])
"""Of plankton, per quarter, from October."""
GRAZES = np.array([[0, 0, 1], [0, 1, 1], [1, 1, 1]], dtype=float)[STOCK[:, 0]]
"""By group, the plankton that it eats."""


def size_name(measure: int, stock: int) -> str:
    """Return the name of one measure of one stock, such as cod_length."""
    return f"{STOCKS[stock]}_{MEASURES[measure]}"


def by_group(values: Any) -> Array:
    """Repeat each stock's value for its age groups, from the axes (..., stock, batch) to (..., group, batch)."""
    cod, herring, capelin = (values[..., index : index + 1, :] for index in range(3))
    return jnp.where(IS_COD, cod, jnp.where(IS_HERRING, herring, capelin))


def by_stock(values: Array) -> Array:
    """Sum over each stock's age groups, from the axes (..., group, batch) to (..., stock, batch)."""
    return jnp.stack([values[..., part, :].sum(axis=-2) for part in PARTS], axis=-2)


def length_at(weight: Any, stock: int) -> Any:
    """Return the length (cm) of cod or herring that weigh this many kg."""
    return mean_length(1000 * weight, CONDITION[stock], 0.0)


def size_table(length: np.ndarray, ratio: float) -> np.ndarray:
    """Return the suitability by quarter, predator and prey that follows from each group's length on 1 October.

    Cod eat herring, capelin and cod aged 0–2. Herring eat capelin larvae, in their first quarter. Capelin eat no fish.
    """
    ages = AGE[:, 0] + np.array([0.125, -0.625, -0.375, -0.125])[:, None]  # in mid-quarter, from 1 October at age 0
    parts = [np.interp(ages[:, part], AGE[part, 0], length[part]) for part in PARTS]
    lengths = np.concatenate(parts, axis=1)
    diet = np.tile(IS_COD & (~IS_COD | (RECRUITING_AGE[0] > AGE)).T, (4, 1, 1))
    diet[-1, HERRING, CAPELIN.start] = True
    return diet * size_suitability(lengths[:, :, None], lengths[:, None, :], ratio)
