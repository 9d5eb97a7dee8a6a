"""Less memory for compiling with XLA's newer code generator, on Linux.

The thread that compiles queues each fusion for XLA's workers, and each waits in a compiler context of its own. On a few
cores that thread outruns the workers, which doubles the memory of the process. No option bounds the queue, so the
thread runs only when they leave it a core.
"""

import ctypes
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bifrost_fit.core.program_cache import passed_by

FEW_CORES = 4
"""XLA has a worker for each core, and more of them than this are assumed to keep up."""
Made = TypeVar("Made")


def watch_core() -> Callable[[], bool]:
    """What tells whether this thread, busy from now on, has had a core to itself."""
    began, worked = time.perf_counter(), time.thread_time()
    return lambda: time.thread_time() - worked > 0.8 * (time.perf_counter() - began)


@cache
def _start_pools() -> None:
    """XLA starts the threads that fold constants when it first needs them, and they keep their parent's priority."""
    with passed_by(True):
        jax.jit(lambda: jnp.sum(np.arange(64.0) ** 2)).lower().compile()


def _at_idle_priority(work: Callable[[], Made]) -> Made:
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    return work()


def frugally(work: Callable[[], Made], core_is_free: bool) -> Made:
    """What `work` gives. It gives way only where that helps, and not on a busy machine, where it would starve."""
    if sys.platform != "linux":
        return work()
    if core_is_free and len(os.sched_getaffinity(0)) <= FEW_CORES:
        _start_pools()
        with ThreadPoolExecutor(1) as thread:  # its own, since a priority cannot be raised again
            made = thread.submit(_at_idle_priority, work).result()
    else:
        made = work()
    with suppress(AttributeError, OSError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)  # the system gets back what the workers have freed
    return made
