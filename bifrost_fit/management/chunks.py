"""A projection as independent pieces of work. Each can be pickled, and gives the same numbers wherever it runs."""

from collections.abc import Iterable, Mapping
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.management import risks, statistics
from bifrost_fit.management.assessing.assessor import Assessor
from bifrost_fit.management.assessing.shortcut import Refits, Shortcut
from bifrost_fit.management.manager.controls import Controls, controls
from bifrost_fit.management.manager.deciding import ManagerSpec
from bifrost_fit.management.pools import Scenarios, as_matrix, draw_rows
from bifrost_fit.management.protocol import Projector, Quantity
from bifrost_fit.management.rules import HarvestRule, Recorded
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import OF_THE_MANAGER, YEAR_BLOCK, ProjectionSpec, RandomDraws, compiled_projection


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
    assessors: Mapping[str, Assessor] = {}
    """By stock, the manager's model, if the assessments are refitted."""
    shortcut: Shortcut | None = None
    has_baseline: bool = False
    """Whether the last rule is not the user's, but one that fishes nothing and is run for comparison."""

    @property
    def first_year(self) -> int:
        """The year that the first results stand under."""
        return self.start + getattr(self.projector, "years_to_results", 1)

    @property
    def own_rules(self) -> tuple[HarvestRule, ...]:
        """The rules that the user asked for."""
        return self.rules[:-1] if self.has_baseline else self.rules

    @property
    def forecasts(self) -> tuple[str, ...]:
        """The stocks whose quotas come from a forecast: all that can, if any rule needs that."""
        if not (self.assessors or any(rule._needs_forecasts() for rule in self.rules)):
            return ()
        return tuple(stock for stock, x in self.projector.fisheries.items() if x.is_forecast and x.control == "f")

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Those of the model, and those of the manager."""
        found = dict(self.projector.quantities)
        for stock in self.forecasts:
            unit = found[name_for(stock, "ssb")].unit
            for name, title in OF_THE_MANAGER.items():
                title = title if stock == ONLY_STOCK else f"{stock.capitalize()}: {title.lower()}"
                found[name_for(stock, name)] = Quantity(title, unit)
        return found

    @property
    def yardsticks(self) -> risks.Yardsticks:
        """The limits, and each rule's targets."""

        def by_stock_and_rule(kind: str, otherwise: float) -> np.ndarray:
            return np.array([[rule.get(name_for(x, kind), otherwise) for rule in self.rules] for x in self.limits])

        limits = np.array([*self.limits.values()])
        return risks.Yardsticks(limits, by_stock_and_rule("target", np.nan), by_stock_and_rule("official", 0.0) > 0)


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
    by_term: Float[np.ndarray, "replicate stock term statistic rule"]
    below: Bool[np.ndarray, "replicate stock rule year"]
    """Whether the spawning stock was below its limit."""
    paths: Float[np.ndarray, "kept_replicate quantity rule year"]
    refits: Refits | None = None


def _manager_spec(plan: Plan, rule: HarvestRule) -> ManagerSpec:
    stocks = tuple(plan.projector.fisheries)
    procedures = tuple((x, rule[name_for(x, "procedure")]) for x in stocks if name_for(x, "procedure") in rule)
    like = rule or plan.rules[0]  # a rule that fishes nothing can share the program of any other
    return ManagerSpec(
        stocks=stocks,
        functions=tuple(rule.get(name_for(stock, "function")) for stock in stocks),
        procedures=procedures,
        forecasts=plan.forecasts,
        official=tuple(stock for stock in stocks if like.get(name_for(stock, "official"))),
        observes=bool(procedures or plan.assessors),
    )


def rule_blocks(plan: Plan) -> list[tuple[list[int], ProjectionSpec, Controls]]:
    """Return blocks of rules that fill the lanes, with their places in the plan. A block shares its program.

    Rules with forecasts are too costly to fill spare lanes with, so each is a block of its own.
    """
    projector = plan.projector
    lanes = 1 if plan.forecasts else projector.dynamics.lanes
    pools = tuple((name, len(pool.ages)) for name, pool in projector.pools.items())
    groups: dict[ManagerSpec, list[int]] = {}
    for index, rule in enumerate(plan.rules):
        groups.setdefault(_manager_spec(plan, rule), []).append(index)
    blocks = []
    for manager, members in groups.items():
        spec = ProjectionSpec(projector.dynamics, manager, tuple(plan.quantities), pools)
        for at in range(0, len(members), lanes):
            places = members[at : at + lanes]
            filled = [plan.rules[index] for index in np.resize(places, lanes)]
            blocks.append((places, spec, controls(filled, projector.fisheries, getattr(projector, "hunts", ()))))
    return blocks


