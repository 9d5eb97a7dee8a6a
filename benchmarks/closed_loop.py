"""The closed loop with refits, on the North Sea cod: its time, its memory, and a refit beside TMB's.

The comparison needs R and TMB: r-base-core and r-cran-tmb on Debian. Both sides refit the same years of five simulated
replicates on one core, from last year's estimates and states. No ratio is printed unless they reach the same optima.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from _measuring import Targets, best_of, in_process, write_for_r
from _tmb_assessment import on_tmbs_scale, tmb_inputs

import bifrost_fit as bf
from bifrost_fit.core.threads import cores
from bifrost_fit.estimation.optimiser.stepwise import evaluator
from bifrost_fit.management.assessing.assessor import Assessor

TEMPLATES = Path(__file__).parent / "tmb"
SOURCES = Path(os.environ.get("BIFROST_SOURCES") or Path(__file__).parents[2] / "shared" / "sources")
YEARS = 20


def loop(replicates: int) -> tuple[Any, Any]:
    fit = bf.fit(bf.Assessment(SOURCES / "sam-tests" / "north-sea-cod", configuration="conf.cfg"))
    rule = bf.HarvestRule(f=0.3, trigger=150_000, max_change=0.2, lag=1)
    return fit, bf.simulate(fit, rule, assessment="refit", replicates=replicates, years=YEARS, discard=0)


def whole_process(replicates: int) -> tuple[float, float]:
    """Return the seconds and the GB of a process that starts with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        seconds, memory, printed = in_process([sys.executable, __file__, replicates], BIFROST_CACHE=cache)
    print(f"{replicates} replicates: {seconds:.0f} s, {memory:.2f} GB; {printed.strip()}", flush=True)
    return seconds, memory


def tmb_root(model: Any, task: Any) -> np.ndarray:
    """Return the task's metric on the scale of the template."""
    point = task.start()
    slopes = (on_tmbs_scale(model, task.to_values(point + 1e-6)) - on_tmbs_scale(model, task.values)) / 1e-6
    return slopes[:, None] * task.metric


def against_tmb(targets: Targets) -> None:
    with mock.patch.object(Assessor, "refitted", autospec=True, side_effect=Assessor.refitted) as calls:
        fit, _ = loop(5)
    refits = [(call.args[0], one, call.args[2]) for call in calls.call_args_list[1:] for one in call.args[1]]

    def ours() -> list[Any]:
        return [assessor.refitted([one], elapsed, "single", 1)[0] for assessor, one, elapsed in refits]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (assessor, one, _) in enumerate(refits, 1):
            inputs = tmb_inputs(fit.model, one.arrays._replace(start=one.states), one.values)
            write_for_r(
                folder / str(number),
                inputs | {"root": tmb_root(fit.model, assessor.task._replace(values=one.values, metric=one.metric))},
            )
        shutil.copy(TEMPLATES / "assessment.cpp", folder)
        in_process(["Rscript", TEMPLATES / "refits.R", folder, len(refits)], OPENBLAS_NUM_THREADS="1")
        tmb = {path.stem: np.fromfile(path) for path in folder.glob("*.out")}

    ends = []
    for (assessor, *_), end in zip(refits, ours(), strict=True):
        task = assessor.task._replace(values=end.values)
        guess = assessor.spec.first_guess(end.arrays, end.states)
        nll = evaluator(assessor.spec, task, end.arrays, guess)(task.start(), guess).objective
        ends.append([float(nll), float(end.belief.spawners_and_biomass()[0])])
    nll, ssb = np.array(ends).T
    seconds = best_of(3, ours) / len(refits)
    for kind, words in (("plain", "as it is"), ("scaled", "given our scaling too")):
        np.testing.assert_allclose(tmb[kind][::2], nll, rtol=0, atol=1e-4)
        np.testing.assert_allclose(tmb[kind][1::2], ssb, rtol=1e-3)
        theirs = tmb[f"{kind}_seconds"][0] / len(refits)
        print(f"Our nll less TMB's lies from {min(nll - tmb[kind][::2]):.1e} to {max(nll - tmb[kind][::2]):.1e}")
        name = f"A refit: TMB, {words}, {1000 * theirs:.0f} ms; here {1000 * seconds:.1f} ms. Faster by"
        targets.check(name, theirs / seconds, "×", least=20 if kind == "plain" else 1)


def main() -> None:
    targets = Targets()
    print(f"{cores()} cores")
    if shutil.which("Rscript"):
        against_tmb(targets)
    else:
        print("The comparison with TMB is left out. On Debian: apt-get install r-base-core r-cran-tmb")
    (few, little), (many, much) = whole_process(100), whole_process(1000)
    targets.check(f"{1000 * YEARS} refits, from start to exit", many / 60, " min", most=20)
    targets.check("Their peak memory", much, " GB", most=4)
    targets.check("Ten times the replicates, in time", many / few, "×", most=11)
    targets.check("Ten times the replicates, in memory", much / little, "×", most=1.3)
    targets.exit()


if __name__ == "__main__":
    if sys.argv[1:]:
        counts = loop(int(sys.argv[1]))[1].refits().iloc[0]
        print(f"{counts['retried']} retried, {counts['failed']} failed, {counts['evaluations']:.1f} evaluations each")
    else:
        main()
