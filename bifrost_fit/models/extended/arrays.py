"""From the table of an extension to its covariates and observations, over the years of a model."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.own.observations import scored
from bifrost_fit.statespace.extension.functions import SERIES, Traces
from bifrost_fit.statespace.extension.offers import Effect, Observable


class Table(NamedTuple):
    """The user's columns, beside what the model offers. Each method may add to `notices`."""

    columns: Columns
    traces: Traces
    effects: Mapping[str, Effect]
    series: Mapping[str, Observable]
    notices: list[Notice]

    def _column(self, name: str) -> np.ndarray:
        if name not in self.columns.arrays:
            raise InputError(f"{self.columns.place}: the extension reads the column {name}, which it lacks. Add it.")
        return self.columns.years.astype(float) if name == "year" else self.columns.arrays[name].astype(float)

    def _empty_years(self, name: str) -> np.ndarray:
        return np.asarray(np.isnan(self._column(name)).reshape(len(self.columns.years), -1).any(axis=1))

    def check_ages(self) -> None:
        """Refuse a table that has as many ages as an effect or a series that it is paired with, but other ones."""
        if self.columns.ages is None:
            return
        by_age = {name for name, x in self.columns.arrays.items() if x.ndim == 2 and name != "year"}
        paired = {
            x: self.effects[x].ages
            for x, like in self.traces.effects.shapes.items()
            if like.ndim and by_age & {*self._read_by_effect(x)}
        }
        for term, like in self.traces.observe.shapes[0].items():
            if like[0].ndim:
                paired |= {name: self.series[name].ages for name in self._read_by(term)[0]}
        for name, ages in paired.items():
            if len(ages) == len(self.columns.ages) and ages != tuple(self.columns.ages):
                raise InputError(
                    f"{self.columns.place}: it has the ages {spans(self.columns.ages)}, but {name} has {spans(ages)}. "
                    "Give the table the model's ages."
                )

    def covariates(self) -> dict[str, np.ndarray]:
        """Return the columns that the functions read, with the column's mean in each empty cell."""
        found = {}
        for name in sorted(name for name in self.traces.uses.columns if not name.startswith(SERIES)):
            values, empty = self._column(name), np.isnan(self._column(name))
            if empty.all(axis=0).any():
                where = self.columns.where(empty & empty.all(axis=0))
                raise InputError(f"{self.columns.place}, column {name}: it has no value in {where}. Add some.")
            found[name] = np.where(empty, np.nanmean(values, axis=0), values)
            readers = [x for x in self.traces.effects.shapes if name in self._read_by_effect(x)]
            first = min((self.effects[x].first_year for x in readers), default=np.inf)
            if (filled := self._empty_years(name) & (self.columns.years >= first)).any():
                message = f"{name} has no value in {self.columns.where(filled)}. Its mean is assumed there."
                self.notices.append(Notice("covariate_filled", message))
        return found

    def _read_by_effect(self, name: str) -> Collection[str]:
        return self.traces.effects.used_by(lambda effects: effects[name]).columns

    def _read_by(self, name: str) -> tuple[list[str], list[str]]:
        """Return the series and the columns that one result of `observe` reads."""
        read = sorted(self.traces.observe.used_by(lambda x: (x[0] | x[1])[name]).columns)
        series = [x.removeprefix(SERIES) for x in read if x.startswith(SERIES)]
        return series, [x for x in read if not x.startswith(SERIES)]

    def known(self, name: str) -> np.ndarray:
        """Return the years in which the model and the table have all that one result of `observe` reads."""
        (series, columns), count = self._read_by(name), len(self.columns.years)
        parts = [*(self.series[x].known[:count] for x in series), *(~self._empty_years(x) for x in columns)]
        return np.all([np.ones(count, bool), *parts], axis=0)

    def observations(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of a term, and their mask."""
        columns, (series, inputs) = self.columns, self._read_by(name)
        like: Any = jax.tree.map(
            lambda x: np.zeros((len(columns.years), *x.shape)), self.traces.observe.shapes[0][name]
        )
        values, mask = scored(name, like, columns, self.notices)
        observed = mask.reshape(len(mask), -1).any(axis=1)
        for other in inputs:
            if (lacking := observed & self._empty_years(other)).any():
                raise InputError(
                    f"{columns.place}, column {other}: it is empty in {columns.where(lacking)}, where {name} is "
                    "observed and needs it. Fill it in."
                )
        if (unused := observed & ~self.known(name)).any():
            lacks = f"the model has no {' or no '.join(series)} in {columns.where(unused)}"
            if unused.sum() == observed.sum():
                raise InputError(
                    f"{columns.place}, column {name}: it cannot be scored, since {lacks}. Add other years."
                )
            self.notices.append(Notice("observations_left_out", f"Some of {name} is left out: {lacks}."))
        return values, (mask.T & ~unused).T
