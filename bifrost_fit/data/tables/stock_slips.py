"""Slips in the catch, surveys and biology of a stock: each year beside its neighbours, and beside its year classes.

The limits are assumptions. Each lies between a thousandfold slip and the largest change in the public folders, which is
a factor of 9 for the numbers of a catch or of a survey of several ages, and 1.4 for weights, maturity and M.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, cells, quoted, spans
from bifrost_fit.data.tables.names import file_for
from bifrost_fit.data.tables.neighbours import around, by_year_and_age, jumps, logarithms, median, runs_apart
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.data.tables.year_classes import shift_between, strengths

CATCH_FACTOR = 200
"""A fishery can shrink to a by-catch in one year, so its limit is the widest."""
CATCH_WORTH_A_LOOK = 8
SURVEY_FACTOR = 100
YEAR_FACTORS = {"weight": 5, "maturity": 5, "m": 5, "share": 100}
CELL_FACTORS = {"weight": 30, "maturity": 10, "m": 30, "share": 100}
"""For the biology: between a year and the next, and between one cell and its age in the nearest years."""
WEIGHTS_FACTOR = 10
"""Between the weights in the catch and those in the stock."""
LEAST_MATURITY = 0.05
"""The most mature age of a year has at least this share."""
_CHECK = "Check the unit, and that no rows are lost or repeated."
_BY_AGE = ("year", "age")


class _Stock(NamedTuple):
    """The names of a stock's three tables, and of the columns that differ between stocks."""

    catch: str
    survey: str
    biology: str
    number: str
    catch_weight: str
    weight: str


_STOCKS = (
    _Stock("stock_catch", "stock_survey", "stock_biology", "number", "catch_weight", "weight"),
    _Stock("cod_catch", "cod_survey", "cod_biology", "number_billions", "catch_weight_kg", "weight_kg"),
    _Stock("herring_catch", "herring_survey", "herring_biology", "number_billions", "catch_weight_kg", "weight_kg"),
)


class _Place(NamedTuple):
    """Where a finding is reported: one column of one table."""

    report: Report
    table: str
    column: str
    lead: str = ""

    def _remedy(self, remedy: str) -> str:
        file = file_for(self.table, self.column)
        return f"{remedy} In an ICES folder it is {file}." if file else remedy

    def doubt(self, years: np.ndarray, message: str, remedy: str = _CHECK) -> None:
        self.report.doubt(years, self.lead + message, self._remedy(remedy), self.column)

    def warn(self, message: str, remedy: str) -> None:
        self.report.warn(self.lead + message, self._remedy(remedy), column=self.column)


def _times(factor: float) -> str:
    size = max(factor, 1 / factor)
    return f"{size:{'.0f' if size < 1e7 else '.1e'}} times {'above' if factor > 1 else 'below'}"


def _report_runs(logs: pd.DataFrame, steps: np.ndarray, factor: float, place: _Place) -> list[int]:
    """Report the years that stand apart, and return them."""
    runs = runs_apart(logs, steps, factor)
    for years, apart in runs:
        place.doubt(years, f"The values of {spans(years)} differ from the other years: {_times(apart)} the nearest.")
    return [year for run in runs for year in run.years]


def _as_rows(found: pd.DataFrame) -> pd.DataFrame:
    """Return the year and age of each cell that is true."""
    rows, columns = np.nonzero(found.to_numpy())
    return pd.DataFrame({"year": found.index[rows], "age": found.columns[columns]})


def _by_cohort(logs: pd.DataFrame) -> pd.DataFrame:
    """Return the same values, with a row for each year class."""
    ages = [age for age in logs.columns if age != BIOMASS_AGE]
    return pd.DataFrame({age: logs[age].set_axis(logs.index - age) for age in ages})


def _survey(logs: pd.DataFrame, witnesses: list[pd.DataFrame], place: _Place) -> None:
    """A great year class is no slip: the catch or another survey shows it too, at other ages."""

    def explained(age: int, year: int, later_year: int) -> float:
        if age == BIOMASS_AGE or not witnesses:
            return np.nan
        pairs = (_by_cohort(witness).reindex([year - age, later_year - age]).to_numpy() for witness in witnesses)
        return float(median(np.concatenate([later - earlier for earlier, later in pairs])))

    steps = jumps(logs, explained)
    # An index of one age, such as one of larvae, may jump a hundredfold in ordinary years.
    usual_jump = float(np.median(np.abs(steps))) if len(steps) >= 8 else 0.0
    _report_runs(logs, steps, max(SURVEY_FACTOR, np.exp(min(7 * usual_jump, 100))), place)


def _shifted(logs: pd.DataFrame, in_catch: pd.DataFrame, place: _Place) -> None:
    if BIOMASS_AGE in logs.columns or (shift := shift_between(strengths(in_catch), strengths(logs))) is None:
        return
    years = "a year" if abs(shift.years) == 1 else f"{abs(shift.years)} years"
    message = (
        f"Its strong year classes come {years} {'later' if shift.years > 0 else 'earlier'} than those of the catch. "
        f"The two have a correlation of {shift.as_given:.2f} as they stand, and {shift.shifted:.2f} when shifted."
    )
    place.doubt(logs.index, message, "Check the first year and the first age of both.")


