"""What a cod can eat, by its size and the temperature (Bogstad and Tjelmeland, 1992). NumPy or JAX arrays."""

import math
from typing import Any

DAYS_IN_MONTH = 30.0


def monthly_appetite(weight: Any, temperature: Any) -> Any:
    """Return exp(0.104 T − 0.000112 T³ − 1.5) W^0.802, the appetite of a cod of W kg at T °C (Jobling, 1988).

    Times P4, it is the most that the cod eats, in kg a month.
    """
    return math.e ** (0.104 * temperature - 0.000112 * temperature**3 - 1.5) * weight**0.802


def capelin_suitability(length: Any) -> Any:
    """Return the suitability of maturing capelin for a cod of this length: 0 up to 20 cm, rising evenly to 1 at 30."""
    return ((length - 20) / 10).clip(0, 1)


def mean_length(weight: Any, condition: Any, sd: Any) -> Any:
    """Return the mean length l (cm) of cod of mean `weight` W (g), by solving W = condition (l³ + 3 l sd²)."""
    half = weight / condition / 2
    root = (half + (half**2 + sd**6) ** 0.5) ** (1 / 3)
    return root - sd**2 / root
