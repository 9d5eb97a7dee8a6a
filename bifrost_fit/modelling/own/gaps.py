"""What the empty cells of its inputs do to a user's function, at the starts."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.modelling.own.kernel import Function, OwnKernel, filled
from bifrost_fit.modelling.own.results import Results
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Values


@Program
def _with_gradient(function: Function, parameters: Values, inputs: Mapping[str, Any]) -> tuple[Results, Any]:
    results, back = jax.vjp(lambda values: OwnKernel(function).results(values, inputs), parameters)
    return results, back(jax.tree.map(jnp.ones_like, results))


class Gaps(NamedTuple):
    """These are the results twice: as they are, and with stand-ins in the columns whose empty cells spread."""

    plain: Results
    filled: Results
    spreading: frozenset[str]
    """A column whose empty cells the function deals with, as by jnp.nanmean, is not among them."""

    @classmethod
    def at(cls, function: Function, table: Iterable[Parameter], inputs: Mapping[str, np.ndarray]) -> "Gaps":
        """Return what the empty cells do to the function, at the starts of this parameter table."""
        starts = {row.name: np.float64(row.start) for row in table}
        empty = frozenset(name for name, column in inputs.items() if np.isnan(column).any())

        @cache
        def run(names: frozenset[str]) -> Any:
            return jax.device_get(_with_gradient(function, starts, filled(inputs, names, np)))

        def faults(names: frozenset[str]) -> int:
            return sum(int(np.isnan(leaf).sum()) for leaf in jax.tree.leaves(run(names)))

        spreading = frozenset(name for name in empty if faults(empty - {name}) > faults(empty))
        return cls(run(frozenset())[0], run(spreading)[0], spreading)
