"""The `Manager` of one year. The model asks it for each stock's fishing, and it notes what it decided."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.manager import quotas
from bifrost_fit.management.manager.controls import Controls
from bifrost_fit.management.manager.quotas import AssessedStock
from bifrost_fit.management.manager.solving import f_for_catch, f_for_quota, largest_catch
from bifrost_fit.management.protocol import Belief, OfficialMethod
from bifrost_fit.management.rules import MAX_F, MOST_LAG
from bifrost_fit.statespace.monitoring import Record, Surveys

_LEAST_F = 0.01
"""The error of a forecast catch is measured at the intended F, or at this one if that is lower."""


class ManagerSpec(NamedTuple):
    """What the manager's part of a compiled program depends on."""

    stocks: tuple[str, ...]
    functions: tuple[Callable[..., Any] | None, ...]
    """For each stock, an `OwnRule` or None."""
    procedures: tuple[Any, ...] = ()
    """Pairs of a stock and its `OwnProcedure`."""
    forecasts: tuple[str, ...] = ()
    """The stocks whose quotas come from a forecast. Those of the others come from the stock of the year."""
    official: tuple[str, ...] = ()
    """The stocks whose catch is set by the official method."""
    observes: bool = False


class Plans(NamedTuple):
    """What the manager remembers of a stock that is forecast."""

    quotas: Float[Array, "year *lane"]
    """Those of last year, of this year and of the years to come, as far as they are set."""
    of_procedure: Any
    observed: dict[str, Array]
    """The observations of last year, where a procedure of the user's may read them."""

    @classmethod
    def at_start(cls, before: Array, already_set: Array, of_procedure: Any, observed: Any) -> "Plans":
        """Return the plans of the first year. The years that a lag has passed all have the quota `already_set`."""
        return cls(jnp.append(before, jnp.full(MOST_LAG + 1, already_set)), of_procedure, observed)


class Memory(NamedTuple):
    """What the manager carries from year to year."""

    last_catches: Float[Array, "stock *lane"]
    plans: dict[str, Plans]


class Decision(NamedTuple):
    """What the manager did about a stock that is forecast."""

    plans: Plans
    """Those to carry on to next year."""
    quota: Array
    assessed_ssb: Array
    """The spawning stock of this year, as it was assessed."""
    log_errors: Float[Array, "2 *lane"]
    """The spawning stock and the catch that were forecast, over those of a manager who knows the truth."""


class Assessments(NamedTuple):
    """The beliefs that refitted assessments give, by stock."""

    of_this_year: dict[str, Belief]
    of_last_year: dict[str, Belief]
    are_pending: Bool[Array, ""]
    """If so, this year's are not made yet. The year is then run only for its surveys, with last year's F if need be."""


class Chance(NamedTuple):
    """The manager's random numbers in one year."""

    noise: Float[Array, " stock"]
    """One standard normal number for each stock, for a rule's CV."""
    log_errors: Float[Array, "stock 2"]
    """The errors of a shortcut, in the stock and in the catch."""
    key: Array


