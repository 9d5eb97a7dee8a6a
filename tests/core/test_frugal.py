import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bifrost_fit.core.frugal import frugally, watch_core


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority")
@pytest.mark.parametrize("core_is_free", [True, False])
def test_only_the_compiling_thread_gives_way_and_not_on_a_busy_machine(core_is_free):
    def policy():
        with frugally(core_is_free):
            return os.sched_getscheduler(0)

    usual = os.sched_getscheduler(0)
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(policy).result() == (os.SCHED_IDLE if core_is_free else usual)
    assert os.sched_getscheduler(0) == usual


@pytest.mark.parametrize(("worked", "free"), [(1.95, True), (1.3, False)])
def test_a_thread_that_shares_two_cores_with_two_others_has_none_to_itself(monkeypatch, worked, free):
    clocks = {"perf_counter": 100.0, "thread_time": 5.0}
    for name in clocks:
        monkeypatch.setattr(time, name, lambda name=name: clocks[name])
    had_core = watch_core()
    clocks.update(perf_counter=102.0, thread_time=5.0 + worked)
    assert had_core() is free
