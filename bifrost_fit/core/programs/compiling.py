"""Compiled programs, with the compiler settings that suit small models on a CPU."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax

from bifrost_fit.core.devices import accelerated, home
from bifrost_fit.core.programs import stored_programs
from bifrost_fit.core.programs.fences import fenced
from bifrost_fit.core.programs.loaded_programs import LOADED
from bifrost_fit.core.runtime import require_float64


@cache
def _cpu_options() -> dict[str, Any]:
    """Return those of our settings that this version of XLA knows."""
    wanted: dict[str, Any] = {
        "xla_cpu_use_fusion_emitters": False,  # the older code generator compiles faster
        # A library call would keep its loop from becoming one kernel, and in JAX 0.10.2 it gets some long sums wrong.
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    known = {}
    for name, value in wanted.items():
        try:
            with jax.default_device(home()):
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
    compilation. A program that is `spread` names a mesh of all devices; any other runs on the `home` device.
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
        skipped = ["tree_reduction_rewriter"]
        if once or not whole_loops:
            skipped.append("small-while-loop-hoisting")
        if in_pieces:
            skipped.append("while-loop-invariant-code-motion")  # it would empty a loop of one turn
        self._options: dict[str, Any] = {
            "xla_disable_hlo_passes": ",".join(skipped),
            "xla_backend_optimization_level": 0 if once else 2,
        }
        self._lock = threading.Lock()
        self._prepared = 0

    def __len__(self) -> int:
        """Return how many times it has been compiled or loaded."""
        return self._prepared

    @property
    def _compiled(self) -> list[Any]:
        """The static argument, the structure and the shapes of each version that is in memory."""
        return [key[1:] for key in LOADED if key[0] is self]

    def prepare(self, static: Any, *arguments: Any) -> "Future[Any]":
        """If these shapes are new: load it from an earlier process, or trace now and compile in the background."""
        require_float64()
        leaves, structure = jax.tree.flatten(arguments)
        kinds = tuple(map(_spread_kind if self._spread else _kind, leaves))
        key = (self, static, structure, kinds)
        with self._lock:
            future = LOADED.get(key)
            if future is None:
                future = self._start(static, arguments, structure, kinds)
                LOADED.add(key, future)
                self._prepared += 1
            return future

    def _start(self, static: Any, arguments: tuple[Any, ...], structure: Any, kinds: Hashable) -> "Future[Any]":
        future: Future[Any] = Future()
        devices = jax.local_devices() if self._spread else [home()]
        shortcut = stored_programs.shortcut_of((self._function, *self._options.values(), static, kinds), structure)
        if shortcut and (stored := stored_programs.follow_shortcut(shortcut, devices)):
            future.set_result(stored)
            return future
        # JAX keeps what it has traced for as long as the function lives, so each program gets a function of its own.
        # Unused arguments stay, since the text of a stored program must say which argument is which.
        jitted = jax.jit(partial(self._function, static), keep_unused=True)
        with jax.default_device(devices[0]):
            lowered = jitted.lower(*arguments)
        on_cpu = not accelerated() if self._spread else home().platform == "cpu"
        if self._spread or not on_cpu:
            lowered = fenced(lowered)
        threading.Thread(target=self._compile, args=(lowered, on_cpu, devices, shortcut, future)).start()
        return future

    def _compile(
        self,
        lowered: jax.stages.Lowered,
        on_cpu: bool,
        devices: list[Any],
        shortcut: Path | None,
        future: "Future[Any]",
    ) -> None:
        try:
            options = _cpu_options() | self._options if on_cpu else None
            future.set_result(stored_programs.load_or_compile(lowered, options, devices, shortcut))
        except Exception as error:
            future.set_exception(error)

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
