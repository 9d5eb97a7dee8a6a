"""Keeps the GPU compiler from fusing a pad with the work before it.

The gradient of a slice is a pad. Where several pads in one kernel share a long calculation, XLA repeats that for each
path through it. Bifrost with survey error then gets kernels a hundred times their proper size, which take minutes to
compile.
"""

from contextlib import suppress
from typing import Any

import jax


def fenced(lowered: jax.stages.Lowered) -> jax.stages.Lowered:
    """The same, with a barrier put before every pad. It changes no value."""
    with suppress(ImportError, AttributeError, TypeError):  # JAX may change this interface, which would only cost time
        from jax.extend.mlir import ir
        from jax.extend.mlir.dialects import stablehlo

        def fence(operation: Any) -> Any:
            if operation.name == "stablehlo.pad":
                with ir.InsertionPoint(operation), operation.location:
                    operation.operands[0] = stablehlo.OptimizationBarrierOp([operation.operands[0]]).results[0]
            return ir.WalkResult.ADVANCE

        module: Any = lowered.compiler_ir()
        with module.context:
            module.operation.walk(fence)
    return lowered
