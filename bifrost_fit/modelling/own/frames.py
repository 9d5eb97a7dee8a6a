"""What `Custom` and `StateSpace` share: a user's DataFrame, its years, and the labels that follow from it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.data.own import OwnData
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.own.base import OwnModel
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.protocol import Cells


class FromFrame(OwnModel):
    """This is the base of a user's model that still has its code, unlike that of a saved fit."""

    notices: list[Notice]
    derive: Callable[..., Any]
    _needs_years = True

    def __init__(
        self, data: Any, years: Sequence[int] | None, units: Mapping[str, str] | None, simulated: bool
    ) -> None:
        if not isinstance(units, Mapping | None):
            raise InputError("units takes names with their units. Write units={'biomass': 'kt'}.")
        self._units = {name: str(unit) for name, unit in (units or {}).items()}
        data = self._own(data, simulated)
        if data._is_plain and years is not None:
            raise InputError(
                f"{data._place}: the table has no column year. Leave years out, and choose its rows yourself."
            )
        self._take(data, years, 0, None)

    @staticmethod
    def _own(data: Any, simulated: bool) -> OwnData:
        if not isinstance(data, OwnData):
            return OwnData(data, simulated=simulated)
        return OwnData(data._whole, source=data.source, simulated=True) if simulated > data.simulated else data

    def _take(self, data: OwnData, years: Sequence[int] | None, replicate: int, ages: np.ndarray | None) -> None:
        table, place = data._whole, data._place
        if self._needs_years:
            data._require_years()
        if data._is_plain:
            present, years = np.arange(1, len(table) + 1), None
        else:
            table = one_replicate(table, replicate, place)
            present = table["year"].to_numpy()
        first, last = present.min(), present.max()
        years = (first, last) if years is None else years
        whole = np.shape(years) == (2,) and all(isinstance(year, Integral) for year in years)
        if not (whole and first <= years[0] <= years[1] <= last):
            raise InputError(
                f"{place}: years = {years!r} cannot be used. Give a first and a last in {first} to {last}."
            )
        self.data, self.years, self.replicate = data, (int(years[0]), int(years[1])), replicate
        self._columns = Columns.with_labels(table, data._text, self.years, place, ages)
        self._absent = np.setdiff1d(self._columns.years, present)

    def _on(self, data: Any, years: Sequence[int] | None, replicate: int) -> Self:
        """Return a copy of the model with other data. The caller must still bind the copy to its functions."""
        other, simulated = copy.copy(self), self.data.simulated and not isinstance(data, OwnData)
        data = self.data if data is None else self._own(data, simulated)
        if data._is_plain != self.data._is_plain:
            has = "has no" if data._is_plain else "has a"
            raise InputError(f"{data._place}: it {has} column year, unlike the model's data. Make a new model.")
        other._take(data, years or self.years, replicate, self._columns.ages)
        return other

    def _check_names(self, results: Sequence[str]) -> None:
        if self._absent.size:
            message = f"The data have no row for {spans(self._absent)}. All their cells count as empty."
            self.notices.append(Notice("missing_years", message))
        for name in self._units.keys() - {*results, *self._columns.arrays}:
            raise InputError(f"units: {unknown_name('column or series', name, results)}")

    def _label_cells(self, masks: Mapping[str, np.ndarray], years: np.ndarray) -> None:
        by_age: Any = {"year": years[:, None], "age": self._columns.ages}
        self.cells = {
            name: Cells(name, self._units.get(name, ""), {"year": years} if mask.ndim == 1 else by_age)
            for name, mask in masks.items()
        }

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        """Name the series that are not numbers."""
        lost = {name: x.year[x.known & ~np.isfinite(series[name])] for name, x in self.series.items()}
        rows = "row " if self._columns.is_plain else ""
        places = [f"'{name}' in {rows}{spans(years)}" for name, years in lost.items() if years.size]
        return [Notice("series_not_finite", f"These series are not finite: {'; '.join(places)}.")] if places else []
