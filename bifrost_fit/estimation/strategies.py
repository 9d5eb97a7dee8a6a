"""What runs the two compiled programs, the descent and the curvature, over a stack of fits; and the plainest way."""

from typing import Any, Protocol

import jax
import numpy as np

from bifrost_fit.core.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.curvature import Curvature, curvature
from bifrost_fit.estimation.descent import Descent, descend
from bifrost_fit.estimation.objective import Form, Task


class Strategy(Protocol):
    """Arguments and results are stacks of NumPy arrays. Results share no leaves."""

    def descend(self, form: Form, tasks: Task, arrays: Any) -> Descent:
        """Run each search to its end."""

    def curvature(self, form: Form, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        """Inspect each point."""


_descend = Program(descend)
_curvature = Program(curvature, whole_loops=False)  # as one kernel, it would run twice as fast and compile 3× slower


class OneByOne:
    """One call for each fit, so that any number of fits reuses the programs of a single one."""

    @staticmethod
    def _each(program: Any, form: Form, *arguments: Any) -> Any:
        results = [program(form, *stacks.member(arguments, index)) for index in range(stacks.count(arguments))]
        return jax.tree.map(lambda *leaves: np.stack([np.asarray(leaf) for leaf in leaves]), *results)

    def descend(self, form: Form, tasks: Task, arrays: Any) -> Descent:
        task, first = stacks.member((tasks, arrays), 0)
        _curvature.prepare(form, task, first, task.values, form.kernel.no_guess(first))
        return self._each(_descend, form, tasks, arrays)

    def curvature(self, form: Form, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return self._each(_curvature, form, tasks, arrays, points, guesses)
