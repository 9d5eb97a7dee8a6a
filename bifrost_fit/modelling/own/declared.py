"""The parameters that a user declares: their checks, and their fate when years are cut."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.parameters import Parameter

_COLUMNS = (
    "value rise converged start outcome distance chain draw fit model variant data status message nll aic "
    "max_gradient evaluations"
)
"""In the tables of studies and batches, these stand beside a column for each parameter."""


def checked(parameters: Any, *, may_be_random: bool = False) -> tuple[Parameter, ...]:
    """Check the argument `parameters` of a user's own model, and return it as a tuple."""
    rows = (parameters,) if isinstance(parameters, Parameter) else tuple(parameters) if np.iterable(parameters) else ()
    if not rows or not all(isinstance(row, Parameter) for row in rows):
        raise InputError("parameters takes a list of one or more, such as [bf.Parameter('r', start=0.3, lower=0)].")
    names = [row.name for row in rows]
    for name in names:
        if not name.isidentifier():
            raise InputError(f"Parameter '{name}': use letters, digits and _ for a name. For a vector, give shape.")
        if names.count(name) > 1:
            raise InputError(f"Parameter '{name}' is declared twice. Keep one.")
        if name in _COLUMNS.split() or name.startswith("rise_") or (name.endswith("_se") and name[:-3] in names):
            raise InputError(f"Parameter '{name}': the tables of results have a column of that name. Choose another.")
    for row in rows:
        if row.random and not may_be_random:
            raise InputError(
                f"Parameter '{row.name}': random=True is for a Custom model. In a state-space model the random effects "
                "are the states. Make it a state, or leave random out."
            )
    if all(row.random for row in rows):
        raise InputError("All the parameters are random. Declare one that is not, such as their standard deviation.")
    return rows


def labelled(declared: Sequence[Parameter], levels: Mapping[str, Sequence[str]]) -> tuple[Parameter, ...]:
    """Return the parameters, where each estimated vector that labels index has those labels as its own."""
    return tuple(
        replace(x, labels=levels[x.name])
        if x.name in levels and len(x._shape) == 1 and not (x.random or x.labels)
        else x
        for x in declared
    )


def _kept(row: Any, keep: np.ndarray) -> Parameter:
    """Return a vector parameter with only the places `keep` along its first axis. If none is kept, it stays whole."""
    if keep.all() or not keep.any():
        return row
    shape = (int(keep.sum()), *row.shape[1:])
    fields = {
        name: x for name in ("start", "lower", "upper", "fixed", "labels") if isinstance(x := getattr(row, name), tuple)
    }
    return replace(row, shape=shape, **{k: np.array(x, object).reshape(row.shape)[keep] for k, x in fields.items()})


def shortened(
    declared: Sequence[Parameter], old: np.ndarray, new: np.ndarray, ages: Sequence[int]
) -> Iterator[tuple[Parameter, ...]]:
    """Yield guesses at what the declared parameters become for fewer years, the likeliest first.

    A vector that is labelled by years loses those that are cut. Failing that, it loses as many elements from its end as
    there are years cut, and so does one without labels that is about as long as the years.
    """
    cut = np.setdiff1d(old, new)

    def by_year(row: Parameter) -> bool:
        return (
            bool(row.labels)
            and set(row.labels) <= {*range(old[0] - 100, old[-1] + 2)}
            and not set(row.labels) <= set(ages)
        )

    def as_long(row: Any) -> bool:
        return row.shape is not None and not row.labels and abs(row.shape[0] - len(old)) <= 1

    def from_end(row: Any) -> Parameter:
        return _kept(row, np.arange(row.shape[0]) < row.shape[0] - len(cut))

    by_label = tuple(_kept(row, ~np.isin(row.labels, cut)) if by_year(row) else row for row in declared)
    yield by_label
    if new[0] == old[0]:
        yield tuple(from_end(row) if as_long(row) else other for row, other in zip(declared, by_label, strict=True))
        yield tuple(from_end(row) if as_long(row) or by_year(row) else row for row in declared)
