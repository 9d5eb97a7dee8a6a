"""What runs the two compiled programs, the descent and the curvature, over a stack of fits; and the plainest way."""

from functools import partial
from typing import Any, Protocol

import numpy as np

from bifrost_fit.core.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.curvature import Curvature, curvature
from bifrost_fit.estimation.descent import Descent, descend
from bifrost_fit.estimation.objective import Form, Task
from bifrost_fit.estimation.probing import Probing
from bifrost_fit.estimation.stepwise import Stepwise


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

    def descend(self, form: Form, tasks: Task, arrays: Any) -> Descent:
        task, first = stacks.member((tasks, arrays), 0)
        _descend.prepare(form, task, first)  # it is the quicker to trace, so the second core has work sooner
        _curvature.prepare(form, task, first, task.values, form.first_guess(first))
        return stacks.mapped(partial(_descend, form), tasks, arrays)

    def curvature(self, form: Form, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        return stacks.mapped(partial(_curvature, form), tasks, arrays, points, guesses)


def one_by_one(form: Form, *, alone: bool = False) -> Strategy:
    """The plainest way for this form. With `alone`, it keeps to the calling thread."""
    if form.has_states:
        return Stepwise(alone=alone)
    return Probing() if form.is_large else OneByOne()
