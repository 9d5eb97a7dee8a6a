"""This Python beside Python 3.13 with the newest JAX: a fit and a projection, in a first process and in a second.

Give the Python of an environment that has the package. Without one, it is installed in a temporary environment.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from _measuring import Targets, in_process

WORK = {
    "fit": "bf.fit(bf.Bifrost(bf.datasets.barents())).save(sys.argv[1])",
    "projection": "bf.simulate(bf.load(sys.argv[1]), bf.HarvestRule.grid(cod_f=[k / 100 for k in range(20, 104)]))",
}
VERSIONS = "import jax, platform; print('Python', platform.python_version(), 'with JAX', jax.__version__, end='')"


def installed(folder: Path) -> Path:
    if not (python := shutil.which("python3.13")):
        sys.exit("This benchmark needs python3.13 on PATH, or the Python of an environment as its argument.")
    subprocess.run([python, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", Path(__file__).parents[1]], check=True)
    return folder / "bin" / "python"


def measured(python: str | Path, folder: Path) -> dict[str, tuple[float, float]]:
    """Seconds and GB, by task."""
    print(in_process([python, "-c", VERSIONS])[2])
    found = {}
    for name, work in WORK.items():
        command = [python, "-c", f"import sys, bifrost_fit as bf; {work}", folder / "fit.nc"]
        first, *later = (in_process(command, BIFROST_CACHE=str(folder))[:2] for _ in range(3))
        found |= {f"A first {name}": first, f"A second {name}": min(later)}
    return found


def main(folder: Path) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    newest, targets = sys.argv[1] if sys.argv[1:] else installed(folder / "env"), Targets()
    here, there = measured(sys.executable, folder / "here"), measured(newest, folder / "there")
    for name in here:
        for old, new, unit in zip(here[name], there[name], ("s", "GB"), strict=True):
            targets.check(f"{name}: {old:.3g} {unit} and {new:.3g} {unit}", new / old, "×", most=1.2)
    targets.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
