"""The strategy for accelerators: fits side by side in lanes, on every device.

Fits need very different numbers of steps, and a plain `vmap` makes them all wait for the slowest. Here each device
has a queue of fits. Its lanes advance for a short round, and those that have finished then take the next fits from
the queue. Rounds and refills are all in one program, so the host is not involved until the queue is empty.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bifrost_fit.batches.blocks import InBlocks
from bifrost_fit.core.devices import AXIS, all_devices, bytes_of, memory_budget
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.curvature import Curvature, curvature
from bifrost_fit.estimation.optimiser.descent import Descent, Frame, Search, advance, begin, choose, finish

ROUND = 8
"""The lanes make this many evaluations between refills."""
QUEUE = 4
"""One call takes this many fits for each lane."""
MOST_LANES = 1024
"""Each device runs at most this many lanes."""


class Layout(NamedTuple):
    """The programs are compiled for one layout: a `StaticSpec`, the number of lanes on each device, and the devices."""

    spec: StaticSpec
    lanes: int
    mesh: Mesh


def _across(function: Callable[..., Any], varying: Any, *arguments: Any) -> Any:
    """Apply `function` to every lane. `varying` marks the leaves of `arguments` that have a lane axis."""
    axes = jax.tree.map(lambda varies: 0 if varies else None, varying)
    arguments = jax.tree.map(lambda varies, leaf: leaf if varies else leaf[0], varying, arguments)
    return jax.vmap(function, in_axes=axes)(*arguments)


def _empty_queue(layout: Layout, varying: Any, tasks: Task, arrays: Any) -> Descent:
    """Run one device's share of the searches, refilling its lanes until its queue is empty."""
    spec, size = layout.spec, len(tasks.values)

    def one_round(task: Task, arrays: Any, search: Search, fresh: Array) -> tuple[Search, Descent]:
        frame = Frame.of(task)

        def step(_: Array, search: Search) -> Search:
            return choose(search.done, search, advance(spec, task, arrays, frame, search))

        search = jax.lax.fori_loop(0, ROUND, step, choose(fresh, begin(spec, task, arrays), search))
        return search, finish(frame, search, task)

    def refill(state: tuple[Array, Array, Search, Descent]) -> tuple[Array, Array, Search, Descent]:
        fit, fresh, search, results = state
        held = jax.tree.map(
            lambda leaf, varies: leaf[jnp.minimum(fit, size - 1)] if varies else leaf, (tasks, arrays), varying
        )
        search, ends = _across(one_round, (*varying, True, True), *held, search, fresh)
        place = jnp.where(search.done, fit, size)  # places beyond the queue are dropped
        results = jax.tree.map(lambda stored, end: stored.at[place].set(end, mode="drop"), results, ends)
        return jnp.where(search.done, fit.max() + jnp.cumsum(search.done), fit), search.done, search, results

    def copies(count: int, tree: Any) -> Any:
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)

    task, first = stacks.member((tasks, arrays), 0)
    blank = begin(spec, task, first)
    results = copies(size, finish(Frame.of(task), blank, task))
    state = (jnp.arange(layout.lanes), jnp.ones(layout.lanes, bool), copies(layout.lanes, blank), results)
    return jax.lax.while_loop(lambda state: state[0].min() < size, refill, state)[3]


def _inspect(layout: Layout, varying: Any, *arguments: Any) -> Curvature:
    return _across(partial(curvature, layout.spec), varying, *arguments)


def _on_every_device(function: Callable[..., Any], layout: Layout, *arguments: Any) -> Any:
    varying = jax.tree.map(lambda leaf: len(leaf) > 1, arguments)
    split = jax.tree.map(lambda varies: PartitionSpec(AXIS) if varies else PartitionSpec(), varying)
    work = partial(function, layout, varying)
    return jax.shard_map(work, mesh=layout.mesh, in_specs=split, out_specs=PartitionSpec(AXIS), check_vma=False)(
        *arguments
    )


descend_in_lanes = partial(_on_every_device, _empty_queue)
curvature_in_lanes = partial(_on_every_device, _inspect)
_descend = Program(descend_in_lanes, whole_loops=False, spread=True)
_curvature = Program(curvature_in_lanes, whole_loops=False, spread=True)


class Lanes(InBlocks):
    """This strategy uses as many lanes as `count` fits keep busy, and as the compiler's account of memory allows."""

    def __init__(self, spec: StaticSpec, tasks: Task, arrays: Any, count: int, *, only_descends: bool = False) -> None:
        super().__init__(arrays)
        mesh = all_devices()
        self._shared = jax.tree.map(
            lambda leaf: None if len(leaf) > 1 else jax.device_put(leaf, NamedSharding(mesh, PartitionSpec())), arrays
        )
        guesses = stacks.shared(spec.first_guess(stacks.member(arrays, 0)))
        lanes = count / (QUEUE * mesh.size)
        while True:
            self.layout = Layout(spec, int(np.clip(2 ** np.ceil(np.log2(lanes)), 2, MOST_LANES)), mesh)
            width = self.layout.lanes * mesh.size
            programs = []
            if not only_descends:
                block = self._block(0, width, tasks, arrays, tasks.values, guesses)
                programs.append(_curvature.prepare(self.layout, *block))
            programs.append(_descend.prepare(self.layout, *self._block(0, QUEUE * width, tasks, arrays)))
            self.bytes = max(bytes_of(program.result()) for program in programs)
            if self.bytes <= memory_budget() or self.layout.lanes == 2:
                return
            lanes = self.layout.lanes * memory_budget() / self.bytes / 2

    def _block(self, first: int, size: int, tasks: Task, arrays: Any, *rest: Any) -> tuple[Any, ...]:
        """Return the arguments for a block of fits. The arrays that all fits share stay on the devices."""
        tasks, arrays, *more = super()._block(first, size, tasks, arrays, *rest)
        return tasks, jax.tree.map(lambda leaf, kept: leaf if kept is None else kept, arrays, self._shared), *more

    def descend(self, spec: StaticSpec, tasks: Task, arrays: Any) -> Descent:
        size = QUEUE * self.layout.lanes * self.layout.mesh.size
        return self._in_blocks(partial(_descend, self.layout), size, tasks, arrays)

    def curvature(self, spec: StaticSpec, tasks: Task, arrays: Any, points: np.ndarray, guesses: Any) -> Curvature:
        size = self.layout.lanes * self.layout.mesh.size
        return self._in_blocks(partial(_curvature, self.layout), size, tasks, arrays, points, guesses)
