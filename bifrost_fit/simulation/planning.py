"""From rules, pools and settings to the plan of a projection."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.simulation import chunks
from bifrost_fit.simulation.pools import scenarios
from bifrost_fit.simulation.protocol import Projector
from bifrost_fit.simulation.rules import HarvestRule, Recorded, check_rule, recent_rule
from bifrost_fit.simulation.settings import Settings

Rules = HarvestRule | Iterable[HarvestRule] | Literal["history"] | None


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
    for rule in chosen:
        check_rule(rule, fisheries, getattr(projector, "hunts", ()))
    for stock in settings.limits.keys() - fisheries.keys():
        raise InputError(f"limits: {unknown_name('stock', stock, fisheries)}")
    start = int(years[-1]) if settings.start is None else settings.start
    if start not in years:
        raise InputError(f"start = {start} cannot be used. Give a year from {years[0]} to {years[-1]}.")
    limits = {stock: settings.limits.get(stock, fishery.limit) for stock, fishery in fisheries.items()}
    return chunks.Plan(projector, chosen, scenarios(projector, table, replay=replay), settings, start, limits)
