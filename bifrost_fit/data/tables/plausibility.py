"""Warnings about tables that are legal but look wrong: gaps, odd magnitudes, and periods that do not meet."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Problem, Report, spans
from bifrost_fit.data.tables.assembly import years_of
from bifrost_fit.data.tables.schema import TABLES, Column
from bifrost_fit.data.tables.slips import find_slips
from bifrost_fit.data.tables.stock_slips import find_stock_slips

Reviews = dict[str, tuple[pd.DataFrame, tuple[Problem, ...]]]
"""By name: a table, and what was found in it alone."""


def _alone(frame: pd.DataFrame, name: str, file: str) -> tuple[Problem, ...]:
    table, report = TABLES[name], Report()
    years, here = years_of(frame, table), report.at(file)
    if table.yearly and len(gaps := np.setdiff1d(np.arange(years.min(), years.max()), years)):
        remedy = "Add the years if they are known"
        remedy += "; a year with no catch is written with 0." if table.closes else "."
        here.warn(f"There are no rows for {spans(gaps)}.", remedy, column=table.time)
    for column in table.columns:
        if column.usual is not None and column.name in frame:
            _magnitude(frame[column.name].to_numpy(), column, column.usual, here)
    find_slips(frame, years, table, here)
    return tuple(report.problems)


def review(
    tables: Mapping[str, pd.DataFrame], report: Report, files: Mapping[str, str], earlier: Reviews | None = None
) -> Reviews:
    """Warn about tables in normal form. ``files`` says where each came from. None is reviewed a second time."""
    done = {name: x for name, x in (earlier or {}).items() if tables.get(name) is x[0]}
    reviews = {name: done.get(name) or (x, _alone(x, name, files.get(name, name))) for name, x in tables.items()}
    report.problems.extend(problem for _, problems in reviews.values() for problem in problems)
    find_stock_slips(tables, report, files)
    _periods(tables, report, files)
    return reviews


def _periods(tables: Mapping[str, pd.DataFrame], report: Report, files: Mapping[str, str]) -> None:
    periods = {}
    for name, frame in tables.items():
        if TABLES[name].at_sea:
            years = years_of(frame, TABLES[name])
            periods[name] = int(frame["first_year"].min() if "first_year" in frame else years.min()), int(years.max())
    if not periods:
        return
    anchor = next(iter(periods))  # the survey, if there is one
    if anchor == "capelin_survey" and (by_age := periods.get("capelin_survey_by_age")):
        periods[anchor] = periods[anchor][0], max(periods[anchor][1], by_age[1])
    for name, (first, last) in periods.items():
        if last < periods[anchor][0] or first > periods[anchor][1]:
            message = (
                f"Its years, {first}-{last}, do not overlap those of {anchor}, {'-'.join(map(str, periods[anchor]))}."
            )
            report.at(files.get(name, name)).warn(message, "Check the years of both tables.")


def _magnitude(values: np.ndarray, column: Column, usual: tuple[float, float], report: Report) -> None:
    given = values[np.isfinite(values) & (values > 0)]
    if given.size and not usual[0] <= (median := np.median(given)) <= usual[1]:
        message = f"The typical value is {median:.3g}, where {usual[0]:g} to {usual[1]:g} is usual."
        report.warn(message, "Check the unit.", column=column.name)