def _catch(logs: pd.DataFrame, weights: pd.DataFrame, place: _Place) -> None:
    if _report_runs(logs, jumps(logs), CATCH_FACTOR, place):
        return
    usual_weight = np.exp(weights.median()).reindex(logs.columns).fillna(0.0)
    landed = (np.exp(logs) * usual_weight).sum(axis=1)
    totals = np.log(landed[landed > 0]).to_frame()
    for years, factor in runs_apart(totals, jumps(totals), CATCH_WORTH_A_LOOK):
        if len(years) == 1:
            place.warn(
                f"By weight, the catch of {years[0]} is {_times(factor)} that of the nearest years.", "Check it."
            )


def _biology(frame: pd.DataFrame, kind: str, place: _Place) -> None:
    """Weights, maturity, M and the shares before spawning change little, so one cell can be judged too."""
    logs = logarithms(frame, place.column)
    if logs.empty:
        return
    years = logs.max(axis=1).to_frame() if kind == "maturity" else logs
    named = _report_runs(years, jumps(years), YEAR_FACTORS[kind], place)
    values = by_year_and_age(frame[~frame["year"].isin(named)], place.column)
    if kind in ("weight", "share"):  # their zeros are missing, or ordinary
        values = values.where(values > 0)
    usual, factor = around(values), CELL_FACTORS[kind]
    odd = (values * factor < usual) | ((values > usual * factor) & (usual > 0))
    if kind == "maturity":  # that of young fish comes and goes
        odd &= usual >= 0.75
    if len(rows := _as_rows(odd)):
        message = (
            f"The value for {cells(rows, _BY_AGE)} is 0, or over {factor} times off that age's in the years nearest."
        )
        place.doubt(rows["year"].unique(), message, "Check it.")


def _zeros(biology: pd.DataFrame, catch: pd.DataFrame | None, stock: _Stock, report: Report) -> None:
    """A zero in the biology is no small number: it takes fish out of the spawning stock, or makes them immortal."""
    by_year = biology.groupby("year")
    for column, least, what in (
        ("maturity", LEAST_MATURITY, "Almost no fish is mature"),
        ("m", 1e-3, "M is all but 0"),
    ):
        if column in biology and (none := by_year[column].max() < least).any():
            remedy = "Check the unit, and that the file has not changed places with another."
            _Place(report, stock.biology, column).doubt(
                none.index[none], f"{what} in {spans(none.index[none])}.", remedy
            )
    if stock.biology != "stock_biology":  # the rule of the other table warns of this
        return
    weightless = biology[(biology[stock.weight] == 0) & (biology["maturity"] > 0)]
    if weightless.empty:
        return
    place = _Place(report, stock.biology, stock.weight)
    message = f"Mature fish weigh 0 for {cells(weightless, _BY_AGE)}. That counts as missing, and other years stand in."
    caught = weightless if catch is None else weightless.merge(catch[[*_BY_AGE, stock.number]], how="left")
    if stock.number in caught and (caught[stock.number] == 0).all():
        place.warn(message, "Give their mean weight, unless there were none.")
    else:
        place.doubt(weightless["year"].unique(), message, "Give their mean weight.")


def _two_weights(in_catch: pd.DataFrame, in_stock: pd.DataFrame, place: _Place) -> None:
    """A whole file in another unit has no neighbours that would show it, but the other file of weights does."""
    ratios = (in_catch - in_stock).to_numpy()
    if np.isfinite(ratios).any() and abs(typical := float(median(ratios))) > np.log(WEIGHTS_FACTOR):
        message = f"The weights in the catch are {_times(np.exp(typical))} those in the stock."
        place.doubt(in_catch.index, message, "Give both in one unit.")


def _of_stock(tables: Mapping[str, pd.DataFrame], stock: _Stock, reports: Mapping[str, Report]) -> None:
    catch, survey, biology = (tables.get(name) for name in stock[:3])
    numbers: dict[str | None, pd.DataFrame] = {}
    if catch is not None:
        numbers[None], weights = logarithms(catch, stock.number), logarithms(catch, stock.catch_weight)
        place = _Place(reports[stock.catch], stock.catch, stock.catch_weight)
        if len(numbers[None]):
            _catch(numbers[None], weights, place._replace(column=stock.number))
        _biology(catch, "weight", place)
        if biology is not None:
            _two_weights(weights, logarithms(biology, stock.weight), place)
    if survey is not None:
        numbers |= {str(fleet): logarithms(rows, "abundance") for fleet, rows in survey.groupby("fleet")}
        for fleet, logs in numbers.items():
            if fleet is not None and len(logs):
                place = _Place(reports[stock.survey], stock.survey, "abundance", f"Fleet {quoted(fleet)}: ")
                _survey(logs, [x for name, x in numbers.items() if name != fleet and len(x)], place)
                if len(numbers.get(None, ())):
                    _shifted(logs, numbers[None], place)
    if biology is not None:
        kinds = {stock.weight: "weight", "maturity": "maturity", "m": "m"}
        for column in biology.columns.drop(list(_BY_AGE)):
            _biology(biology, kinds.get(column, "share"), _Place(reports[stock.biology], stock.biology, column))
        _zeros(biology, catch, stock, reports[stock.biology])


def find_stock_slips(tables: Mapping[str, pd.DataFrame], report: Report, files: Mapping[str, str]) -> None:
    """Report the suspect years in the tables of each stock. `files` says where each table came from."""
    for stock in _STOCKS:
        held = {name: tables[name].replace([np.inf, -np.inf], np.nan) for name in stock[:3] if name in tables}
        if held:
            _of_stock(held, stock, {name: report.at(files.get(name, name)) for name in held})
