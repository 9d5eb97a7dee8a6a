"""Runs the replicates of a plan: on cores, on devices or on a cluster, and past those that a checkpoint holds."""

import hashlib
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bifrost_fit.batches import solving
from bifrost_fit.batches.checkpoint import held
from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.batches.solving import PARTS, checked_strategy
from bifrost_fit.core.devices import accelerated
from bifrost_fit.core.progress import Countdown
from bifrost_fit.management.assessing.shortcut import Refits
from bifrost_fit.management.chunks import Chunk, Outcome, Plan, replicate_arguments, run_chunk
from bifrost_fit.management.closed_loop import run_with_refits
from bifrost_fit.management.wide import run_widely

WIDE = 1024
"""With fewer replicates × rules than this, a projection stays on the CPU."""
FEWEST_LANES, MOST_LANES = 4096, 65_536
"""Replicates × rules that a chunk gives each device."""

_ARRAYS = ("statistics", "by_term", "below", "paths")

Draws = list[dict[str, float]] | None


def _is_wide(plan: Plan) -> bool:
    chosen = checked_strategy(None)
    large = plan.settings.replicates * len(plan.own_rules) >= WIDE
    return chosen == "vector" or (chosen == "auto" and large and accelerated())


def _refit_strategy(plan: Plan) -> str:
    """Return how the batch engine takes a year's refits. A loop over years repays compiling with far fewer of them."""
    chosen = checked_strategy(None)
    large = plan.settings.replicates * len(plan.own_rules) >= solving.WIDE
    return "vector" if chosen == "vector" or (chosen == "auto" and large and accelerated()) else "single"


def _chunk_size(plan: Plan, *, parted: bool) -> int:
    if plan.assessors and _refit_strategy(plan) == "vector":
        fits = solving.chunk_size("vector", plan.settings.replicates * len(plan.own_rules), parted=parted)
        return max(fits // len(plan.own_rules), 1)
    if plan.assessors or not _is_wide(plan):
        return plan.settings.chunk
    lanes, replicates = 1 if plan.forecasts else plan.projector.dynamics.lanes, plan.settings.replicates
    rules = -(-len(plan.rules) // lanes) * lanes
    fewest, most = (max(x * jax.local_device_count() // rules, 1) for x in (FEWEST_LANES, MOST_LANES))
    return min(int(np.clip(-(-replicates // PARTS), fewest, most)), replicates)


def _run(size: int, chunk: Chunk) -> Outcome:
    """Run one chunk. Each worker chooses by its own devices whether to run the replicates side by side."""
    if chunk.plan.assessors:
        return run_with_refits(chunk, _refit_strategy(chunk.plan), size * len(chunk.plan.own_rules))
    return run_widely(size, chunk) if _is_wide(chunk.plan) else run_chunk(chunk)


def _chunks(plan: Plan, draws: Draws, size: int, left: np.ndarray) -> Iterator[Chunk]:
    for unbroken in np.split(left, np.flatnonzero(np.diff(left) > 1) + 1):
        for first in map(int, unbroken[::size]):
            end = min(first + size, int(unbroken[-1]) + 1)
            yield Chunk(plan, range(first, end), draws and draws[first:end])


def _fingerprint(plan: Plan, draws: Draws) -> dict[str, str]:
    def digest(*values: Any) -> str:
        leaves = jax.tree.leaves(values)
        parts = (np.asarray(x).tobytes() if hasattr(x, "shape") else repr(x).encode() for x in leaves)
        return hashlib.sha256(b"|".join(parts)).hexdigest()

    def of_setting(value: Any) -> Any:
        return getattr(value, "fingerprint", getattr(value, "digest", value))

    rules = [[type(rule).__name__, *((name, of_setting(x)) for name, x in rule.items())] for rule in plan.rules]
    managers = [(x.task, x.start.arrays, x.start.states, x.measured) for x in plan.assessors.values()]
    first = replicate_arguments(plan, 0, draws[0] if draws else None)
    return {
        "rules": digest(rules),
        "settings": digest(plan.settings.model_dump_json(exclude={"chunk"}), repr(plan.projector.settings())),
        "assessments": digest(managers, plan.shortcut),
        "pools": digest(plan.scenarios.years, plan.scenarios.values),
        "parameters or random numbers": digest(draws, first),
    }


def _as_rows(outcome: Outcome) -> dict[str, np.ndarray]:
    rows = {"fit": np.array(outcome.replicates), **{name: getattr(outcome, name) for name in _ARRAYS}}
    return rows | (outcome.refits._asdict() if outcome.refits else {})


def _from_rows(rows: dict[str, np.ndarray]) -> Outcome:
    refits = Refits(*(rows[name] for name in Refits._fields)) if Refits._fields[0] in rows else None
    return Outcome(range(rows["fit"][0], rows["fit"][-1] + 1), **{x: rows[x] for x in _ARRAYS}, refits=refits)


def outcomes(plan: Plan, draws: Draws = None, client: Any = None, folder: Path | None = None) -> Iterator[Outcome]:
    """Yield outcomes that cover every replicate once, in any order.

    With a `folder`, each chunk is saved there as soon as it ends.
    """
    left, size = np.ones(plan.settings.replicates, bool), _chunk_size(plan, parted=bool(client or folder))
    on_all_devices = _refit_strategy(plan) == "vector" if plan.assessors else _is_wide(plan)
    with held(folder, _fingerprint(plan, draws)) if folder else nullcontext() as checkpoint:
        for rows in checkpoint.finished() if checkpoint else ():
            if left[rows["fit"]].all():
                left[rows["fit"]] = False
                yield _from_rows(rows)
        work = _chunks(plan, draws, size, np.flatnonzero(left))
        things = "replicates" if plan.effort is None else "replays of history"
        countdown = Countdown("Projected", things, len(left), done=int((~left).sum()))
        for one in as_finished(partial(_run, size), work, client, threads=1 if on_all_devices else None):
            if checkpoint:
                checkpoint.keep(_as_rows(one))
            countdown.advance(len(one.replicates))
            yield one
