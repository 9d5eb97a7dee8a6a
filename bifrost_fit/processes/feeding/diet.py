"""How much a predator needs, and which prey it chooses (Hagen and Schweder, 2005). Prey are the first axis."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

MONTH_SECONDS = 2_592_000


def energy_need(power: ArrayLike, biomass: ArrayLike) -> Array:
    """Return E = η B s, the joules needed in a month of 30 days at η W/kg by a biomass of B kg (equation 10)."""
    return jnp.multiply(power, biomass) * MONTH_SECONDS


def meal(energy: Array, shares: Array, content: Array, other_content: ArrayLike) -> Array:
    """Return the kg of each prey that give `energy` joules, together with other food. Contents are in kJ/g.

    `shares` are by weight, and other food makes up the rest.
    """
    mean = (shares * content).sum(axis=0) + (1 - shares.sum(axis=0)) * other_content
    return shares * energy / (1e6 * mean)


def diet_shares(density: Array, constant: ArrayLike, linear: ArrayLike, log: ArrayLike, other: ArrayLike) -> Array:
    """Return each prey's share of the diet, exp(θ) / (exp(other) + Σ exp(θ)) (equations 11 to 14).

    Here θ = constant + linear B + log · ln B. A prey whose density B is 0 or less is not eaten.
    """
    present = density > 0
    score = constant + linear * density + log * jnp.log(jnp.where(present, density, 1.0)) - other
    score = jnp.where(present, score, -jnp.inf)
    top = jnp.maximum(score.max(axis=0), 0.0)
    weight = jnp.exp(score - top)
    return weight / (jnp.exp(-top) + weight.sum(axis=0))


def small_enough(prey: ArrayLike, predator: ArrayLike, ratio: ArrayLike) -> Array:
    """Return whether the predator is at least `ratio` times as long as the prey (equation 15)."""
    return jnp.divide(predator, prey) >= ratio


def bell_suitability(
    prey: ArrayLike, predator: ArrayLike, best: ArrayLike, large_width: ArrayLike, small_width: ArrayLike
) -> Array:
    """Return exp(−(ln(L / l) − best)² / width), the suitability of prey of length l for a predator of length L.

    There is one width for prey above the best size, and one for prey below it (equation 16).
    """
    gap = jnp.log(jnp.divide(predator, prey)) - best
    return jnp.exp(-(gap**2) / jnp.where(gap <= 0, large_width, small_width))
