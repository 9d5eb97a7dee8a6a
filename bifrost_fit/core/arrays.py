"""Types for the arrays that records hold both on the host, as NumPy's, and inside compiled programs, as JAX's."""

from typing import TypeAlias

import numpy as np
from jax import Array

AnyArray: TypeAlias = Array | np.ndarray
"""Give it a shape with jaxtyping, as in ``Float[AnyArray, "year age"]``."""
