"""Growth by a power law, ds/dt = rate (s / reference)^exponent, for a length or a weight s. NumPy or JAX arrays.

On the *even scale* of a size, that growth is `rate` per step at every size. So a step of any length is exact.
"""

from typing import Any


def even_scale(size: Any, reference: Any, exponent: Any) -> Any:
    """Return a size s on its even scale: reference (s / reference)^k / k, with k = 1 − exponent.

    The exponent must be below 1.
    """
    return reference * (size / reference) ** (1 - exponent) / (1 - exponent)


def plain_size(even: Any, reference: Any, exponent: Any) -> Any:
    """Return the length or weight that a value on the even scale stands for. This is the inverse of `even_scale`."""
    return reference * (even * ((1 - exponent) / reference)) ** (1 / (1 - exponent))
