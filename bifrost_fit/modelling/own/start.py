"""Finds why a user's model cannot be fitted from its starts."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.distributions import Flat
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.own.gaps import Gaps
from bifrost_fit.modelling.own.kernel import Arrays, OwnKernel
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Series, Values

_ANY_SIGN = {("Normal", "mean"), ("StudentT", "mean"), ("MultivariateNormal", "mean")}
_MAY_BE_ZERO = {("Poisson", "mean"), ("Multinomial", "shares"), ("LogNormal", "limit")}


@Program
def _slopes(kernel: OwnKernel, values: Values, free: Values, arrays: Arrays) -> Any:
    """Return three things from which to find what is not finite at the starts.

    They are the log density of each cell and the value of each series; the slopes of those along all free parameters at
    once; and the gradient as a fit takes it.
    """

    def cells(moved: Values) -> Any:
        found = kernel.evaluate({name: jnp.where(free[name], moved[name], x) for name, x in values.items()}, arrays)
        return {name: term.log_density() for name, term in found.terms.items()}, found.series

    found, slopes = jax.jvp(cells, (values,), (jax.tree.map(jnp.ones_like, values),))
    weights = jax.tree.map(jnp.ones_like, found[0]), jax.tree.map(jnp.zeros_like, found[1])
    return found, slopes, jax.vjp(cells, values)[1](weights)[0]


def _bad_covariance(matrices: np.ndarray, cells: np.ndarray) -> str:
    for matrix, used in zip(matrices, cells, strict=True):
        matrix = matrix[np.ix_(used, used)]
        if not np.isfinite(matrix).all():
            return " Its covariance is not finite there."
        if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0) or (np.linalg.eigvalsh(matrix) <= 0).any():
            return " Its covariance is not symmetric and positive definite there."
    return ""


def bad_argument(distribution: Any, cells: np.ndarray) -> str:
    """Return a sentence about the first argument that is impossible in these cells, or "" if none is."""
    for field, values in distribution._asdict().items():
        key = type(distribution).__name__, field
        if field == "covariance":
            return _bad_covariance(values, cells)
        for value in () if values is None else values[cells]:
            if not np.isfinite(value):
                return f" Its {field} is {value} there."
            if key not in _ANY_SIGN and (value < 0 or (value == 0 and key not in _MAY_BE_ZERO)):
                return f" Its {field} is {value:.4g} there, but must be above 0."
    return ""


def _bad_density(density: Any, cells: np.ndarray) -> str:
    """Return what `bad_argument` does for a random parameter, which may have any shape."""
    size = cells.shape[-1] if cells.ndim else 1
    as_rows = [None if x is None else x.reshape(-1, size, *x.shape[cells.ndim :]) for x in density]
    return bad_argument(type(density)(*as_rows), cells.reshape(-1, size))


def refuse_start(
    kernel: OwnKernel, arrays: Arrays, table: Sequence[Parameter], columns: Columns, labels: dict[str, Series]
) -> None:
    """Raise an error for a free parameter that no term uses, or for what is not a number at the starts."""
    used = kernel.function.trace.used_by(lambda results: (results.terms, results.densities)).parameters
    for row in table:
        if not (row.fixed or row.prior or (name := vectors.split(row.name)[0]) in used):
            raise InputError(f"Parameter '{name}' is free, but no distribution uses it. Use it, fix it or remove it.")

    values = {row.name: np.float64(row.start) for row in table}
    free = {row.name: np.bool_(not row.fixed) for row in table}
    (cells, series), (cell_slopes, series_slopes), gradient = jax.device_get(_slopes(kernel, values, free, arrays))
    plain, without_gaps, spreading = Gaps.at(kernel.function, table, arrays.inputs)
    gaps = [f"{name} in {columns.where(np.isnan(x))}" for name, x in arrays.inputs.items() if name in spreading]
    empty = f" The function reads empty cells: {'; '.join(gaps)}." * bool(gaps)

    for name, density in plain.densities.items():
        everywhere = np.ones(np.shape(density[0]), bool)
        if not isinstance(density, Flat) and (fault := _bad_density(density, everywhere)):
            raise InputError(f"At the starts, the random effect '{name}' has no density.{fault} Change the starts.")
    for name in filter(cells.__contains__, kernel.function.order):
        if (bad := ~np.isfinite(cells[name])).any():
            remedy = " Change the starts, or keep the stock positive, as with jnp.maximum."
            if gaps and not bad_argument(without_gaps.terms[name], bad):
                remedy = f"{empty} Fill them in."
            place = f"At the starts, the likelihood of the term '{name}' is not finite in {columns.where(bad)}."
            raise InputError(f"{place}{bad_argument(plain.terms[name], bad)}{remedy}")
    places = [
        f"the term '{name}' in {columns.where(~np.isfinite(x))}"
        for name, x in cell_slopes.items()
        if not np.isfinite(x).all()
    ]
    if not (names := [name for name, slope in gradient.items() if not np.isfinite(slope)]):
        return
    for name, about in labels.items():
        if (bad := ~np.isfinite(series[name] + series_slopes[name]) & about.known).any():
            places.append(f"the series '{name}' in {spans(about.year[bad])}")
    cause = "Look for a root, power or logarithm of 0, or a division by 0."
    if not places:
        cause = "A NaN in the branch of jnp.where that is not chosen does this: make the input of that branch safe."
    raise InputError(
        f"At the starts, the slope in {', '.join(names[:6])} is not finite{', in ' * bool(places)}"
        f"{'; '.join(places[:3])}. {cause}{empty}"
    )
