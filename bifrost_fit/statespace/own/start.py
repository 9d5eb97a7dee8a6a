"""What a user's state-space model shows before any fit: unused parameters, empty cells, and what is not a number."""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.modelling.distributions import Flat
from bifrost_fit.modelling.own.columns import Columns
from bifrost_fit.modelling.own.kernel import filled
from bifrost_fit.modelling.own.observations import stated_part
from bifrost_fit.modelling.own.review import usage_notices
from bifrost_fit.modelling.own.start import bad_argument
from bifrost_fit.modelling.own.tracing import Uses
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.statespace.own.functions import Functions
from bifrost_fit.statespace.own.kernel import YearKernel
from bifrost_fit.statespace.years import Years


def _together(*uses: Uses) -> Uses:
    return Uses(*(frozenset().union(*names) for names in zip(*uses, strict=True)))


def _of_densities(functions: Functions) -> Uses:
    first, step, observe = functions.trace[:3]
    return _together(first.uses, step.uses, observe.used_by(lambda results: results[0]))


def used_by_densities(functions: Functions) -> frozenset[str]:
    """Return the parameters that the likelihood depends on."""
    return _of_densities(functions).parameters


def read_by_densities(functions: Functions) -> frozenset[str]:
    """Return the columns that the likelihood takes as inputs."""
    return _of_densities(functions).columns


def function_notices(functions: Functions) -> list[Notice]:
    """Return the warnings on the functions, as for `Custom`."""
    traces, observe = functions.trace[:3], functions.trace.observe
    return usage_notices(
        "the model",
        functions.recipe.declared,
        observe.shapes[0].keys(),
        results=_together(*(trace.uses for trace in traces)),
        printed=_together(*(trace.used_by(lambda _: ()) for trace in traces)),
        stated=observe.used_by(lambda results: [*map(stated_part, results[0].values())]),
        densities=_of_densities(functions),
        float32=any(trace.has_float32() for trace in traces),
    )


class Results(NamedTuple):
    """What the functions return in each year, at the states that a fit starts from."""

    first: dict[str, Any]
    step: dict[str, Any]
    terms: dict[str, Any]
    series: dict[str, Any]


@partial(Program, whole_loops=False)
def _results(kernel: YearKernel, parameters: Values, arrays: Years, for_states: Years) -> Results:
    shared, traces = kernel.prepare(parameters, arrays)[0], kernel.functions.trace

    def of_year(vector: Any, year: Years) -> Results:
        first, state = kernel.run_trace(traces.first, shared, {}, year), kernel.layout.unpack(vector)
        step, seen = (kernel.run_trace(trace, shared, state, year) for trace in (traces.step, traces.observe))
        return Results(first, step, *seen)

    return jax.vmap(of_year)(kernel.starts(shared, for_states), arrays)


def _at_starts(kernel: YearKernel, table: Iterable[Parameter], arrays: Years, for_states: Years) -> Results:
    starts = {row.name: np.float64(row.start) for row in table}
    return jax.tree.map(lambda x: np.asarray(x)[arrays.active], _results(kernel, starts, arrays, for_states))


def _counted(results: Results, arrays: Years) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Yield each distribution with its name in words, and the cells of it that the likelihood uses."""
    year = np.arange(arrays.active.sum())
    for role, given, used in (("first", results.first, year == 0), ("step", results.step, year < year[-1])):
        for name, x in given.items():
            if not isinstance(x, Flat):
                yield f"the state '{name}' in {role}", x, np.broadcast_to(used, x[0].shape[::-1]).T
    for name, x in results.terms.items():
        yield f"the term '{name}'", x, arrays.mask[name][arrays.active]


def without_gaps(
    kernel: YearKernel, table: Iterable[Parameter], arrays: Years, columns: Columns
) -> tuple[Years, dict[str, Any], dict[str, np.ndarray]]:
    """Return `arrays` with stand-ins in the empty input cells that would spread NaN. None may reach a density.

    Also return the terms' distributions, if they were needed; and by series, the years that rest on an empty cell.
    """
    empty = frozenset(name for name, x in arrays.rows.items() if np.isnan(x).any())
    if not empty and all(stated_part(x) is None for x in kernel.functions.trace.observe.shapes[0].values()):
        return arrays, {}, {}

    def given(names: frozenset[str]) -> Years:
        return arrays._replace(rows=filled(arrays.rows, names, np))

    run = cache(lambda names: _at_starts(kernel, table, given(names), given(empty)))

    def faults(names: frozenset[str]) -> int:
        return sum(int(np.isnan(leaf).sum()) for leaf in jax.tree.leaves(run(names)))

    spreading = frozenset(name for name in empty if faults(empty - {name}) > faults(empty))
    plain, safe = run(frozenset()), run(spreading)
    for (what, one, used), (_, other, _) in zip(_counted(plain, arrays), _counted(safe, arrays), strict=True):
        same = jax.tree.map(lambda a, b: np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True), one, other)
        by_cell = [field.reshape(*used.shape, -1).all(axis=-1) for field in jax.tree.leaves(same)]
        if (changed := used & ~np.all(by_cell, axis=0)).any():
            years = changed.reshape(len(changed), -1).any(axis=1)
            names = [x for x in sorted(spreading) if np.isnan(arrays.rows[x][arrays.active][years]).any()]
            fault = f"{what} reads empty cells of {', '.join(names)} in {columns.where(years)}"
            raise InputError(f"{columns.place}: {fault}. Fill them in.")
    unknown: dict[str, np.ndarray] = {}
    for name, values in plain.series.items():
        lost = np.zeros((len(arrays.active), *values.shape[1:]), bool)
        lost[arrays.active] = ~np.isclose(values, safe.series[name], rtol=1e-9, atol=0, equal_nan=True)
        tags = kernel.tags(name, lost.shape[-1])
        unknown |= (
            {name: lost} if lost.ndim == 1 else {f"{name}[{tag}]": x for tag, x in zip(tags, lost.T, strict=True)}
        )
    return given(spreading), plain.terms, unknown


def refuse_start(kernel: YearKernel, table: Iterable[Parameter], arrays: Years, columns: Columns) -> None:
    """Raise an error for a distribution that is impossible at the starts."""
    for what, given, used in _counted(_at_starts(kernel, table, arrays, arrays), arrays):
        for year in np.flatnonzero(used.reshape(len(used), -1).any(axis=1)):
            cells = np.zeros_like(used)
            cells[year] = used[year]
            if fault := bad_argument(given, cells):
                raise InputError(
                    f"At the starts, {what} has no density in {columns.years[year]}.{fault} "
                    "Change the starts, or keep the stock positive, as with jnp.maximum."
                )
