"""Warns when a model misses surveys by more than their own stated errors allow."""

import numpy as np
import scipy  # its parts load when they are first used

from bifrost_fit.core.errors import Notice

SIGNIFICANT = 0.01


def survey_misfit(
    surveys: str, year: np.ndarray, observed: np.ndarray, fitted: np.ndarray, residual: np.ndarray
) -> list[Notice]:
    """Warn if the residuals, in standard deviations, fail a χ² test.

    Where a step between two years explains most of the misfit, the warning names its year. No degrees of freedom are
    taken off, which suits a model with a prior on each parameter.
    """
    count, squares = len(residual), float(np.square(residual).sum())
    if not scipy.special.chdtrc(count, squares) < SIGNIFICANT:
        return []
    message = (
        f"The model does not fit the {surveys}: χ² is {squares:.1f} for {count} surveys, and the residuals are "
        f"{np.sqrt(squares / count):.1f} times as large as the surveys' errors allow. "
    )
    left = {
        last: sum(side.sum() * residual[side].var() for side in (year <= last, year > last))
        for last in np.unique(year)[:-1]
    }
    if left and left[last := min(left, key=left.__getitem__)] < count * residual.var() / 2 and fitted.all():
        before, after = (observed[side].sum() / fitted[side].sum() for side in (year <= last, year > last))
        message += (
            f"It misses a {'drop' if after < before else 'rise'} after {last}: the counts are {before:.0%} of the "
            f"fitted values until then, and {after:.0%} later. "
        )
    return [Notice("poor_fit", f"{message}The standard errors leave this out, and are too small.")]
