"""Less memory for compiling with XLA's newer code generator, on Linux.

The thread that compiles queues each kernel for XLA's workers, and each waits with megabytes of its own. On a few cores
that thread outruns the workers, which doubles the memory of the process. So it runs only when they leave it a core.
"""

import ctypes
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


def watch_core() -> Callable[[], bool]:
    """What tells whether this thread, busy from now on, has had a core to itself."""
    began, worked = time.perf_counter(), time.thread_time()
    return lambda: time.thread_time() - worked > 0.8 * (time.perf_counter() - began)


@contextmanager
def frugally(core_is_free: bool) -> Iterator[None]:
    """For a thread of its own, whose priority cannot be raised again. On a busy machine it would starve."""
    if sys.platform == "linux" and core_is_free:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    yield
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)  # the system gets back what the workers have freed
