"""The state-space assessment against a TMB template of the same model, on the public cod with its configuration.

It needs R and TMB: r-base-core and r-cran-tmb on Debian. Both sides get the same arrays, starts, cores and limit on the
gradient, and start each peel from the full fit. No ratio is printed unless they reach the same optimum and errors.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from _measuring import Targets, best_of, in_process, write_for_r
from _tmb_assessment import tmb_inputs

import bifrost_fit as bf
from bifrost_fit.core.threads import cores
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.stepwise import evaluator

TEMPLATES = Path(__file__).parent / "tmb"
PEELS = 5
FIRST_FIT = """
import bifrost_fit as bf
assert bf.fit(bf.Assessment(bf.datasets.cod_assessment(), configuration="conf.cfg")).converged
"""


def evaluation_seconds(fit: bf.Fit, times: int) -> float:
    """A value and gradient near the optimum, on the fit's years laid end to end so many times."""
    spec, task = StaticSpec.of(fit.model), Task.of(fit.parameters, len(fit.model.cells))._replace(values=fit._values)
    arrays = fit.model.arrays.at(np.tile(np.flatnonzero(fit.model.arrays.active), times)).padded(0)
    evaluate = evaluator(spec, task, arrays, spec.first_guess(arrays))
    mode = evaluate(task.start(), spec.first_guess(arrays)).mode
    points = task.start() + 1e-3 * np.random.default_rng(1).normal(size=(20, len(fit.parameters)))

    def sweep() -> None:
        assert all(float(evaluate(point, mode).residual) < 1e-9 for point in points)

    return best_of(5, sweep) / len(points)


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with TMB. On Debian: apt-get install r-base-core r-cran-tmb")
    model, targets = bf.Assessment(bf.datasets.cod_assessment(), configuration="conf.cfg"), Targets()
    print(f"{cores()} cores; JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cold, memory, _ = in_process([sys.executable, "-c", FIRST_FIT], JAX_COMPILATION_CACHE_DIR=str(folder / "cache"))
        for peel in range(PEELS + 1):
            write_for_r(folder / str(peel), tmb_inputs(model.peeled(peel) if peel else model))
        shutil.copy(TEMPLATES / "assessment.cpp", folder)
        in_process(["Rscript", TEMPLATES / "assessment.R", folder, cores()], OPENBLAS_NUM_THREADS="1")
        tmb = {path.stem: np.fromfile(path) for path in folder.glob("*.out")}

    fit = bf.fit(model)
    last = fit.history().query("quantity == 'ssb'").iloc[-1]
    print(f"nll {tmb['fit'][0]:.6f} in TMB, {fit.nll:.6f} here")
    np.testing.assert_allclose(tmb["fit"], [fit.nll, np.log(last["value"]), last["se"] / last["value"]], atol=1e-4)
    peels = fit.diagnose("peels", peels=PEELS)["peels"].details().query("quantity == 'ssb' and peel > 0")
    np.testing.assert_allclose(tmb["peels"][1::3], np.log(peels.groupby("peel")["value"].last()), atol=1e-3)
    for name, theirs, ours, least in (
        ("Warm fit with errors", tmb["fit_seconds"], best_of(3, lambda: bf.fit(model)), 5),
        ("Five peels", tmb["peel_seconds"], best_of(3, lambda: fit.diagnose("peels", peels=PEELS)), 8),
        ("From nothing to a first fit", tmb["first_seconds"], cold, 1),
    ):
        name = f"{name}: TMB {theirs[0]:.3g} s, here {ours:.3g} s. Faster by"
        targets.check(name, theirs[0] / ours, "×", least=least)
    targets.check("Peak memory of a first fit", memory, " GB", most=2)
    once, tenfold = (evaluation_seconds(fit, times) for times in (1, 10))
    name = f"An evaluation takes {1000 * once:.1f} ms, and {1000 * tenfold:.0f} ms with ten times the years"
    targets.check(name, tenfold / once, "×", most=12)
    targets.exit()


if __name__ == "__main__":
    main()
