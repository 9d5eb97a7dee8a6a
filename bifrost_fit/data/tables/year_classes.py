"""Whether a survey and the catch agree on which year classes are strong.

A survey whose years or ages are off by one looks sound in every cell. Only its year classes give it away.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.data.tables.neighbours import median

SHIFTS = (-2, -1, 1, 2)
FEWEST_YEAR_CLASSES = 8
LEAST_CORRELATION = 0.7
LEAST_EVIDENCE = 3.5
"""Standard errors between the correlation with the shift and that without, on Fisher's scale."""


class Shift(NamedTuple):
    """How many years the survey's year classes come after the catch's, and the correlation without and with that."""

    years: int
    as_given: float
    shifted: float


def strengths(logs: pd.DataFrame) -> pd.Series:
    """Return by year class how much stronger it is than the one before, from log numbers by year and age.

    With several ages, the two are compared within each year, so that a change of effort or of weather drops out.
    """
    years, ages = np.arange(logs.index.min(), logs.index.max() + 1), logs.columns.to_numpy()
    values = logs.reindex(years).to_numpy()
    if len(ages) < 3:
        changes, born = np.diff(values, axis=0), years[1:, None] - ages
    else:  # the oldest age may be a plus group
        changes, born = values[:, :-2] - values[:, 1:-1], years[:, None] - ages[:-2]
    changes = changes - median(changes, 0)
    return pd.Series(changes.ravel()).groupby(born.ravel()).mean().dropna()


def _correlation(one: pd.Series, other: pd.Series) -> tuple[float, int]:
    """Return it for the year classes that both have, and their number."""
    shared = one.index.intersection(other.index)
    if len(shared) < FEWEST_YEAR_CLASSES or min(one[shared].std(), other[shared].std()) < 1e-9:
        return np.nan, len(shared)
    return float(np.corrcoef(one[shared], other[shared])[0, 1].clip(-0.999, 0.999)), len(shared)


def shift_between(in_catch: pd.Series, in_survey: pd.Series) -> Shift | None:
    """Return the shift that makes two sets of `strengths` agree far better than they do; or None."""
    as_given = _correlation(in_catch, in_survey)[0]
    for years in SHIFTS:
        shifted, count = _correlation(in_catch.set_axis(in_catch.index + years), in_survey)
        evidence = (np.arctanh(shifted) - np.arctanh(as_given)) * np.sqrt(max(count - 3, 0) / 2)
        if shifted > LEAST_CORRELATION and evidence > LEAST_EVIDENCE:
            return Shift(years, as_given, shifted)
    return None
