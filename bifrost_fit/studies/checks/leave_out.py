"""Fits that each leave one likelihood term out: which data carry which parameter, and where they disagree."""

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.batches import solving
from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.validity import runaway, weak_directions
from bifrost_fit.studies.refits import at_minimum, known_series, main_history
from bifrost_fit.studies.result import record

LARGE_SHIFT = 2.0  # in standard errors of the full fit


def _histories(fit: Estimate, series_without: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return the full fit's series with their intervals, under a blank `left_out`; and those of each refit."""
    full = main_history(fit)[["quantity", "year", "value", "lower", "upper", "unit"]]
    tables = {"": full}
    for term, series in series_without.items():
        values = dict(known_series(fit.model, series))
        own = [float(values[key]) for key in zip(full["quantity"], full["year"], strict=True)]
        tables[term] = full.assign(value=own, lower=np.nan, upper=np.nan)
    return pd.concat(tables, names=["left_out"]).reset_index("left_out")


def leave_out(fit: Estimate) -> xr.Dataset:
    """Refit with the weight of each term at 0 in turn. A parameter that is then in a flat direction has no estimate."""
    task, terms = refit_task(fit), sorted(fit.model.cells)
    about = (
        "Fits that each leave out one term. A shift is in standard errors of the full fit, on the working scale. "
        "A parameter that is not determined without a term rests on that term."
    )
    if len(terms) < 2:
        return record(fit, "leave_out", "Leaving one term out", "The model has only one term.", pd.DataFrame())
    tasks = stacks.shared(task._replace(metric=0.1 * np.eye(len(task.free))))._replace(weights=1 - np.eye(len(terms)))
    tasks = tasks._replace(values=np.tile(task.values, (len(terms), 1)))
    solution = solving.solve_many(StaticSpec.of(fit.model), tasks, stacks.shared(fit.model.arrays))
    sd = np.where(fit._active, np.sqrt(np.diag(fit._covariance)), np.nan)
    names = np.array(list(fit.estimates), dtype=object)

    rows, parts, notices = [], [], []
    for k, sound in enumerate(at_minimum(tasks, solution)):
        flat = [index for _, part in weak_directions(solution.at.hessian[k], solution.active[k]) for index in part]
        flat += list(np.flatnonzero(runaway(tasks, solution)[k]))
        status = np.select(
            [np.full(len(names), not sound), np.isin(np.arange(len(names)), flat), solution.bound[k] != 0],
            ["not_converged", "not_determined", "at_bound"],
            default="estimated",
        ).astype(object)
        known = np.isin(status, ["at_bound", "estimated"])
        shift = np.where(known, (task._replace(values=solution.values[k]).start() - task.start()) / sd, np.nan)
        columns = {"term": terms[k], "parameter": names, "estimate": np.where(known, solution.values[k], np.nan)}
        parts.append(pd.DataFrame(columns | {"shift": shift, "status": status})[task.free])
        most = int(np.argmax(np.nan_to_num(np.abs(shift), nan=-1)))
        lost, bounded = (", ".join(names[status == word]) for word in ("not_determined", "at_bound"))
        rows.append((terms[k], bool(sound), "" if np.isnan(shift[most]) else names[most], shift[most], lost, bounded))
        if not sound:
            notices.append(Notice("refits_left_out", f"The fit without the term '{terms[k]}' found no minimum."))
        elif abs(shift[most]) > LARGE_SHIFT:
            message = (
                f"Without the term '{terms[k]}', {names[most]} moves from {task.values[most]:.4g} to "
                f"{solution.values[k, most]:.4g}, or {abs(shift[most]):.1f} standard errors."
            )
            notices.append(Notice("influential_term", message))
    if not any(sound for _, sound, *_ in rows):
        notices.append(Notice("refits_failed", "No fit found a minimum, so this check shows nothing."))
    summary = pd.DataFrame(rows, columns=["left_out", "minimum", "moves_most", "shift", "not_determined", "at_bound"])
    more = {"history": _histories(fit, {terms[k]: solution.at.series[k] for k in np.flatnonzero(summary["minimum"])})}
    return record(fit, "leave_out", "Leaving one term out", about, summary, pd.concat(parts), notices, more=more)
