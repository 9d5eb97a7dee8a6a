"""What a user's function returns, checked and sorted into likelihood terms and series."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.compositions import Dirichlet, Multinomial
from bifrost_fit.modelling.correlated import MultivariateNormal
from bifrost_fit.modelling.distributions import Flat, Gamma, LogNormal, Normal, Poisson, StudentT
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import EFFECTS

OVER_AGES = (Multinomial, Dirichlet, MultivariateNormal)
"""These score all the ages of a year together."""
FAMILIES = (Normal, LogNormal, Gamma, StudentT, Poisson, *OVER_AGES)
_OF_EFFECTS = (Normal, MultivariateNormal, StudentT, LogNormal, Gamma, Flat)
_FORM = "Return a dict, such as {'index': bf.LogNormal(expected, p['sigma']), 'biomass': biomass}."


class Results(NamedTuple):
    """These are the results of a user's function: its likelihood terms and its series.

    Every field of a term has the term's shape: years, or years by ages. Series are sorted by what they run over.
    """

    terms: dict[str, Any]
    yearly: dict[str, Array]
    """By year, or by year and age."""
    timeless: dict[str, Array]
    """One number, or one for each age. Beside a plain table, it may be any vector."""
    densities: dict[str, Any]
    """The distribution of each random parameter, with every field in that parameter's shape."""


def numbers(value: Any, what: str) -> Array:
    """Return a value as an array, or refuse it."""
    if isinstance(value, Flat):
        raise InputError(
            f"{what} is Flat, which is for a first state or a random effect only. Give it a real distribution."
        )
    if isinstance(value, str | Mapping | type | None) or (isinstance(value, tuple) and hasattr(value, "_fields")):
        raise InputError(f"{what} is {type(value).__name__}, not numbers. {_FORM}")
    return jnp.asarray(value, float)


def _misfit(what: str, shape: tuple[int, ...], wanted: tuple[int, ...], rows: int = 0) -> InputError:
    if rows:
        remedy = "Give one value for each row. An effect has that once a column indexes it, as in p['u'][d['station']]."
        return InputError(f"{what} has the shape {shape}, but the table has {rows} rows. {remedy}")
    years = wanted[0]
    needed = f"{years} years" + (f" by {wanted[1]} ages" if len(wanted) == 2 else "")
    remedy = "Give one value for each."
    if shape[:1] == (years + 1,):
        remedy = "If its last entry is for the year after the data, drop that with [:-1]."
    elif shape[:1] == (years - 1,):
        remedy = "Add the year that it lacks."
    elif len(wanted) == 2 and shape == wanted[::-1]:
        remedy = "Put the years first, with .T."
    elif len(wanted) == 2 and shape == (years,):
        remedy = "Spread it over the ages, with [:, None]."
    elif len(shape) > len(wanted) and shape[0] == years:
        remedy = "Take one value for each year, with [:, 0] or a sum."
    return InputError(f"{what} has the shape {shape}, but the data have {needed}. {remedy}")


def no_ages(name: str, given: Any) -> InputError:
    """Return the error for a distribution over ages whose column has none."""
    return InputError(f"'{name}' is {type(given).__name__} over ages, but its column has none. Give its rows an age.")


def covariance_of(name: str, matrix: Array, cells: tuple[int, ...]) -> Array:
    """Return a covariance for cells of this shape: one matrix, or one for each year."""
    if not cells:
        raise InputError(f"The mean of '{name}' is one number. Give MultivariateNormal a vector, or use Normal.")
    wanted = (*cells, cells[-1])
    if matrix.shape not in (wanted, wanted[-2:]):
        raise InputError(
            f"The covariance of '{name}' has the shape {matrix.shape}. Give a matrix of {cells[-1]} by {cells[-1]}."
        )
    return jnp.broadcast_to(matrix, wanted)


def fields_of(name: str, given: Any) -> dict[str, Array]:
    """Return the arguments of a user's distribution as arrays, without the optional ones that it lacks."""
    fields = {key: numbers(x, f"The {key} of '{name}'") for key, x in given._asdict().items() if x is not None}
    if missing := [key for key in given._fields if key not in fields and key not in given._field_defaults]:
        raise InputError(f"The {missing[0]} of '{name}' is None. Give it a value.")
    return fields


