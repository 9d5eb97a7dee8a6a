"""The self-test: simulate data from the fit, refit them, and see whether the known truth comes back."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.objective import Task
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.studies.refits import failed_refits, failure, refit_simulated
from bifrost_fit.studies.result import record

LEAST_COVERAGE = 0.9
LARGE_BIAS = 0.5  # in standard deviations of the estimates


def _findings(summary: pd.DataFrame, count: int) -> list[Notice]:
    """Name what falls short by more than chance explains."""
    notices = []
    for row in summary.itertuples():
        if row.coverage < LEAST_COVERAGE and binom.cdf(round(row.coverage * count), count, 0.95) < 0.01:
            message = f"The 95% interval of {row.parameter} covers the truth in {row.coverage:.1%} of {count} refits."
            notices.append(Notice("low_coverage", f"{message} It is too narrow, or off centre."))
        if abs(row.bias_in_sd) > max(LARGE_BIAS, 3 / np.sqrt(count)):
            message = f"{row.parameter} comes back as {row.mean:.4g} on average, where the truth is {row.truth:.4g}."
            if np.isnan(row.truth):
                message = f"{row.parameter} comes back {row.bias_in_sd:+.1f} standard errors off, on average."
            notices.append(Notice("biased", message))
    return notices


def _of_series(fit: Estimate, *flat: np.ndarray) -> pd.DataFrame:
    """Return the bias and coverage of each derived series.

    `flat` is the estimates, the true values and the standard errors, each with a row for each refit.
    """
    rows, parts = [], [split_series(fit.model, x) for x in flat]
    for name, labels in fit.model.series.items():
        value, truth, se = (part[name][:, labels.known] for part in parts)
        if labels.detail or not (moving := (se > 0) & np.isfinite(truth)).any():
            continue
        value, truth, se = value[moving], truth[moving], se[moving]
        if labels.positive and (value > 0).all():
            value, truth, se = np.log(value), np.log(np.maximum(truth, 1e-300)), se / value
        error = value - truth
        figures = {"bias": error.mean(), "bias_in_sd": (error / se).mean(), "sd": error.std(), "mean_se": se.mean()}
        rows.append({"parameter": name, **figures, "coverage": (np.abs(error) <= Z95 * se).mean()})
    return pd.DataFrame(rows)


def self_test(fit: Estimate, refits: int, seed: int) -> xr.Dataset:
    """Refit data that are simulated from the fit, and report how well its estimates come back.

    The fit's estimates are the truth. Each refit starts where the fit did, and knows nothing of them.
    """
    task = Task.of(fit.parameters, len(fit.model.cells))
    values, errors, series = refit_simulated(fit, task, refits, seed)
    converged, truth = errors.flags.converged, fit._values
    covered = ((errors.lower <= truth) & (truth <= errors.upper)) | (values == truth)
    names = np.array(list(fit.estimates), dtype=object)[task.free]

    def kept(array: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(array[converged][:, task.free], columns=names)

    estimates = kept(values)
    spread, bias = estimates.std(), estimates.mean() - truth[task.free]
    rounding = 1e-6 * np.where(task.scale == 0, truth, task.scale)[task.free]
    summary = pd.DataFrame(
        {
            "truth": pd.Series(truth[task.free], names),
            "mean": estimates.mean(),
            "bias": bias,
            "bias_in_sd": bias / spread.where(spread > rounding),
            "sd": spread,
            "mean_se": kept(errors.se).mean(),
            "coverage": kept(covered).astype(float).mean(),
            "at_bound": kept(np.isnan(errors.se)).astype(float).mean(),
        }
    ).reset_index(names="parameter")
    used = int(converged.sum())
    if series is not None and used:
        summary = pd.concat(
            [summary, _of_series(fit, *(x[converged] for x in (*series, errors.series_se)))], ignore_index=True
        )
    notices = failed_refits(failure(errors.flags), "self-test refits") + (_findings(summary, used) if used else [])
    details = pd.DataFrame(values[:, task.free], columns=names).assign(converged=converged)
    about = (
        f"{refits} data sets were simulated from the estimates and refitted; {used} converged. Coverage is the share "
        "of those whose 95% interval holds the truth. A refit that ends on a bound has no interval, and counts as a "
        "miss unless the truth is that bound. This tests the estimator, not whether the model suits the stocks."
    )
    if series is not None:
        about += (
            " Each data set has new states. A series is judged over all its years, by the logarithm if it is positive."
        )
        if fit.model.kernel.keeps_states:
            about += " The fishing mortalities are not drawn anew: each data set takes one draw of those of the fit."
    title = "Self-test on simulated refits"
    return record(fit, "self_test", title, about, summary, details, notices, seed=seed, refits=refits, converged=used)
