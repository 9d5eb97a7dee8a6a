"""The Hessian of a year's catches and surveys in its state, from its structure.

Differentiation takes a direction for each state through every cell, and costs five times as much. It is what the tests
compare this with, and what serves where there is an index of biomass or an unstructured correlation.

A cell expects x = log N + h(F, M) of its own age, or, for a plus group, the log of a sum of those. The errors are a
Markov chain, so their precision is banded. The Hessian is those bands, and for each plus group a part of rank two.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.correlated import shifted
from bifrost_fit.modelling.protocol import Term


class CellSlopes(NamedTuple):
    """The first and the second derivative, in a cell's own x, of its standardised error and of its log sigma."""

    error: tuple[Array, Array]
    log_sigma: tuple[Array, Array]
    """These are 0 in the cells whose sigma does not count."""


def _bands(term: Term, cells: CellSlopes) -> tuple[Array, list[Array]]:
    """Return the misfit's slope in each cell's x, and the bands of its second derivatives.

    Band k is the second derivative in a cell's x and the x of k places before, for k = 0, 1, …
    """
    errors, (scale, bend) = term.distribution, cells.error
    weight = jnp.where(term.mask, 1 / errors.rest, 0.0)  # type: ignore[attr-defined]
    pull = term.standardised() * weight
    by_error, own, others = pull, weight**2, []
    for back, link in enumerate(errors.links, 1):  # type: ignore[attr-defined]
        by_error -= shifted(link * pull, -back)
        own += shifted((link * weight) ** 2, -back)
        others.append(-link * weight**2 * scale * shifted(scale, back))
    return by_error * scale + cells.log_sigma[0], [own * scale**2 + by_error * bend + cells.log_sigma[1], *others]


def observed_hessian(
    term: Term,
    cells: CellSlopes,
    by_rates: tuple[list[Array], list[list[Array]]],
    plus: np.ndarray,
    shares: Array,
    states: np.ndarray,
) -> Array:
    """Return the Hessian of the misfit of a year's catches and surveys in its state. Arrays are by fleet and age.

    `by_rates` are the first and the second derivatives of x in the rates: log F, and the log of any predation. `plus`
    marks each fleet's plus group, and `shares` are those of its ages in it. `states` says which state each age's log N
    is, and then each age's rates.
    """
    (slope, bands), (first, second), count = _bands(term, cells), by_rates, plus.shape[1]
    plus_slope, plus_own = (jnp.where(plus, x, 0.0).sum(axis=1, keepdims=True) for x in (slope, bands[0]))
    beside = sum((shifted(jnp.where(plus, x, 0.0), -k) for k, x in enumerate(bands[1:], 1)), jnp.zeros_like(shares))
    slope, *bands = (jnp.where(plus, 0.0, x) for x in (slope, *bands))
    slope, bands[0] = slope + plus_slope * shares, (bands[0] + plus_slope * shares) / 2

    kinds = 1 + len(first)
    half = jnp.zeros((kinds, count, kinds, count))
    for back, band in enumerate(bands):
        rows = [band, *(band * x for x in first)]
        parts = [[row, *(row * shifted(x, back) for x in first)] for row in rows]
        if back == 0:
            for one, other in np.ndindex(kinds - 1, kinds - 1):
                parts[1 + one][1 + other] += slope * second[one][other] / 2
        sums = jnp.array([[part.sum(axis=0) for part in row] for row in parts])
        half += sums.transpose(0, 2, 1)[..., None] * np.eye(count, k=-back)[:, None]
    half = half.reshape(kinds * count, kinds * count)
    if plus.any():
        sides = shares, beside + (plus_own - plus_slope) / 2 * shares
        left, right = (jnp.hstack([side, *(side * x for x in first)]) for side in sides)
        half += left.T @ right
    half = states.T @ half @ states
    return half + half.T