@dataclass(frozen=True)
class RuleManager:
    """It fills in `decisions` and `records` as the model calls it, so that the loop can carry them on."""

    spec: ManagerSpec
    controls: Controls
    memory: Memory
    chance: Chance
    elapsed: Int[Array, ""]
    surveys: Mapping[str, Surveys]
    assessments: Assessments | None = None
    decisions: dict[str, Decision] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)

    def _rule(self, stock: str) -> Controls:
        return self.controls.of_stock(self.spec.stocks.index(stock))

    def _last_catch(self, stock: str) -> Array:
        return self.memory.last_catches[self.spec.stocks.index(stock)]

    @property
    def recorded(self) -> Array:
        return self.controls.recorded[0] > 0

    @property
    def refits(self) -> bool:
        return self.assessments is not None

    def _errors(self, stock: str) -> Array:
        """Return the assessed stock over the true one, and the same for the catch at an F."""
        index = self.spec.stocks.index(stock)
        of_rule = self.controls.sigma[index] * self.chance.noise[index]
        return jnp.exp(jnp.stack([of_rule + of_shortcut for of_shortcut in self.chance.log_errors[index]]))

    def error(self, stock: str) -> Array:
        return self._errors(stock)[0]

    def caution(self, stock: str) -> Array:
        return self._rule(stock).caution

    def hunt(self, stock: str) -> tuple[Array, Array]:
        rate, level = self.controls.hunts[stock]
        return rate, level

    def for_each_rule(self, function: Callable[[Any, Any], Any], state: Any) -> Any:
        def of_lane(state: Any, controls: Controls, memory: Memory) -> Any:
            own = replace(self, controls=controls, memory=memory, decisions={}, records={})
            return function(state, own), own.decisions, own.records

        found, decisions, records = jax.vmap(of_lane, in_axes=-1, out_axes=-1)(state, self.controls, self.memory)
        self.decisions.update(decisions)
        self.records.update(records)
        return found

    def _own(self, stock: str, seen: Mapping[str, Array]) -> Array | None:
        """Return what the user's function decides. A negative number becomes NaN, which stops the projection."""
        if (function := self.spec.functions[self.spec.stocks.index(stock)]) is None:
            return None
        decided = function(seen)
        return jnp.where(decided >= 0, decided, jnp.nan)

    def _intended_f(self, stock: str, seen: Mapping[str, Array]) -> Array:
        own = self._own(stock, seen)
        return quotas.intended_f(self._rule(stock), seen[name_for(stock, "ssb")]) if own is None else own

    def fishing_mortality(
        self, stock: str, seen: Mapping[str, Array], catch_at: Callable[[Array], Array], truth: Belief | None = None
    ) -> Array:
        """Set a quota for the stock that the manager sees, and return the F that takes it from the true one."""
        if stock not in self.spec.forecasts:
            return self._for_this_year(stock, seen, catch_at)
        assert truth is not None, "a stock that is forecast must give its belief"
        self.decisions[stock] = decision = self._decided(stock, seen, truth)
        f = f_for_catch(catch_at, decision.quota)
        if self.assessments is None:
            return f
        is_undecided = self.assessments.are_pending & (self._rule(stock).lag == 0)
        return jnp.where(is_undecided, jnp.maximum(truth.last_f, _LEAST_F), f)

    def _for_this_year(self, stock: str, seen: Mapping[str, Array], catch_at: Callable[[Array], Array]) -> Array:
        """A rule with no forecast needs no search at all if the manager has no error, and no limit binds."""
        rule, error, last_catch = self._rule(stock), self._errors(stock)[1], self._last_catch(stock)
        ssb, intended = seen[name_for(stock, "ssb")], self._intended_f(stock, seen)
        by_rate, limited = rule.is_harvest_rate > 0, quotas.is_limited(rule, ssb, last_catch)

        def quota_from(catch_at_intended: Array) -> Array:
            quota = jnp.where(by_rate, intended * ssb, error * catch_at_intended)
            return jnp.where(limited, quotas.within_limits(rule, quota, last_catch), quota)

        return f_for_quota(catch_at, jnp.minimum(intended, MAX_F), quota_from, (error == 1) & ~by_rate & ~limited)

    def _decided(self, stock: str, seen: Mapping[str, Array], truth: Belief) -> Decision:
        """Set the quota of the year that lies `lag` years ahead. This year's may have been set earlier."""
        rule, plans, errors = self._rule(stock), self.memory.plans[stock], self._errors(stock)
        lag = jnp.round(rule.lag).astype(int)
        belief = truth if self.assessments is None else self.assessments.of_this_year[stock]
        forecast = quotas.in_quota_year(belief, plans.quotas[1:], lag)
        assessed = AssessedStock(forecast, errors, plans.quotas[lag], plans.observed)
        seen = {**seen, name_for(stock, "ssb"): assessed.ssb, name_for(stock, "biomass"): assessed.biomass}
        intended, remembered = self._intended_f(stock, seen), plans.of_procedure
        if procedure := dict(self.spec.procedures).get(stock):
            remembered, quota = procedure.advise(remembered, assessed)
            quota = jnp.where(quota >= 0, quota, jnp.nan)
        else:
            quota = quotas.quota_by_rule(rule, assessed, intended)

        log_errors = jnp.zeros(2)
        if self.assessments is not None:
            known, f = quotas.in_quota_year(truth, plans.quotas[1:], lag), jnp.maximum(intended, _LEAST_F)
            believed, true = (jnp.stack([x.spawners_and_biomass()[0], x.catch_at(f)]) for x in (forecast, known))
            log_errors = jnp.log(believed / true)
        from_this_year = plans.quotas[1:].at[lag].set(quota)
        return Decision(
            plans=plans._replace(quotas=jnp.append(from_this_year, 0.0), of_procedure=remembered),
            quota=from_this_year[0],
            assessed_ssb=errors[0] * belief.spawners_and_biomass()[0],
            log_errors=log_errors,
        )

    def observe(self, stock: str, draw: Callable[[Array], Record]) -> None:
        if self.spec.observes:
            record = draw(jax.random.fold_in(self.chance.key, self.spec.stocks.index(stock)))
            observed = self.surveys[stock].as_scheduled(record.observed, self.elapsed)
            self.records[stock] = record._replace(observed=observed)

    def forecast_for_this_year(self, stock: str, last_year: Belief) -> Belief:
        belief = last_year if self.assessments is None else self.assessments.of_last_year[stock]
        return quotas.after_catch(belief, self._last_catch(stock))

    def official_method(self, stock: str) -> OfficialMethod | None:
        if stock not in self.spec.official:
            return None
        rule = self._rule(stock)
        return OfficialMethod(rule.target, rule.probability, rule.survey_cv, rule.predator_cv, rule.has_target > 0)

    def quota(self, stock: str, seen: Mapping[str, Array], forecast: Callable[[Array], Array], most: Array) -> Array:
        rule, own = self._rule(stock), self._own(stock, seen)
        if own is not None:
            return jnp.minimum(own, most)
        share = jnp.minimum(rule.f * seen[f"{stock}_maturing"], most)
        return share + largest_catch(forecast, rule.target, rule.has_target * most)

    def next_memory(self, catches: Float[Array, "stock *lane"]) -> Memory:
        """Return the memory for next year, once the model has run this one."""
        plans = {stock: decision.plans for stock, decision in self.decisions.items()}
        for stock, _ in self.spec.procedures:
            plans[stock] = plans[stock]._replace(observed=self.records[stock].observed)
        return Memory(catches, plans)
