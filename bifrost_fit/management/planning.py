"""From rules, pools and settings to the plan of a projection."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.management import chunks
from bifrost_fit.management.own_rules import OwnRule, Recipe
from bifrost_fit.management.pools import scenarios
from bifrost_fit.management.protocol import Projector
from bifrost_fit.management.rules import HarvestRule, Recorded, check_rule, named_for, recent_rule, split_name
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import ProjectionSpec, seen_by_rules

Rules = HarvestRule | Iterable[HarvestRule] | Literal["history"] | None
_seen: dict[ProjectionSpec, dict[str, tuple[str, ...]]] = {}


def _frozen(plan: chunks.Plan) -> chunks.Plan:
    """Freeze each of the user's functions as it is now. One that has changed is another, whatever its identity."""
    if not any(callable(value) for rule in plan.rules for value in rule.values()):
        return plan
    require_float64()
    ((_, spec, lanes),) = chunks.rule_blocks(plan._replace(rules=(HarvestRule(),)))
    if spec not in _seen:
        _seen[spec] = seen_by_rules(spec, *chunks.replicate_arguments(plan, 0, None), lanes)
    made: dict[tuple[str, int], OwnRule] = {}

    def own(name: str, function: Any) -> OwnRule:
        if (key := (name, id(function))) not in made:
            made[key] = OwnRule(Recipe(name, function, _seen[spec][split_name(name)[0]]))
        return made[key]

    return plan._replace(rules=tuple(rule._with_functions(own) for rule in plan.rules))


def make_plan(projector: Projector, rules: Rules, table: pd.DataFrame | None, settings: Settings) -> chunks.Plan:
    """Check a projection against its model."""
    fisheries, years, replay = projector.fisheries, projector.years, isinstance(rules, str) and rules == "history"
    if replay:
        if not getattr(projector, "replays", True):
            raise InputError("This model cannot replay history. Give a HarvestRule; its historic run is fit.history().")
        rules = Recorded()
        fixed = {"replicates": 1, "years": len(years), "discard": 0, "order": "cyclic", "start": int(years[0])}
        settings = settings.model_copy(update=fixed)
    rules = recent_rule(fisheries) if rules is None else rules
    chosen: Any = tuple(rules) if isinstance(rules, Iterable) and not isinstance(rules, Mapping) else (rules,)
    if not chosen or not all(isinstance(rule, HarvestRule) for rule in chosen):
        raise InputError("The rules cannot be used. Give a HarvestRule, a list of one or more, or 'history'.")
    chosen = tuple(named_for(rule, fisheries) for rule in chosen)
    for rule in chosen:
        check_rule(rule, fisheries, getattr(projector, "hunts", ()))
    for stock in settings.limits.keys() - fisheries.keys():
        raise InputError(f"limits: {unknown_name('stock', stock, fisheries)}")
    start = int(years[-1]) if settings.start is None else settings.start
    if start not in years:
        raise InputError(f"start = {start} cannot be used. Give a year from {years[0]} to {years[-1]}.")
    limits = {stock: settings.limits.get(stock, fishery.limit) for stock, fishery in fisheries.items()}
    return _frozen(chunks.Plan(projector, chosen, scenarios(projector, table, replay=replay), settings, start, limits))
