import os
import sys
import time

import pytest

from bifrost_fit.core.frugal import frugally, watch_core
from tests.core.test_runtime import python

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority")


@on_linux
@pytest.mark.parametrize(("cores", "core_is_free", "gives_way"), [(2, True, True), (2, False, False), (8, True, False)])
def test_only_the_work_gives_way_and_only_on_a_few_free_cores(monkeypatch, cores, core_is_free, gives_way):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)))
    usual = os.sched_getscheduler(0)
    assert frugally(lambda: os.sched_getscheduler(0), core_is_free) == (os.SCHED_IDLE if gives_way else usual)
    assert os.sched_getscheduler(0) == usual


@on_linux
def test_no_thread_of_xla_stays_at_idle_priority():
    """It would stall every later compilation, once the machine is busy."""
    program = """
import os, time, jax, numpy as np
from bifrost_fit.core import compiling, frugal
compiling._cpu_options()
frugal.FEW_CORES = os.cpu_count()
folded = jax.jit(lambda x: x * jax.numpy.pad(np.arange(6.0) ** 2, 1)).lower(np.ones(8))
frugal.frugally(folded.compile, True)
time.sleep(0.1)
print(sum(os.sched_getscheduler(int(thread)) == os.SCHED_IDLE for thread in os.listdir("/proc/self/task")))
"""
    assert python(program, JAX_ENABLE_COMPILATION_CACHE="false") == ["0"]


@pytest.mark.parametrize(("worked", "free"), [(1.95, True), (1.3, False)])
def test_a_thread_that_shares_two_cores_with_two_others_has_none_to_itself(monkeypatch, worked, free):
    clocks = {"perf_counter": 100.0, "thread_time": 5.0}
    for name in clocks:
        monkeypatch.setattr(time, name, lambda name=name: clocks[name])
    had_core = watch_core()
    clocks.update(perf_counter=102.0, thread_time=5.0 + worked)
    assert had_core() is free
