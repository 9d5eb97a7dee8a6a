"""What changes with age: natural mortality, and the share that a survey sees."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def u_shaped_mortality(age: Array, lowest: ArrayLike, rise: ArrayLike, best_age: ArrayLike, oldest: ArrayLike) -> Array:
    """Return the yearly natural mortality at age t, M = a (−t − (tₑ − tₛ) ln(tₑ − t)) + b (Tretyak).

    It is least at the age tₛ, and infinite at tₑ. `rise` is a, `best_age` is tₛ and `oldest` is tₑ. `lowest` is M(tₛ),
    and takes the place of b.
    """
    span = jnp.subtract(oldest, best_age)
    return jnp.add(lowest, rise * (best_age - age - span * jnp.log((oldest - age) / span)))


def catchability_at_age(age: Array, scale: ArrayLike) -> Array:
    """Return 1 − exp(−age / scale), the relative catchability of an age in a survey.

    It is nearly 1 at all ages for a small scale, and proportional to age for a large one.
    """
    return -jnp.expm1(-age / scale)
