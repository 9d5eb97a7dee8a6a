"""Why a refit of the Arctic haddock costs more than a fit from nothing in a self-test, and less in a closed loop.

It counts evaluations of the likelihood and its gradient, and takes about two minutes.
"""

from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd
from _shared import SOURCES, show

import bifrost_fit as bf
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser import stepwise
from bifrost_fit.estimation.optimiser.solve import solve
from bifrost_fit.estimation.validity import uncertainty
from bifrost_fit.management.state_space.history import Histories
from bifrost_fit.statespace.simulating import simulate_data

SETS = 12


def cost(fit: bf.Fit, task: Task, arrays: Any) -> dict[str, float]:
    with mock.patch.object(stepwise, "moving", wraps=stepwise.moving) as after_the_search:
        solution = stacks.member(solve(StaticSpec.of(fit.model), *stacks.shared((task, arrays))), 0)
    return {
        "in the search": int(solution.evaluations),
        "for Hessians": after_the_search.call_count,
        "converged": float(uncertainty(task, solution).flags.converged),
    }


def simulated(fit: bf.Fit, kept: tuple[str, ...], number: int) -> tuple[Any, dict[str, float]]:
    """Return a data set in which these parts of the state have the noise of a draw of history, and its extremes."""
    model, spec, random = fit.model, StaticSpec.of(fit.model), np.random.default_rng(number)
    layout, count = model.kernel.layout, len(model.arrays.active)
    history = Histories(model._fitted(fit.estimates), Optimum.of(fit)).at((fit.estimates, random))
    of_history = np.resize(history.noise[1:], (count - 1, layout.size))
    shared, years = model.kernel.prepared(fit.estimates, model.arrays)
    transition = model.kernel.transition(shared, layout.unpack(fit._states[0]), years.at(0), years.at(1))
    drawn = jax.vmap(transition.draw_noise)(jax.random.split(jax.random.key(number), count - 1))
    is_kept = layout.join({part.name: np.full(part.shape, part.name in kept) for part in layout.parts})
    given = spec.by_name(fit._values), model.arrays, fit._states, jax.random.key(number)
    arrays = jax.device_get(simulate_data(model.kernel, *given, noise=np.where(is_kept, of_history, drawn))[0])
    states = layout.unpack(arrays.start[arrays.active])
    return arrays, {
        "highest F": np.exp(states["log_f"].max()),
        "span of recruits": np.exp(np.ptp(states["log_recruits"])),
    }


def main() -> None:
    fit = bf.fit(bf.Assessment(SOURCES / "sam-tests" / "arctic-haddock", configuration="conf.cfg"))
    rows = {"a fit from nothing": cost(fit, Task.of(fit.parameters, len(fit.model.cells)), fit.model.arrays)}
    for name, kept in {
        "all noise drawn": (),
        "F as in history": ("log_f",),
        "recruits as in history": ("log_recruits",),
        "both as in history": ("log_f", "log_recruits"),
    }.items():
        sets = [simulated(fit, kept, number) for number in range(SETS)]
        found = pd.DataFrame([cost(fit, refit_task(fit)._replace(states=None), x) | more for x, more in sets])
        rows[name] = found.median().to_dict() | {"converged": found["converged"].mean()}
    loop = bf.simulate(fit, bf.HarvestRule(f=0.35, lag=1), years=20, discard=0, replicates=20, assessment="refit")
    row = loop.refits().iloc[0]
    rows["a closed loop"] = {"in the search": row["evaluations"], "converged": 1 - row["failed"] / row["refits"]}
    show(f"Medians of {SETS} simulated data sets, each refitted from the estimates", rows)


if __name__ == "__main__":
    main()
