import subprocess
import sys

import pytest

from bifrost_fit.core import compiling, frugal
from tests.core.test_runtime import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority")

COMPILING = """
import os, time, jax, numpy as np
from bifrost_fit.core import compiling, frugal
compiling._cpu_options()
frugal._used_by_others = lambda: OTHERS * time.perf_counter()
frugal.FEW_CORES = os.cpu_count() * FEW

def priority_after(factor):
    jax.jit(lambda x: factor * x * jax.numpy.pad(np.arange(6.0) ** 2, 1)).lower(np.ones(8)).compile()
    return os.sched_getscheduler(0) == os.SCHED_IDLE

print(frugal.frugally(lambda: priority_after(2)), priority_after(3))
time.sleep(0.1)
print(any(os.sched_getscheduler(int(thread)) == os.SCHED_IDLE for thread in os.listdir("/proc/self/task")))
"""


@pytest.mark.parametrize(("others", "few", "gives_way"), [(0.1, True, True), (1, True, False), (0.1, False, False)])
def test_only_our_compiling_gives_way_on_a_few_free_cores_and_no_thread_stays_so(others, few, gives_way):
    """The pad is a constant, for which XLA starts threads. They would keep the priority, and stall later work."""
    if compiling._OLD_GENERATOR in compiling._cpu_options():
        pytest.skip("this JAX has the older code generator; .ci/check-install runs the test on the newest")
    printed = python(f"OTHERS, FEW = {others}, {few}{COMPILING}", JAX_ENABLE_COMPILATION_CACHE="false")
    assert printed == [str(gives_way), "False", "False"]


def test_the_work_of_another_process_counts():
    before = frugal._used_by_others()
    subprocess.run([sys.executable, "-c", "import time\nwhile time.process_time() < 0.5: pass"], check=True)
    assert frugal._used_by_others() - before > 0.3
