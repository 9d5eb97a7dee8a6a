"""Warnings about tables that are legal but look wrong: gaps, odd magnitudes, and periods that do not meet."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, spans
from bifrost_fit.data.tables.assembly import years_of
from bifrost_fit.data.tables.schema import TABLES, Column

_JUMP = 200  # a year this many times off the others is in another unit; stocks that collapse do so more slowly


def review(tables: Mapping[str, pd.DataFrame], report: Report, files: Mapping[str, str]) -> None:
    """Warn about tables in normal form. ``files`` says where each came from."""
    periods = {}
    for name, frame in tables.items():
        table, here = TABLES[name], report.at(files.get(name, name))
        years = years_of(frame, table)
        if table.at_sea:
            periods[name] = int(frame["first_year"].min() if "first_year" in frame else years.min()), int(years.max())
        if table.yearly and len(gaps := np.setdiff1d(np.arange(years.min(), years.max()), years)):
            remedy = "Add the years if they are known; a year with none is written with 0."
            here.warn(f"There are no rows for {spans(gaps)}.", remedy, column=table.time)
        for column in table.columns:
            if column.usual is not None and column.name in frame:
                _magnitude(frame[column.name].to_numpy(), years, column, column.usual, here)
    if not periods:
        return
    anchor = next(iter(periods))  # the survey, if there is one
    for name, (first, last) in periods.items():
        if last < periods[anchor][0] or first > periods[anchor][1]:
            message = (
                f"Its years, {first}-{last}, do not overlap those of {anchor}, {'-'.join(map(str, periods[anchor]))}."
            )
            report.at(files.get(name, name)).warn(message, "Check the years of both tables.")


def _magnitude(
    values: np.ndarray, years: np.ndarray, column: Column, usual: tuple[float, float], report: Report
) -> None:
    given = np.isfinite(values) & (values > 0)
    if not given.any():
        return
    median = np.median(values[given])
    if not usual[0] <= median <= usual[1]:
        message = f"The typical value is {median:.3g}, where {usual[0]:g} to {usual[1]:g} is usual."
        report.warn(message, "Check the unit.", column=column.name)
    elif column.steady:
        peaks = pd.Series(values[given]).groupby(years[given]).max()
        usual_peak, before = peaks.median(), peaks.shift(1).fillna(peaks.shift(-1))
        steps = np.abs(np.log([peaks / usual_peak, peaks / before])).min(axis=0)
        if len(odd := peaks.index[steps > np.log(_JUMP)]):
            message = f"The values of {spans(odd)} differ from the other years by a factor of more than {_JUMP}."
            report.warn(message, "Check that all years are in the same unit.", column=column.name)
