"""A projection as independent pieces of work. Each can be pickled, and gives the same numbers wherever it runs."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management import statistics
from bifrost_fit.management.manager import Controls, controls
from bifrost_fit.management.pools import Scenarios, as_matrix, draw_rows
from bifrost_fit.management.protocol import Projector
from bifrost_fit.management.rules import HarvestRule, Recorded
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

    @property
    def first_year(self) -> int:
        """The year that the first results stand under."""
        return self.start + getattr(self.projector, "years_to_results", 1)


class Chunk(NamedTuple):
    """Some replicates, under all the rules."""

    plan: Plan
    replicates: range
    draws: list[dict[str, float]] | None
    """The parameters of each."""


class Outcome(NamedTuple):
    """What a chunk leaves."""

    replicates: range
    statistics: Float[np.ndarray, "replicate stock statistic rule"]
    paths: Float[np.ndarray, "kept_replicate quantity rule year"]


def rule_blocks(plan: Plan) -> list[tuple[list[int], ProjectionSpec, Controls]]:
    """Return blocks of rules that fill the lanes, with their places in the plan. A block shares its functions."""
    projector, lanes = plan.projector, plan.projector.dynamics.lanes
    stocks, pools = tuple(projector.fisheries), tuple((name, len(pool.ages)) for name, pool in projector.pools.items())
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, rule in enumerate(plan.rules):
        groups.setdefault(tuple(rule.get(name_for(stock, "function")) for stock in stocks), []).append(index)
    blocks = []
    for functions, members in groups.items():
        spec = ProjectionSpec(projector.dynamics, stocks, tuple(projector.quantities), pools, functions)
        for at in range(0, len(members), lanes):
            places = members[at : at + lanes]
            filled = [plan.rules[index] for index in np.resize(places, lanes)]
            blocks.append((places, spec, controls(filled, projector.fisheries, getattr(projector, "hunts", ()))))
    return blocks


def replicate_arguments(plan: Plan, replicate: int, draw: dict[str, float] | None) -> tuple[Any, Any, RandomDraws]:
    """Return the arrays, first state and random draws of a replicate. They depend on the seed and its number alone."""
    projector, settings, scenarios = plan.projector, plan.settings, plan.scenarios
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(1, replicate)).spawn(4)
    for_replicate, for_years, for_errors, for_keys = map(np.random.default_rng, seeds)
    made = projector.replicate(plan.start, None if draw is None else (draw, for_replicate))
    first = int(np.argmax(scenarios.years == plan.start))
    rows = draw_rows(len(scenarios.years), first, replicate, settings, for_years, getattr(projector, "run_years", 1))
    padded = -(-settings.years // YEAR_BLOCK) * YEAR_BLOCK
    own_pools = as_matrix(projector, made)
    scenario = scenarios.for_replicate(own_pools)[np.resize(rows, padded)]
    if getattr(projector, "starts_as_fitted", False) and not isinstance(plan.rules[0], Recorded):
        scenario[0] = own_pools[plan.start - projector.years[0]]
    stocks = projector.fisheries
    draws = RandomDraws(
        years=np.asarray(settings.years),
        scenario=scenario,
        noise=for_errors.standard_normal((padded, len(stocks))),
        keys=for_keys.integers(2**32, size=(padded, 2), dtype=np.uint32),
        effort=np.resize(1.0 if plan.effort is None else plan.effort, (padded, len(stocks))),
        last_catches=np.array([made.last_catches.get(stock, 0.0) for stock in stocks]),
    )
    return made.arrays, made.state, draws


def _require_finite(plan: Plan, replicate: int, path: np.ndarray) -> None:
    needed = np.array([not label.may_be_missing for label in plan.projector.quantities.values()])
    if not (broken := ~np.isfinite(path.T) & needed).any():
        return
    year, rule, quantity = np.argwhere(broken)[0]
    raise InputError(
        f"{list(plan.projector.quantities)[quantity]} is not finite in {plan.first_year + year}, in replicate "
        f"{replicate} of the rule ({plan.rules[rule]}). Check any pools and draws that you gave, that a function of "
        "your own always returns a number of 0 or more, and that a model of your own keeps its stock above 0."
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
