"""The full loop, in which each year's quota comes from an assessment that is refitted to simulated observations.

A year is run twice, with the same random numbers. The first run gives the surveys that the assessment has of its own
last year. The second run has the refitted assessment, and is the one that counts. In between, all the replicates and
rules of a chunk go to the batch engine together.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management import chunks
from bifrost_fit.management.assessing.assessor import FAILED, Assessed, after_failure
from bifrost_fit.management.assessing.shortcut import Refits
from bifrost_fit.management.chunks import Chunk, Outcome, Plan
from bifrost_fit.management.manager.controls import Controls
from bifrost_fit.management.manager.deciding import Assessments
from bifrost_fit.management.stepping import Carried, ProjectionSpec, RandomDraws, YearResults, at_start, one_year

_one_year, _at_start = Program(one_year), Program(at_start, once=True)


@dataclass
class _Run:
    """One replicate under one rule."""

    replicate: int
    """Its place in the chunk."""
    rule: int
    spec: ProjectionSpec
    controls: Controls
    arrays: Any
    draws: RandomDraws
    carried: Carried
    assessed: dict[str, Assessed]
    """By stock."""

    def year(self, elapsed: int, of_last_year: dict[str, Any], *, pending: bool) -> tuple[Carried, YearResults]:
        """Run a year from `carried`. Its results come without their one lane."""
        beliefs = {stock: one.belief for stock, one in self.assessed.items()}
        assessments = Assessments(beliefs, of_last_year, np.asarray(pending))  # type: ignore[arg-type]
        given = self.arrays, self.carried, self.draws, self.controls, np.asarray(elapsed), assessments
        carried, results = _one_year(self.spec, *given)
        return carried, jax.tree.map(lambda leaf: np.asarray(leaf)[..., 0], results)


def _runs(chunk: Chunk) -> list[_Run]:
    plan, runs = chunk.plan, []
    blocks = chunks.rule_blocks(plan)
    for at, replicate in enumerate(chunk.replicates):
        arrays, state, draws = at_home(
            chunks.replicate_arguments(plan, replicate, chunk.draws[at] if chunk.draws else None)
        )
        for (rule,), spec, controls in blocks:
            assessed = {stock: assessor.start for stock, assessor in plan.assessors.items()}
            runs.append(_Run(at, rule, spec, at_home(controls), arrays, draws, _at_start(spec, state, draws), assessed))
    return runs


def _refit(plan: Plan, stock: str, runs: list[_Run], surveys: list[YearResults], elapsed: int, how: Any) -> None:
    """Give each of these runs this year's assessment of one stock."""
    assessor, members = plan.assessors[stock], []
    for run, results in zip(runs, surveys, strict=True):
        lag = int(plan.rules[run.rule].get(name_for(stock, "lag"), 0))
        members.append(assessor.with_record(run.assessed[stock], elapsed, results.records[stock], lag))
    for run, assessed in zip(runs, assessor.refitted(members, elapsed, *how), strict=True):
        if assessed.outcome == FAILED:
            last_catch = np.asarray(run.carried.memory.last_catches)[run.spec.stocks.index(stock), 0]
            assessed = after_failure(assessed, last_catch)
        run.assessed[stock] = assessed


def run_with_refits(chunk: Chunk, strategy: str, size: int) -> Outcome:
    """Run a chunk as `run_chunk` does. The batch engine takes `size` refits at a time, by this strategy."""
    plan, years, stocks = chunk.plan, chunk.plan.settings.years, list(chunk.plan.limits)
    runs, count = _runs(chunk), len(chunk.replicates)
    paths = np.empty((count, len(plan.quantities), len(plan.rules), years))
    shape = (count, len(stocks), len(plan.rules), years)
    refits = Refits(np.full(shape, -1, np.int8), np.zeros(shape, np.int32), np.zeros((*shape, 2)))
    managed = [run for run in runs if run.rule < len(plan.own_rules)]  # the baseline fishes nothing, whatever it sees
    for elapsed in range(years):
        of_last_year = {id(run): {stock: x.belief for stock, x in run.assessed.items()} for run in runs}
        surveys = [run.year(elapsed, of_last_year[id(run)], pending=True)[1] for run in managed]
        for stock in plan.assessors:
            _refit(plan, stock, managed, surveys, elapsed, (strategy, size))
        for run in runs:
            run.carried, results = run.year(elapsed, of_last_year[id(run)], pending=False)
            paths[run.replicate, :, run.rule, elapsed] = results.quantities
            for stock, assessor in plan.assessors.items() if run.rule < len(plan.own_rules) else ():
                run.assessed[stock] = assessed = assessor.with_record(
                    run.assessed[stock], elapsed, results.records[stock]
                )
                found = assessed.outcome, assessed.evaluations, results.log_errors[stock]
                for by_year, value in zip(refits, found, strict=True):
                    by_year[run.replicate, stocks.index(stock), run.rule, elapsed] = value
    return chunks.outcome_of(chunk, paths)._replace(refits=refits)
