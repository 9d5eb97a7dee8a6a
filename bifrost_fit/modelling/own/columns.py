"""From a user's table to one array for each column."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import spans


class Columns(NamedTuple):
    """The columns of a user's table are held as arrays by year, or by year and age.

    Every year and age in the span has its place, and an empty cell is NaN.
    """

    arrays: dict[str, np.ndarray]
    years: np.ndarray
    ages: np.ndarray | None
    place: str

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
