"""The projection for accelerators: many replicates and all rules side by side, on every device.

The statistics are made there too, so only they and the paths that are kept come back to the host.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bifrost_fit.core.devices import AXIS, all_devices, bytes_of, memory_budget
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.core.threads import shared_pool
from bifrost_fit.management import risks, statistics
from bifrost_fit.management.chunks import Chunk, Outcome, Plan, replicate_arguments, rule_blocks, run_chunk
from bifrost_fit.management.manager.controls import Controls
from bifrost_fit.management.risks import Yardsticks
from bifrost_fit.management.stepping import ProjectionSpec, project


class Layout(NamedTuple):
    """The layout holds the static values that the program is compiled for."""

    specs: tuple[ProjectionSpec, ...]
    order: tuple[int, ...]
    """The lane of each rule."""
    counted: tuple[int, int]
    mesh: Mesh


def _replicate(layout: Layout, rules: list[Controls], yardsticks: Yardsticks, replicate: Any) -> Any:
    blocks = [
        jax.vmap(partial(project, spec, *replicate))(x)  # type: ignore[call-arg]
        for spec, x in zip(layout.specs, rules, strict=True)
    ]
    path = jnp.concatenate(
        [block.transpose(2, 0, 3, 1).reshape(block.shape[2], -1, block.shape[1]) for block in blocks], 1
    )
    (first, last), spec = layout.counted, layout.specs[0]
    path = path[:, np.array(layout.order), :last]
    limits = dict(zip(spec.stocks, yardsticks.limits, strict=True))
    long_run = statistics.of_stocks(spec.quantities, path[..., first:], limits, jnp)
    by_term, below = risks.of_replicate(spec.quantities, path, spec.stocks, yardsticks, first, jnp)
    return long_run, by_term, below, jnp.isfinite(path).all(), path


def project_widely(layout: Layout, rules: list[Controls], yardsticks: Yardsticks, replicates: Any) -> Any:
    """Project a stack of replicates, and return for each its statistics, whether its path is finite, and that path."""
    work = jax.vmap(partial(_replicate, layout), (None, None, 0))
    shared, split = PartitionSpec(), PartitionSpec(AXIS)
    spread = jax.shard_map(work, mesh=layout.mesh, in_specs=(shared, shared, split), out_specs=split, check_vma=False)
    return spread(rules, yardsticks, replicates)


compiled = Program(project_widely, whole_loops=False, spread=True)


def _stacked(trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def shared_arguments(plan: Plan, mesh: Mesh) -> tuple[Layout, list[Controls], Yardsticks]:
    """Return all the arguments that `project_widely` takes besides the replicates."""
    by_spec: dict[ProjectionSpec, list[tuple[list[int], Controls]]] = {}
    for places, spec, controls in rule_blocks(plan):
        by_spec.setdefault(spec, []).append((places, controls))
    blocks = [places for same in by_spec.values() for places, _ in same]
    lanes = controls.f.shape[-1]
    lane_of = {rule: at * lanes + lane for at, places in enumerate(blocks) for lane, rule in enumerate(places)}
    order = tuple(lane_of[rule] for rule in range(len(plan.rules)))
    layout = Layout(tuple(by_spec), order, (plan.settings.discard, plan.settings.years), mesh)
    rules = [_stacked([controls for _, controls in same]) for same in by_spec.values()]
    return layout, rules, plan.yardsticks


def run_widely(size: int, chunk: Chunk) -> Outcome:
    """Run a chunk as `run_chunk` does, but with its replicates side by side.

    The program takes `size` replicates at a time, or as many as the devices' memory allows.
    """
    require_float64()
    plan, mesh, count = chunk.plan, all_devices(), len(chunk.replicates)
    layout, *shared = shared_arguments(plan, mesh)
    shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    replicates = list(
        shared_pool().map(partial(replicate_arguments, plan), chunk.replicates, chunk.draws or [None] * count)
    )
    each = -(-size // mesh.size)
    while True:
        width = each * mesh.size
        program = compiled.prepare(layout, *shared, _stacked(replicates[:1] * width)).result()
        if each == 1 or bytes_of(program) <= memory_budget():
            break
        each = max(int(each * memory_budget() / bytes_of(program) * 0.9), 1)
    parts, kept = [], max(plan.settings.keep - chunk.replicates.start, 0)
    for first in range(0, count, width):
        *found, paths = program(*shared, _stacked([replicates[min(first + k, count - 1)] for k in range(width)]))
        parts.append((*found, np.asarray(paths) if first < kept else np.empty((0, *paths.shape[1:]))))
    long_run, by_term, below, finite, paths = (np.concatenate(columns)[:count] for columns in zip(*parts, strict=True))
    if not finite.all():
        return run_chunk(chunk)  # which names the place
    return Outcome(chunk.replicates, long_run, by_term, below, paths[:kept])
