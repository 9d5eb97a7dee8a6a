"""Less memory for compiling with XLA's newer code generator, on Linux.

The thread that compiles queues each fusion for XLA's workers, and each waits in a compiler context of its own. On a few
cores that thread outruns the workers, which doubles the memory of the process. No option bounds the queue. So from the
moment that it starts to fill, the thread runs only when the workers leave it a core.
"""

import atexit
import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

FEW_CORES = 4
"""XLA has a worker for each core, and more of them than this are assumed to keep up."""
BUSY = 0.5
"""If other processes use so many cores, a thread at idle priority might starve."""
Made = TypeVar("Made")
_thread = threading.local()


def _used_by_others() -> float:
    """CPU seconds so far, on the cores that this process may use."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = map(str.split, Path("/proc/stat").read_text().splitlines())
    ticks = sum(int(count) for row in rows if row[0] in ours for count in row[1:4])  # user, nice and system
    return ticks / os.sysconf("SC_CLK_TCK") - time.process_time()


def _give_way(module: bytes) -> None:
    """XLA calls it on the thread that compiles, after the last pass over the module, which it leaves as it is."""
    with suppress(AttributeError, OSError):  # the first is for a compilation that is not ours
        began, used = _thread.start
        if _used_by_others() - used < BUSY * (time.perf_counter() - began):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


@cache
def _hook() -> None:
    with suppress(ImportError, AttributeError, TypeError):  # JAX may change this interface, which would cost memory
        from jax.extend import xla

        stage = xla.PipelineStage.POST_SCHEDULER
        xla.register_hlo_module_transformation(_give_way, name="give-way", stage=stage, platforms="cpu")
        atexit.register(xla.clear_hlo_module_transformation, "give-way", stage, "cpu")


def _watched(work: Callable[[], Made]) -> Made:
    with suppress(OSError):
        _thread.start = time.perf_counter(), _used_by_others()
    return work()


def frugally(compile_it: Callable[[], Made]) -> Made:
    """What `compile_it` gives."""
    if sys.platform != "linux":
        return compile_it()
    if len(os.sched_getaffinity(0)) <= FEW_CORES:
        _hook()
    with ThreadPoolExecutor(1) as thread:  # its own, since a priority cannot be raised again
        made = thread.submit(_watched, compile_it).result()
    with suppress(AttributeError, OSError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)  # the system gets back what the workers have freed
    return made
