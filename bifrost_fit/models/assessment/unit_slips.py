"""The amounts that are so small that they are probably in the wrong unit, as kt would be in place of t.

The yardstick is a usual value and not the least one, since a stock that once collapsed has known very small amounts.
"""

import numpy as np
from numpy.typing import ArrayLike


def least_likely_catch(history: ArrayLike) -> float:
    """Return a hundredth of the last catch above 0. `history` is in the order of the years."""
    catches = np.asarray(history, float)
    return float(catches[catches > 0][-1] / 100)


def least_likely_ssb(history: ArrayLike) -> float:
    """Return a hundredth of the median spawning stock."""
    stocks = np.asarray(history, float)
    return float(np.median(stocks[stocks > 0]) / 100)