def _spreads_to(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return len(shape) <= len(wanted) and all(x in (1, y) for x, y in zip(shape[::-1], wanted[::-1], strict=False))


def _density(effect: Parameter, given: Any) -> Any:
    """Check the distribution of a random parameter."""
    name, shape = effect.name, effect._shape
    if not isinstance(given, _OF_EFFECTS) or getattr(given, "limit", None) is not None:
        raise InputError(
            f"'{name}' is a random effect, so its name takes its distribution: Normal, MultivariateNormal, StudentT, "
            "LogNormal, Gamma or Flat. To report a value, give that another name."
        )
    if isinstance(given, LogNormal | Gamma) and effect.lower != 0:
        raise InputError(f"'{name}' is {type(given).__name__}, and so positive. Declare it with lower=0 and start=1.")
    if isinstance(given, Normal | MultivariateNormal | StudentT) and effect.lower == 0:
        raise InputError(f"'{name}' is {type(given).__name__}, and so of either sign. Declare it without lower=0.")
    fields = fields_of(name, given)
    matrix = {"covariance": covariance_of(name, fields.pop("covariance"), shape)} if "covariance" in fields else {}
    for key, value in fields.items():
        if not _spreads_to(value.shape, shape):
            raise InputError(
                f"The {key} of '{name}' has the shape {value.shape}, but '{name}' has {shape}. Give one value for "
                "each effect, and not one for each row."
            )
    return type(given)(**{key: jnp.broadcast_to(value, shape) for key, value in fields.items()}, **matrix)


def _term(name: str, given: Any, column: tuple[int, ...], rows: int) -> Any:
    fields, first = fields_of(name, given), given._fields[0]
    if isinstance(given, OVER_AGES):
        if len(column) < 2:
            raise no_ages(name, given)
        for key in fields.keys() & {"size", "concentration"}:
            if fields[key].shape == column[:1]:
                fields[key] = fields[key][:, None]
    elif fields[first].shape == column[:1]:
        column = column[:1]
    matrix = {"covariance": covariance_of(name, fields.pop("covariance"), column)} if "covariance" in fields else {}
    for key, value in fields.items():
        if not _spreads_to(value.shape, column):
            raise _misfit(f"The {key} of '{name}'", value.shape, column, rows)
    return type(given)(**{key: jnp.broadcast_to(value, column) for key, value in fields.items()}, **matrix)


def check_series_name(name: Any) -> None:
    """Refuse a name that could not be told from an element or a year of another."""
    if not isinstance(name, str) or not name.strip() or set(name) & set(":[]") or name != name.strip():
        raise InputError(f"{name!r} cannot name a series. Use a word without a colon or brackets.")


def sorted_results(
    returned: Any, d: Mapping[str, Any], declared: Sequence[Parameter], timeless: Collection[str], rows: int
) -> Results:
    """Check what a user's function returned, and sort it into likelihood terms and series.

    `timeless` names the series that are known to run over ages, where there are as many ages as years. `rows` are those
    of a plain table, or else 0.
    """
    if not isinstance(returned, Mapping):
        raise InputError(f"It returns {'nothing' if returned is None else type(returned).__name__}. {_FORM}")
    results, grid = Results({}, {}, {}, {}), (rows,) if rows else np.shape(d["year"])
    parameters = {x.name: x for x in declared}
    for name, effect in parameters.items():
        if effect.random and name in d:
            raise InputError(f"'{name}' names both a random effect and a column. Rename one.")
        if effect.random and name not in returned:
            raise InputError(
                f"The random effect '{name}' has no distribution. Return one under its name, as in "
                f"{{'{name}': bf.Normal(0, p['sd']), ...}}; or bf.Flat(), to integrate it out with none."
            )
    for name, value in returned.items():
        if name in parameters and parameters[name].random:
            results.densities[name] = _density(parameters[name], value)
            continue
        if isinstance(value, (*FAMILIES, Flat)) and name in parameters and name not in d:
            raise InputError(
                f"'{name}' is given a distribution, but is no column and no random effect. Declare it with "
                "random=True, or give it a prior."
            )
        if isinstance(value, FAMILIES):
            if name in ("prior", EFFECTS) or (name in ("year", "age") and not rows):
                raise InputError(f"'{name}' cannot be scored, since the name has a meaning. Use another column name.")
            results.terms[name] = _term(name, value, d[name].shape, rows)
            continue
        check_series_name(name)
        value = numbers(value, f"'{name}'")
        if value.shape in (grid, grid[:1]) and name not in timeless:
            results.yearly[name] = value
        elif value.shape in ((), grid[1:]) or (rows and value.ndim == 1):
            results.timeless[name] = value
        else:
            raise _misfit(f"The series '{name}'", value.shape, grid[: max(value.ndim, 1)], rows)
    if results.densities and not results.terms:
        raise InputError(f"It scores no column, so there is nothing to fit. {_FORM}")
    if not results.terms:
        raise InputError(f"It returns no distribution, so there is nothing to fit. {_FORM}")
    return results
