"""Compiled programs, with the compiler settings that suit small models on a CPU."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bifrost_fit.core.collecting import uncollected
from bifrost_fit.core.devices import accelerated, home
from bifrost_fit.core.fences import fenced
from bifrost_fit.core.frugal import frugally
from bifrost_fit.core.program_cache import passed_by
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.core.stored_programs import entry_of, read_program, write_program

_OLD_GENERATOR = "xla_cpu_use_fusion_emitters"


@cache
def _cpu_options() -> dict[str, Any]:
    """Those of our settings that this version of XLA knows."""
    wanted: dict[str, Any] = {
        _OLD_GENERATOR: False,  # the older code generator compiles faster
        # A library call would keep its loop from becoming one kernel, and in JAX 0.10.2 it gets some long sums wrong.
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    known = {}
    for name, value in wanted.items():
        try:
            jax.jit(lambda: ()).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


class Program:
    """``function(static, *arguments)``, compiled once for each `static` and each set of argument shapes.

    With `whole_loops`, each loop becomes one CPU kernel: faster to run, and slower to compile. For `in_pieces`, see
    `pieces.py`. One that runs `once` in a fit is not optimised, which saves up to half of its time to compile.
    Unlike `jax.jit`, it can compile in the background, and threads that need the same program wait for one
    compilation. A program that is `spread` names a mesh of all devices; any other runs on the default one.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        whole_loops: bool = True,
        in_pieces: bool = False,
        once: bool = False,
        spread: bool = False,
    ) -> None:
        self._function, self._spread = function, spread
        self._jitted = jax.jit(function, static_argnums=0)
        skipped = "tree_reduction_rewriter" + ",small-while-loop-hoisting" * (once or not whole_loops)
        skipped += ",while-loop-invariant-code-motion" * in_pieces  # it would empty a loop of one turn
        self._options = dict[str, Any](xla_disable_hlo_passes=skipped, xla_backend_optimization_level=0 if once else 2)
        self._compiled: dict[Hashable, Future[Any]] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """For how many sets of shapes it is ready."""
        return len(self._compiled)

    def prepare(self, static: Any, *arguments: Any) -> "Future[Any]":
        """If these shapes are new: load it from an earlier process, or trace now and compile in the background."""
        require_float64()
        leaves, structure = jax.tree.flatten(arguments)
        key = (static, structure, kinds := tuple(map(_spread_kind if self._spread else _kind, leaves)))
        with self._lock:
            if key not in self._compiled:
                future: Future[Any] = Future()
                entry = entry_of((self._function, *self._options.values(), static, kinds), structure)
                if entry and (stored := read_program(entry)):
                    future.set_result(stored)
                else:
                    with uncollected():
                        lowered = self._jitted.lower(static, *arguments)
                    on_cpu = not accelerated() if self._spread else home().platform == "cpu"
                    lowered = fenced(lowered) if self._spread or not on_cpu else lowered
                    threading.Thread(target=self._compile, args=(lowered, on_cpu, future, entry)).start()
                self._compiled[key] = future
            return self._compiled[key]

    def _compile(self, lowered: jax.stages.Lowered, on_cpu: bool, future: "Future[Any]", entry: Path | None) -> None:
        try:
            options = _cpu_options() | self._options if on_cpu else None
            work = passed_by(entry is not None)(partial(lowered.compile, options))
            program = frugally(work) if on_cpu and _OLD_GENERATOR not in _cpu_options() else work()
            if entry:
                write_program(entry, program)  # first, for a sort cannot be serialised once it has run
            future.set_result(program)
        except Exception as error:
            future.set_exception(error)

    def blank(self, static: Any, *arguments: Any) -> Any:
        """Zeros in the form of its result. Once it has been traced, they cost nothing."""
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._jitted.eval_shape(static, *arguments))

    def __call__(self, static: Any, *arguments: Any) -> Any:
        return self.prepare(static, *arguments).result()(*arguments)


def _kind(leaf: Any) -> object:
    try:
        return leaf.shape, leaf.dtype
    except AttributeError:
        return type(leaf)


def _spread_kind(leaf: Any) -> object:
    sharding = getattr(leaf, "sharding", None)
    return _kind(leaf), sharding if sharding and len(sharding.device_set) > 1 else None
