"""bifrost-fit against TMB with nlminb, on the public data. It needs R and TMB: r-base-core and r-cran-tmb on Debian.

Both sides get the same arrays, starts, bounds, cores and limit on the gradient, and the same simulated data sets for
refits. No ratio is printed unless they reach the same optimum.
"""

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from _measuring import Targets, best_of, in_process, write_for_r

import bifrost_fit as bf
from bifrost_fit.batches.solving import solve_many
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.programs.pieces import piece
from bifrost_fit.core.threads import cores
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.objective import StaticSpec, Task, objective
from bifrost_fit.estimation.validity import uncertainty
from bifrost_fit.modelling.protocol import Found
from bifrost_fit.studies.refits import simulated_arrays

TEMPLATES = Path(__file__).parent / "tmb"
ROUNDS = 6
"""The two sides take turns at the short tasks, and each keeps its best, so that a busy moment favours neither."""
TERMS = ("survey", "consumption_capelin", "cannibalism", "ration")


def maturation_inputs(fit: bf.Fit, draws: list[Any]) -> dict[str, Any]:
    arrays = fit.model.arrays
    used = arrays.mask
    return {
        "midpoints": arrays.length,
        "number": arrays.number.T[used],
        "fished": arrays.catch.T[used],
        "observed": arrays.observed[used],
        "draws": [draw.observed[used] for draw in draws],
    }


def bifrost_inputs(fit: bf.Fit, draws: list[Any]) -> dict[str, Any]:
    arrays, years = fit.model.arrays, fit.model.years[1] - fit.model.years[0]
    history = jax.tree.map(lambda array: array[..., :years], arrays.history)
    halves = (history.autumn_cod, history.new_year_cod)
    cells = [np.nonzero(arrays.observed[name].mask) for name in TERMS]

    def flat(arrays: Any, field: str) -> np.ndarray:
        return np.concatenate(
            [getattr(arrays.observed[name], field)[at] for name, at in zip(TERMS, cells, strict=True)]
        )

    table = [row for row in fit.parameters if not row.name.startswith("male_")]
    mortality = np.log(history.number[0, 1:].sum(axis=(0, 1)) / 2 / history.next_older)
    young = np.outer([1.5, 0.6, 0.1, 1.7], np.ones(years))
    plain = ("end_weight", "next_age2", "next_older", "immature_catch", "winter_catch", "age3")
    return {name: getattr(history, name) for name in plain} | {
        "midpoints": arrays.length,
        "number": history.number[0],
        "biomass": history.biomass[0],
        "cod_number": np.concatenate([cod.number for cod in halves]),
        "cod_biomass": np.concatenate([(cod.number * cod.weight).sum(axis=1) for cod in halves]),
        "cod_weight": np.stack([cod.weight for cod in halves], axis=1),
        "young_weight": np.stack([cod.young_weight for cod in halves], axis=1),
        "winter_share": halves[1].winter_share,
        "young_winter_share": halves[1].young_winter_share[None],
        "sampled": arrays.sampled["consumption_capelin"].hunting[..., :years],
        "ration_years": arrays.ration_years[0, :, :years],
        "term": np.repeat(range(len(TERMS)), [len(rows) for rows, _ in cells]),
        "row": np.concatenate([rows for rows, _ in cells]),
        "column": np.concatenate([columns for _, columns in cells]),
        "limit": flat(arrays, "limit"),
        "observed": flat(arrays, "value"),
        "values": [row.start for row in table],
        "estimated": np.flatnonzero([not row.fixed for row in table]),
        "scale": [row.scale or 0 for row in table if not row.fixed],
        "root": np.vstack([young, np.log(history.next_age2) + mortality, mortality]),
        "inverse": np.tile(np.eye(6), years),
        "draws": [flat(draw, "value") for draw in draws],
        "older_draws": [draw.history.next_older[:years] for draw in draws],
    }


def value_and_gradient(spec: StaticSpec, point: Any, guess: Any, task: Task, arrays: Any, _: Any) -> Any:
    (value, score), gradient = jax.value_and_grad(objective, 1, has_aux=True)(spec, point, task, arrays, guess)
    return value, gradient, score.evaluation.solution


def in_pieces(spec: StaticSpec, point: Any, guess: Any, task: Task, arrays: Any, needed: Any) -> Any:
    """The same as a fit has it: one kernel for the inner solve, and one for the rest."""

    def settle(guess: Any) -> Any:
        return spec.kernel.settle(spec.by_name(task.to_values(point, jnp)), arrays, guess)

    def evaluate(_: Any) -> Any:
        return value_and_gradient(spec, point, Found(solution), task, arrays, needed)[:2]

    solution = piece(needed, settle, guess)
    return *piece(needed, evaluate, (np.zeros(()), point)), solution


def sweeping(function: Any, fit: bf.Fit, task: Task, points: np.ndarray) -> Callable[[], None]:
    """One call from Python for each point, with the inner solve started from the last, as on the TMB side."""
    program, spec = Program(function, in_pieces=function is in_pieces), StaticSpec.of(fit.model).simplest(task)
    fixed = jax.device_put((task, fit.model.arrays, True))

    def sweep() -> None:
        guess = fit.model.kernel.no_guess(fit.model.arrays)
        for point in points:
            value, _, guess = program(spec, point, guess, *fixed)
            float(value)

    return sweep


