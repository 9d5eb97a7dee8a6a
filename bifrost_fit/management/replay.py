"""The replay check: a projection runs freely from the first year under the historic fishing, beside history."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import UNLIKE_HISTORY, Notice
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.protocol import ReplayData
from bifrost_fit.management.rules import AsFished
from bifrost_fit.management.running import outcomes
from bifrost_fit.management.settings import Settings

REPLICATES = 200
FALSE_ALARMS = 0.05
"""The chance that a right model has any statistic out of range, were they normal on each side of their medians."""
TOLERANCES = {"level": np.log(1.25), "spread": np.log(1.5), "autocorrelation": 0.25}
"""Smaller differences pass, however sure they are. The first two are of logarithms."""
FEWEST_YEARS = 10


class Replay(NamedTuple):
    """History beside the runs."""

    summary: pd.DataFrame
    details: pd.DataFrame
    notices: list[Notice]

    def verdicts(self) -> dict[str, str]:
        """By stock."""
        passed = self.summary["passed"].groupby(self.summary["quantity"].str.partition("_")[0]).all()
        return passed.map({True: "passed", False: "failed"}).to_dict()


def _statistics(values: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """Over the years, which are the last axis. The level is the mean of a yield, and the median of a stock."""
    mean, tiny = values.mean(axis=-1), 1e-300
    off = values - mean[..., None]
    return {
        "level": mean if name.endswith("_yield") else np.median(values, axis=-1),
        "spread": values.std(axis=-1) / (mean + tiny),
        "autocorrelation": (off[..., 1:] * off[..., :-1]).sum(axis=-1) / ((off**2).sum(axis=-1) + tiny),
    }


def free_runs(past: ReplayData, seed: int = 0) -> dict[str, np.ndarray]:
    """Every quantity by replicate and year, at the estimates."""
    projector, history = past
    start, count = int(history.index[0]) - 1, len(history)
    settings = Settings(
        replicates=REPLICATES, keep=REPLICATES, chunk=10, block=1, years=count, discard=0, seed=seed, start=start
    )
    effort = history[[f"{stock}_effort" for stock in projector.fisheries]].to_numpy()
    plan = make_plan(projector, AsFished(), None, settings)._replace(effort=effort)
    paths = np.concatenate([one.paths for one in sorted(outcomes(plan), key=lambda one: one.replicates.start)])[:, :, 0]
    return dict(zip(projector.quantities, np.moveaxis(paths, 1, 0), strict=True))


def _judged(seen: np.ndarray, drawn: np.ndarray, statistic: str, tests: int) -> tuple[Any, ...]:
    """The runs' median, the range that history should lie in, and whether it does or the gap is too small to matter."""
    logged = statistic != "autocorrelation"
    seen, drawn = (np.log(x + 1e-9) if logged else x for x in (seen, drawn))
    low, median, high = np.quantile(drawn, [0.1, 0.5, 0.9])
    reach = NormalDist().inv_cdf(FALSE_ALARMS / tests / 2) / NormalDist().inv_cdf(0.1)
    shown = median + reach * (np.array([median, low, high]) - median)
    passed = bool(shown[1] <= seen <= shown[2] or abs(median - seen) <= TOLERANCES[statistic])
    return *(np.exp(shown) if logged else shown.clip(-1, 1)), passed


def replay(past: ReplayData, seed: int = 0) -> Replay:
    """Set every column of the history beside the runs."""
    runs, history = free_runs(past, seed), past.history.loc[:, ~past.history.columns.str.endswith("_effort")]
    # A fleet chose its share in view of the stock that it had, which no run has. That steadied its catch.
    chosen = [f"{stock}_yield" for stock, fishery in past.projector.fisheries.items() if fishery.control == "catch"]
    rows, parts, tests = [], [], 3 * history.shape[1] - 2 * len(chosen)
    for name, seen in history.items():
        drawn, label = runs[str(name)], past.projector.quantities[str(name)]
        for statistic, theirs in _statistics(seen.to_numpy(), str(name)).items():
            *figures, passed = _judged(theirs, _statistics(drawn, str(name))[statistic], statistic, tests)
            rows.append((name, statistic, float(theirs), *figures, passed or (name in chosen and statistic != "level")))
        band = dict(zip(("lower", "median", "upper"), np.quantile(drawn, [0.05, 0.5, 0.95], axis=0), strict=True))
        columns = {"quantity": name, "year": history.index, "history": seen.to_numpy(), **band, "example": drawn[0]}
        parts.append(pd.DataFrame(columns | label._asdict()))
    summary = pd.DataFrame(rows, columns=["quantity", "statistic", "history", "runs", "lower", "upper", "passed"])
    misses = [
        f"the {row.statistic} of {row.quantity} is {row.runs:.2g}, where history has {row.history:.2g}"
        for row in summary[~summary["passed"]].itertuples()
    ]
    message = f"Under the historic fishing this projection does not give back history: {'; '.join(misses)}."
    notices = [Notice(UNLIKE_HISTORY, f"{message} Do not take its results as forecasts.")] * bool(misses)
    return Replay(summary, pd.concat(parts, ignore_index=True), notices)
