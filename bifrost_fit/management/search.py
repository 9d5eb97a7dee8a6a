"""The search for a harvest rule by gradient. Every step meets the same random numbers."""

import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.optimize import lsq_linear

from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management import chunks
from bifrost_fit.management.manager.controls import Controls, controls
from bifrost_fit.management.rules import HarvestRule
from bifrost_fit.management.stepping import ProjectionSpec, RandomDraws, project

log = logging.getLogger("bifrost_fit")

STAGES = ((30, 0.08), (8, 0.3), (4, 1.0))
"""The steps, and the share of the replicates that they use. Far from the best rule, a few show the way."""
FIRST_STEP, LAST_STEP = 0.1, 0.002
"""As shares of a setting's range."""
SMOOTHING = 0.15
"""The width, in log spawning stock, of the curve that stands for a limit where the risk is differentiated."""
MARGIN = math.sqrt(2)
"""The search aims this many Monte Carlo errors below a limit, so that fresh seeds mostly keep it too."""
_FEWEST, _DIRECTIONS, _FIRM, _NUDGE = 4, 3, 1e3, 1e-6


class Problem(NamedTuple):
    """A point holds the free settings, each from 0 to 1 over its range."""

    plan: chunks.Plan
    """Its one rule is the start."""
    names: Sequence[str]
    lower: np.ndarray
    upper: np.ndarray
    max_risk: np.ndarray
    """The risk that is allowed for each stock."""

    def rule(self, point: np.ndarray) -> HarvestRule:
        """Return the rule at a point."""
        values = np.clip(self.lower + point * (self.upper - self.lower), self.lower, self.upper)
        return HarvestRule(**{**self.plan.rules[0], **dict(zip(self.names, values.tolist(), strict=True))})

    def start(self) -> np.ndarray:
        """Return the point of the plan's rule."""
        return (np.array([self.plan.rules[0][name] for name in self.names]) - self.lower) / (self.upper - self.lower)

    def controls(self, point: np.ndarray) -> tuple[Controls, Controls]:
        """Return the controls of one lane, and their derivatives along a first axis. Its padding shares programs."""
        projector, steps = self.plan.projector, np.where(point < 0.5, _NUDGE, -_NUDGE)
        at, *moved = (
            controls([self.rule(x)], projector.fisheries, getattr(projector, "hunts", ()))
            for x in (point, *(point + np.diag(steps)))
        )
        spare = [(0, -len(point) % _DIRECTIONS), (0, 0), (0, 0)]
        return at, jax.tree.map(
            lambda x, *ys: np.pad(np.nan_to_num((ys - x) / steps[:, None, None]), spare), at, *moved
        )


@Program
def _slopes(
    spec: ProjectionSpec,
    replicate: tuple[Any, Any, RandomDraws],
    at: Controls,
    directions: Controls,
    limits: Array,
    discard: Array,
) -> Any:
    """Return by stock the derivatives of the mean yield and of the smooth risk; and that yield and the exact risk."""

    def means(fishing: Controls) -> tuple[Array, Array]:
        path, years = project(spec, *replicate, fishing)[..., 0], jnp.arange(len(replicate[2].scenario))
        counted = ((discard <= years) & (years < replicate[2].years)) / (replicate[2].years - discard)
        catch, ssb = (
            path[:, np.array([spec.quantities.index(name_for(x, kind)) for x in spec.stocks])]
            for kind in ("yield", "ssb")
        )
        smooth = jax.nn.sigmoid((jnp.log(limits + 1e-300) - jnp.log(ssb + 1e-12)) / SMOOTHING)
        return jnp.stack([counted @ catch, counted @ smooth]), jnp.stack([counted @ catch, counted @ (ssb < limits)])

    def along(direction: Controls) -> tuple[Array, Array]:
        return jax.jvp(means, (at,), (direction,), has_aux=True)[1:]

    return jax.vmap(along, out_axes=(-1, None))(directions)


class Trial(NamedTuple):
    """A rule, on some replicates. The last axis of a slope is the setting."""

    point: np.ndarray
    yields: np.ndarray
    risks: np.ndarray
    excess: np.ndarray
    """The risks, less those that the search aims at."""
    yield_slopes: np.ndarray
    risk_slopes: np.ndarray


