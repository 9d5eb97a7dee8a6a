"""Whole processes, from start to exit, beside the import of the libraries. Each is the best of three.

The advice sheet needs the StoX report among the public sources, in the folder that BIFROST_SOURCES names.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from _measuring import Targets, in_process

FIT = "import bifrost_fit as bf; assert bf.fit(bf.Bifrost(bf.datasets.barents())).converged"
COMMAND = ("-m", "bifrost_fit")


def main(folder: Path) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    report, targets = Path(os.environ["BIFROST_SOURCES"]) / "stox" / "abundance_2016.txt", Targets()

    def twice(*arguments: Any) -> tuple[float, float, float]:
        """Seconds and GB of the first process, and seconds of a later one. Each advice is new, and so is drawn."""
        commands = [[sys.executable, *arguments, *["--seed", seed] * ("advise" in arguments)] for seed in range(4)]
        runs = [in_process(command, BIFROST_CACHE=str(folder / "cache")) for command in commands]
        return *runs[0][:2], min(run[0] for run in runs[1:])

    imports = twice("-c", "import jax, optax, pandas, xarray")[2]
    print(f"Importing jax, optax, pandas and xarray: {imports:.2f} s")
    cold, memory, later = twice("-c", FIT)
    targets.check("A first process builds the public tables, compiles and fits Bifrost", cold, " s", most=60)
    targets.check("Its peak memory", memory, " GB", most=2)
    targets.check(f"A second process takes {later:.1f} s. Over the imports", later / imports, "×", most=5)
    for name in ("barents", "barents-state-space"):
        first, _, later = twice(*COMMAND, "run", name, "--out", folder / name, "--overwrite")
        print(f"run {name}, with its projection and report: {first:.1f} s, and then {later:.1f} s")
    for command in (("advise", "--year", 2017), ("profile", "max_consumption")):
        first, _, later = twice(*COMMAND, command[0], folder / "barents", *command[1:])
        name = f"{command[0]}: {first:.1f} s, and then {later:.1f} s. Over the imports"
        targets.check(name, later / imports, "×", most=5)
    first, _, later = twice(*COMMAND, "advise", folder / "barents-state-space", "--year", 2016, "--survey", report)
    targets.check(f"From a StoX report to the advice sheet: {first:.1f} s, and then", later, " s", most=10)
    targets.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
