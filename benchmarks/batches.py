"""How a batch of Bifrost refits scales with cores and with the number of fits. Linux only: it pins cores."""

import os
import sys
import time

from _measuring import Targets, in_process


def child(cores: int, count: int) -> None:
    """Print the seconds for `count` refits from scattered starts, on `cores` cores."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import numpy as np

    import bifrost_fit as bf

    fit = bf.fit(bf.Bifrost(bf.datasets.barents()))
    start = {"max_consumption": np.random.default_rng(1).uniform(1, 3, count)}
    began = time.perf_counter()
    assert bf.fit_many(fit, start=start)["converged"].all()
    print(time.perf_counter() - began)


def main() -> None:
    def measured(cores: int, count: int) -> tuple[float, float]:
        _, memory, printed = in_process([sys.executable, __file__, cores, count])
        print(f"{count} fits on {cores} of the cores: {float(printed):.2f} s, {memory:.2f} GB at the peak")
        return float(printed), memory

    targets = Targets()
    for cores in (1, 2):  # fill the compilation cache, so that no peak below is the compiler's
        in_process([sys.executable, __file__, cores, 1])
    one, two, tenfold = measured(1, 160), measured(2, 160), measured(2, 1600)
    targets.check("Two cores against one", one[0] / two[0], "×", least=1.7)
    targets.check("Time for ten times the fits", tenfold[0] / two[0], "×", most=11)
    targets.check("Memory for ten times the fits", tenfold[1] / two[1], "×", most=1.1)
    targets.exit()


if __name__ == "__main__":
    child(int(sys.argv[1]), int(sys.argv[2])) if len(sys.argv) > 1 else main()
