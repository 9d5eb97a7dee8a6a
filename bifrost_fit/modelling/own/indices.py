"""Columns that index a vector, as in ``p["u"][d["station"]]``.

A column is an array of floats, unless the function uses it as an index. Then it holds places, counted from 0. A column
of labels is turned into the places of its labels.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax.experimental import checkify

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import quoted
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.own.kernel import Function, Recipe
from bifrost_fit.modelling.parameters import Parameter

Levels = dict[str, tuple[str, ...]]
"""For each parameter that a column of labels indexes: the label of each place."""


def traced_with_indices(recipe_with: Callable[[frozenset[str]], Recipe], columns: Columns) -> Function:
    """Trace a function, and find out which columns it needs as indices. `recipe_with` takes their names."""
    try:
        return Function(recipe_with(frozenset()))
    except InputError as error:
        whole = [name for name, x in columns.arrays.items() if x.dtype.kind == "f" and not (x % 1 > 0).any()]
        possible = frozenset([*whole, *columns.labels])
        try:
            lookups = Function(recipe_with(possible)).trace.lookups()[0]
        except InputError:
            if "Indexer must have" in str(error) or "does not hold numbers" in str(error):
                raise
            raise error from error.__cause__
        if not (indices := possible & {name for lookup in lookups for name in lookup.key.columns}):
            raise
    return Function(recipe_with(indices))


class Places(NamedTuple):
    """The index columns as places, and the labels that the places of each parameter stand for."""

    columns: dict[str, np.ndarray]
    levels: Levels


def _indexed(function: Function) -> dict[str, list[tuple[Parameter, bool]]]:
    """Return for each index column the vectors that it looks up, and whether it does so unchanged."""
    found: dict[str, list[tuple[Parameter, bool]]] = {name: [] for name in sorted(function.recipe.indices)}
    for lookup in function.trace.lookups()[0]:
        names = lookup.key.columns & function.recipe.indices
        for parameter in function.recipe.declared if len(names) == 1 else ():
            if parameter.name in lookup.table.parameters and parameter._shape[:1] == lookup.shape[:1]:
                found[next(iter(names))].append((parameter, lookup.key.is_unchanged))
    return found


def _as_labels(name: str, columns: Columns, indexed: list[tuple[Parameter, bool]]) -> np.ndarray | None:
    """Return a column as text if it holds labels. Whole numbers do, where they are the labels of what they index."""
    if name in columns.labels:
        return columns.labels[name]
    text = columns.arrays[name].astype(int).astype(str)
    stated = [[*map(str, x.labels)] for x, is_unchanged in indexed if x.labels and is_unchanged]
    if any(set(labels) >= set(text.flat) and labels != [*map(str, range(len(labels)))] for labels in stated):
        return text
    return None


def _sharing(indexed: Mapping[str, set[Parameter]]) -> list[tuple[set[str], set[Parameter]]]:
    """Return the sets of columns and parameters that lookups link. Each set needs one order of its labels."""
    sets: list[tuple[set[str], set[Parameter]]] = []
    for name, parameters in indexed.items():
        linked = [x for x in sets if x[1] & parameters]
        sets = [x for x in sets if x not in linked]
        sets.append(({name}.union(*(x[0] for x in linked)), parameters.union(*(x[1] for x in linked))))
    return sets


def _order(met: set[str], parameters: set[Parameter], earlier: Levels, place: str) -> tuple[str, ...]:
    """Return the labels by place: as a parameter states them, as they were for earlier data, or else sorted."""
    by_name = sorted(parameters, key=lambda x: x.name)
    if stated := {tuple(map(str, x.labels)): x.name for x in by_name if x.labels}:
        (labels, name), *others = stated.items()
        if others:
            raise InputError(f"{place}: it indexes {name} and {others[0][1]}, whose labels differ. Give both the same.")
        if odd := sorted(met - set(labels)):
            raise InputError(f"{place}: {quoted(odd[0])} is not among the labels of '{name}'. Add it, or mend it.")
        return labels
    for parameter in by_name:
        if met <= set(earlier.get(parameter.name, ())):
            return earlier[parameter.name]
        if (size := parameter._shape[0]) != len(met):
            raise InputError(
                f"{place}: it has {len(met)} labels, but '{parameter.name}' has {size} places. "
                f"Give it the shape {len(met)}, or its labels; or look for a misspelt label."
            )
    return tuple(sorted(met))


def places_of(function: Function, columns: Columns, earlier: Levels) -> Places:
    """Check the index columns of a function, and return them as places."""
    found = Places({}, {})
    if not function.recipe.indices:
        return found
    indexed, labelled = _indexed(function), {}
    for name, parameters in indexed.items():
        values, place = (columns.arrays | columns.labels)[name], f"{columns.place}, column {name}"
        if (empty := pd.isna(values)).any():
            raise InputError(f"{place}: it is an index, but is empty in {columns.where(empty)}. Fill those cells in.")
        if name not in columns.labels and (odd := values % 1 > 0).any():
            raise InputError(f"{place}: it is an index, but has {values[odd][0]:g}. Give whole numbers, or labels.")
        if (text := _as_labels(name, columns, parameters)) is not None:
            labelled[name] = text
        elif (negative := values < 0).any():
            where = columns.where(negative)
            raise InputError(f"{place}: it is an index, but is negative in {where}. Places count from 0.")
        else:
            found.columns[name] = values.astype(np.int64)
    for name in sorted(labelled.keys() & {*function.trace.lookups()[1].columns, *function.trace.shapes.terms}):
        raise InputError(
            f"{columns.place}, column {name}: it holds labels, which can index a vector and nothing else. "
            "To calculate with it, add a column of numbers."
        )
    for names, shared in _sharing({name: {x for x, _ in indexed[name]} for name in labelled}):
        met = {label for name in names for label in pd.unique(labelled[name].ravel())}
        labels = _order(met, shared, earlier, f"{columns.place}, column {' and '.join(sorted(names))}")
        found.levels.update(dict.fromkeys((x.name for x in shared), labels))
        for name in names:
            found.columns[name] = pd.Index(labels).get_indexer(labelled[name].ravel()).reshape(labelled[name].shape)
    return found


@lru_cache(maxsize=8)
def _checked(function: Function) -> Callable[..., Any]:
    return jax.jit(checkify.checkify(lambda *given: function.trace(*given), checkify.index_checks))


def refuse_places_beyond(function: Function, inputs: Mapping[str, np.ndarray], place: str) -> None:
    """Refuse an index beyond its vector, for which JAX would take the last element without a word."""
    starts = {x.name: x._starts() for x in function.recipe.declared}
    if (fault := _checked(function)(starts, dict(inputs))[0].get()) is None:
        return
    found = f"{place}: in {function.recipe.name}, {fault.split(': ')[-1].strip().rstrip('.')}."
    for name, parameters in _indexed(function).items():
        first, last = inputs[name].min(), inputs[name].max()
        for parameter, _ in parameters:
            if last < (size := parameter._shape[0]):
                continue
            remedy = f"Give '{parameter.name}' the numbers in that column as its labels, with labels=[...]."
            if (first, last) == (1, size):
                remedy = f"Subtract 1, or give '{parameter.name}' labels=range(1, {size + 1})."
            raise InputError(
                f"{found} The column {name} runs from {first} to {last}. Places count from 0, not from 1 as in R, and "
                f"'{parameter.name}' has {size} of them. {remedy}"
            )
    raise InputError(f"{found} Places count from 0, not from 1 as in R. Check each index against its vector.")
