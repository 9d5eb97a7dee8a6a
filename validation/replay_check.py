"""How often the replay check fails a right model, and how often it catches a wrong one. All data are simulated.

Each data set is fitted, and its fit is then checked as it is and with each fault. The stocks are in
tests/management/known.py. Name the parts to run, or none for all.
"""

import numpy as np
import pandas as pd
from _shared import run_parts, show

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.management.replay import free_runs, judged
from tests.management import known

DATA_SETS, WITH_FAULTS = 100, 20
FIRST_SEED = 2000
"""The statistics were chosen on lower seeds, so these figures come from data that had no part in that."""


def fails(projector: object, fault: dict[str, float]) -> bool:
    past = known.with_fault(projector, fault)
    return not judged(past, free_runs(past))["passed"].all()


def study(kind: str) -> None:
    rows = []
    for number in range(DATA_SETS):
        fleet = ("effort", "quota")[number % 2]
        if not (fit := bf.fit(getattr(known, kind)(FIRST_SEED + number, fleet))).converged:
            continue
        drawn = projector_of(fit).with_drawn_states(np.random.default_rng(number))  # type: ignore[attr-defined]
        row = {"fleet": fleet, "right model": fails(drawn, {})}
        if number < WITH_FAULTS:
            row |= {name: fails(drawn, fault) for name, fault in known.FAULTS[kind].items()}
        rows.append(row)
    table = pd.DataFrame(rows).set_index("fleet").astype(float)
    show(f"{kind}: data sets that fail", table.agg(["sum", "count"]))
    show("By fleet", table.groupby("fleet")["right model"].agg(["sum", "count"]))


def by_age() -> None:
    study("by_age")


def one_biomass() -> None:
    study("one_biomass")


if __name__ == "__main__":
    run_parts(by_age, one_biomass)
