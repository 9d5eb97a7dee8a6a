"""The Bifrost paper's grid of 84 rules, and quota advice, on the public data: time and memory.

Each measurement is a fresh process, and is timed after a small run that compiles the programs. Give the path of a
saved fit to skip the fitting. Exits with 1 if a target is missed.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from _measuring import Targets, in_process

REPLICATES, SECONDS, GIGABYTES = 100, 30.0, 2.0
GROWTH = 1.1
"""Ten times the replicates may raise the peak by this factor: the results grow, though the working memory does not."""
DRAWS, ADVICE_SECONDS = 50_000, 1.0


def timed(work: Callable[[], object]) -> None:
    """Print the figures of one call."""
    began, cpu = time.perf_counter(), time.process_time()
    work()
    print(json.dumps({"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}))


def work(task: str, path: str, count: int) -> None:
    """What a child process does."""
    import bifrost_fit as bf
    from bifrost_fit.analysis.specification import read_specification
    from bifrost_fit.management.settings import read_table

    if task == "fit":
        timed(lambda: bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014))).save(path))
    elif task == "grid":
        fit, table = bf.load(path), read_table(read_specification("barents").content.simulation or {})
        bf.simulate(fit, table.grid(), replicates=1, options=table.options)
        timed(lambda: bf.simulate(fit, table.grid(), replicates=count, options=table.options))
    else:
        fit = bf.load(path)
        bf.advise(fit, 2011, replicates=1000)
        timed(lambda: bf.advise(fit, 2017, replicates=count))


def measure(task: str, path: str, count: int) -> dict[str, float]:
    """Run one task in a process of its own, so that memory is counted apart."""
    _, memory, printed = in_process([sys.executable, __file__, task, path, count])
    figures = json.loads(printed) | {"memory": memory}
    print(f"{task} × {count}: {figures['seconds']:.2f} s ({figures['cpu']:.2f} s of CPU), {memory:.2f} GB")
    return figures


def main(path: str | None = None) -> None:
    """Measure, and compare with the targets."""
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            measure("fit", path := str(Path(folder) / "fit.nc"), 1)
        measure("grid", path, 1)  # fills the cache, so that compiling does not set the peak of the next run
        small, large = measure("grid", path, REPLICATES), measure("grid", path, 10 * REPLICATES)
        advice = measure("advice", path, DRAWS)
    targets = Targets()
    targets.check("The grid", small["seconds"], " s", most=SECONDS)
    targets.check("Its peak memory", small["memory"], " GB", most=GIGABYTES)
    targets.check("Memory for ten times the replicates", large["memory"] / small["memory"], "×", most=GROWTH)
    targets.check("The advice", advice["seconds"], " s", most=ADVICE_SECONDS)
    targets.exit()


if __name__ == "__main__":
    match sys.argv[1:]:
        case [task, path, count]:
            work(task, path, int(count))
        case given:
            main(*given)
