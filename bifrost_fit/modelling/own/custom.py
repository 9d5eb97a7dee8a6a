"""`Custom`: a user's function and DataFrame, as a model."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import FunctionLost, InputError
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.own import declared, indices, start
from bifrost_fit.modelling.own.effects import EffectsKernel, blocks_of
from bifrost_fit.modelling.own.frames import FromFrame
from bifrost_fit.modelling.own.gaps import Gaps
from bifrost_fit.modelling.own.kernel import Arrays, Function, OwnKernel, Recipe, vectors_of
from bifrost_fit.modelling.own.observations import measure, scored, stated_part
from bifrost_fit.modelling.own.review import function_notices
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Series


class Custom(FromFrame):
    """Write your own model: ``Custom(evaluate, data=frame, parameters=[Parameter("r", start=0.3, lower=0), ...])``.

    Parameters
    ----------
    evaluate
        A function ``evaluate(p, d)`` in JAX, of the parameters and the columns by name. It returns a dict. There, a
        distribution scores the column of its name, and an array is a series that is reported with its errors.
        A distribution under the name of a random parameter is the density of that.
    data
        A DataFrame, a dict of columns, or the path of a table. With a column year, each column is an array by year; and
        with a column age too, by year and age. Without a year, it is a plain table of rows. An empty cell of a scored
        column is a missing observation. A column of whole numbers or of labels can index a vector.
    years
        The first and last year to use. By default all.
    units
        Of the scored columns and the series, by name.
    simulated
        Marks every result as resting on simulated data.
    """

    name = "custom"
    kernel: OwnKernel | EffectsKernel
    arrays: Arrays
    _needs_years = False

    def __init__(
        self,
        evaluate: Callable[..., Mapping[str, Any]],
        data: pd.DataFrame | Mapping[str, Any] | str | PathLike[str],
        parameters: Sequence[Parameter],
        *,
        years: Sequence[int] | None = None,
        units: Mapping[str, str] | None = None,
        simulated: bool = False,
    ) -> None:
        if not callable(evaluate):
            raise InputError(f"Custom takes a function first, not a {type(evaluate).__name__}. Write evaluate(p, d).")
        super().__init__(data, years, units, simulated)
        stated = declared.checked(parameters, may_be_random=True)
        function = indices.traced_with_indices(partial(self._recipe, evaluate, stated), self._columns)
        self._levels = indices.places_of(function, self._columns, {}).levels
        if (labelled := declared.labelled(stated, self._levels)) != stated:
            function = Function(function.recipe._replace(declared=labelled))
        self._bind(function)

    def _recipe(
        self, evaluate: Callable[..., Any], parameters: tuple[Parameter, ...], places: frozenset[str]
    ) -> Recipe:
        """Return what the function is traced from, with the columns named in `places` as indices."""
        columns = self._columns
        shapes = {name: (x.shape, x.dtype.name) for name, x in columns.arrays.items()}
        shapes |= {name: (x.shape, "int64") for name, x in (columns.arrays | columns.labels).items() if name in places}
        ages = () if columns.ages is None else tuple(columns.ages.tolist())
        text = tuple((name, reason) for name, reason in self.data._text.items() if name not in shapes)
        rows = len(columns.years) if columns.is_plain else 0
        return Recipe(evaluate, parameters, shapes, ages, text, indices=places, rows=rows)

    @property
    def _function(self) -> Function:
        return self._given_effects.function

    def _bind(self, function: Function) -> None:
        trace, columns = function.trace, self._columns
        self.parameters = Parameters(row for parameter in function.recipe.declared for row in parameter._rows())
        self._of_function = function_notices(function)
        self.notices = list(self._of_function)
        places, self._levels = indices.places_of(function, columns, self._levels)
        self.data = self.data._with_labels(places)
        self._check_names(function.order)

        terms = {name: trace.shapes.terms[name] for name in function.order if name in trace.shapes.terms}
        cells = {name: scored(name, shapes, columns, self.notices) for name, shapes in terms.items()}
        inputs = {name: x for name, x in (columns.arrays | places).items() if name in trace.uses.columns}
        if places or trace.shapes.densities:
            indices.refuse_places_beyond(function, inputs, columns.place)
        self.arrays = Arrays(inputs, *({name: pair[k] for name, pair in cells.items()} for k in range(2)))
        self._label_cells(self.arrays.mask, columns.years)
        read_too = any(notice.code == "scored_input" for notice in self.notices)
        self.no_forecast = "Its distributions read a column that it scores" * read_too

        plain = without_gaps = jax.tree.map(lambda like: np.zeros(like.shape), trace.shapes)
        spreading = frozenset[str]()
        if any(np.isnan(x).any() for x in inputs.values()) or any(stated_part(x) is not None for x in terms.values()):
            plain, without_gaps, spreading = Gaps.at(function, self.parameters, inputs)
        self.kernel = self._given_effects = OwnKernel(function, spreading)
        self.series = self._labels(*(vectors_of(x, function.recipe.ages) for x in (plain, without_gaps)))
        measures = {name: measure(plain.terms[name], mask) for name, (_, mask) in cells.items()}
        self._settings = {"function": function.recipe.name, "program": function.digest[:16], "terms": measures}
        if trace.shapes.densities:
            self.kernel = EffectsKernel(self._given_effects)
            self.arrays = self.arrays._replace(blocks=blocks_of(self.kernel, self.parameters, self.arrays))
            self._settings["random"] = [x.name for x in self.kernel.declared]
            self.no_forecast = "Its random effects are not yearly states. Write it as a StateSpace"

    def _effect_labels(self) -> pd.DataFrame:
        """Return the parameter and the label of each random effect, and whether it is positive."""
        parts = []
        for x in (x for x in self._function.recipe.declared if x.random):
            tags = vectors.tags(x._shape, x.labels)
            if levels := self._levels.get(x.name):
                tags = [",".join([levels[place[0]], *map(str, place[1:])]) for place in np.ndindex(x._shape)]
            parts.append(pd.DataFrame({"parameter": x.name, "label": tags, "is_positive": x.lower == 0}))
        return pd.concat(parts, ignore_index=True)

    def _labels(self, plain: Mapping[str, np.ndarray], without_gaps: Mapping[str, np.ndarray]) -> dict[str, Series]:
        """Return the labels of each series.

        A value that rests on an empty cell is not shown. A value that has no year stands under the last year.
        """
        order, labels = self._function.order, {}
        for name in sorted(plain, key=lambda name: order.index(vectors.split(name)[0])):
            known = ~np.isnan(plain[name]) | np.isnan(without_gaps[name])
            unit = self._units.get(vectors.split(name)[0], "")
            labels[name] = Series(name, unit, self._columns.years[-len(known) :], known, None)
        return labels

    def current(self) -> Self:
        """Return this model, or a new one if its function now computes something else."""
        old = self._function.recipe
        function = indices.traced_with_indices(
            lambda more: self._recipe(old.function, old.declared, more or old.indices)._replace(timeless=old.timeless),
            self._columns,
        )
        if function == self._function and function_notices(function) == self._of_function:
            return self
        other = copy.copy(self)
        other._bind(function)
        return other

    def derive(self, *, data: Any = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on another frame, on fewer years or on a replicate of the data.

        If the shapes of the columns change, the function must still be as it was when the model was made.
        """
        other, function = self._on(data, years, replicate), self._function
        old = function.recipe
        new = other._recipe(old.function, old.declared, old.indices)
        new = new._replace(timeless=frozenset(function.trace.shapes.timeless))
        needed = {*function.trace.uses.columns, *self.cells}
        if other.years == self.years and all(new.columns.get(name) == old.columns[name] for name in needed):
            other._bind(function)
            return other
        if Function(old).digest != function.digest:
            raise FunctionLost(
                f"{old.name}, or something that it reads, has changed since the fit, and other years need it as it "
                "was. Undo the change, or fit again."
            )
        faults, guesses = [], [old.declared]
        if not self._columns.is_plain:
            guesses = list(declared.shortened(old.declared, self._columns.years, other._columns.years, old.ages))
        for parameters in dict.fromkeys(guesses):
            try:
                other._bind(Function(new._replace(declared=parameters)))
            except InputError as error:
                faults.append(error)
            else:
                return other
        if other.years == self.years or other._columns.is_plain:
            raise faults[0]
        raise InputError(
            f"For other years, {old.name} must take its lengths from d, and vectors over years need them as labels. "
            f"For {spans(other._columns.years)}: {faults[0]}"
        )

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Name the mistake, if the fit failed at its starts."""
        start.refuse_start(self._given_effects, self.arrays, table, self._columns, self.series)
