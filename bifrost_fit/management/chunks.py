"""A projection as independent pieces of work. Each can be pickled, and gives the same numbers wherever it runs."""

from typing import Any, NamedTuple

import numpy as np

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.management import statistics
from bifrost_fit.management.manager import Controls, controls
from bifrost_fit.management.pools import Scenarios, as_matrix, draw_rows
from bifrost_fit.management.protocol import Projector
from bifrost_fit.management.rules import HarvestRule
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import YEAR_BLOCK, ProjectionSpec, RandomDraws, compiled_projection


class Plan(NamedTuple):
    """What all chunks share."""

    projector: Projector
    rules: tuple[HarvestRule, ...]
    scenarios: Scenarios
    settings: Settings
    start: int
    limits: dict[str, float]
    effort: np.ndarray | None = None
    """By year and stock, for the rule `AsFished`."""


class Chunk(NamedTuple):
    """Some replicates, under all the rules."""

    plan: Plan
    replicates: range
    draws: list[dict[str, float]] | None
    """The parameters of each."""


class Outcome(NamedTuple):
    """What a chunk leaves."""

    replicates: range
    statistics: np.ndarray  # replicate, stock, statistic, rule
    paths: np.ndarray
    """With the axes (replicate, quantity, rule, year), for those of its replicates that are kept."""


def rule_blocks(plan: Plan) -> list[tuple[list[int], ProjectionSpec, Controls]]:
    """The rules in blocks that fill the lanes, with their places in the plan. A block shares its users' functions."""
    projector, lanes = plan.projector, plan.projector.dynamics.lanes
    stocks, pools = tuple(projector.fisheries), tuple((name, len(pool.ages)) for name, pool in projector.pools.items())
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, rule in enumerate(plan.rules):
        groups.setdefault(tuple(rule.get(f"{stock}_function") for stock in stocks), []).append(index)
    blocks = []
    for functions, members in groups.items():
        spec = ProjectionSpec(projector.dynamics, stocks, tuple(projector.quantities), pools, functions)
        for at in range(0, len(members), lanes):
            places = members[at : at + lanes]
            filled = [plan.rules[index] for index in np.resize(places, lanes)]
            blocks.append((places, spec, controls(filled, projector.fisheries, getattr(projector, "hunts", ()))))
    return blocks


def replicate_arguments(plan: Plan, replicate: int, draw: dict[str, float] | None) -> tuple[Any, Any, RandomDraws]:
    """The arrays, first state and draws of a replicate. They depend on the seed and on its number alone."""
    projector, settings, scenarios = plan.projector, plan.settings, plan.scenarios
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(1, replicate)).spawn(4)
    for_replicate, for_years, for_errors, for_keys = map(np.random.default_rng, seeds)
    world = projector.replicate(plan.start, None if draw is None else (draw, for_replicate))
    first = int(np.argmax(scenarios.years == plan.start))
    rows = draw_rows(len(scenarios.years), first, replicate, settings, for_years, getattr(projector, "run_years", 1))
    padded = -(-settings.years // YEAR_BLOCK) * YEAR_BLOCK
    draws = RandomDraws(
        np.asarray(settings.years),
        scenarios.for_replicate(as_matrix(projector, world))[np.resize(rows, padded)],
        for_errors.standard_normal((padded, len(projector.fisheries))),
        for_keys.integers(2**32, size=(padded, 2), dtype=np.uint32),
        np.resize(1.0 if plan.effort is None else plan.effort, (padded, len(projector.fisheries))),
    )
    return world.arrays, world.state, draws


def _require_finite(plan: Plan, replicate: int, path: np.ndarray) -> None:
    if np.isfinite(path).all():
        return
    year, rule, quantity = np.argwhere(~np.isfinite(path.T))[0]
    raise InputError(
        f"{list(plan.projector.quantities)[quantity]} is not finite in {plan.start + 1 + year}, in replicate "
        f"{replicate} of the rule ({plan.rules[rule]}). Check any pools and draws that you gave, and that your own "
        "function always returns a number of 0 or more."
    )


def run_chunk(chunk: Chunk) -> Outcome:
    """Project a chunk. Only statistics and kept paths outlive a replicate, so working memory stays level."""
    require_float64()
    plan, settings = chunk.plan, chunk.plan.settings
    names, blocks = list(plan.projector.quantities), rule_blocks(plan)
    shape = (len(names), len(plan.rules), settings.years)
    found, paths = [], []
    for at, replicate in enumerate(chunk.replicates):
        arguments = at_home(replicate_arguments(plan, replicate, chunk.draws[at] if chunk.draws else None))
        path = np.empty(shape)
        for places, spec, lanes in blocks:
            block = np.asarray(compiled_projection(spec, *arguments, lanes))
            path[:, places] = block[: settings.years, :, : len(places)].transpose(1, 2, 0)
        _require_finite(plan, replicate, path)
        found.append(statistics.of_stocks(names, path[..., settings.discard :], plan.limits))
        if replicate < settings.keep:
            paths.append(path)
    return Outcome(chunk.replicates, np.array(found), np.array(paths).reshape(-1, *shape))