def replicate_arguments(plan: Plan, replicate: int, draw: dict[str, float] | None) -> tuple[Any, Any, RandomDraws]:
    """Return the arrays, first state and random draws of a replicate. They depend on the seed and its number alone."""
    projector, settings, scenarios = plan.projector, plan.settings, plan.scenarios
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(1, replicate)).spawn(5)
    for_replicate, for_years, for_errors, for_keys, for_shortcut = map(np.random.default_rng, seeds)
    made = projector.replicate(plan.start, None if draw is None else (draw, for_replicate))
    first = int(np.argmax(scenarios.years == plan.start))
    rows = draw_rows(len(scenarios.years), first, replicate, settings, for_years, getattr(projector, "run_years", 1))
    padded = -(-settings.years // YEAR_BLOCK) * YEAR_BLOCK
    own_pools = as_matrix(projector, made)
    scenario = scenarios.for_replicate(own_pools)[np.resize(rows, padded)]
    if getattr(projector, "starts_as_fitted", False) and not isinstance(plan.rules[0], Recorded):
        scenario[0] = own_pools[plan.start - projector.years[0]]
    stocks = projector.fisheries
    last_catches = np.array([made.last_catches.get(stock, 0.0) for stock in stocks])
    draws = RandomDraws(
        years=np.asarray(settings.years),
        scenario=scenario,
        noise=for_errors.standard_normal((padded, len(stocks))),
        log_errors=plan.shortcut.drawn(padded, for_shortcut) if plan.shortcut else np.zeros((padded, len(stocks), 2)),
        keys=for_keys.integers(2**32, size=(padded, 2), dtype=np.uint32),
        effort=np.resize(1.0 if plan.effort is None else plan.effort, (padded, len(stocks))),
        last_catches=last_catches,
        quotas_at_start=np.column_stack([last_catches, [made.first_quotas.get(stock, 0.0) for stock in stocks]]),
        surveys={stock: made.surveys[stock] for stock in plan.forecasts},
    )
    return made.arrays, made.state, draws


def _require_finite(plan: Plan, replicate: int, path: np.ndarray) -> None:
    quantities = plan.quantities
    needed = np.array([not label.may_be_missing for label in quantities.values()])
    if not (broken := ~np.isfinite(path[:, : len(plan.own_rules)].T) & needed).any():
        return
    year, rule, quantity = np.argwhere(broken)[0]
    raise InputError(
        f"{list(quantities)[quantity]} is not finite in {plan.first_year + year}, in replicate "
        f"{replicate} of the rule ({plan.rules[rule]}). Check any pools and draws that you gave, that a function of "
        "your own always returns a number of 0 or more, and that a model of your own keeps its stock above 0. In a "
        "procedure, stock.observed is NaN where nothing was observed."
    )


def outcome_of(chunk: Chunk, paths: Iterable[Float[np.ndarray, "quantity rule year"]]) -> Outcome:
    """Sum up the path of each replicate. Only statistics and kept paths outlive it, so working memory stays level."""
    plan, settings = chunk.plan, chunk.plan.settings
    names, yardsticks, summaries, kept = list(plan.quantities), plan.yardsticks, [], []
    for replicate, path in zip(chunk.replicates, paths, strict=True):
        _require_finite(plan, replicate, path)
        with np.errstate(invalid="ignore", over="ignore"):  # a stock that is not fished may grow without end
            long_run = statistics.of_stocks(names, path[..., settings.discard :], plan.limits)
            summaries.append(
                (long_run, *risks.of_replicate(names, path, list(plan.limits), yardsticks, settings.discard))
            )
        if replicate < settings.keep:
            kept.append(path)
    long_runs, by_term, below = map(np.array, zip(*summaries, strict=True))
    shape = (len(names), len(plan.rules), settings.years)
    return Outcome(chunk.replicates, long_runs, by_term, below, np.array(kept).reshape(-1, *shape))


def run_chunk(chunk: Chunk) -> Outcome:
    """Project a chunk, one replicate after another."""
    require_float64()
    plan, years, blocks = chunk.plan, chunk.plan.settings.years, rule_blocks(chunk.plan)

    def path_of(at: int, replicate: int) -> np.ndarray:
        arguments = at_home(replicate_arguments(plan, replicate, chunk.draws[at] if chunk.draws else None))
        path = np.empty((len(blocks[0][1].quantities), len(plan.rules), years))
        for places, spec, lanes in blocks:
            block = np.asarray(compiled_projection(spec, *arguments, lanes))
            path[:, places] = block[:years, :, : len(places)].transpose(1, 2, 0)
        return path

    return outcome_of(chunk, starmap(path_of, enumerate(chunk.replicates)))
