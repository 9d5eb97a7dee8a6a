"""The Hessian of a year's catches and surveys in its state, from its structure.

Differentiation takes a direction for each state through every cell, and costs five times as much. It is what the tests
compare this with, and what serves where there is an index of biomass or a variance by size.

A cell expects x = log N + h(F) of its own age, or, for a plus group, the log of a sum of those. The errors are a Markov
chain, so their precision is banded. The Hessian is those bands, and for each plus group a part of rank two.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.correlated import shifted
from bifrost_fit.modelling.protocol import Term


def _bands(term: Term, power: Array) -> tuple[Array, list[Array]]:
    """Return the misfit's slope in each cell's x, and the bands of its second derivatives.

    Band k is the second derivative in a cell's x and the x of k places before, for k = 0, 1, …
    """
    errors = term.distribution
    weight, scale = jnp.where(term.mask, 1 / errors.rest, 0.0), power / errors.sigma  # type: ignore[attr-defined]
    pull = term.standardised() * weight
    slope, own, others = -pull, weight**2, []
    for back, link in enumerate(errors.links, 1):  # type: ignore[attr-defined]
        slope += shifted(link * pull, -back)
        own += shifted((link * weight) ** 2, -back)
        others.append(-link * weight**2 * scale * shifted(scale, back))
    return slope * scale, [own * scale**2, *others]


def observed_hessian(
    term: Term, power: Array, by_f: tuple[Array, Array], plus: np.ndarray, shares: Array, states: np.ndarray
) -> Array:
    """Return the Hessian of the misfit of a year's catches and surveys in its state. Arrays are by fleet and age.

    `by_f` are the first two derivatives of x in log F. `plus` marks each fleet's plus group, and `shares` are those of
    its ages in it. `states` says which state each age's log N is, and then each age's log F.
    """
    (slope, bands), (first, second), count = _bands(term, power), by_f, plus.shape[1]
    plus_slope, plus_own = (jnp.where(plus, x, 0.0).sum(axis=1, keepdims=True) for x in (slope, bands[0]))
    beside = sum((shifted(jnp.where(plus, x, 0.0), -k) for k, x in enumerate(bands[1:], 1)), jnp.zeros_like(shares))
    slope, *bands = (jnp.where(plus, 0.0, x) for x in (slope, *bands))
    slope, bands[0] = slope + plus_slope * shares, (bands[0] + plus_slope * shares) / 2

    half = jnp.zeros((2, count, 2, count))
    for back, band in enumerate(bands):
        earlier, own = shifted(first, back), slope * second / 2 * (back == 0)
        parts = [[band, band * earlier], [band * first, band * first * earlier + own]]
        sums = jnp.array([[part.sum(axis=0) for part in row] for row in parts])
        half += sums.transpose(0, 2, 1)[..., None] * np.eye(count, k=-back)[:, None]
    half = half.reshape(2 * count, 2 * count)
    if plus.any():
        left, right = (jnp.hstack([x, x * first]) for x in (shares, beside + (plus_own - plus_slope) / 2 * shares))
        half += left.T @ right
    half = states.T @ half @ states
    return half + half.T
