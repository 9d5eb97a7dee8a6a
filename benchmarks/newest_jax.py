"""This Python beside Python 3.13 with the newest JAX: fits and a projection, in a first process and in a second.

Give the Python of an environment that has the package. Without one, it is installed in a temporary environment.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _measuring import in_process

WORK = {
    "fit": "bf.fit(bf.Bifrost(bf.datasets.barents())).save(sys.argv[1])",
    "projection": "bf.simulate(bf.load(sys.argv[1]), bf.HarvestRule.grid(cod_f=[k / 100 for k in range(20, 104)]))",
    "fit with states": "bf.fit(bf.BifrostStateSpace(bf.datasets.example_state_space()))",
}
ROUNDS = {"fit": 3, "projection": 3, "fit with states": 3}
"""A machine's speed drifts within a minute. So the sides run back to back, and the median of their ratios counts."""
VERSIONS = "import jax, platform; print('Python', platform.python_version(), 'with JAX', jax.__version__, end='')"


def installed(folder: Path) -> Path:
    if not (python := shutil.which("python3.13")):
        sys.exit("This benchmark needs python3.13 on PATH, or the Python of an environment as its argument.")
    subprocess.run([python, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", Path(__file__).parents[1]], check=True)
    return folder / "bin" / "python"


def measured(python: str | Path, work: str, saved: Path) -> list[tuple[float, float]]:
    """Seconds and GB of a first process, from an empty cache, and of a second."""
    command = [python, "-c", f"import sys, bifrost_fit as bf; {work}", saved]
    with tempfile.TemporaryDirectory() as cache:
        return [in_process(command, BIFROST_CACHE=cache)[:2] for _ in range(2)]


def main(folder: Path) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    pythons = sys.executable, sys.argv[1] if sys.argv[1:] else installed(folder / "env")
    for python in pythons:
        print(in_process([python, "-c", VERSIONS])[2])
    for name, work in WORK.items():
        found = np.empty((2, 2, len(pythons), ROUNDS[name]))  # process, seconds and GB, side, round
        for turn in range(ROUNDS[name]):
            for side in (turn % 2, 1 - turn % 2):
                found[..., side, turn] = measured(pythons[side], work, folder / f"fit-{side}.nc")
        for process, figures in zip(("first", "second"), found, strict=True):
            for (old, new), unit in zip(figures, ("s", "GB"), strict=True):
                ratios, medians = new / old, f"{np.median(old):.3g} {unit} and {np.median(new):.3g} {unit}"
                text = f"A {process} {name}: {medians}. Ratios {ratios.min():.2f}–{ratios.max():.2f}, median"
                print(f"{text} {np.median(ratios):.2f}×", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
