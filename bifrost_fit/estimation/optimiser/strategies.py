"""What runs the two compiled programs, the descent and the curvature, over a stack of fits; and the plainest way."""

from functools import partial
from typing import Any, Protocol

import numpy as np

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.curvature import Curvature, curvature
from bifrost_fit.estimation.optimiser.descent import Descent, descend
from bifrost_fit.estimation.optimiser.probing import Probing
from bifrost_fit.estimation.optimiser.stepwise import Stepwise


class Strategy(Protocol):
    """A strategy runs the search and the curvature for a stack of fits.

    Its arguments and results are stacks of NumPy arrays. In a result, every leaf has one entry for each fit.
    """

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        """Run each search to its end."""

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        """Return the objective and its derivatives at each point."""


_descend = Program(descend)
_curvature = Program(curvature, whole_loops=False)  # as one kernel, it would run twice as fast and compile 3× slower


class OneByOne:
    """This strategy makes one call for each fit, so that any number of fits reuses the programs of a single one."""

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        task, first = stacks.member((tasks, arrays), 0)
        _descend.prepare(spec, task, first)  # it is the quicker to trace, so the second core has work sooner
        _curvature.prepare(spec, task, first, task.values, spec.first_guess(first))
        return stacks.mapped(partial(_descend, spec), tasks, arrays)

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return stacks.mapped(partial(_curvature, spec), tasks, arrays, points, guesses)


def one_by_one(spec: StaticSpec, *, alone: bool = False) -> Strategy:
    """Return the plainest strategy for this `StaticSpec`. With `alone`, it keeps to the calling thread."""
    if spec.has_states:
        return Stepwise(alone=alone)
    return Probing() if spec.is_large else OneByOne()
