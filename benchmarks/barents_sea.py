"""The whole sea, on the public data: from nothing, and warm."""

import sys
import tempfile

from _measuring import Targets, best_of, in_process

import bifrost_fit as bf

TABLES = "import bifrost_fit as bf; data = bf.datasets.barents_sea()"
FIT = f"{TABLES}; assert bf.fit(bf.BarentsSea(data)).converged"


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as cache:
        tables, *_ = in_process([sys.executable, "-c", TABLES], BIFROST_CACHE=cache)
        cold, memory, _ = in_process([sys.executable, "-c", FIT], BIFROST_CACHE=cache)
    print(f"Building the tables, with the two assessments that a link falls back on: {tables:.0f} s")
    targets.check("A first fit, with compiling", cold, " s", most=150)
    targets.check("Its peak memory", memory, " GB", most=3)
    model = bf.BarentsSea(bf.datasets.barents_sea())
    targets.check("Warm fit with errors", best_of(2, lambda: bf.fit(model).history()), " s", most=20)
    targets.exit()


if __name__ == "__main__":
    main()