def _tried(problem: Problem, spec: ProjectionSpec, replicates: Sequence[Any], point: np.ndarray) -> Trial:
    plan = problem.plan
    given = at_home((*problem.controls(point), np.array([*plan.limits.values()]), np.asarray(plan.settings.discard)))
    found = dict(
        as_finished(lambda at: (at, jax.device_get(_slopes(spec, replicates[at], *given))), range(len(replicates)))
    )
    slopes, values = (np.array([found[at][k] for at in range(len(replicates))]) for k in range(2))
    if not np.isfinite(values).all():
        raise InputError(f"The projection is not finite under the rule ({problem.rule(point)}). Narrow the bounds.")
    # Where a stock dies out, a replicate may have no derivative.
    slopes, (yields, risks) = (
        np.nan_to_num(slopes[..., : len(point)], posinf=0, neginf=0).mean(axis=0),
        values.mean(axis=0),
    )
    margin = MARGIN * values[:, 1].std(axis=0) / math.sqrt(plan.settings.replicates)
    excess = np.where(problem.max_risk < 1, risks - np.maximum(problem.max_risk - margin, problem.max_risk / 2), -1.0)
    return Trial(point, yields, risks, excess, *slopes)


def _within_limits(trial: Trial, step: np.ndarray, stiffness: np.ndarray, reach: float) -> np.ndarray:
    """Return the nearest step, in Adam's own metric, that the slopes of the risks say is safe; or else the safest."""
    count, stocks = len(step), len(trial.risks)
    root = np.sqrt(stiffness / stiffness.max() + 1e-3)
    matrix = np.block([[np.diag(root), np.zeros((count, stocks))], [_FIRM * trial.risk_slopes, _FIRM * np.eye(stocks)]])
    lower = np.append(np.maximum(-trial.point, -reach), np.zeros(stocks))
    upper = np.append(np.minimum(1 - trial.point, reach), np.full(stocks, np.inf))
    return lsq_linear(matrix, np.append(root * step, -_FIRM * trial.excess), (lower, upper), method="bvls").x[:count]


_STEPS = sum(steps for steps, _ in STAGES)
_ADAM = optax.scale_by_adam(b1=0.5, b2=0.9, eps=1e-12)


@Program
def _adam(_: None, gradient: Array, state: Any) -> Any:
    return _ADAM.update(gradient, state)


def search(problem: Problem, replicates: Sequence[Any], weights: np.ndarray) -> tuple[Trial, list[Trial]]:
    """Return the best rule on all the replicates, or else the safest; and every step.

    Adam climbs the weighted yield, and each of its steps is bent to keep the limits.
    """
    ((_, spec, _),) = chunks.rule_blocks(problem.plan)
    sizes = [
        min(max(round(share * len(replicates)), _FEWEST), len(replicates))
        for steps, share in STAGES
        for _ in range(steps)
    ]
    point, trials = problem.start(), list[Trial]()
    state = _ADAM.init(point)
    for size, length in zip(sizes, np.geomspace(FIRST_STEP, LAST_STEP, _STEPS), strict=True):
        if not len(trials) % 10:
            log.info("Searching for a rule: step %d of %d", len(trials) + 1, _STEPS)
        trials.append(trial := _tried(problem, spec, replicates[:size], point))
        direction, state = jax.device_get(_adam(None, weights @ trial.yield_slopes, state))
        # More replicates may show a risk that the fewer did not, so a step back from a limit can be long.
        reach = FIRST_STEP if trial.excess.max() > 0 else 2 * length
        point = np.clip(point + _within_limits(trial, length * direction, np.sqrt(state.nu) + 1e-12, reach), 0, 1)

    def merit(trial: Trial) -> tuple[float, float]:
        halfway = np.maximum(trial.excess + trial.risks - problem.max_risk, 0.0)
        return -float(halfway @ halfway), float(weights @ trial.yields)

    return max(trials[-STAGES[-1][0] :], key=merit), trials


def arguments_of_replicates(plan: chunks.Plan, draws: list[dict[str, float]] | None) -> list[Any]:
    """Return the arguments of each replicate, on the device."""

    def of_one(at: int) -> tuple[int, Any]:
        return at, at_home(chunks.replicate_arguments(plan, at, draws[at] if draws else None))

    found = dict(as_finished(of_one, range(plan.settings.replicates)))
    return [found[at] for at in sorted(found)]
