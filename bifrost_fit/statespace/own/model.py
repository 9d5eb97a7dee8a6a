"""`StateSpace`: a user's three functions and DataFrame, as a model with random effects."""

import copy
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import FunctionLost, InputError, Notice, unknown_name
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.own import declared
from bifrost_fit.modelling.own.frames import FromFrame
from bifrost_fit.modelling.own.observations import measure, scored
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Series
from bifrost_fit.statespace.fishing import OneStock
from bifrost_fit.statespace.own import start
from bifrost_fit.statespace.own.fishery import Fishery, fishing_of
from bifrost_fit.statespace.own.functions import Functions, YearRecipe
from bifrost_fit.statespace.own.kernel import YearKernel
from bifrost_fit.statespace.own.monitoring import OwnMonitoring
from bifrost_fit.statespace.years import Years

_CURVATURES = ("exact", "gauss_newton")


class StateSpace(FromFrame):
    """Your own model with random effects. You write one year, and the states are integrated out by Laplace.

    In each function, `p` holds the parameters, `state` this year's states, and `d` this year's row.

    Parameters
    ----------
    first
        ``first(p, d)`` gives a dict with the distribution of each state in the first year. A state is a number or a
        vector, and is Normal, MultivariateNormal, LogNormal, StudentT or Gamma. In the first year it may be Flat.
    step
        ``step(p, state, d)`` gives the same for next year's states.
    observe
        ``observe(p, state, d)`` gives this year's distributions, each named after the column that it scores, and any
        series. The states are series too.
    data, parameters, years, units, simulated
        As for `Custom`.
    curvature
        "exact" is the Laplace approximation of TMB. "gauss_newton" is more robust where a model is far from linear.
    fishery
        A `Fishery`, with which the fit can be projected under harvest rules.
    """

    name = "state_space"
    kernel: YearKernel
    arrays: Years

    def __init__(
        self,
        first: Callable[..., Mapping[str, Any]],
        step: Callable[..., Mapping[str, Any]],
        observe: Callable[..., Mapping[str, Any]],
        data: pd.DataFrame | Mapping[str, Any] | str | PathLike[str],
        parameters: Sequence[Parameter],
        *,
        years: Sequence[int] | None = None,
        units: Mapping[str, str] | None = None,
        simulated: bool = False,
        curvature: Literal["exact", "gauss_newton"] = "exact",
        fishery: Fishery | None = None,
    ) -> None:
        for role, function in (("first", first), ("step", step), ("observe", observe)):
            if not callable(function):
                raise InputError(f"{role} is a {type(function).__name__}. Give a function.")
        if curvature not in _CURVATURES:
            raise InputError(unknown_name("curvature", curvature, _CURVATURES))
        if not isinstance(fishery, Fishery | None):
            raise InputError(f"fishery is a {type(fishery).__name__}. Give bf.Fishery(catch=..., ssb=...).")
        super().__init__(data, years, units, simulated)
        self._curvature, self._rows, self._fishery = curvature, 0, fishery
        self._bind(Functions(self._recipe(first, step, observe, declared.checked(parameters))))

    def _recipe(self, first: Any, step: Any, observe: Any, parameters: tuple[Parameter, ...]) -> YearRecipe:
        columns = self._columns
        shapes = {name: (x.shape[1:], x.dtype.name) for name, x in columns.arrays.items()} | {"year": ((), "int64")}
        ages = () if columns.ages is None else tuple(columns.ages.tolist())
        return YearRecipe(first, step, observe, parameters, shapes, ages, tuple(self.data._text.items()))

    def _bind(self, functions: Functions) -> None:
        traces, columns = functions.trace, self._columns
        if len(columns.years) < 2:
            raise InputError(f"{columns.place}: a state-space model needs two or more years. Add rows, or widen years.")
        self.parameters = Parameters(row for parameter in functions.recipe.declared for row in parameter._rows())
        self.kernel = YearKernel(functions, self._curvature == "gauss_newton")
        self.notices = start.function_notices(functions)
        self._check_names([*(state.name for state in traces.states), *traces.order])
        read_too = any(notice.code == "scored_input" for notice in self.notices)
        self.no_forecast = "Its distributions read a column that it scores" * read_too

        self._bind_fishery(functions)
        terms = {name: traces.observe.shapes[0][name] for name in traces.order if name in traces.observe.shapes[0]}
        by_year = jax.tree.map(lambda like: np.zeros((len(columns.years), *like.shape)), terms)
        cells = {name: scored(name, by_year[name], columns, self.notices) for name in terms}
        read = set().union(*(trace.uses.columns for trace in traces[:3]))
        inputs = {name: x for name, x in (columns.arrays | {"year": columns.years}).items() if name in read}
        self.state_names = tuple(name for x in traces.states for name in self._elements(x.name, x.shape))
        no_start = np.full((len(columns.years), len(self.state_names)), np.nan)
        observed, masks = ({name: pair[k] for name, pair in cells.items()} for k in range(2))
        arrays = Years(inputs, observed, masks, np.ones(len(columns.years), bool), no_start).padded(self._rows)
        self._rows = len(arrays.active)
        self.arrays, given, unknown = start.without_gaps(self.kernel, self.parameters, arrays, columns)

        year = self.years[0] + np.arange(self._rows)
        self._label_cells(masks, year)
        shapes = {x.name: (x.shape, x.positive or None) for x in traces.states}
        shapes |= {name: (traces.observe.shapes[1][name].shape, None) for name in traces.order if name not in terms}
        self.series = {
            element: Series(
                element, self._units.get(name, ""), year, arrays.active & ~unknown.get(element, np.False_), positive
            )
            for name, (shape, positive) in shapes.items()
            for element in self._elements(name, shape)
        }
        measures = {name: measure((given or by_year)[name], mask) for name, mask in masks.items()}
        self._settings = {"function": functions.recipe.name, "program": functions.digest[:16], "terms": measures}
        self._settings["curvature"] = self._curvature

    def _bind_fishery(self, functions: Functions) -> None:
        if self._fishery is None:
            self.no_projection = "Give it a fishery, as in StateSpace(..., fishery=bf.Fishery(catch=..., ssb=...))"
            return
        self._fishing, self.no_projection = fishing_of(self._fishery, functions), ""
        scored_too = (
            functions.trace.observe.shapes[0].keys() & start.read_by_densities(functions) & {*self._fishing.pooled}
        )
        if scored_too:
            self.no_projection = f"It reads {', '.join(sorted(scored_too))}, which it also scores. Read a state instead"

    def one_stock(self) -> OneStock:
        """Return what a harvest rule needs to know of this stock."""
        fishing, arrays = self._fishing, self._columns.arrays

        def is_complete(names: Sequence[str]) -> np.ndarray:
            complete = np.ones(len(self._columns.years), bool)
            for name in names:
                complete &= ~np.isnan(arrays[name]).reshape(len(complete), -1).any(axis=1)
            return complete

        if not (drawable := is_complete(fishing.pooled)).any():
            raise InputError(
                f"{self._columns.place}: no year has all of {', '.join(fishing.pooled)}, so a projection has no year "
                "to draw. Fill in the empty cells."
            )
        known, notices = self._without_empty_inputs()
        if not drawable[:-1].all():
            lacking = ", ".join(name for name in fishing.pooled if not is_complete([name])[:-1].all())
            message = f"{spans(self._columns.years[~drawable])} are never drawn, since they have empty cells"
            notices.append(Notice("pool_years_left_out", f"{message} of {lacking}. Fill those in to use all years."))
        return OneStock(
            fishing=fishing,
            monitoring=OwnMonitoring(self.kernel, always_known=("year", fishing.carrier or fishing.catch)),
            arrays=known,
            unit=self._units.get(fishing.ssb) or self._units.get(fishing.catch, ""),
            limit=self._fishery.limit if self._fishery else None,
            f_ages=f"the mean of {fishing.carrier}" if fishing.carrier else "",
            catch_is_known=is_complete([] if fishing.is_state else [fishing.carrier or fishing.catch]),
            drawable=drawable,
            pool_ranges={},
            notices=tuple(notices),
            catch_is_given=not fishing.carrier,
        )

    def _without_empty_inputs(self) -> tuple[Years, list[Notice]]:
        """Return the arrays with the latest earlier value in each empty cell for which the fit has a stand-in.

        No density reads such a cell, but a projection that starts in its year does.
        """
        rows, notices, count = dict(self.arrays.rows), [], len(self._columns.years)
        for name, given in self._columns.arrays.items():
            if name not in rows or not np.isnan(given).any() or np.isnan(rows[name]).any():
                continue
            nearest = pd.DataFrame(given.reshape(count, -1)).ffill().bfill().to_numpy().reshape(given.shape)
            nearest = nearest[np.minimum(np.arange(self._rows), count - 1)]
            rows[name] = np.where(np.isnan(nearest), rows[name], nearest)
            if name in (*self._fishing.pooled, self._fishing.carrier or self._fishing.catch):
                years = spans(self._columns.years[np.isnan(given).reshape(count, -1).any(axis=1)])
                message = f"{name} has empty cells in {years}. A projection that needs them takes the latest value."
                notices.append(Notice("gap_filled", message))
        return self.arrays._replace(rows=rows), notices

    def _elements(self, name: str, shape: tuple[int, ...]) -> list[str]:
        return [f"{name}[{tag}]" for tag in self.kernel.tags(name, shape[0])] if shape else [name]

    def current(self) -> Self:
        """Return this model, or a new one if its functions now compute something else."""
        if (functions := Functions(self.kernel.functions.recipe)) == self.kernel.functions:
            return self
        other = copy.copy(self)
        other._bind(functions)
        return other

    def derive(self, *, data: Any = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on another frame, fewer years or a replicate."""
        other, functions = self._on(data, years, replicate), self.kernel.functions
        old = functions.recipe
        new = other._recipe(*old[:4])
        needed = {*self.arrays.rows, *self.cells}
        if any(new.columns.get(name) != old.columns[name] for name in needed):
            if Functions(old) != functions:
                raise FunctionLost(f"{old.name}, or something that it reads, has changed since the fit. Fit again.")
            functions = Functions(new)
        other._bind(functions)
        return other

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Name the mistake, if the fit failed at its starts."""
        used = start.used_by_densities(self.kernel.functions)
        for row in table:
            if not (row.fixed or row.prior or (name := vectors.split(row.name)[0]) in used):
                raise InputError(
                    f"Parameter '{name}' is free, but no distribution uses it. Use it, fix it or remove it."
                )
        start.refuse_start(self.kernel, table, self.arrays, self._columns)
