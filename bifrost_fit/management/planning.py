"""From rules, pools and settings to the plan of a projection."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management import chunks
from bifrost_fit.management.assessing.setting_up import assessor_of
from bifrost_fit.management.assessing.shortcut import Shortcut
from bifrost_fit.management.manager.deciding import Assessments
from bifrost_fit.management.manager.own_rules import OwnProcedure, OwnRule, ProcedureRecipe, Recipe
from bifrost_fit.management.pools import scenarios
from bifrost_fit.management.protocol import Projector
from bifrost_fit.management.rules import (
    HarvestRule,
    Recorded,
    check_rule,
    is_own_code,
    named_for,
    recent_rule,
    split_name,
)
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import shown_to_own_code

Rules = HarvestRule | Iterable[HarvestRule] | Literal["history"] | None


class Assessing(NamedTuple):
    """How the manager learns of the stocks. With neither field, it sees the truth."""

    fits: Mapping[str, Estimate] = {}
    """By stock, the fit of the manager's own model to the real data."""
    errors: pd.DataFrame | None = None
    """The table of a shortcut."""


def _frozen(plan: chunks.Plan) -> chunks.Plan:
    """Freeze each of the user's functions as it is now. One that has changed is another, whatever its identity."""
    if not any(is_own_code(value) for rule in plan.rules for value in rule.values()):
        return plan
    require_float64()
    _, spec, lanes = chunks.rule_blocks(plan._replace(rules=tuple(x._with_functions(_nothing) for x in plan.rules)))[0]
    beliefs: Any = {stock: assessor.start.belief for stock, assessor in plan.assessors.items()}
    assessments = Assessments(beliefs, beliefs, np.asarray(False)) if beliefs else None  # type: ignore[arg-type]
    shown = shown_to_own_code(spec, *chunks.replicate_arguments(plan, 0, None), lanes, assessments)
    made: dict[tuple[str, int], Any] = {}

    def own(name: str, code: Any) -> Any:
        stock, kind = split_name(name)
        if (key := (name, id(code))) not in made and kind == "function":
            made[key] = OwnRule(Recipe(name, code, shown[stock].seen))
        elif key not in made:
            made[key] = OwnProcedure(ProcedureRecipe(name, code, shown[stock].stock))
        return made[key]

    return plan._replace(rules=tuple(rule._with_functions(own) for rule in plan.rules))


def _nothing(name: str, code: Any) -> None:
    return None


def _with_assessments(plan: chunks.Plan, assessing: Assessing) -> chunks.Plan:
    if assessing.errors is not None:
        by_f = [stock for stock, fishery in plan.projector.fisheries.items() if fishery.control == "f"]
        return plan._replace(shortcut=Shortcut.of(assessing.errors, list(plan.limits), by_f))
    assessors = {
        stock: assessor_of(fit, stock, plan.projector.true_stocks[stock], plan.first_year, plan.settings.years)  # type: ignore[attr-defined]
        for stock, fit in assessing.fits.items()
    }
    return plan._replace(assessors=assessors)


def with_baseline(plan: chunks.Plan) -> chunks.Plan:
    """Return the plan with a rule that fishes nothing, unless it has one or replays history."""
    if isinstance(plan.rules[0], Recorded) or not all(plan.rules):
        return plan
    return plan._replace(rules=(*plan.rules, HarvestRule()), has_baseline=True)


def make_plan(
    projector: Projector,
    rules: Rules,
    table: pd.DataFrame | None,
    settings: Settings,
    assessing: Assessing | None = None,
) -> chunks.Plan:
    """Check a projection against its model."""
    fisheries, years, replay = projector.fisheries, projector.years, isinstance(rules, str) and rules == "history"
    if replay:
        if not getattr(projector, "replays", True):
            raise InputError("This model cannot replay history. Give a HarvestRule; its historic run is fit.history().")
        if assessing:
            raise InputError("The replay of history takes the recorded catches. Leave assessment out.")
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
    plan = chunks.Plan(projector, chosen, scenarios(projector, table, replay=replay), settings, start, limits)
    return _frozen(_with_assessments(plan, assessing) if assessing else plan)
