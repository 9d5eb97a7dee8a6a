"""Tests of the quantile residuals (Dunn and Smyth, 1996), which are independent standard normals if the model holds."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import has_effects, is_plain
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.result import record

SIGNIFICANT = 0.01
_LEAST = 8  # residuals, or pairs of them, for a test
_MOST_FOR_SHAPIRO = 5000


def lag_correlation(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the correlation between residuals of one group in successive years, and its two-sided p-value."""
    yearly = rows.groupby(["group", "year"], as_index=False)["residual"].mean()
    pairs = yearly.merge(yearly.assign(year=yearly["year"] + 1), on=["group", "year"])[["residual_x", "residual_y"]]
    if len(pairs) < _LEAST or not (pairs.std() > 1e-9).all():
        return np.nan, np.nan
    found = stats.pearsonr(pairs["residual_x"], pairs["residual_y"])
    return float(found.statistic), float(found.pvalue)


def _normality(values: np.ndarray) -> float:
    if len(values) < _LEAST or np.ptp(values) < 1e-9:
        return np.nan
    return float((stats.shapiro if len(values) <= _MOST_FOR_SHAPIRO else stats.normaltest)(values).pvalue)


def _too_many_blank(fit: Estimate) -> list[Notice]:
    """Return a warning if too many observations have no residual.

    Placing the first states takes about one observation for each state. More blanks mean that the filter failed.
    """
    rows = fit._residuals
    blank = rows[rows["residual"].isna()]
    if len(blank) <= min(2 * len(getattr(fit.model, "state_names", ())), len(rows) / 2):
        return []
    message = f"{len(blank)} of {len(rows)} observations have no residual, in {spans(blank['year'])}, so the tests say"
    return [
        Notice("residuals_missing", f"{message} little. If a first state is very vague, give it a smaller deviation.")
    ]


def residual_checks(fit: Estimate, kind: str) -> xr.Dataset:
    """Test whether each term's residuals have mean 0, are normal, and are independent from one year to the next."""
    details, rows, notices = fit._residuals[["term", "year", "group", "residual"]].dropna(), [], []
    for term, part in details.groupby("term", sort=False):
        values = part["residual"].to_numpy()
        mean, p_normal = values.mean(), _normality(values)
        p_mean = 2 * stats.norm.sf(abs(mean) * np.sqrt(len(values)))
        correlation, p_correlation = (np.nan, np.nan) if is_plain(fit.model) else lag_correlation(part)
        rows.append((term, len(values), mean, values.std(), p_mean, p_normal, correlation, p_correlation))
        findings = (
            (p_mean, "residuals_biased", f"have a mean of {mean:+.2f}: the model misses the level of these data"),
            (p_normal, "residuals_not_normal", "are not normal: look for outliers, or the wrong distribution"),
            (
                p_correlation,
                "residuals_correlated",
                f"have a correlation of {correlation:+.2f} from year to year. The likelihood takes them as independent"
                + (", so errors and intervals are too narrow" if correlation > 0 else ""),
            ),
        )
        notices += [Notice(code, f"The residuals of '{term}' {text}.") for p, code, text in findings if p < SIGNIFICANT]
    columns = ["term", "observations", "mean", "sd", "p_mean", "p_normal", "lag_1_correlation", "p_correlation"]
    about = (
        "A quantile residual is the normal quantile of an observation's rank in its fitted distribution. If the model "
        f"holds, they are independent with mean 0 and sd 1. A p-value below {SIGNIFICANT:g} gives a warning."
    )
    title = "Quantile residuals"
    if has_effects(fit.model):
        about += " They are taken about one draw of the random effects, since the most likely ones fit too well."
    if has_states(fit.model):
        title = "One-step-ahead residuals"
        about = about.replace("its fitted distribution", "its distribution given all the observations before it")
        if unknown := fit._residuals["residual"].isna().sum():
            about += f" {unknown} early observations have none, since they serve to place the first states."
        notices += _too_many_blank(fit)
    return record(fit, kind, title, about, pd.DataFrame(rows, columns=columns), details, notices)
