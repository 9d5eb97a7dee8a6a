"""What the trace of a user's function shows of it, before any fit."""

from collections.abc import Collection, Sequence

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.modelling.own.kernel import Function
from bifrost_fit.modelling.own.observations import stated_part
from bifrost_fit.modelling.own.tracing import Uses
from bifrost_fit.modelling.parameters import Parameter


def usage_notices(
    what: str,
    declared: Sequence[Parameter],
    terms: Collection[str],
    *,
    results: Uses,
    printed: Uses,
    stated: Uses,
    densities: Uses,
    float32: bool,
) -> list[Notice]:
    """Return the warnings that follow from which parameters and columns each kind of result depends on.

    It is an error if no result uses a free parameter, or if one sets a detection limit or a sample size.
    """
    free = {x.name for x in declared if x.random or not all(row.fixed for row in x._rows())}
    notices = []
    for name in (parameter.name for parameter in declared if parameter.name not in results.parameters):
        if name in free:
            raise InputError(
                f"Parameter '{name}' is not used: no result of {what} depends on it. Use it, or remove it."
            )
        notices.append(Notice("unused_parameter", f"Nothing that {what} returns depends on {name}."))
    for name in sorted(free - printed.parameters & stated.parameters):
        raise InputError(
            f"Parameter '{name}' sets a detection limit or a sample size, and neither can be estimated. "
            "Declare it with fixed=True, or give a number or a column."
        )
    if both := sorted(densities.columns - printed.columns & set(terms)):
        message = (
            f"{', '.join(both)} is scored, and is an input of a distribution too. The self-test and the bootstrap "
            "draw it anew as an observation, but keep its observed values as the input."
        )
        notices.append(Notice("scored_input", message))
    if float32:
        message = "The function reads a float32 array, which is exact to 7 digits only. Make your constants with NumPy."
        notices.append(Notice("single_precision", message))
    return notices


def function_notices(function: Function) -> list[Notice]:
    """Return the warnings about the function of a `Custom` model."""
    recipe, trace = function.recipe, function.trace
    scored_with = trace.used_by(lambda x: x.terms).parameters
    for name in trace.shapes.densities:
        others = trace.used_by(lambda x, name=name: [y for key, y in x.densities.items() if key != name])  # type: ignore[misc]
        if name not in scored_with | others.parameters:
            raise InputError(
                f"The random effect '{name}' acts on no observation. Use it in a distribution, as in "
                f"p['{name}'][d['station']], or remove it."
            )
    notices = usage_notices(
        recipe.name,
        recipe.declared,
        trace.shapes.terms.keys(),
        results=trace.uses,
        printed=trace.used_by(lambda _: ()),
        stated=trace.used_by(lambda x: [*map(stated_part, x.terms.values())]),
        densities=trace.used_by(lambda x: (x.terms, x.densities)),
        float32=trace.has_float32(),
    )
    if recipe.ages and recipe.columns["year"][0] == (len(recipe.ages),) * 2 and not recipe.timeless:
        message = "There are as many ages as years. A series or a distribution of that length is taken to be by year."
        notices.append(Notice("assumption", message))
    newest = getattr(recipe.function, "__globals__", {}).get(getattr(recipe.function, "__qualname__", ""))
    if getattr(newest, "__code__", None) not in (None, getattr(recipe.function, "__code__", None)) and not hasattr(
        newest, "__wrapped__"
    ):
        message = (
            f"{recipe.name} was defined anew, and this model holds the earlier one. For the new, make the model again."
        )
        notices.append(Notice("function_redefined", message))
    return notices
