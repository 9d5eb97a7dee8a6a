"""How many cores to compute on, and a pool of threads for small pieces of work."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from bifrost_fit.core.errors import InputError


def cores() -> int:
    """How many threads to compute on: ``BIFROST_CORES``, or else the cores that this process may use."""
    if chosen := os.environ.get("BIFROST_CORES"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"BIFROST_CORES is {chosen!r}. Set it to a whole number of 1 or more, or unset it.")
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def shared_pool() -> ThreadPoolExecutor:
    """One thread for each core, for work that gives none to the pool itself."""
    return _pool(cores(), os.getpid())
