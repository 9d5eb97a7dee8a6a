"""What every extended model adds to its built-in one: the parameters, terms and covariates of a user."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import FunctionLost, InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.own import TABLE, OwnData
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.own.base import needs_the_code
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.own.observations import stated_part
from bifrost_fit.modelling.own.review import usage_notices
from bifrost_fit.modelling.own.start import bad_argument
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.extended.arrays import Table
from bifrost_fit.statespace.extension.functions import ExtensionFunctions
from bifrost_fit.statespace.extension.kernel import ADDED, Added
from bifrost_fit.statespace.extension.offers import observables
from bifrost_fit.statespace.years import Years

SETTING = "extension"
"""Among the settings of an extended model, this names its functions, with digests of them and of their table."""


class Extended:
    """This comes before a built-in model among the bases of a class. It starts as a copy of such a model."""

    Kernel: ClassVar[type[Any]]
    data: Data
    years: tuple[int, int]
    parameters: Sequence[Parameter]
    kernel: Any
    arrays: Years
    cells: dict[str, Cells]
    series: dict[str, Series]

    def __init__(
        self, base: Any, frame: OwnData, functions: ExtensionFunctions | None, units: Mapping[str, str]
    ) -> None:
        vars(self).update(vars(base))
        self._base, self._frame, self._units, self._setting = base, frame, units, ""
        given = {field.name: getattr(base.kernel, field.name) for field in fields(base.kernel)}
        self.kernel = self.Kernel(**given, functions=functions, built_in_terms=tuple(base.cells))
        self.cells, self.series, self.notices = dict(base.cells), dict(base.series), list(base.notices)
        if frame.simulated and not base.data.simulated:
            self.data = copy.copy(base.data)
            self.data._simulated = True
        if functions is not None:
            self._add(functions)

    def _add(self, functions: ExtensionFunctions) -> None:
        base, traces, recipe = self._base, functions.trace, functions.recipe
        self.parameters = Parameters([*(row for x in recipe.declared for row in x._rows()), *base.parameters])
        self.notices += [*_notices_of(functions), *self._frame.warnings]
        self._setting = f"{recipe.name} ({functions.digest[:12]}), table {self._frame.hash[:12]}"
        columns = columns_of(self._frame, self.years, base.replicate)
        table = Table(columns, traces, base._effects(), observables(base.series, base.years[0]), self.notices)
        table.check_ages()
        active, arrays = base.arrays.active, base.arrays
        year, places = self.years[0] + np.arange(len(active)), np.minimum(np.arange(len(active)), active.sum() - 1)
        observed, masks = dict(arrays.observed), dict(arrays.mask)
        for name in traces.order:
            unit = self._units.get(name, "")
            if name not in traces.observe.shapes[0]:
                self.series[name] = Series(name, unit, year, table.known(name)[places] & active, None)
                continue
            if name in base.cells or name in getattr(base, "totals", {}):
                raise InputError(f"The model has a term '{name}' already. Give the column another name.")
            values, mask = table.observations(name)
            observed[ADDED + name], masks[ADDED + name] = values[places], (mask[places].T & active).T
            by_age: Any = {"year": year[:, None], "age": columns.ages}
            self.cells[name] = Cells(name, unit, {"year": year} if mask.ndim == 1 else by_age)
        covariates = {name: values[places] for name, values in table.covariates().items()}
        self.arrays = arrays._replace(observed=observed, mask=masks, added=Added(covariates))
        if any(notice.code == "scored_input" for notice in self.notices):
            self.no_forecast = "Its extension reads a column that it scores"

    @property
    def _functions(self) -> ExtensionFunctions:
        if self.kernel.functions is None:
            raise FunctionLost(needs_the_code("the functions of its extension"))
        return self.kernel.functions

    def _around(self, base: Any) -> Self:
        functions = self._functions
        if lost := [
            x for x in functions.trace.uses.parameters & {*functions.recipe.built_in} if x not in base.parameters
        ]:
            raise InputError(f"The extension reads the parameter {lost[0]}, which these data do not give the model.")
        return type(self)(base, self._frame, functions, self._units)

    def derive(self, *, data: Data | None = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on other tables, fewer years or a replicate. The extension keeps its own table."""
        return self._around(self._base.derive(data=data, years=years, replicate=replicate))

    def current(self) -> Self:
        """Return this model, or a new one if its functions now compute something else."""
        if (functions := ExtensionFunctions(self._functions.recipe)) == self._functions:
            return self
        return type(self)(self._base, self._frame, functions, self._units)

    def settings(self) -> dict[str, Any]:
        """Return the settings of the built-in model, and the `SETTING` of the extension."""
        return {**self._base.settings(), SETTING: self._setting}

    def review_residuals(self, residuals: pd.DataFrame) -> list[Notice]:
        """Nothing is known of how far the added observations may stray."""
        return list(self._base.review_residuals(residuals[residuals["term"].isin(list(self._base.cells))]))

    def _prepared(self, values: Mapping[str, float]) -> tuple[Any, Years]:
        return self.kernel.prepared({name: np.float64(x) for name, x in values.items()}, self.arrays)

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Name an effect or an added term that is not a number at the starts."""
        shared, years = self._prepared({row.name: row.start for row in table})
        calendar, active = self.years[0] + np.arange(len(years.active)), self.arrays.active
        effects = jax.vmap(self.kernel.effects_in, axis_size=len(active))(years.added)
        for name, values in effects.items():
            if (bad := active & ~np.isfinite(np.reshape(values, (len(active), -1))).all(axis=1)).any():
                raise InputError(
                    f"At the starts, the effect '{name}' is not finite in {spans(calendar[bad])}. Look for a root or a "
                    "logarithm of 0 or less, or a division by 0."
                )
        if not self.kernel.has_added_terms:
            return
        added = jax.jit(jax.vmap(lambda state, year: self.kernel.added_terms(shared, state, year)))
        for name, term in jax.device_get(added(self.kernel.starts(shared, years), years)).items():
            if (bad := ~np.isfinite(np.asarray(term.log_density()))).any():
                where = spans(calendar[bad.reshape(len(bad), -1).any(axis=1)])
                raise InputError(
                    f"At the starts, the likelihood of the term '{name.removeprefix(ADDED)}' is not finite in {where}."
                    f"{bad_argument(term.distribution, bad)} Change the starts."
                )

    @property
    def _no_advice(self) -> str:
        """Why it gives no quota of capelin, or "" if it does."""
        if names := [name for name in self._functions.trace.effects.shapes if name.endswith("natural_mortality")]:
            return f"Its effect on {names[0]} is not known for the coming winter. Advise from a fit without it"
        return ""

    def __repr__(self) -> str:
        kind, (first, last) = type(self._base).__name__, self.years
        return f"<{kind} {first}–{last}, extended; terms: {', '.join(self.cells)}>"


def columns_of(frame: OwnData, years: tuple[int, int], replicate: int) -> Columns:
    """Return the columns of an extension's table over these years."""
    return Columns.of(one_replicate(frame[TABLE], replicate, frame._place), years, frame._place)


def _notices_of(functions: ExtensionFunctions) -> list[Notice]:
    traces = functions.trace
    of_terms = traces.observe.used_by(lambda results: results[0])
    return usage_notices(
        functions.recipe.name,
        functions.recipe.declared,
        traces.observe.shapes[0].keys(),
        results=traces.uses,
        printed=traces.observe.used_by(lambda _: ()),
        stated=traces.observe.used_by(lambda results: [*map(stated_part, results[0].values())]),
        densities=of_terms._replace(columns=of_terms.columns | traces.effects.uses.columns),
        float32=traces.effects.has_float32() or traces.observe.has_float32(),
    )
