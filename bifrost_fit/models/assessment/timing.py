"""What an assessment had at hand when it was made, and so what it would have had some years earlier.

An assessment is made at the same time of every year. Its last year shows when: the catch and the surveys that come
after that time are missing there, and were missing in the last year of every earlier assessment too. A survey that has
ended, was cancelled or is not due that year is missing for another reason, which says nothing about earlier years.
"""

import numpy as np
import pandas as pd

from bifrost_fit.data.dataset import Tables
from bifrost_fit.models.assessment.inputs import Source


def _observed_years(fleet: Source, last: int) -> np.ndarray:
    years = fleet.rows["year"][fleet.rows["value"] > 0]
    return np.unique(years[years <= last])


def _time_of_year(fleet: Source, last: int) -> float:
    """Return the time of year of the fleet's latest survey, up to the year `last`."""
    return float(fleet.rows.loc[fleet.rows["year"] == _observed_years(fleet, last)[-1], "time_of_year"].mean())


def _is_awaited(fleet: Source, last: int) -> bool:
    """Return whether a survey is due in the last year, and its table does not reach that year yet."""
    years = _observed_years(fleet, last)
    interval = np.median(np.diff(years[-6:])) if len(years) > 1 else 1
    return last - years[-1] == int(interval) and fleet.rows["year"].max() < last


def years_late(fleets: list[Source], last: int, closed: list[int]) -> dict[str, int]:
    """Return by term how many of an assessment's last years each fleet lacks, because its data come later."""
    catch = fleets[0]
    late = dict.fromkeys((fleet.term for fleet in fleets), 0)
    if catch.rows["year"].max() <= last:
        late[catch.term] = last - max([_observed_years(catch, last)[-1], *(year for year in closed if year <= last)])
    if not late[catch.term]:  # the year was over, so all its surveys were in
        return late
    surveys = [fleet for fleet in fleets[1:] if len(_observed_years(fleet, last))]
    times = {fleet.term: _time_of_year(fleet, last) for fleet in surveys}
    present = [fleet.term for fleet in surveys if _observed_years(fleet, last)[-1] == last]
    latest_present = max((times[term] for term in present), default=0.0)
    awaited = [fleet.term for fleet in surveys if _is_awaited(fleet, last) and times[fleet.term] >= latest_present]
    first_awaited = min((times[term] for term in awaited), default=np.inf)
    for term, time in times.items():
        late[term] = int(term in awaited or (time >= first_awaited and time > latest_present))
    return late


def biology_as_it_stood(tables: Tables, last: int, earlier: int) -> dict[str, pd.DataFrame]:
    """Return the tables that hold biology, for an assessment that ended in `earlier` and not in `last`.

    What the tables lack in their last year, they lack in the earlier one too.
    """
    catch, biology = tables["stock_catch"], tables["stock_biology"]
    catch = catch[catch["year"] <= earlier - max(last - catch["year"].max(), 0)]
    now = biology[biology["year"] == last].set_index("age")
    biology = biology[biology["year"] <= earlier].copy()
    for name in biology.columns.drop(["year", "age"]):
        lacking = ~biology["age"].isin(now.index[now[name].notna()])
        biology.loc[(biology["year"] == earlier) & lacking, name] = np.nan
    return {"stock_catch": catch, "stock_biology": biology}
