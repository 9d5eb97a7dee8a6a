"""Recruitment. These functions use operators only, so they take NumPy and JAX arrays alike."""

from typing import Any


def beverton_holt(ssb: Any, half: Any, exponent: Any = 1) -> Any:
    """Return recruitment as a share of its maximum, S^k / (half^k + S^k). No spawners give exactly 0."""
    power = (ssb / half) ** exponent
    return power / (1 + power)


def larval_predation(predators: Any, coefficients: Any, first_exponent: Any) -> Any:
    """Return c₀ P₀^e + c₁ P₁ + c₂ P₂, which three predators on the larvae add to the half value, in its unit."""
    first = (predators[0] + 1e-12) ** first_exponent  # the offset keeps the derivatives finite with no predators
    return coefficients[0] * first + coefficients[1] * predators[1] + coefficients[2] * predators[2]
