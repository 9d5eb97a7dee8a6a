"""Years and cells that stand apart from their neighbours.

The values are logarithms, in a frame with a row for each year and a column for each age. A year is never judged by the
extremes of all history: in a stock that has collapsed and recovered, they would hide a slip of any size.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

SHORT_RUN = 2
"""A run of so many years is judged by the jumps at its ends alone. A longer one must also lie apart as a whole."""
NEAREST = 4
"""A cell is compared with its age in so many other years."""


class Apart(NamedTuple):
    """Some years, and the factor between them and the years around them."""

    years: np.ndarray
    factor: float


def by_year_and_age(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return a column of a long table with a row for each year, and a column for each age."""
    (years, rows), (ages, columns) = (np.unique(frame[key], return_inverse=True) for key in ("year", "age"))
    values = np.full((len(years), len(ages)), np.nan)
    values[rows, columns] = frame[column]
    return pd.DataFrame(values, years, ages)


def logarithms(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return those of a column by year and age. Zeros are blank, and a year with no other value has no row."""
    return np.log(by_year_and_age(frame[frame[column] > 0], column))


def median(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the median of the values that are not blank, and a blank where there are none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis)


def levels(logs: pd.DataFrame) -> np.ndarray:
    """Return how far each year lies above the usual values of its ages."""
    values = logs.to_numpy()
    return median(values - median(values, 0), 1)


def jumps(logs: pd.DataFrame, explained: Callable[[int, int, int], float] | None = None) -> np.ndarray:
    """Return the change from each year to the next that has values: the median over the ages that both have.

    ``explained(age, year, later_year)`` is the part of one age's change that its two year classes account for. A jump
    counts only as far as it stands both with and without that part.
    """
    years, changes = logs.index.to_numpy(), np.diff(logs.to_numpy(), axis=0)
    found = median(changes, 1)
    found = np.where(np.isnan(found), np.diff(levels(logs)), found)
    if explained is None:
        return found
    for row in np.flatnonzero(np.abs(found) > np.log(10)):  # a smaller jump is never reported
        by_cohorts = np.array([explained(age, years[row], years[row + 1]) for age in logs.columns])
        left = median(changes[row] - by_cohorts)
        if np.isfinite(left):
            found[row] = np.clip(left, min(found[row], 0), max(found[row], 0))
    return found


def runs_apart(logs: pd.DataFrame, steps: np.ndarray, factor: float) -> list[Apart]:
    """Return the runs of years that jumps have put more than `factor` away from most other years.

    `steps` are the `jumps`. A change of unit that lasts is one jump, and a slip in one year is a jump there and back.
    """
    limit = np.log(factor)
    sudden = np.where(np.abs(steps) > 0.75 * limit, steps, 0.0)
    if not sudden.any():
        return []
    offsets, run_of = np.append(0.0, np.cumsum(sudden)), np.append(0, np.cumsum(sudden != 0))
    company = (np.abs(offsets[:, None] - offsets) < limit / 2).sum(axis=1)
    offsets = offsets - offsets[company.argmax()]  # in a tie, the first year is the usual one
    level = levels(logs)
    level = level - np.median(level[np.abs(offsets) < limit / 2])
    found = []
    for run in np.unique(run_of):
        inside = run_of == run
        offset = offsets[inside][0]
        # A fishery that closed by degrees and reopened at once has jumped, but only back to its usual level.
        apart_as_a_whole = np.sign(offset) * np.median(level[inside]) > limit / 2
        if abs(offset) > limit and (inside.sum() <= SHORT_RUN or apart_as_a_whole):
            found.append(Apart(logs.index.to_numpy()[inside], float(np.exp(np.clip(offset, -200, 200)))))
    return found


def around(values: pd.DataFrame) -> pd.DataFrame:
    """Return for each cell the median of its age in the nearest other years."""
    count = len(values)
    if count < 2:
        return values * np.nan
    distance = np.abs(np.subtract.outer(*[values.index.to_numpy()] * 2))
    nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : min(NEAREST + 1, count)]
    return pd.DataFrame(median(values.to_numpy()[nearest], 1), values.index, values.columns)
