"""Project a fit under harvest rules."""

import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.projections.draws import Draws, notices_of_draws, parameter_draws
from bifrost_fit.analysis.projections.managers import assessing
from bifrost_fit.analysis.projectors import projector_of, replay_of
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.options import parse_options
from bifrost_fit.core.progress import shown
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.management import chunks
from bifrost_fit.management.assembly import assemble
from bifrost_fit.management.planning import Rules, make_plan, with_baseline
from bifrost_fit.management.pools import by_year, pool_table, read_pools
from bifrost_fit.management.protocol import Stated
from bifrost_fit.management.result import STUDY, Projection
from bifrost_fit.management.rules import Recorded
from bifrost_fit.management.running import outcomes
from bifrost_fit.management.settings import Order, Settings, SimulationTable

log = logging.getLogger("bifrost_fit")


def pools(fit: Fit | Stated, *, options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """All that a projection takes from history, with one row for each scenario year.

    Restrict it, as ``pools(fit).loc[1990:]``, or change its columns, and pass it to `simulate`.
    """
    projector = projector_of(fit, options)
    return pool_table(projector)[projector.drawable]


def submodels(fit: Fit, *, options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """The sub-models that a projection adds to a fit: one row for each coefficient, with its error and the R²."""
    return projector_of(fit, options).submodels()


@shown()
def simulate(
    fit: Fit | Stated,
    rules: Rules = None,
    *,
    replicates: int = 100,
    years: int = 150,
    discard: int = 50,
    seed: int = 0,
    draws: Draws = "normal",
    pools: pd.DataFrame | None = None,
    order: Order = "random",
    block: int = 5,
    start: int | None = None,
    limits: Mapping[str, float] | None = None,
    options: Mapping[str, Any] | None = None,
    assessment: Any = None,
    keep: int = 100,
    chunk: int = 5,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Projection:
    """Project a fit under one or more harvest rules. All rules meet the same random numbers.

    The result is also put in ``fit.studies["simulation"]``, so that it is saved and reported with the fit.

    Parameters
    ----------
    rules
        By default the recent fishery. "history" replays the historic years once, at the estimates, with their own
        pools and catches.
    discard
        The first years, which no statistic counts.
    draws
        The parameters of the replicates: "normal" for the fit's normal approximation, the name of a study that holds
        draws, a DataFrame with a column for each parameter that varies, or None for the estimates.
    pools
        A table like ``pools(fit)``, to draw scenario years from.
    order
        Scenario years come at "random", "cyclic", or in "blocks" of `block` years.
    start
        The historic year whose stocks the projection starts from. By default the last.
    limits
        By stock, the spawning stock that risks and collapses refer to, in Mt. The only stock of an assessment or of
        your own model is called "stock", and has the model's own unit.
    options
        The model's own options for its projection.
    assessment
        How the manager learns of the stocks. By default it sees the truth. With "refit", each year's catches and
        surveys are simulated, and the assessment is fitted to them. A model or a fit is refitted in its place, as the
        manager's own; for the whole sea, give a dict of those by stock. The table ``refits()`` of such a run gives a
        shortcut, which draws the same errors and fits nothing.
    keep
        How many replicates keep their trajectories. Fans are drawn from these.
    chunk, client
        The work is cut into chunks of this many replicates. They run on this machine's cores, or through `client`: a
        Dask Client, or the address of a scheduler. Neither changes the numbers.
    checkpoint
        A folder for finished replicates. The same call resumes from it.
    """
    given: dict[str, Any] = {"replicates": replicates, "years": years, "discard": discard, "seed": seed, "order": order}
    given |= {"block": block, "start": start, "limits": limits or {}, "keep": keep, "chunk": chunk}
    settings = parse_options(Settings, given, "setting of a projection")
    log.info("Preparing the projection (the first one compiles it)")
    projector = projector_of(fit, options)
    plan = make_plan(projector, rules, pools, settings, assessing(fit, projector, assessment))
    folder = None if checkpoint is None else Path(checkpoint).expanduser()
    if isinstance(fit, Stated):
        if not (draws is None or (isinstance(draws, str) and draws in ("normal", "none"))):
            raise InputError("Stated estimates have no parameters to draw. Leave draws out.")
        found = outcomes(plan := with_baseline(plan), None, client, folder)
        return assemble(plan, found, draws="stated estimates, with no parameter uncertainty", simulated=False)
    result = projected(fit, plan, draws, client, folder)
    fit.studies[STUDY] = result.dataset
    return result


def drawn_parameters(fit: Fit, draws: Draws, settings: Settings) -> tuple[pd.DataFrame | None, str]:
    """Those of the replicates, and their source in words."""
    random = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(0,)))
    return parameter_draws(fit, draws, settings.replicates, random)


def projected(fit: Fit, plan: chunks.Plan, draws: Draws, client: Any = None, folder: Path | None = None) -> Projection:
    """Run a plan, and check its projector against history."""
    recorded, plan = isinstance(plan.rules[0], Recorded), with_baseline(plan)
    table, source = drawn_parameters(fit, None if recorded else draws, plan.settings)
    found = outcomes(plan, None if table is None else table.to_dict("records"), client, folder)
    notices = list(dict.fromkeys([*inherited(fit), *notices_of_draws(fit, None if recorded else draws, table)]))
    replay = None if recorded else replay_of(plan.projector)
    return assemble(plan, found, draws=source, simulated=fit.model.data.simulated, notices=notices, replay=replay)


def pools_of_table(fit: Fit, table: SimulationTable, folder: Path) -> pd.DataFrame | None:
    """Those that the table [simulation] of a specification in `folder` asks for."""
    chosen = None if table.pools is None else by_year(read_pools(folder / Path(table.pools).expanduser()))
    if table.pool_years:
        chosen = pools(fit, options=table.options) if chosen is None else chosen
        inside = (table.pool_years[0] <= chosen.index) & (chosen.index <= table.pool_years[1])
        if not inside.any():
            span = f"{chosen.index.min()} to {chosen.index.max()}"
            raise InputError(f"pool_years = {list(table.pool_years)} holds no year of the pools. Choose from {span}.")
        chosen = chosen[inside]
    return chosen


def simulate_table(fit: Fit, table: SimulationTable, folder: Path, **where: Any) -> Projection:
    """Run that table. `where` may hold a client and a checkpoint."""
    settings = table.model_dump(exclude={"rules", "in_force", "pools", "pool_years"})
    return simulate(fit, table.grid(), pools=pools_of_table(fit, table, folder), **where, **settings)
