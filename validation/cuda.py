"""Compiles the programs of batches and projections for four A100 cards, with the real CUDA plugin and no card.

It shows that they compile, and what memory the compiler gives them. Nothing is run. See .ci/check-cuda.
"""

import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.batches import lanes
from bifrost_fit.core.devices import AXIS, bytes_of
from bifrost_fit.core.programs.fences import fenced
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.management import wide
from bifrost_fit.management.chunks import replicate_arguments
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.settings import Settings

CARDS, LANES = 4, 16
LARGEST_KERNEL = 1e6
"""Bytes of PTX. Without `fenced`, Bifrost with survey error has several kernels beyond it."""
A100 = """
platform_name: "CUDA"
device_description_str: "A100 40GB"
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  l2_cache_size: 41943040 memory_bandwidth: 1555000000000 device_memory_size: 42000000000
}
"""
"""NVIDIA's published figures."""


def compile_for_cards(name: str, function: object, *arguments: object) -> None:
    began = time.perf_counter()
    lowered = fenced(jax.jit(function, static_argnums=0).lower(*arguments))  # type: ignore[arg-type]
    with tempfile.TemporaryDirectory() as folder:
        program = lowered.compile({"xla_dump_to": folder})
        largest = max(path.stat().st_size for path in Path(folder).glob("*.ptx"))
    print(
        f"{name}: compiled in {time.perf_counter() - began:.0f} s, with {bytes_of(program) / 1e6:.0f} MB on each card. "
        f"The largest kernel is {largest / 1e3:.0f} kB",
        flush=True,
    )
    assert "callback" not in program.as_text()
    assert largest < LARGEST_KERNEL


def copies(count: int, tree: object) -> object:
    return jax.tree.map(lambda leaf: np.stack([leaf] * count), tree)


def main() -> None:
    cards = topologies.get_topology_desc(platform="cuda", target_config=A100, topology=f"1x1x{CARDS}").devices
    mesh, rules = Mesh(np.array(cards), (AXIS,)), bf.HarvestRule.grid(cod_f=np.arange(1, 25) / 20, capelin_target=0.2)
    assert {card.platform for card in cards} == {"gpu"}
    for model in (bf.Bifrost(bf.datasets.example()), bf.BifrostStateSpace(bf.datasets.example_state_space())):
        spec, task, arrays = (
            StaticSpec.of(model),
            Task.of(model.parameters, len(model.cells)),
            stacks.shared(model.arrays),
        )
        layout, (tasks, guesses) = (
            lanes.Layout(spec, LANES, mesh),
            copies(CARDS * LANES, (task, spec.first_guess(model.arrays))),
        )
        compile_for_cards(f"{model.name}, descents", lanes.descend_in_lanes, layout, tasks, arrays)
        compile_for_cards(
            f"{model.name}, Hessians", lanes.curvature_in_lanes, layout, tasks, arrays, tasks.values, guesses
        )
        plan = make_plan(projector_of(bf.fit(model)), rules, None, Settings())
        worlds = copies(CARDS * LANES, replicate_arguments(plan, 0, None))
        compile_for_cards(f"{model.name}, projection", wide.project_widely, *wide.shared_arguments(plan, mesh), worlds)

    herring = bf.BarentsSea(bf.datasets.example_sea()).assessment_of("herring")
    task = Task.of(herring.parameters, len(herring.cells))._replace(states=herring.arrays.start)
    layout = lanes.Layout(StaticSpec.of(herring), LANES, mesh)
    refits = copies(CARDS * LANES, (task, herring.arrays))
    compile_for_cards("the refits of a closed loop", lanes.descend_in_lanes, layout, *refits)


if __name__ == "__main__":
    main()
