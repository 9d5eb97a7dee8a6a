"""Many fits at once."""

from typing import Any

from bifrost_fit.estimation.objective import Form, Task
from bifrost_fit.estimation.solve import Solution, solve


def solve_many(form: Form, tasks: Task, arrays: Any) -> Solution:
    """Fit a stack of tasks to a stack of arrays."""
    return solve(form, tasks, arrays)
