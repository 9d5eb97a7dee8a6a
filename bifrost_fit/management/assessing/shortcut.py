"""The errors of refitted assessments, and a shortcut that draws such errors in place of refitting.

There are two, both on the log scale and against the forecast of a manager who knows the truth: that of the spawning
stock in the year of the quota, and that of the catch at the rule's F. The shortcut takes each as a first-order
autoregression about its mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.management.assessing.assessor import FAILED, RETRIED

KINDS = ("ssb", "catch")
_RANGES = {"bias": (-2.0, 2.0), "sd": (0.0, 2.0), "autocorrelation": (-0.99, 0.99)}
COLUMNS = {f"{kind}_{name}": span for kind in KINDS for name, span in _RANGES.items()} | {"correlation": (-1.0, 1.0)}


class Refits(NamedTuple):
    """What became of the refits of some replicates."""

    outcomes: Int[np.ndarray, "replicate stock rule year"]
    """`CONVERGED`, `RETRIED` or `FAILED`; and −1 where nothing was refitted."""
    evaluations: Int[np.ndarray, "replicate stock rule year"]
    log_errors: Float[np.ndarray, "replicate stock rule year 2"]


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Return the correlation of deviations that are centred already. It is 0 where they do not vary."""
    known = np.isfinite(one) & np.isfinite(other)
    size = np.sqrt((one[known] ** 2).sum() * (other[known] ** 2).sum())
    return float(np.clip(one[known] @ other[known] / size, -0.99, 0.99)) if size > 0 else 0.0


def _of_errors(log_errors: Float[np.ndarray, "replicate year 2"]) -> dict[str, float]:
    found, deviations = dict[str, float](), []
    for kind, errors in zip(KINDS, np.moveaxis(log_errors, -1, 0), strict=True):
        known = errors[np.isfinite(errors)]  # a stock that is gone has no ratio
        bias, sd = (known.mean(), known.std()) if known.size else (np.nan, np.nan)
        deviations.append(errors - bias)
        lagged = _correlation(deviations[-1][:, 1:], deviations[-1][:, :-1])
        found |= {f"{kind}_bias": bias, f"{kind}_sd": sd, f"{kind}_autocorrelation": lagged}
    return found | {"correlation": _correlation(*deviations)}


def refit_table(refits: Refits, stocks: Sequence[str]) -> pd.DataFrame:
    """Return a row for each rule and stock that was refitted."""
    rows = []
    for rule, at in np.ndindex(refits.outcomes.shape[2], len(stocks)):
        outcomes, evaluations, log_errors = (values[:, at, rule] for values in refits)
        if (outcomes >= 0).all():
            counts = {
                "refits": outcomes.size,
                "retried": (outcomes == RETRIED).sum(),
                "failed": (outcomes == FAILED).sum(),
            }
            row = {"rule": rule, "stock": stocks[at], **counts, "evaluations": evaluations.mean()}
            rows.append(row | _of_errors(log_errors))
    return pd.DataFrame(rows)


class Shortcut(NamedTuple):
    """The errors of each stock. The last axis is that of `KINDS`."""

    bias: Float[np.ndarray, "stock 2"]
    sd: Float[np.ndarray, "stock 2"]
    autocorrelation: Float[np.ndarray, "stock 2"]
    correlation: Float[np.ndarray, " stock"]

    @classmethod
    def of(cls, table: pd.DataFrame, stocks: Sequence[str], assessed: Sequence[str]) -> "Shortcut":
        """Read a table like `refit_table`. The rows of a stock are averaged, and a stock that has none has no error."""
        if missing := [name for name in ("stock", *COLUMNS) if name not in table]:
            raise InputError(f"assessment: the table lacks {missing[0]}. Start from refits() of a run with refits.")
        if table.empty:
            raise InputError("assessment: the table has no rows. Start from refits() of a run with refits.")
        for stock in set(table["stock"]) - set(assessed):
            raise InputError(f"assessment: {unknown_name('stock that is assessed', stock, assessed)}")
        numbers = table[list(COLUMNS)].apply(pd.to_numeric, errors="coerce")
        for name, (lower, upper) in COLUMNS.items():
            if len(bad := table[name][~numbers[name].between(lower, upper)]):
                raise InputError(f"assessment: {name} is {bad.iloc[0]}. Give a number from {lower:g} to {upper:g}.")
        means = numbers.groupby(table["stock"].to_numpy()).mean().reindex(stocks, fill_value=0.0)
        by_kind = (means[[f"{kind}_{name}" for kind in KINDS]].to_numpy() for name in _RANGES)
        return cls(*by_kind, means["correlation"].to_numpy())  # type: ignore[call-arg, arg-type]

    def drawn(self, years: int, random: np.random.Generator) -> Float[np.ndarray, "year stock 2"]:
        """Return the log errors of one replicate. They are stationary from the first year."""
        normal, kept = random.standard_normal((years, *self.sd.shape)), self.autocorrelation
        fresh = np.sqrt(1 - kept**2)
        # The innovations are so correlated that the errors themselves get the stated correlation.
        links = np.tile(np.clip(self.correlation * (1 - kept.prod(axis=1)) / fresh.prod(axis=1), -1, 1), (years, 1))
        links[0] = self.correlation
        normal[..., 1] = links * normal[..., 0] + np.sqrt(1 - links**2) * normal[..., 1]
        for year in range(1, years):
            normal[year] = kept * normal[year - 1] + fresh * normal[year]
        return self.bias + self.sd * normal
