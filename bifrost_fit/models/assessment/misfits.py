"""Observations that a fitted assessment cannot reconcile with the other observations of their year classes.

The tables are checked before any fit, against neighbouring years. The fit knows more: its fitted value for a cell rests
on every other age of that year class. So a great year class is fitted closely, and a slip is not.
"""

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import DATA, SUSPECT, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.models.assessment.options import CATCH

DEVIATIONS = 8
"""Every finding is at least so many robust standard deviations out; one slip would inflate the fitted deviation.
Surveys have heavy tails: the index of young herring in the Barents Sea is seven below its fit in 2021."""
SUSPECT_YEAR, ODD_YEAR, SUSPECT_CELL = 30, 5, 100
"""The least factors between observed and fitted: for the median of a fleet's ages in a year, and for one age."""
LEAP_IN_CATCH, LEAP_IN_F = 4, 1.5
FEWEST_YEARS = 8
_MAD_TO_SD = 1.4826


def _beyond_the_scatter(log_ratios: pd.Series) -> pd.Series:
    """Return the log ratios less their median where they lie far out, and 0 elsewhere."""
    centred = log_ratios - log_ratios.median()
    far = centred.abs() > DEVIATIONS * _MAD_TO_SD * centred.abs().median()
    return centred.where(far & (len(centred) >= FEWEST_YEARS), 0.0)


def _times(log_ratios: pd.Series) -> str:
    worst = log_ratios.iloc[log_ratios.abs().argmax()]
    return (
        f"{'up to ' if len(log_ratios) > 1 else ''}{np.exp(abs(worst)):.0f} times {'above' if worst > 0 else 'below'}"
    )


def misfit_notices(residuals: pd.DataFrame, fleet_names: dict[str, str]) -> list[Notice]:
    """Return a warning for each fleet that has such years or cells. `fleet_names` are by term."""
    notices = []
    known = residuals[residuals["fitted"].between(1e-100, 1e100)]
    for term, rows in known.assign(log_ratio=np.log(known["observed"] / known["fitted"])).groupby("term", sort=False):
        by_year = _beyond_the_scatter(rows.groupby("year")["log_ratio"].median())
        by_cell = rows.groupby("group")["log_ratio"].transform(_beyond_the_scatter)
        years = by_year[by_year.abs() > np.log(ODD_YEAR)]
        cells = rows[(by_cell.abs() > np.log(SUSPECT_CELL)) & ~rows["year"].isin(years.index)]
        lead, remedy = f"The fleet {fleet_names[str(term)]} is", "Check it. If it is not to be believed, write -1."
        if len(years):
            # A survey can have a bad year, and a fishery a short one. No fleet lands five times what the stock gave.
            beyond_belief = years.abs().max() > np.log(SUSPECT_YEAR) or (term == CATCH and years.max() > 0)
            code = SUSPECT if beyond_belief else DATA
            message = f"{lead} {_times(years)} what the other data give for {spans(years.index)}. {remedy}"
            notices.append(Notice(code, message))
        if len(cells):
            places = "; ".join(f"{row.group} in {row.year}".strip() for row in cells.head(5).itertuples())
            message = f"{lead} {_times(cells['log_ratio'])} what the other data give for {places}. {remedy}"
            notices.append(Notice(SUSPECT, message))
    return notices


def leaps_in_catch(years: np.ndarray, fbar: np.ndarray, catch: np.ndarray) -> list[Notice]:
    """Return a warning if a year's catch leaps above its neighbours', and only an F beyond all others can give it.

    The fit follows such a fishery, so its residuals are small. One that reopens leaps too, but to a usual F.
    """
    year = int(np.argmax(fbar))
    neighbours = [other for other in (year - 1, year + 1) if 0 <= other < len(years)]
    usual_f, usual_catch = np.delete(fbar, year).max(), catch[neighbours].max()
    if not (fbar[year] > LEAP_IN_F * usual_f and catch[year] > LEAP_IN_CATCH * usual_catch > 0):
        return []
    message = (
        f"The catch of {years[year]} is {catch[year] / usual_catch:.0f} times that of the years beside it, and takes "
        f"an F of {fbar[year]:.2f}, where no other year has over {usual_f:.2f}. Check its unit."
    )
    return [Notice(SUSPECT, message)]
