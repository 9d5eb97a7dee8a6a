"""A year with all its catch taken at midsummer (Pope, 1972), forwards and backwards. Ages are the first axis."""

import jax.numpy as jnp
from jax import Array

from bifrost_fit.processes.life.mortality import deaths


def midyear_catch(number: Array, f: Array, m: Array) -> Array:
    """Return the number caught at midsummer, N exp(−M/2) (1 − exp(−F)). F = 0 gives exactly 0.

    This catch leaves N exp(−F − M) at the end of the year.
    """
    return deaths(number * jnp.exp(-m / 2), f)


def survivors_behind(number: Array, catch: Array, m: Array) -> Array:
    """Undo `aged`: return last year's survivors by their age then, from today's numbers and last year's catch and M.

    The plus group came from the two oldest ages. They are taken to have had the same F, and both need a catch.
    """
    weight = catch[-2:] * jnp.exp(-m[-2:] / 2)
    return jnp.concatenate([number[1:-1], number[-1] * weight / weight.sum(axis=0)])


def number_before(survivors: Array, catch: Array, m: Array) -> Array:
    """Return the number on 1 January, S exp(M) + C exp(M/2), from the year's survivors S and its catch C."""
    return survivors * jnp.exp(m) + catch * jnp.exp(m / 2)


def f_behind(survivors: Array, catch: Array, m: Array) -> Array:
    """Return the F that took this catch and left these survivors."""
    return jnp.log1p(catch * jnp.exp(-m / 2) / survivors)
