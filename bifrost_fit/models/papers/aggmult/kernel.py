"""Aggmult's likelihood and derived series."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Evaluation, Values
from bifrost_fit.models.common.observations import Observed, redraw
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import MAINTENANCE, biology, size_parameters
from bifrost_fit.models.papers.aggmult.groups import COUNTED, PARTS, STOCKS, by_group, by_stock, size_name
from bifrost_fit.models.papers.aggmult.history import (
    MEASURED_AGES,
    UNKNOWNS,
    History,
    Solved,
    half_values,
    solve_history,
)

GROWN = tuple(slice(part.start + 1, part.start + 1 + ages) for part, ages in zip(PARTS, MEASURED_AGES, strict=True))
"""By stock, the groups whose sizes a year later are observations."""


class Arrays(NamedTuple):
    """These are all the data that the kernel reads."""

    size_table: Float[AnyArray, "quarter group group"]
    yearling_weight: Float[AnyArray, " stock"]
    history: History
    observed: dict[str, Observed]


def _series(solved: Solved, history: History) -> dict[str, Array]:
    by_name = {
        "biomass": by_stock(COUNTED * solved.start.number * history.size[1]),
        "recruits": solved.recruits,
        "residual_mortality": solved.conditions.mortality,
        "half_value": half_values(solved, history.classes_known)[1],
    }
    series = {f"{stock}_{name}": rows[at] for name, rows in by_name.items() for at, stock in enumerate(STOCKS)}
    del series["herring_half_value"]
    series |= {f"{size_name(*pair)}_rate": solved.conditions.growth[pair] for pair in groups.GROWING}
    series |= solved.totals._asdict() | {"plankton": solved.start.plankton.sum(axis=0)}
    del series["capelin_aged_four"]
    return series


@dataclass(frozen=True)
class AggmultKernel:
    """This kernel scores the sizes a year ahead, and the number of capelin that reach age 4.

    The sizes are predicted at feeding level 1, as in the paper's first step.
    """

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        b, history = biology(parameters, arrays.size_table, arrays.yearling_weight), arrays.history
        solved, unknowns, error = solve_history(b, history, guess)
        grown = solved.start.size + 4 * by_group(size_parameters(parameters, "growth")) * (1 - MAINTENANCE)
        sizes = [b.plain(grown, measure) for measure in range(2)]
        expected = {size_name(measure, stock): sizes[measure][GROWN[stock]] for measure, stock in groups.GROWING}
        expected["survey"] = solved.totals.capelin_aged_four
        terms = {
            name: cells.lognormal(expected[name], parameters[f"sigma_{name}"])
            for name, cells in arrays.observed.items()
        }
        return Evaluation(terms, _series(solved, history), error, unknowns)

    def no_guess(self, arrays: Arrays) -> Array:
        return jnp.zeros((UNKNOWNS, arrays.history.followed.shape[-1]))

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        return arrays._replace(observed=redraw(arrays.observed, self.evaluate(parameters, arrays).terms, key))
