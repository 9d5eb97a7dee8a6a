"""The replay check: a projection runs freely from the first year under the historic fishing, beside history.

If the model is right, history is one more run. So the check is a Monte Carlo test with a global envelope (Myllymäki and
others, 2017): its ranges are made just wide enough that 5% of the runs themselves would fail in any statistic.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bifrost_fit.core.display import amount
from bifrost_fit.core.errors import UNLIKE_HISTORY, Notice
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.protocol import ReplayData
from bifrost_fit.management.rules import AsFished
from bifrost_fit.management.running import outcomes
from bifrost_fit.management.settings import Settings

REPLICATES = 400
FALSE_ALARMS = 0.05
FEWEST_YEARS = 10
_TAILS = 0.025, 0.975
"""A statistic is measured in units of the distance from the runs' median to these quantiles."""
_ROUNDING = 1e-6
_OF_A_CATCH = ("level",)
"""Quotas steady a catch: history's F rose when its own stock fell. No run has that stock, so its catch varies more.

In simulations of a known model, the peak and the autocorrelation of the catch each doubled the false alarms.
"""


class Replay(NamedTuple):
    """History beside the runs."""

    summary: pd.DataFrame
    details: pd.DataFrame
    notices: list[Notice]

    def verdicts(self) -> dict[str, str]:
        """Return "passed" or "failed" for each stock that has a history."""
        return self.summary.groupby("stock")["passed"].all().map({True: "passed", False: "failed"}).to_dict()


def _statistics(values: Float[np.ndarray, "*run year"], kind: str) -> dict[str, np.ndarray]:
    """Return the statistics of a series. Its level is the mean of a yield, and the median of a stock."""
    mean, tiny = values.mean(axis=-1), 1e-300
    off = values - mean[..., None]
    return {
        "level": mean if kind == "yield" else np.median(values, axis=-1),
        "spread": values.std(axis=-1) / (mean + tiny),
        "autocorrelation": (off[..., 1:] * off[..., :-1]).sum(axis=-1) / ((off**2).sum(axis=-1) + tiny),
        "peak": values.max(axis=-1),
    }


def free_runs(past: ReplayData, seed: int = 0, replicates: int = REPLICATES) -> dict[str, np.ndarray]:
    """Return every quantity by replicate and year, at the estimates."""
    projector, history = past.projector, past.history
    start = int(history.index[0]) - getattr(projector, "years_to_results", 1)
    settings = Settings(
        replicates=replicates, keep=replicates, chunk=10, block=1, years=len(history), discard=0, seed=seed, start=start
    )
    effort = history[[name_for(stock, "effort") for stock in projector.fisheries]].to_numpy()
    plan = make_plan(projector, AsFished(), None, settings)._replace(effort=effort)
    paths = np.concatenate([one.paths for one in sorted(outcomes(plan), key=lambda one: one.replicates.start)])[:, :, 0]
    return dict(zip(plan.quantities, np.moveaxis(paths, 1, 0), strict=True))


def _compared(past: ReplayData, runs: dict[str, np.ndarray]) -> Iterator[tuple[str, str, str, float, np.ndarray]]:
    """Yield the stock, the quantity and the name of each statistic that is judged; history's value; and the runs'."""
    for stock in past.projector.fisheries:
        for kind in ("biomass", "ssb", "yield"):
            if (name := name_for(stock, kind)) not in past.history:
                continue
            seen, drawn = _statistics(past.history[name].to_numpy(), kind), _statistics(runs[name], kind)
            for statistic in _OF_A_CATCH if kind == "yield" else seen:
                yield stock, name, statistic, float(seen[statistic]), drawn[statistic]


def envelope(drawn: Float[np.ndarray, "statistic run"]) -> Float[np.ndarray, "3 statistic"]:
    """Return the median of each statistic, and ranges that all but `FALSE_ALARMS` of the runs stay wholly inside."""
    low, median, high = np.quantile(drawn, [_TAILS[0], 0.5, _TAILS[1]], axis=1, keepdims=True)
    below, above = np.maximum(median - low, _ROUNDING), np.maximum(high - median, _ROUNDING)
    furthest = np.maximum((median - drawn) / below, (drawn - median) / above).max(axis=0)
    reach = max(np.quantile(furthest, 1 - FALSE_ALARMS, method="higher"), 1.0)
    return np.hstack([median, median - reach * below, median + reach * above]).T


def judged(past: ReplayData, runs: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return one row for each statistic. Correlations are compared on Fisher's scale, and the rest as logarithms."""
    stocks, names, statistics, seen, drawn = zip(*_compared(past, runs), strict=True)
    is_correlation = np.array(statistics)[:, None] == "autocorrelation"
    values = np.column_stack([seen, drawn])
    least = 1e-9 * np.abs(values).max(axis=1, keepdims=True) + 1e-300
    scaled = np.where(is_correlation, np.arctanh(values.clip(-0.999, 0.999)), np.log(np.maximum(values, least)))
    ranges = envelope(scaled[:, 1:])
    median, lower, upper = np.where(is_correlation.T, np.tanh(ranges), np.exp(ranges))
    columns = {"quantity": names, "statistic": statistics, "history": seen, "runs": median}
    passed = (ranges[1] <= scaled[:, 0]) & (scaled[:, 0] <= ranges[2])
    return pd.DataFrame(columns | {"lower": lower, "upper": upper, "passed": passed, "stock": stocks})


def replay(past: ReplayData, seed: int = 0) -> Replay:
    """Set the history beside the runs."""
    runs = free_runs(past, seed)
    summary, parts = judged(past, runs), []
    for name in summary["quantity"].unique():
        label, years = past.projector.quantities[name], past.history.index
        band = dict(zip(("lower", "median", "upper"), np.quantile(runs[name], [0.05, 0.5, 0.95], axis=0), strict=True))
        columns = {"quantity": name, "year": years, "history": past.history[name].to_numpy(), **band}
        parts.append(pd.DataFrame(columns | {"example": runs[name][0], "title": label.title, "unit": label.unit}))
    misses = [
        f"the {row.statistic} of {row.quantity} is {amount(row.runs)}, where history has {amount(row.history)}"
        for row in summary[~summary["passed"]].itertuples()
    ]
    notices = []
    if misses:
        message = f"Under the historic fishing this projection does not give back history: {'; '.join(misses)}."
        notices.append(Notice(UNLIKE_HISTORY, f"{message} Do not take its results as forecasts."))
    return Replay(summary, pd.concat(parts, ignore_index=True), notices)
