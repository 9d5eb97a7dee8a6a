"""Chains of the No-U-Turn sampler (Hoffman and Gelman, 2014), by blackjax.

One transition is the compiled program, so the model's gradient is compiled once, whatever the length of the run.
"""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jax import Array

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.threads import cores
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.studies.draws.posterior import Target

log = logging.getLogger("bifrost_fit")

MAX_DEPTH = 10
_FIRST_STEP = 0.5


@Program
def _transition(
    spec: StaticSpec, target: Target, state: HMCState, step: Array, variance: Array, counters: Array
) -> Any:
    seed, chain, iteration = counters
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), chain), iteration)
    kernel = blackjax.nuts.build_kernel()
    state, info = kernel(key, state, lambda position: target.log_density(spec, position), step, variance, MAX_DEPTH)
    statistics = {
        "lp": state.logdensity,
        "acceptance_rate": info.acceptance_rate,
        "step_size": step,
        "tree_depth": info.num_trajectory_expansions,
        "n_steps": info.num_integration_steps,
        "diverging": info.is_divergent,
        "energy": info.energy,
    }
    values = target.task.to_values(target.chart.point(state.position)[0], jnp)
    return state, statistics | {"values": jnp.clip(values, target.task.lower, target.task.upper)}


@jax.jit
def _tuned(tuning: Any, acceptance: Array, goal: Array) -> Any:
    return dual_averaging_adaptation(goal)[1](tuning, acceptance)


def run_chains(
    spec: StaticSpec, target: Target, starts: list[HMCState], draws: int, warmup: int, goal: float, seed: int
) -> dict[str, np.ndarray]:
    """Return the values and statistics by chain and draw. A chain depends on the seed and its own number alone.

    Warm-up tunes the step size towards the acceptance rate `goal`. The positions of its middle half also correct the
    variances that the Hessian gave.
    """
    target, stop = at_home(target), threading.Event()
    begin = dual_averaging_adaptation(goal)[0]

    def run(chain: int) -> dict[str, np.ndarray]:
        state, tuning, variance = starts[chain], begin(_FIRST_STEP), np.ones(len(starts[chain].position))
        positions: list[np.ndarray] = []
        kept = []
        for iteration in range(warmup + draws):
            if stop.is_set():
                break
            if iteration % 500 == 0:
                log.info("Sampling chain %d of %d: %d of %d steps", chain + 1, len(starts), iteration, warmup + draws)
            if iteration == 3 * warmup // 4:
                window = np.array(positions[warmup // 4 :])
                variance = (len(window) * window.var(axis=0) + 5 * variance) / (len(window) + 5)
                tuning = begin(float(np.exp(tuning.log_step_size_avg)))
            step = np.exp(np.asarray(tuning.log_step_size if iteration < warmup else tuning.log_step_size_avg))
            counters = np.array([seed, chain, iteration], np.uint32)
            state, found = jax.device_get(_transition(spec, target, state, step, variance, counters))
            if iteration < warmup:
                tuning = _tuned(tuning, found["acceptance_rate"], goal)
                positions.append(state.position)
            else:
                kept.append(found)
        return {name: np.array([found[name] for found in kept]) for name in kept[0]}

    with ThreadPoolExecutor(min(len(starts), cores())) as pool:
        try:
            chains = list(pool.map(run, range(len(starts))))
        finally:
            stop.set()
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
