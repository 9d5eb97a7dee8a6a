"""What every model shares on the host: options, years, required tables, padding and notices."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Cells, Fitted, Series

YearLimits = dict[str, tuple[int, int]]


class TableModel:
    """This is the base of models that are built from tables.

    A subclass names its tables and options, and fills in the rest in `_build`.
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]]
    Options: ClassVar[type[Options]] = Options

    parameters: Sequence[Parameter]
    kernel: Any
    arrays: Any
    cells: dict[str, Cells]
    series: dict[str, Series]

    def __init__(self, data: Data, *, years: Sequence[int] | None = None, **options: Any) -> None:
        self._bind(data, years, options, replicate=0, rows=0)

    def _bind(
        self, data: Data, years: Sequence[int] | None, options: Mapping[str, Any], replicate: int, rows: int
    ) -> None:
        if not isinstance(data, Data):
            raise InputError(f"A model needs checked tables, not a {type(data).__name__}. Pass it through read_data.")
        self._place = data._place
        remedy = "Add it. `bifrost-fit data --help` lists ready-made tables that show the form."
        data._require(self.needs, f"the {self.name} model", remedy)
        self.data, self.replicate = data, replicate
        self.options: Any = parse_options(self.Options, options, f"option of the {self.name} model")
        self.notices: list[Notice] = []
        self.years = self._checked_years(years)
        self._rows = rows
        self._build()
        self.parameters = Parameters(self.parameters)

    def _year_limits(self) -> YearLimits:
        """Return the first and last year that each table allows. By default only the first table in `needs` counts."""
        return self._years_of(self.needs[0])

    def _years_of(self, *tables: str) -> YearLimits:
        """Return the first and last year of each of these tables. In an assessment, only years with an F count."""
        limits = {}
        for name in tables:
            table = self.data[name]
            if (years := table["year"][table["f"].notna()] if "f" in table else table["year"]).empty:
                raise InputError(f"{self._place}, table {name}: it has no fish with an f. Add the assessment.")
            limits[name] = int(years.min()), int(years.max())
        return limits

    def _year_range(self) -> tuple[int, int]:
        firsts, lasts = zip(*self._year_limits().values(), strict=True)
        return max(firsts), min(lasts)

    def _default_years(self) -> tuple[int, int]:
        return self._year_range()

    def _build(self) -> None:
        """Set `parameters`, `kernel`, `arrays`, `cells` and `series`."""
        raise NotImplementedError

    def _checked_years(self, years: Sequence[int] | None) -> tuple[int, int]:
        years = self._default_years() if years is None else years
        if np.shape(years) != (2,) or not all(isinstance(year, Integral) for year in years):
            raise InputError(f"years = {years!r} cannot be read. Give the first and the last year, as [1972, 2014].")
        first, last = self._year_range()
        if not first <= years[0] < years[1] <= last:
            limits = self._year_limits()
            short = [name for name, (a, b) in limits.items() if first >= last or years[0] < a or b < years[1]]
            causes = "".join(f"The table {name} allows {limits[name][0]} to {limits[name][1]}. " for name in short)
            remedy = f"choose two or more years from {first} to {last}" if first < last else ""
            remedy = ", or ".join(filter(None, [f"extend {' and '.join(short)}" * bool(short), remedy]))
            remedy = remedy[:1].upper() + remedy[1:]
            raise InputError(f"{self._place}: years {years[0]} to {years[1]} cannot be used. {causes}{remedy}.")
        return int(years[0]), int(years[1])

    def _table(self, name: str) -> pd.DataFrame:
        """Return a table. If it has replicates, only this model's replicate is kept."""
        return one_replicate(self.data[name], self.replicate, f"{self._place}, table {name}")

    def _padded(self, tree: Any) -> Any:
        """Extend the last axis, years, to a multiple of 8, and to its length in the model that this one derives from.

        Fits to nearly the same years then share compiled programs. Masks are extended with False, and all else with
        its last year.
        """

        def pad(array: np.ndarray) -> np.ndarray:
            self._rows = max(self._rows, -(-array.shape[-1] // 8) * 8)
            widths = [(0, 0)] * (array.ndim - 1) + [(0, self._rows - array.shape[-1])]
            return np.pad(array, widths) if array.dtype == bool else np.pad(array, widths, mode="edge")

        return jax.tree.map(pad, tree)

    def _notice(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def _fitted(self, estimates: Mapping[str, float]) -> Fitted:
        return Fitted(self.name, self.kernel, self.arrays, self.data, self.years, dict(estimates))

    def settings(self) -> dict[str, Any]:
        """Return every option, defaults included, in JSON's types."""
        return self.options.model_dump(mode="json")

    def derive(self, *, data: Data | None = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on other data, fewer years or a replicate.

        Its arrays are padded where they can be, so that it reuses the compiled programs.
        """
        other = object.__new__(type(self))
        other._bind(self.data if data is None else data, years or self.years, self.settings(), replicate, self._rows)
        return other

    def current(self) -> Self:
        """Return this model itself, since a built-in model never changes."""
        return self

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Do nothing, so that a failed fit of a built-in model is returned with its verdict."""

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        """Return what the user should know about a fit with these derived series."""
        return []

    def review_residuals(self, residuals: pd.DataFrame) -> list[Notice]:
        """Return what the user should know about a fit with this table of residuals."""
        return []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.years[0]}–{self.years[1]}; terms: {', '.join(self.cells)}>"


def one_replicate(table: pd.DataFrame, replicate: int, place: str) -> pd.DataFrame:
    """Return the rows of one replicate. Replicate 0 is the estimate itself, and stands in for years that lack it."""
    if "replicate" not in table:
        return table
    own = table["replicate"] == replicate
    rows = own | ((table["replicate"] == 0) & ~table["year"].isin(table["year"][own]))
    if absent := sorted(set(table["year"]) - set(table["year"][rows])):
        raise InputError(f"{place}: {spans(absent)} has replicates only. Add the estimate itself, as replicate 0.")
    return table[rows].drop(columns="replicate")
