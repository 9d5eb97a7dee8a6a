"""The manager's own model of one stock, which is refitted to each new year of simulated observations."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.batches.solving import descended
from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.descent import learnt_metric
from bifrost_fit.management.manager.quotas import after_catch
from bifrost_fit.management.rules import MAX_F
from bifrost_fit.management.state_space.belief import USUAL_YEARS, StockBelief
from bifrost_fit.management.state_space.one_stock import RECENT_YEARS
from bifrost_fit.statespace.fishing import Fishing
from bifrost_fit.statespace.monitoring import Monitoring, Record
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

MOST_SLOPE = 0.02
"""A refit has converged if it is so many standard errors from the optimum, or fewer, as its gradient shows."""
CONVERGED, RETRIED, FAILED = range(3)


class Assessed(NamedTuple):
    """Where the assessment of one stock stands, in one replicate under one rule."""

    arrays: Years
    """They reach to the end of the projection. The years that have not come yet are padding."""
    values: Float[np.ndarray, " parameter"]
    states: Float[np.ndarray, "year state"]
    metric: Float[np.ndarray, "parameter parameter"]
    """`values`, `states` and `metric` are those of the last refit that converged. The next one starts from them."""
    belief: StockBelief
    outcome: int = CONVERGED
    evaluations: int = 0


@partial(Program, whole_loops=False)
def _believed(
    form: tuple[StaticSpec, Fishing], values: Array, arrays: Years, vectors: Array, last: Array
) -> tuple[StockBelief, Array, Array]:
    """Return the belief in the year at the place `last`, the state that it expects a year on, and its spawners."""
    (spec, fishing), model, places = form, form[0].kernel, jnp.arange(len(vectors))
    shared, years = model.prepared(spec.by_name(values), arrays)
    states = model.layout.unpack(vectors)

    def series_of(state: State, year: Years) -> dict[str, Array]:
        return model.observe(shared, state, year)[1]

    def latest(among: Array, count: int) -> Array:
        return among & (jnp.cumsum(among[::-1])[::-1] <= count)

    f, by_age = jax.vmap(partial(fishing.effort, series=series_of))(states, years)
    recent = latest((places < last) & (f > 0) & jnp.isfinite(f), RECENT_YEARS)
    selection = jnp.where(recent, by_age.T, 0.0).sum(axis=-1) / jnp.where(recent, f, 0.0).sum()
    usual = latest(places <= last, USUAL_YEARS)
    belief = StockBelief(
        model=model,
        fishing=fishing,
        shared=shared,
        state=model.layout.unpack(vectors[last]),
        year=years.at(last),
        selection=selection if by_age.ndim > 1 else jnp.ones(()),
        last_f=jnp.minimum(f[last - 1], MAX_F),
        usual=model.layout.unpack(jnp.where(usual, vectors.T, 0.0).sum(axis=-1) / usual.sum()),
    )
    coming, _ = model.transition(shared, belief.state, belief.year, belief.year).outcome(jnp.zeros(model.layout.size))
    return belief, model.layout.pack(coming), belief.spawners_and_biomass()[0]


@partial(Program, whole_loops=False)
def _carried_on(_: None, belief: StockBelief, catch: Array) -> StockBelief:
    return after_catch(belief, catch)  # type: ignore[return-value]


def _with_year(arrays: Years, place: int, year: Years) -> Years:
    def put(by_year: np.ndarray, values: Any) -> np.ndarray:
        changed = by_year.copy()
        changed[place] = values
        return changed

    return jax.tree.map(put, arrays, year)


@dataclass(frozen=True)
class Assessor:
    """It is the same for all replicates and rules, and can be pickled."""

    spec: StaticSpec
    fishing: Fishing
    monitoring: Monitoring
    task: Task
    """It starts from the fit to the real data, and is scaled by the covariance of that fit."""
    first: int
    """The place of the first projected year in the arrays."""
    measured: Collection[str]
    """The inputs that the manager is told. Any other stays as it was in the last real year."""
    start: Assessed
    """The assessment of the real data, up to the year before the first."""
    notices: tuple[Notice, ...] = ()

    def with_record(self, assessed: Assessed, elapsed: int, record: Record, lag: int | None = None) -> Assessed:
        """Add a year's record to the arrays. With a `lag`, it has only what an assessment in that year would have."""
        place = self.first + elapsed
        year = assessed.arrays.at(place)
        terms = record.observed if lag is None else self.monitoring.at_hand(year, lag)
        known = Record(
            {term: x for term, x in record.observed.items() if term in terms},
            {name: x for name, x in record.inputs.items() if name in self.measured},
        )
        year = self.monitoring.written(year, known)._replace(active=np.array(True))
        return assessed._replace(arrays=_with_year(assessed.arrays, place, year))

    def refitted(self, members: Sequence[Assessed], elapsed: int, strategy: str, count: int) -> list[Assessed]:
        """Refit each from last year's estimates. One that fails is tried again from those of the real data."""
        found = self._solved(members, elapsed, strategy, count)
        if failed := [at for at, one in enumerate(found) if one.outcome == FAILED]:
            anew = [
                members[at]._replace(
                    values=self.task.values, states=np.nan * members[at].states, metric=self.task.metric
                )
                for at in failed
            ]
            for at, again in zip(failed, self._solved(anew, elapsed, "single", count), strict=True):
                if again.outcome != FAILED:
                    found[at] = again._replace(outcome=RETRIED, evaluations=again.evaluations + found[at].evaluations)
        return found

    def _solved(self, members: Sequence[Assessed], elapsed: int, strategy: str, count: int) -> list[Assessed]:
        tasks = stacks.stack(
            [self.task._replace(values=one.values, states=one.states, metric=one.metric) for one in members]
        )
        ends = descended(self.spec, tasks, [one.arrays for one in members], strategy, count)
        last, found = self.first + elapsed, []
        for at, one in enumerate(members):
            outcome = one._replace(outcome=FAILED, evaluations=int(ends.evaluations[at]))
            if ends.slope[at] <= MOST_SLOPE:
                values = np.clip(self.task.to_values(ends.point[at]), self.task.lower, self.task.upper)
                outcome = self._at(outcome, values, np.array(ends.solution.states[at]), last)
            if outcome.outcome == CONVERGED:
                outcome = outcome._replace(metric=learnt_metric(one.metric, np.asarray(ends.steps[at])))
            found.append(outcome)
        return found

    def _at(self, failed: Assessed, values: np.ndarray, states: np.ndarray, last: int) -> Assessed:
        """Return the assessment at this optimum. It still counts as failed if it gives no finite stock."""
        given = (self.spec, self.fishing), values, failed.arrays, states, np.asarray(last)
        belief, coming, ssb = jax.device_get(_believed(*given))
        if not np.isfinite(ssb):
            return failed
        states[last + 1 :] = coming if np.isfinite(coming).all() else states[last]
        return failed._replace(values=values, states=states, belief=belief, outcome=CONVERGED)

    def started(self) -> "Assessor":
        """Return this assessor with its `start` fitted. The outcome of that shows whether it can be used."""
        return replace(self, start=self.refitted([self.start], -1, "single", 1)[0])


def after_failure(assessed: Assessed, last_catch: float) -> Assessed:
    """The policy for a refit that fails twice: last year's assessment is carried forward by last year's catch."""
    return assessed._replace(belief=jax.device_get(_carried_on(None, assessed.belief, np.asarray(last_catch))))
