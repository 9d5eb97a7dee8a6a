"""The compiled projection: one replicate through the years, under a block of rules."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.manager.controls import Controls
from bifrost_fit.management.manager.deciding import Assessments, Chance, ManagerSpec, Memory, Plans, RuleManager
from bifrost_fit.management.protocol import Dynamics
from bifrost_fit.statespace.forward import loop_over_years
from bifrost_fit.statespace.monitoring import Record, Surveys

YEAR_BLOCK = 150
"""Arrays of years are padded to a multiple of this, so that shorter projections reuse the compiled program."""
OF_THE_MANAGER = {"quota": "Quota", "assessed_ssb": "Spawning stock as it was assessed"}
"""The quantities that a stock gains where its quota comes from a forecast, with their titles."""
_OF_SURVEYS = 1000
"""It turns a year's key into that of its surveys. No key that a split gives is the same."""


class ProjectionSpec(NamedTuple):
    """What the compiled program depends on, besides the shapes of its arguments."""

    dynamics: Dynamics
    manager: ManagerSpec
    quantities: tuple[str, ...]
    pools: tuple[tuple[str, int], ...]
    """The name of each pool, and its number of ages: 0 for a single number."""

    @property
    def stocks(self) -> tuple[str, ...]:
        """The stocks that rules can fish."""
        return self.manager.stocks


class RandomDraws(NamedTuple):
    """What chance has in store for one replicate, and what its manager starts from. The year is the first axis."""

    years: Int[np.ndarray, ""]
    """How many to run."""
    scenario: Float[np.ndarray, "year pool_column"]
    noise: Float[np.ndarray, "year stock"]
    """The standard normal numbers behind a rule's CV."""
    log_errors: Float[np.ndarray, "year stock 2"]
    """The errors of a shortcut."""
    keys: UInt32[np.ndarray, "year 2"]
    effort: Float[np.ndarray, "year stock"]
    """A factor on the F of every rule."""
    last_catches: Float[np.ndarray, " stock"]
    """The catches before the first year; 0 where they are not known."""
    quotas_at_start: Float[np.ndarray, "stock 2"]
    """For a stock that is forecast: the quota before the first year, and that of the years that a lag has set."""
    surveys: Mapping[str, Surveys]


class Carried(NamedTuple):
    """What passes from one year to the next. The last axis of each array is the lane."""

    state: Any
    memory: Memory


class YearResults(NamedTuple):
    """What one year leaves. The last axis of each array is the lane."""

    quantities: Float[Array, "quantity lane"]
    records: dict[str, Record]
    log_errors: dict[str, Float[Array, "2 lane"]]
    """By stock, the errors of the refitted assessment's forecast."""


def pools_by_name(spec: ProjectionSpec, row: Array) -> dict[str, Array]:
    """Cut a row of the pools into the pools. Each ends with an axis of length 1, for the lanes."""
    pools, at = {}, 0
    for name, ages in spec.pools:
        pools[name] = row[at : at + ages, None] if ages else row[at : at + 1]
        at += max(ages, 1)
    return pools


def at_start(spec: ProjectionSpec, state: Any, draws: RandomDraws, lanes: int = 1) -> Carried:
    """Return what the first year starts from."""
    plans, procedures = {}, dict(spec.manager.procedures)
    for stock in spec.manager.forecasts:
        before, already_set = jnp.asarray(draws.quotas_at_start)[spec.stocks.index(stock)]
        if stock in procedures:
            plans[stock] = Plans.at_start(before, already_set, procedures[stock].start, draws.surveys[stock].last_year)
        else:
            plans[stock] = Plans.at_start(before, already_set, None, {})
    start = Carried(state, Memory(jnp.asarray(draws.last_catches), plans))
    return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x)[..., None], (*jnp.shape(x), lanes)), start)


def one_year(
    spec: ProjectionSpec,
    arrays: Any,
    carried: Carried,
    draws: RandomDraws,
    controls: Controls,
    elapsed: Array,
    assessments: Assessments | None = None,
) -> tuple[Carried, YearResults]:
    """Run one year. Without `assessments`, the manager sees the truth with the errors that `draws` hold."""
    row, noise, log_errors, key_data, effort = (
        jax.lax.dynamic_index_in_dim(yearly, elapsed, keepdims=False)
        for yearly in (draws.scenario, draws.noise, draws.log_errors, draws.keys, draws.effort)
    )
    key, lanes = jax.random.wrap_key_data(key_data, impl="threefry2x32"), controls.f.shape[-1]
    manager = RuleManager(
        spec=spec.manager,
        controls=controls._replace(f=controls.f * effort[:, None]),
        memory=carried.memory,
        chance=Chance(noise, log_errors, jax.random.fold_in(key, _OF_SURVEYS)),
        elapsed=elapsed,
        surveys=draws.surveys,
        assessments=assessments,
    )
    state, found = spec.dynamics.step(arrays, carried.state, pools_by_name(spec, row), manager, key)
    for stock, decision in manager.decisions.items():
        found |= {name_for(stock, name): getattr(decision, name) for name in OF_THE_MANAGER}
    found = {name: jnp.broadcast_to(found[name], lanes) for name in spec.quantities}
    catches = jnp.stack([found[name_for(stock, "yield")] for stock in spec.stocks])
    errors = {stock: decision.log_errors for stock, decision in manager.decisions.items()}
    results = YearResults(jnp.stack(list(found.values())), manager.records, errors)
    return Carried(state, manager.next_memory(catches)), results


def project(
    spec: ProjectionSpec, arrays: Any, state: Any, draws: RandomDraws, controls: Controls
) -> Float[Array, "year quantity lane"]:
    """Return the quantities of one replicate. This can be mapped over replicates, and exported."""

    def year(carried: Carried, elapsed: Array) -> tuple[Carried, Array]:
        carried, results = one_year(spec, arrays, carried, draws, controls, elapsed)
        return carried, results.quantities

    start = at_start(spec, state, draws, controls.f.shape[-1])
    return loop_over_years(year, start, jnp.arange(len(draws.scenario)), draws.years)


compiled_projection = Program(project)


class _Watcher:
    """It stands in for a user's function or procedure, and notes the shapes of what that would be given."""

    start = None

    def __init__(self) -> None:
        self.seen: tuple[str, ...] = ()
        self.stock: Any = None

    def __call__(self, seen: Mapping[str, Array]) -> Array:
        self.seen = tuple(seen)
        return jnp.zeros(jnp.broadcast_shapes(*(values.shape for values in seen.values())))

    def advise(self, memory: None, stock: Any) -> tuple[None, Array]:
        self.stock = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)), stock)
        return memory, jnp.zeros(())


def shown_to_own_code(
    spec: ProjectionSpec, arrays: Any, state: Any, draws: RandomDraws, controls: Controls, assessments: Any
) -> dict[str, _Watcher]:
    """Return for each stock what a user's function or procedure is given. Only a dry run of the model tells."""
    watchers = {stock: _Watcher() for stock in spec.stocks}
    procedures = tuple((stock, watchers[stock]) for stock in spec.manager.forecasts)
    spec = spec._replace(
        manager=spec.manager._replace(
            functions=tuple(watchers.values()), procedures=procedures, observes=bool(procedures)
        )
    )
    start = jax.eval_shape(partial(at_start, spec, lanes=controls.f.shape[-1]), state, draws)
    jax.eval_shape(partial(one_year, spec), arrays, start, draws, controls, np.asarray(0), assessments)
    return watchers
