"""Capelin grow slowly, and so mature late, in the year after there were many of them.

A pool year brings sizes that belong to its own stock. They are moved along a line on last October's number, from that
stock to the projected one: weights on the log scale, and the maturing share on the logit scale.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.management.protocol import Pool
from bifrost_fit.models.common.regression import Cases, Curve, by_age, cases, slope

SWITCH = "capelin_growth.abundance"
SHARE, INDEX = "capelin_maturing_share", "capelin_growth"
BY_AGE = SHARE, *(f"capelin_{part}_weight" for part in ("maturing", "immature", "end"))
SUBMODELS = {name: {"b0": slope("abundance", "1/billion")} for name in (*BY_AGE, INDEX)}
NUMBER = Pool((), 0, optional=True)
"""Of the billions that a pool year's sizes belong to."""
_EDGE = 1e-6


def size_cases(sizes: Mapping[str, np.ndarray], number: np.ndarray, used: np.ndarray) -> dict[str, Cases]:
    """Return the data to which the sub-models of these pools of sizes are fitted. Their ages start at 1."""
    found = {}
    for name, values in sizes.items():
        if name == INDEX:
            found[name] = cases(values, used, [number])
            continue
        odds = values.clip(_EDGE) / (1 - values).clip(_EDGE) if name == SHARE else values
        found |= {f"{name}_{age}": cases(row, used, [number]) for age, row in enumerate(np.log(odds), 1)}
    return found


def size_curves(curves: Mapping[str, Curve]) -> dict[str, Curve]:
    """Return the curves of capelin size that were fitted, by pool."""
    found = {name: by_age(curves, name) for name in BY_AGE if f"{name}_1" in curves}
    return found | ({INDEX: curves[INDEX]} if INDEX in curves else {})


def crowded(curves: Mapping[str, Curve], name: str, drawn: Array, its_number: Any, number: Any) -> Array:
    """Return a drawn pool as it would be after a stock of `number` billions, in place of `its_number`.

    A pool without a sub-model stays as it is.
    """
    if name not in curves:
        return drawn
    change = curves[name].linear([number]) - curves[name].linear([its_number])
    if name == INDEX:
        return drawn + change
    moved = drawn * jnp.exp(change)
    return moved / (1 - drawn + moved) if name == SHARE else moved
