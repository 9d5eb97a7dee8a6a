"""`extend`: check what a user adds to a built-in state-space model, and make a whole model of it."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.data.own import TABLE, OwnData
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.own import declared
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.models.extended.kinds import KINDS
from bifrost_fit.models.extended.model import Extended, columns_of
from bifrost_fit.statespace.extension.functions import ExtensionFunctions, ExtensionRecipe
from bifrost_fit.statespace.extension.offers import observables


def _recipe(model: Any, frame: OwnData, parameters: Any, effects: Any, observe: Any) -> ExtensionRecipe:
    built_in = tuple(row.name for row in model.parameters)
    stated = declared.checked(parameters) if not (isinstance(parameters, Sequence) and not parameters) else ()
    for parameter in stated:
        if parameter.name in {vectors.split(name)[0] for name in built_in}:
            raise InputError(
                f"Parameter '{parameter.name}': the model has one of that name. Your functions can read that as it is. "
                "For a new one, choose another name."
            )
    columns = columns_of(frame, model.years, model.replicate)
    shapes = {name: (x.shape[1:], "float64") for name, x in columns.arrays.items()} | {"year": ((), "float64")}
    offered = model._effects(), observables(model.series, model.years[0])
    by_age: Any = ({name: (len(x.ages),) if x.ages else () for name, x in each.items()} for each in offered)
    ages = () if columns.ages is None else tuple(columns.ages.tolist())
    return ExtensionRecipe(effects, observe, stated, built_in, shapes, ages, tuple(frame._text.items()), *by_age)


def extend(
    model: Any,
    data: pd.DataFrame | Mapping[str, Any] | str | PathLike[str],
    parameters: Sequence[Parameter] = (),
    effects: Callable[..., Mapping[str, Any]] | None = None,
    observe: Callable[..., Mapping[str, Any]] | None = None,
    *,
    units: Mapping[str, str] | None = None,
    simulated: bool = False,
) -> Any:
    """Return an `Assessment`, a `BifrostStateSpace` or a `BarentsSea` with your own covariates and observations.

    Both functions are written for one year. `p` holds your parameters and the model's, and `d` that year's row of
    `data`. ``model.offers()`` lists the effects and the series that you can use.

    Parameters
    ----------
    data
        A table with a column year, as for `Custom`.
    effects
        ``effects(p, d)`` gives a dict of numbers to add on the log scale, such as ``{"recruits": p["b"] * d["ice"]}``.
    observe
        ``observe(p, series, d)`` gives a dict of distributions, each named after the column that it scores. It may
        also give new series.
    units, simulated
        As for `Custom`.
    """
    if isinstance(model, Extended):
        raise InputError("This model is extended already. Extend the built-in one once, with all that you add.")
    if type(model) not in KINDS:
        raise InputError(
            f"extend takes an Assessment, a BifrostStateSpace or a BarentsSea, not a {type(model).__name__}. "
            "Make one of those. To change a model of your own, edit its functions."
        )
    if effects is None and observe is None:
        raise InputError("There is nothing to add. Give effects, observe, or both.")
    for role, function in (("effects", effects), ("observe", observe)):
        if not (function is None or callable(function)):
            raise InputError(f"{role} is a {type(function).__name__}. Give a function that returns a dict.")
    if not isinstance(units, Mapping | None):
        raise InputError("units takes names with their units. Write units={'larvae': 'billions'}.")
    frame = OwnData(data, simulated=simulated)
    frame._require_years()
    functions = ExtensionFunctions(_recipe(model, frame, parameters, effects, observe))
    for name in (units or {}).keys() - {*functions.trace.order, *frame[TABLE]}:
        raise InputError(f"units: {unknown_name('column or series', name, functions.trace.order)}")
    return KINDS[type(model)](model, frame, functions, {name: str(unit) for name, unit in (units or {}).items()})
