"""Gastric evacuation in cod, in grams and hours. In a steady state, what leaves a stomach equals what is eaten."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # consumption is calculated from stomachs without loading JAX
    from jax import Array

HALF_LIVES = {
    "capelin": 283.0,
    "cod": 283.0,
    "other": 368.0,
    "herring": 452.0,
    "krill": 205.0,
    "polar_cod": 283.0,
    "shrimp": 533.0,
}
"""Dos Santos's (1990) constant for each prey, in hours, as Bogstad and Tjelmeland (1992) give them."""


class Exponents(NamedTuple):
    """These exponents are the part of an evacuation model that all prey share."""

    content: "float | Array"
    """ξ; 1 is exponential evacuation."""
    weight: "float | Array"
    """δ"""
    temperature: "float | Array"
    """γ, per °C."""
    meal: "float | Array" = 0.0
    """β; 0 in the model without a meal size."""


DOS_SANTOS = Exponents(content=1.0, weight=0.54, temperature=0.11, meal=0.54)


def evacuation_rate(
    content: Any, weight: Any, temperature: Any, constant: Any, exponents: Exponents, meal: Any = 1.0
) -> Any:
    """Return the grams an hour that leave a stomach, ln 2 · S^ξ W^δ e^(γT) / (α M^β), for NumPy or JAX arrays.

    S is the `content` of one prey, W the cod's `weight` and M the whole `meal`, all in grams; α is the prey's
    `constant`. With `DOS_SANTOS`, the content halves in α e^(−0.11 T) (M / W)^0.54 hours.
    """
    pace = weight**exponents.weight * math.e ** (exponents.temperature * temperature) / meal**exponents.meal
    return math.log(2) * content**exponents.content * pace / constant
