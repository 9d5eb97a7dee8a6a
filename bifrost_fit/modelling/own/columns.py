"""From a user's table to one array for each column."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import spans

_MOST_ROWS = 8


class Columns(NamedTuple):
    """The columns of a user's table are held as arrays by year, or by year and age.

    Every year and age in the span has its place, and an empty cell is NaN.
    """

    arrays: dict[str, np.ndarray]
    years: np.ndarray
    ages: np.ndarray | None
    place: str
    labels: dict[str, np.ndarray] = {}
    """The columns of text. An empty cell is None."""

    @property
    def is_plain(self) -> bool:
        """Whether the table has no years. Then `years` holds the numbers of its rows, from 1."""
        return "year" not in self.arrays

    @classmethod
    def with_labels(
        cls, table: pd.DataFrame, text: Collection[str], span: tuple[int, int], place: str, ages: np.ndarray | None
    ) -> "Columns":
        """Return the columns of any table, in which those named in `text` hold labels."""
        if "year" not in table:
            arrays = {name: table[name].to_numpy(float) for name in table if name not in text}
            labels = {name: table[name].to_numpy(object) for name in text}
            return cls(arrays, np.arange(1, len(table) + 1), None, place, labels)
        found, labels = cls.of(table.drop(columns=list(text)), span, place, ages), {}
        for name in text:
            codes, words = pd.factorize(table[name])
            coded = table.filter(["year", "age"]).assign(code=np.where(codes < 0, np.nan, codes))
            with suppress(InputError):  # remarks may stand in any row, and are then no labels
                places = cls.of(coded, span, place, ages).arrays["code"]
                labels[name] = np.array([*words, None], object)[np.nan_to_num(places, nan=-1).astype(int)]
        return found._replace(labels=labels)

    @classmethod
    def of(cls, table: pd.DataFrame, span: tuple[int, int], place: str, ages: np.ndarray | None = None) -> "Columns":
        """Return the columns of a table over this span of years. By default, `ages` are those of the table.

        A column that has values only in rows without an age is by year alone.
        """
        years, names = np.arange(span[0], span[1] + 1), table.columns.drop(["year", "age"], errors="ignore")
        aged = table["age"].notna() if "age" in table else pd.Series(False, table.index)
        yearly = table[~aged].set_index("year")[names].reindex(years)
        arrays = {"year": years, **{name: yearly[name].to_numpy(float) for name in names}}
        if not aged.any():
            return cls(arrays, years, None, place)
        ages = np.arange(int(table["age"].min()), int(table["age"].max()) + 1) if ages is None else ages
        if other := set(table["age"][aged]) - set(ages):
            raise InputError(f"{place}: it has age {spans(other)}, but the model has {spans(ages)}. Make a new model.")
        cells = table[aged].astype({"age": int}).set_index(["year", "age"])
        cells = cells.reindex(pd.MultiIndex.from_product([years, ages]))
        arrays["year"], arrays["age"] = np.meshgrid(years, ages, indexing="ij")
        for name in names:
            if table[name][~aged].isna().all():
                arrays[name] = cells[name].to_numpy(float).reshape(len(years), len(ages))
            elif table[name][aged].notna().any():
                raise InputError(f"{place}, column {name}: it has values with an age, and without. Make two columns.")
        return cls(arrays, years, ages, place)

    def where(self, cells: np.ndarray) -> str:
        """Return the years of these cells as text, with their ages if they have any."""
        if self.is_plain:
            rows = self.years[cells]
            more = f" and {len(rows) - _MOST_ROWS} more" if len(rows) > _MOST_ROWS else ""
            return f"{'row' if len(rows) == 1 else 'rows'} {spans(rows[:_MOST_ROWS])}{more}"
        years = spans(self.years[cells.reshape(len(self.years), -1).any(axis=1)])
        return years if cells.ndim == 1 or self.ages is None else f"{years} (age {spans(self.ages[cells.any(axis=0)])})"

    def same_at_all_ages(self, name: str) -> bool:
        """Return whether a column by year and age has at most one value in each year."""
        return bool((pd.DataFrame(self.arrays[name]).nunique(axis=1) <= 1).all())

    def by_year(self, name: str) -> np.ndarray:
        """Return a column with one value for each year, or raise an error if its values differ between ages."""
        values = self.arrays[name]
        if values.ndim == 2 and not self.same_at_all_ages(name):
            raise InputError(
                f"The distribution of '{name}' has one value for each year, but its column differs between ages. "
                f"Give it the shape {values.shape}: years by ages."
            )
        return values if values.ndim == 1 else np.fmax.reduce(values, axis=1)
