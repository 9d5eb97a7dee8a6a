"""The 95% interval of a derived series. Every table, plot and sentence takes it from here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.modelling.protocol import Series

WIDEST = 3.0
"""This is the largest standard error of a logarithm that is used as it is for the upper end of an interval."""


def with_intervals(history: pd.DataFrame, series: Mapping[str, Series]) -> pd.DataFrame:
    """Return a history with the columns lower and upper.

    For a positive quantity the interval is symmetric in the logarithm, as in SAM: value × exp(±1.96 se / value). For
    any other it is value ± 1.96 se. A positive value that is all but 0 would have no upper end, so beyond `WIDEST` that
    end stays at the same multiple of the error.
    """
    value, se = (history[name].to_numpy(float) for name in ("value", "se"))
    positive = history["quantity"].isin([name for name, labels in series.items() if labels.positive]).to_numpy()
    positive = positive & (value >= 0)
    with np.errstate(over="ignore"):
        relative = se / np.maximum(value, 1e-300)
        lower = value * np.exp(-Z95 * relative)
        upper = np.maximum(value, se / WIDEST) * np.exp(Z95 * np.minimum(relative, WIDEST))
    return history.assign(
        lower=np.where(positive, lower, value - Z95 * se), upper=np.where(positive, upper, value + Z95 * se)
    )
