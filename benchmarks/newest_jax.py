"""This Python beside Python 3.13 with the newest JAX: a fit and a projection, in a first process and in a second.

Give the Python of an environment that has the package. Without one, it is installed in a temporary environment.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _measuring import Targets, in_process

WORK = {
    "fit": "bf.fit(bf.Bifrost(bf.datasets.barents())).save(sys.argv[1])",
    "projection": "bf.simulate(bf.load(sys.argv[1]), bf.HarvestRule.grid(cod_f=[k / 100 for k in range(20, 104)]))",
}
ROUNDS = 3
"""The two sides take turns, and their medians are compared."""
VERSIONS = "import jax, platform; print('Python', platform.python_version(), 'with JAX', jax.__version__, end='')"


def installed(folder: Path) -> Path:
    if not (python := shutil.which("python3.13")):
        sys.exit("This benchmark needs python3.13 on PATH, or the Python of an environment as its argument.")
    subprocess.run([python, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", Path(__file__).parents[1]], check=True)
    return folder / "bin" / "python"


def measured(python: str | Path) -> dict[str, tuple[float, float]]:
    """Seconds and GB, by task, from an empty cache."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, work in WORK.items():
            command = [python, "-c", f"import sys, bifrost_fit as bf; {work}", Path(folder) / "fit.nc"]
            for turn in ("first", "second"):
                found[f"A {turn} {name}"] = in_process(command, BIFROST_CACHE=folder)[:2]
    return found


def main(folder: Path) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    pythons, targets = (sys.executable, sys.argv[1] if sys.argv[1:] else installed(folder / "env")), Targets()
    for python in pythons:
        print(in_process([python, "-c", VERSIONS])[2])
    rounds = [[measured(python) for python in pythons] for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        here, there = np.median([[side[name] for side in sides] for sides in rounds], axis=0)
        for old, new, unit in zip(here, there, ("s", "GB"), strict=True):
            targets.check(f"{name}: {old:.3g} {unit} and {new:.3g} {unit}", new / old, "×", most=1.2)
    targets.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
