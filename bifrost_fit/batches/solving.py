"""Many fits at once: the choice of strategy for a device, and the cutting of a stack into chunks."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from bifrost_fit.batches import lanes
from bifrost_fit.batches.blocks import Looped
from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.devices import accelerated
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.threads import cores
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.descent import Descent, descend
from bifrost_fit.estimation.optimiser.solve import Solution, solve
from bifrost_fit.estimation.optimiser.strategies import one_by_one
from bifrost_fit.statespace.years import Years

STRATEGIES = ("auto", "single", "loop", "vector")
SMALL_MODEL = 64_000
"""A model with fewer bytes of arrays than this takes about as long to fit as a call from Python takes."""
MANY = 250
"""From this many fits on, a program of their own repays the time to compile it."""
WIDE = 64
"""Fewer fits than this stay on the CPU."""
WIDE_WITH_STATES = 1000
"""This replaces `WIDE` for a model with states, whose programs can take minutes to compile for a GPU."""
PARTS = 16
"""So many chunks keep the workers of a cluster busy, and lose little when a batch is stopped."""
CHUNK = {"single": 8, "loop": 256, "vector": lanes.QUEUE * lanes.MOST_LANES}
"""Each strategy solves, and saves, this many fits together. For "vector" the number is for each device."""


_whole_search = Program(descend)
"""A search from a warm start is so short that steering it from Python would add half to its time."""


def checked_strategy(name: str | None) -> str:
    """Return the strategy that is asked for: `name`, or else ``BIFROST_STRATEGY``, or else "auto"."""
    name = name or os.environ.get("BIFROST_STRATEGY") or "auto"
    if name not in STRATEGIES:
        raise InputError(unknown_name("strategy", name, STRATEGIES))
    return name


def chosen_strategy(name: str | None, arrays: Any, count: int) -> str:
    """Return the strategy for `count` fits to one model's `arrays`, with "auto" settled for this process's devices."""
    name = checked_strategy(name)
    if name != "auto":
        return name
    if accelerated() and count >= (WIDE_WITH_STATES if isinstance(arrays, Years) else WIDE):
        return "vector"
    small = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(arrays)) < SMALL_MODEL
    return "loop" if small and count >= MANY else "single"


def chunk_size(strategy: str, count: int, *, parted: bool = False) -> int:
    """Return how many of `count` fits a strategy takes at a time on this machine.

    Set `parted` for a cluster or a checkpoint, which need the batch in several parts.
    """
    if strategy != "vector":
        return CHUNK[strategy]
    most = min(CHUNK[strategy] * jax.local_device_count(), count)
    return min(max(-(-count // PARTS), WIDE * jax.local_device_count()), most) if parted else most


def solve_chunk(
    spec: StaticSpec, tasks: Task, arrays: Any, strategy: str, count: int, *, alone: bool = False
) -> Solution:
    """Fit one chunk of a batch of `count` fits. With `alone`, no other thread helps."""
    how = one_by_one(spec, alone=alone)
    if strategy == "loop":
        how = Looped(arrays)
    elif strategy == "vector":
        how = lanes.Lanes(spec, tasks, arrays, count)
    return solve(spec, tasks, arrays, how)


def descended(spec: StaticSpec, tasks: Task, arrays: Sequence[Any], strategy: str, count: int) -> Descent:
    """Run the searches alone, with no Hessian and so no errors. Up to `count` fits share the compiled programs."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *arrays)
    if strategy == "vector" and len(arrays) > 1:
        return lanes.Lanes(spec, tasks, stacked, count, only_descends=True).descend(spec, tasks, stacked)
    return stacks.mapped(partial(_whole_search, spec), tasks, stacked)


def _solve_part(spec: StaticSpec, tasks: Task, arrays: Any, strategy: str, part: slice) -> tuple[int, Solution]:
    return part.start, solve_chunk(spec, *stacks.take((tasks, arrays), part), strategy, stacks.count(tasks, arrays))


def solve_many(spec: StaticSpec, tasks: Task, arrays: Any, strategy: str | None = None) -> Solution:
    """Fit a stack of tasks to a stack of arrays, on every core or device."""
    count = stacks.count(tasks, arrays)
    strategy = chosen_strategy(strategy, stacks.member(arrays, 0), count)
    threads = 1 if strategy == "vector" else min(cores(), count)
    size = min(chunk_size(strategy, count), -(-count // threads))
    if size >= count:
        return solve_chunk(spec, tasks, arrays, strategy, count)
    parts = (slice(first, first + size) for first in range(0, count, size))
    solved = dict(as_finished(partial(_solve_part, spec, tasks, arrays, strategy), parts, threads=threads))
    return stacks.concatenate([solved[first] for first in sorted(solved)])
