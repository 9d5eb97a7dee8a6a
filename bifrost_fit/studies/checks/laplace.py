"""The error of the Laplace approximation at the estimates, by sequential importance sampling."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import logsumexp

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.coupled import CoupledJoint, joint_of
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.laplace.joint import Joint, Part, misfit, residuals
from bifrost_fit.estimation.laplace.mode import Mode
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec
from bifrost_fit.estimation.optimiser.stepwise import evaluator
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.statespace.members import Member
from bifrost_fit.studies.refits import BETTER
from bifrost_fit.studies.result import record

RUNS, DRAWS = 20, 500
LEAST_SAMPLE = 100
LARGE_GAP = 1.0


class _Move(NamedTuple):
    """A draw of one year's vector."""

    start: Array
    step: Array
    end: Array
    """This is start + step, unless the vector holds link inputs. Their step is linear, and their end is exact."""


def _excess(joint: Joint, part: Part, *moves: _Move, mode_penalty: Any = None) -> Array:
    """A part's misfit, less the quadratic that stands for it. The quadratics of all parts add up to the normal's."""

    def along(function: Callable[..., Any], length: Array) -> Any:
        return function(part, *(move.start + length * move.step for move in moves))

    def penalised(length: Array) -> Array:
        penalty = mode_penalty(moves[0].start + length * moves[0].step) if mode_penalty else 0.0
        return along(misfit, length) + penalty

    zero, one = jnp.zeros(()), jnp.ones(())
    slope, bend = jax.jvp(jax.grad(penalised), (zero,), (one,))
    if joint.kernel.gauss_newton:
        bend = (jax.jvp(partial(along, residuals), (zero,), (one,))[1] ** 2).sum()
    return misfit(part, *(move.end for move in moves)) - along(misfit, zero) - slope - bend / 2


def _excess_of_year(joint: Joint, place: Array, stepped: Array, now: _Move, later: _Move) -> Array:
    """Return the excess of a year's observations and of the step out of it; in the first year, also of its state."""
    year, next_year = joint.years.at(place), joint.years.at(jnp.minimum(place + 1, len(joint.years.active) - 1))
    total = _excess(joint, joint.observed(year), now, mode_penalty=partial(joint.mode_penalty, year=year))
    total += jnp.where(stepped, _excess(joint, joint.step(year, next_year), now, later), 0.0)
    return total + jnp.where(place == 0, _excess(joint, joint.first(), now), 0.0)


def _excess_of_members(joint: CoupledJoint, place: Array, stepped: Array, now: _Move, later: _Move) -> Array:
    def of_member(member: Member, move: _Move, at: Array) -> _Move:
        year = joint.years.at(jnp.minimum(at, len(joint.years.active) - 1))
        vector_of = partial(joint.vector_of, member, year=year)
        start, step = jax.jvp(vector_of, (move.start,), (move.step,))
        return _Move(start, step, vector_of(move.end))

    total = jnp.zeros(())
    for member in joint.kernel.members:
        moves = of_member(member, now, place), of_member(member, later, place + 1)
        own = _excess_of_year(joint.of_member(member), jnp.maximum(place - member.first, 0), stepped, *moves)
        total += jnp.where(place >= member.first, own, 0.0)
    if joint.kernel.has_added_terms:
        total += _excess(joint, joint.added(joint.years.at(place)), now)
    return total