def compare(model: Any, inputs: Any, count: int, folder: Path) -> dict[str, tuple[float, float]]:
    """Seconds for TMB and for us, by task."""
    fit, task = bf.fit(model), Task.of(model.parameters, len(model.cells))
    base, free = refit_task(fit), task.free
    optimum, draws = base.start(), [simulated_arrays(fit, 1, number) for number in range(count)]
    points = optimum + 0.1 * np.random.default_rng(1).normal(size=(100, len(free))) @ base.metric.T * free
    given = {
        "start": task.start(),
        "lower": task.to_point(task.lower),
        "upper": task.to_point(task.upper),
        "points": points,
    }
    write_for_r(folder, {name: array[..., free] for name, array in given.items()} | inputs(fit, draws))
    shutil.copy(TEMPLATES / f"{model.name}.cpp", folder)

    def tmb(name: str) -> np.ndarray:
        return np.fromfile(folder / f"{name}.out")

    command = ["Rscript", TEMPLATES / "run.R", folder, model.name, cores()]
    first, _, _ = in_process([*command, "first"], OPENBLAS_NUM_THREADS="1")
    nll, (point, se) = tmb("fit")[0], tmb("fit")[1:].reshape(2, -1)
    print(f"{model.name}: nll {nll:.6f} in TMB, {fit.nll:.6f} here")
    np.testing.assert_allclose(nll, fit.nll, rtol=0, atol=1e-6)
    np.testing.assert_allclose(point, optimum[free], rtol=0, atol=1e-4)
    np.testing.assert_allclose(se, np.sqrt(np.diag(base.metric @ base.metric.T))[free], rtol=5e-3)
    seconds = {"first": (first, np.nan)}
    if isinstance(model, bf.Bifrost):
        sweeps, rounds = [sweeping(function, fit, task, points) for function in (in_pieces, value_and_gradient)], []
        for _ in range(ROUNDS):
            in_process([*command, "warm"], OPENBLAS_NUM_THREADS="1")
            ours = [*(best_of(3, sweep) / len(points) for sweep in sweeps), best_of(3, lambda: bf.fit(model))]
            rounds.append([tmb("gradient_seconds")[0], tmb("fit_seconds")[0], *ours])
        their_gradient, their_fit, gradient, bare_gradient, warm_fit = np.min(rounds, axis=0)
        seconds |= {
            "gradient": (their_gradient, gradient),
            "bare gradient": (their_gradient, bare_gradient),
            "fit": (their_fit, warm_fit),
        }
    in_process([*command, "refits"], OPENBLAS_NUM_THREADS="1")

    tasks, arrays = stacks.shared(base), stacks.stack(draws)

    def refit() -> tuple[Any, Any]:
        solution = solve_many(StaticSpec.of(model), tasks, arrays)
        return solution, uncertainty(tasks, solution)

    solution, errors = refit()
    gap, converged = tmb("refits") - solution.at.objective, errors.flags.converged
    print(
        f"  refits: {converged.sum()} of {count} converge here. Of those, TMB's nll is within 1e-4 in "
        f"{(abs(gap[converged]) < 1e-4).sum()}, higher in {(gap[converged] >= 1e-4).sum()} and lower in "
        f"{(gap[converged] <= -1e-4).sum()}"
    )
    assert np.median(abs(gap[converged])) < 1e-6
    return seconds | {"refits": (tmb("refit_seconds")[0], best_of(1, refit))}


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with TMB. On Debian: apt-get install r-base-core r-cran-tmb")
    data, targets = bf.datasets.barents(), Targets()
    print(f"{cores()} cores; JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
        maturation = compare(bf.Maturation(data, years=(1972, 2010)), maturation_inputs, 1000, Path(one))
        bifrost = compare(bf.Bifrost(data), bifrost_inputs, 200, Path(two))
        data.write(Path(two) / "tables")
        program = "import sys, bifrost_fit as bf; assert bf.fit(bf.Bifrost(bf.read_data(sys.argv[1]))).converged"
        command = [sys.executable, "-c", program, Path(two) / "tables"]
        cold, _, _ = in_process(command, JAX_COMPILATION_CACHE_DIR=str(Path(two) / "cache"))
    for name, (theirs, ours), least in (
        ("1000 maturation refits with errors", maturation["refits"], 10),
        ("Bifrost value and gradient, compiled as in a fit", bifrost["gradient"], 2.5),
        ("Bifrost value and gradient, compiled on its own", bifrost["bare gradient"], 2.5),
        ("Bifrost fit with errors", bifrost["fit"], 8),
        ("200 Bifrost refits with errors", bifrost["refits"], 8),
        ("From nothing to a first Bifrost fit", (bifrost["first"][0], cold), 4),
    ):
        targets.check(f"{name}: TMB {theirs:.3g} s, here {ours:.3g} s. Faster by", theirs / ours, "×", least=least)
    targets.exit()


if __name__ == "__main__":
    main()
