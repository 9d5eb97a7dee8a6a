"""200 different assessments of a simulated stock in one process: memory and memory mappings must level off.

It needs Linux, and about half an hour the first time. Give another count as its argument.
"""

import itertools
import sys
from pathlib import Path

import bifrost_fit as bf
from tests.models.assessment.made_up import model, tables

COUNT = int(sys.argv[1]) if sys.argv[1:] else 200
MOST_GROWTH = 1.1
"""From the highest figure in the second quarter of the models to that in the last."""


def in_use() -> tuple[int, int]:
    """Return the MB and the mappings of this process."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmRSS"].split()[0]) // 1024, Path("/proc/self/maps").read_bytes().count(b"\n")


shared_sigmas = [list(itertools.accumulate(steps, initial=0)) for steps in itertools.product((0, 1), repeat=5)]
settings = itertools.product(("random_walk", "constant", "ricker"), ("by_distance", "none", "equal"), shared_sigmas)
data, figures = tables(), []
for count, (recruitment, correlation, sigmas) in enumerate(itertools.islice(settings, COUNT), 1):
    bf.fit(model(data, recruitment=recruitment, f_correlation=correlation, fleets={"catch": {"sigmas": sigmas}}))
    figures.append(in_use())
    if count % 10 == 0:
        print("{} models: {} MB, {} mappings".format(count, *figures[-1]), flush=True)
levelled = True
for name, values in zip(("Memory", "Mappings"), zip(*figures, strict=True), strict=True):
    early, late = max(values[COUNT // 4 : COUNT // 2]), max(values[3 * COUNT // 4 :])
    print(f"{name}: at most {early} in the second quarter, and {late} in the last.")
    levelled &= late < MOST_GROWTH * early
sys.exit(not levelled)
