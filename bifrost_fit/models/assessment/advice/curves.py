"""Curves of stock and recruits, fitted to bootstrap samples of the year classes. Each sample keeps its best curve.

The errors are lognormal, and each curve is a level times a shape with one parameter. For a given shape the best level
is a mean, so one product of matrices fits all samples on a fine grid of shapes. All the curves have as many parameters,
so the best by AIC is the one with the least squares.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float, Int

Curve = Literal["ricker", "beverton_holt", "hockey_stick"]
CURVES: tuple[Curve, ...] = get_args(Curve)
_GRID = 600


def log_shape(kind: Any, ssb: Any, size: Any, xp: Any = np) -> Any:
    """Return the logarithm of a curve with the level 1. `kind` is its place in `CURVES`.

    `size` is the spawning stock at the top of a Ricker curve, at half of a Beverton–Holt, or at a hockey stick's break.
    """
    share = ssb / size
    is_ricker, is_beverton_holt = kind == CURVES.index("ricker"), kind == CURVES.index("beverton_holt")
    levelling = xp.where(is_beverton_holt, 1 + share, xp.maximum(share, 1.0))
    return xp.log(share / xp.where(is_ricker, 1.0, levelling)) - xp.where(is_ricker, share, 0.0)


class Curves(NamedTuple):
    """One fitted curve for each sample."""

    kind: Int[np.ndarray, "*sample"]
    log_level: Float[np.ndarray, "*sample"]
    size: Float[np.ndarray, "*sample"]
    sigma: Float[np.ndarray, "*sample"]
    autocorrelation: Float[np.ndarray, "*sample"]
    """That of the residuals of all the year classes, in their order."""

    def log_recruits(self, ssb: Any, xp: Any = np) -> Any:
        """Return the median of log recruits."""
        return self.log_level + log_shape(self.kind, ssb, self.size, xp)


def _sizes(curve: Curve, ssb: np.ndarray) -> np.ndarray:
    """Return the sizes to try, from the largest. The data say nothing of a break outside their spawning stocks."""
    if curve == "hockey_stick":
        return np.unique(np.append(np.geomspace(ssb.min(), ssb.max(), _GRID), ssb))[::-1]
    return np.geomspace(1e3 * ssb.max(), ssb.min() / (1e3 if curve == "beverton_holt" else 10), 3 * _GRID)


def fitted(curves: Sequence[Curve], ssb: np.ndarray, recruits: np.ndarray, counts: np.ndarray) -> Curves:
    """Return the best of these curves for each sample. `counts` has how often a sample holds each year class."""
    to_try = [_sizes(curve, ssb) for curve in curves]
    kinds, sizes = np.repeat([CURVES.index(curve) for curve in curves], [*map(len, to_try)]), np.concatenate(to_try)
    levels = np.log(recruits) - log_shape(kinds[:, None], ssb, sizes[:, None])
    centre = levels.mean(axis=1)
    levels, shares = levels - centre[:, None], counts / counts.sum(axis=1, keepdims=True)
    means = shares @ levels.T
    variances = shares @ (levels**2).T - means**2
    # Any break below a sample's lowest spawning stock fits it as well. The highest of those is the cautious one.
    best = np.argmax(variances <= variances.min(axis=1, keepdims=True) + 1e-12, axis=1)
    samples, residuals = np.arange(len(counts)), levels[best]
    earlier, later = (x - x.mean(axis=1, keepdims=True) for x in (residuals[:, :-1], residuals[:, 1:]))
    lagged = (earlier * later).sum(axis=1) / (np.sqrt((earlier**2).sum(axis=1) * (later**2).sum(axis=1)) + 1e-300)
    sigma = np.sqrt(np.maximum(variances[samples, best], 0.0))
    return Curves(kinds[best], centre[best] + means[samples, best], sizes[best], sigma, lagged.clip(-0.99, 0.99))


def bootstrapped(
    curves: Sequence[Curve], ssb: np.ndarray, recruits: np.ndarray, samples: int, random: np.random.Generator
) -> Curves:
    """Return the best curve of each of so many samples, which are drawn with replacement."""
    counts = random.multinomial(len(ssb), np.full(len(ssb), 1 / len(ssb)), samples)
    parts = [fitted(curves, ssb, recruits, some) for some in np.array_split(counts, -(-samples // 1000))]
    return Curves(*map(np.concatenate, zip(*parts, strict=True)))
