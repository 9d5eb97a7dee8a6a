"""Mixed models of simulated counts, beside TMB: the same likelihood and errors, and the time of a fit with errors."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from _measuring import Targets, best_of, in_process, write_for_r

import bifrost_fit as bf

sys.path.append(str(Path(__file__).parents[1]))
from tests.mixed import counts, errors_on_tmbs_scale, model_of

TEMPLATES = Path(__file__).with_name("tmb")
SIZES = {
    "small": (300, 30),
    "small_crossed": (300, 30, 8),
    "large": (10_000, 1000),
    "ten_times": (100_000, 10_000),
    "large_crossed": (10_000, 200, 20),
}
"""Rows, stations and vessels. The tests hold TMB's results on the two small ones."""


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with TMB. On Debian: apt-get install r-base-core r-cran-tmb")
    frames, targets, seconds = {name: counts(*size) for name, size in SIZES.items()}, Targets(), {}
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        for name, frame in frames.items():
            write_for_r(folder / name, dict(frame.items()))
        shutil.copy(TEMPLATES / "mixed.cpp", folder)
        in_process(["Rscript", TEMPLATES / "mixed.R", folder], OPENBLAS_NUM_THREADS="1")
        tmb = {path.stem: np.fromfile(path) for path in folder.glob("*.out")}

    for name, frame in frames.items():
        model = model_of(frame)
        fit, seconds[name] = bf.fit(model), best_of(3, lambda model=model: bf.fit(model))
        taping, fitting = tmb[f"{name}_seconds"]
        print(f"\n{name}: {seconds[name]:.3f} s here; TMB takes {fitting:.3f} s, after {taping:.3f} s of taping")
        print(f"TMB's nll {tmb[f'{name}_nll'][0]:.6f}, and first errors {tmb[f'{name}_errors'][:6].round(6).tolist()}")
        targets.check("Gap in nll", abs(fit.nll - tmb[f"{name}_nll"][0]), "", most=1e-4)
        targets.check(
            "Largest gap in an error",
            100 * abs(errors_on_tmbs_scale(fit) / tmb[f"{name}_errors"] - 1).max(),
            "%",
            most=1,
        )
    print()
    targets.check("Speed over TMB's, without its taping", tmb["large_seconds"][1] / seconds["large"], "×", least=1)
    targets.check("Time for ten times the rows and groups", seconds["ten_times"] / seconds["large"], "×", most=12)
    targets.exit()


if __name__ == "__main__":
    main()
