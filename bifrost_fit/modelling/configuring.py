"""A user's changes to a parameter table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.parameters import AS_LOGARITHM, Parameter, Parameters


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if given is not None and not hasattr(given, "keys"):
        raise InputError(f"{argument} takes names with their values. Write {argument}={{'name': value}}.")
    return {} if given is None else dict(given)


def freed(names: Collection[str]) -> tuple[str, ...]:
    """Return the argument `free` as a tuple of names. Values beside the names would have no effect, and are refused."""
    if isinstance(names, Mapping):
        raise InputError("free takes names only. Write free=['name'], and give their values in start.")
    return (names,) if isinstance(names, str) else tuple(names)


def _by_row(table: Parameters, argument: str, given: Mapping[str, Any], held: Collection[str] = ()) -> dict[str, Any]:
    """Return `given` with the entry of each vector spread over its elements. An element's own entry wins.

    One value for a whole vector passes over the elements that are `held`, unless all are.
    """
    spread: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(rows := table[name], Parameters):
            names = [row.name for row in rows]
            if argument in ("fixed", "start") and vectors.is_many(value):
                tags = [vectors.split(element)[1] for element in names]
                spread |= dict(zip(names, vectors.for_each(name, argument, value, tags), strict=True))
            else:
                spread |= dict.fromkeys([element for element in names if element not in held] or names, value)
    return spread | {name: value for name, value in given.items() if isinstance(table[name], Parameter)}


def configure(
    table: Sequence[Parameter],
    *,
    fixed: Mapping[str, float] | None = None,
    free: Collection[str] = (),
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    priors: Mapping[str, str] | None = None,
) -> Parameters:
    """Return the table with a user's changes. A default start outside new bounds moves inside them."""
    fixed, start = _by_name("fixed", fixed), _by_name("start", start)
    bounds, priors = _by_name("bounds", bounds), _by_name("priors", priors)
    table, free = Parameters(table), freed(free)
    for name in (*fixed, *free, *start, *bounds, *priors):
        if not isinstance(name, str) or name not in table:
            raise InputError(unknown_name("parameter", name, (row.name for row in table)))
        if name in fixed and name in free:
            raise InputError(f"Parameter '{name}' is both fixed and free. Choose one.")
    fixed = {name: x for name, x in _by_row(table, "fixed", fixed).items() if name not in free}
    free = tuple(_by_row(table, "free", dict.fromkeys(free)))
    held = {row.name for row in table if row.name in fixed or (row.fixed and row.name not in free)}
    start, priors = _by_row(table, "start", start, held), _by_row(table, "priors", priors, held)
    bounds = _by_row(table, "bounds", bounds)

    def edited(row: Parameter) -> Parameter:
        changes: dict[str, Any] = {"prior": priors.get(row.name, row.prior)}
        changes["fixed"] = row.name in held
        if priors.get(row.name) and changes["fixed"] and row.name not in fixed:
            raise InputError(f"Parameter '{row.name}' has a prior, but is fixed by default. Free it as well.")
        if row.name in bounds:
            if np.shape(bounds[row.name]) != (2,):
                raise InputError(f"Parameter '{row.name}': its bounds cannot be read. Give a pair, (lower, upper).")
            lower, upper = bounds[row.name]
            changes["lower"] = row.lower if lower is None else lower
            changes["upper"] = row.upper if upper is None else upper
            if row.scale is None and changes["lower"] < 0:
                row._reject(AS_LOGARITHM)
            if not changes["fixed"]:
                changes["start"] = min(max(row.start, changes["lower"]), changes["upper"])
        if row.name in fixed or row.name in start:
            changes["start"] = fixed[row.name] if row.name in fixed else start[row.name]
        return replace(row, **changes)

    return Parameters(edited(row) for row in table)