@partial(Program, whole_loops=False)
def _sampled(spec: StaticSpec, values: Array, arrays: Any, mode: Mode, counters: Array) -> tuple[Array, Array]:
    """By year: the log of the mean weight, and the effective sample.

    The states are drawn from the last year back, and are resampled after each. The product of the mean weights is then
    still unbiased, and the sample does not dwindle with the number of years.
    """
    joint = joint_of(spec.kernel, spec.by_name(values), arrays)
    factor, count = gaussian(joint, mode), len(mode.states)
    key = jax.random.fold_in(jax.random.key(counters[0]), counters[1])

    def back(later: Array, place: Array) -> tuple[Array, tuple[Array, Array]]:
        following, keys = jnp.minimum(place + 1, count - 1), jax.random.split(jax.random.fold_in(key, place))
        year, state, stepped = joint.years.at(place), mode.states[place], arrays.active[following] & (following > place)
        moves = jax.random.normal(keys[0], later.shape) @ factor.root[place] - stepped * later @ factor.gain[following]

        def excess(move: Array, next_move: Array) -> Array:
            next_state = mode.states[following]
            both = _Move(state, move, state + move), _Move(next_state, next_move, next_state + next_move)
            if isinstance(joint, CoupledJoint):
                return _excess_of_members(joint, place, stepped, *both)
            return _excess_of_year(joint, place, stepped, *both)

        logs = jnp.where(year.active, -jax.vmap(excess)(moves, later), 0.0)
        logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)  # states that the model rules out
        weights = jax.nn.softmax(logs)
        chosen = jnp.searchsorted(jnp.cumsum(weights), (jnp.arange(DRAWS) + jax.random.uniform(keys[1])) / DRAWS)
        return moves[jnp.minimum(chosen, DRAWS - 1)], (jax.nn.logsumexp(logs) - jnp.log(DRAWS), 1 / (weights**2).sum())

    return jax.lax.scan(back, jnp.zeros((DRAWS, mode.states.shape[1])), jnp.arange(count), reverse=True)[1]


def laplace(fit: Estimate, seed: int) -> xr.Dataset:
    """The gap is the sampled negative log-likelihood less the approximate one."""
    spec, task, arrays = StaticSpec.of(fit.model), Optimum.of(fit).task, fit.model.arrays
    guess = spec.first_guess(arrays, fit._states)
    evaluate = evaluator(spec, task, arrays, guess)
    mode, cold = evaluate(task.start(), guess).mode, evaluate(task.start(), spec.first_guess(arrays))
    runs = [_sampled(spec, task.values, arrays, mode, np.array([seed, run], np.uint32)) for run in range(RUNS)]
    logs, samples = np.array(runs).transpose(1, 0, 2)[..., arrays.active]
    gap = np.log(RUNS) - logsumexp(logs.sum(axis=1))
    se, sample = np.exp(logs.sum(axis=1) + gap).std(ddof=1) / np.sqrt(RUNS), samples.sum(axis=0).min()

    notices = []
    if not sample >= LEAST_SAMPLE:
        message = (
            f"The effective sample is only {sample:.0f} of {RUNS * DRAWS} draws, so the gap and its error are rough."
        )
        notices.append(Notice("few_draws", f"{message} The self-test shows whether the estimates suffer."))
    if not abs(gap) <= LARGE_GAP:
        message = f"The approximation misses the negative log-likelihood by about {gap:+.1f}. Do not choose between"
        notices.append(Notice("laplace_rough", f"{message} models on less, and see the self-test for any bias."))
    if float(cold.residual) <= INNER_TOLERANCE and abs(other := float(cold.objective) - fit.nll) > BETTER:
        message = f"From another start the states have a second optimum, whose nll differs by {other:+.3g}."
        notices.append(Notice("second_optimum", f"{message} The errors of the series allow for one only."))
    row = {"nll": fit.nll, "sampled_nll": fit.nll + gap, "gap": gap, "gap_se": se, "effective_sample": sample}
    about = (
        f"{RUNS * DRAWS} draws of the states from the normal approximation, weighted by their true density, give the "
        "likelihood at the estimates without that approximation. The gap is 0 for a linear normal model. One that "
        "does not change with the parameters harms no estimate. The effective sample is that of the worst year."
    )
    years = {"year": fit.model.years[0] + np.arange(logs.shape[1]), "gap": -logs.mean(axis=0)}
    summary, details = (
        pd.DataFrame([row | {"draws": RUNS * DRAWS}]),
        pd.DataFrame(years | {"effective_sample": samples.sum(axis=0)}),
    )
    return record(fit, "laplace", "The Laplace approximation", about, summary, details, notices, seed=seed)
