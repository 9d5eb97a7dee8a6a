"""Times a batch of fits, a projection and a closed loop on simulated data, on whatever JAX has in this process."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bifrost_fit.analysis.fitting import fit
from bifrost_fit.analysis.many import fit_many
from bifrost_fit.analysis.projections.simulating import simulate
from bifrost_fit.core.devices import accelerated
from bifrost_fit.core.threads import cores
from bifrost_fit.data.ready_made import example, example_sea
from bifrost_fit.management.rules import HarvestRule
from bifrost_fit.models.barents_sea.model import BarentsSea
from bifrost_fit.models.papers.bifrost.model import Bifrost

LOOP_YEARS = 5


def _twice(work: Callable[[], Any]) -> dict[str, Any]:
    seconds = []
    for _ in range(2):
        began, answer = time.perf_counter(), work()
        seconds.append(time.perf_counter() - began)
    return {"first": seconds[0], "again": seconds[1], "answer": float(answer)}


def _closed_loop(loops: int) -> Callable[[], float]:
    """Return the job that manages the herring of the simulated sea by their rule in force, with refits."""
    herring = fit(BarentsSea(example_sea()).assessment_of("herring"))
    size: dict[str, Any] = {"replicates": loops, "years": LOOP_YEARS, "discard": 0}
    return lambda: (
        simulate(herring, HarvestRule.in_force("herring"), assessment="refit", **size).summary()["yield"].mean()
    )


def timings(fits: int, replicates: int, loops: int) -> dict[str, Any]:
    """For each job its seconds, the first time and again, and one figure of its result."""
    fitted = fit(Bifrost(example()))
    fixed = {"survey_scale": np.linspace(0.9, 1.1, fits)}
    rules = HarvestRule.grid(cod_f=np.linspace(0.2, 0.8, 12).tolist(), capelin_target=[0.2, 0.4, 0.6, 0.8])
    jobs = {
        f"{fits} fits with errors": lambda: fit_many(fitted, fixed=fixed)["nll"].median(),
        f"{len(rules)} rules, {replicates} replicates": lambda: (
            simulate(fitted, rules, replicates=replicates).summary()["yield"].mean()
        ),
        f"{loops * LOOP_YEARS} refits in closed loops": _closed_loop(loops),
    }
    devices = jax.local_devices()
    name = f"{len(devices)} × {devices[0].device_kind}" if accelerated() else f"CPU, {cores()} cores"
    return {"device": name, "jobs": {job: _twice(work) for job, work in jobs.items()}}


if __name__ == "__main__":
    print(json.dumps(timings(*map(int, sys.argv[1:]))))
