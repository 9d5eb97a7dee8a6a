"""Find the harvest rule with the highest weighted yield, within limits on the risks."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.projections.draws import Draws
from bifrost_fit.analysis.projections.managers import assessing
from bifrost_fit.analysis.projections.simulating import drawn_parameters, projected
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.analysis.rule_search import RULE_SEARCH, RuleSearch
from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.core.options import parse_options
from bifrost_fit.core.progress import shown
from bifrost_fit.core.stock_names import by_stock, name_for
from bifrost_fit.management.in_force import ESCAPEMENT
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.protocol import ManagedStock
from bifrost_fit.management.result import Projection
from bifrost_fit.management.rules import IN_ORDER, OWN_CODE, HarvestRule, check_rule, is_own_code, named_for, split_name
from bifrost_fit.management.search import Problem, Trial, arguments_of_replicates, search
from bifrost_fit.management.settings import Order, Settings
from bifrost_fit.studies.result import record

_RANGES = {
    "f": (0.0, 1.5),
    "relative_f": (0.0, 3.0),
    "harvest_rate": (0.0, 0.8),
    **dict.fromkeys(("low_f", "high_f", "floor_f"), (0.0, 1.5)),
    **dict.fromkeys(("max_change", "max_decrease", "max_increase"), (0.0, 1.0)),
    "probability": (0.01, 0.99),
    "rate": (0.0, 0.2),
    "level": (0.1, 2.0),
}
_NEVER_FREE = ("cv", "survey_cv", "predator_cv", "lag", "forecast_years", "official", *OWN_CODE)
_FREE_ON_REQUEST = ("low_f", "low_ssb", "high_f", "high_from", "high_ssb", "floor_f")
_NEAR = 1e-3  # of its range, for a setting to count as at a bound
Weights = Mapping[str, float]


def _usual_start(fisheries: Mapping[str, ManagedStock]) -> HarvestRule:
    settings: dict[str, float] = {}
    for stock, fishery in fisheries.items():
        own = {"f": min(fishery.recent_f, 1.0), "trigger": 2 * fishery.limit}
        own = own if fishery.control == "f" else {"target": 2 * ESCAPEMENT}
        settings |= {name_for(stock, kind): value for kind, value in own.items()}
    return HarvestRule(**settings)


def _in_order(rule: HarvestRule, name: str, lower: float, upper: float) -> tuple[float, float]:
    """Narrow the range of a spawning stock, so that it stays on its own side of another point of the rule."""
    stock, kind = split_name(name)
    for pair in IN_ORDER:
        if kind in pair and all(name_for(stock, one) in rule for one in pair):
            low, high = (rule[name_for(stock, one)] for one in pair)
            return (lower, 0.55 * low + 0.45 * high) if kind == pair[0] else (0.45 * low + 0.55 * high, upper)
    return lower, upper


def _ranges(
    rule: HarvestRule, free: Any, bounds: Any, fisheries: Mapping[str, ManagedStock]
) -> dict[str, tuple[float, float]]:
    """Of the free settings."""
    open_to = [name for name in rule if split_name(name)[1] not in _NEVER_FREE]
    names = [name for name in open_to if split_name(name)[1] not in _FREE_ON_REQUEST]
    if free is not None:
        names = list(dict.fromkeys([free] if isinstance(free, str) else free))
    if not names or any(map(is_own_code, rule.values())):
        raise InputError("The rule cannot be optimised. Give one that has free settings, and no function of your own.")
    for name in (*names, *bounds):
        if name not in (open_to if name in names else names):
            raise InputError(unknown_name("free setting of the rule", name, open_to if name in names else names))
    ranges = {}
    for name in names:
        stock, kind = split_name(name)
        if kind in _RANGES:
            lower, upper = _RANGES[kind]
        else:
            most = fisheries[stock].largest_ssb
            lower, upper = (
                0.0,
                max(
                    most if math.isfinite(most) else 0.0,
                    4 * (ESCAPEMENT if kind == "target" else fisheries[stock].limit),
                )
                or 1e-3,
            )
            lower, upper = _in_order(rule, name, lower, upper)
        pair = bounds.get(name, (min(lower, rule[name]), max(upper, rule[name])))
        if not (
            np.shape(pair) == (2,)
            and all(isinstance(x, Real) for x in pair)
            and pair[0] <= rule[name] <= pair[1] > pair[0]
        ):
            raise InputError(f"The bounds of {name}, {pair}, cannot be used. Give two numbers about {rule[name]:g}.")
        ranges[name] = float(pair[0]), float(pair[1])
    return ranges


def _by_stock(name: str, given: Any, stocks: Collection[str], otherwise: float, most: float) -> np.ndarray:
    values = dict(given) if isinstance(given, Mapping) else dict.fromkeys(stocks, given)
    for stock, value in values.items():
        if stock not in stocks:
            raise InputError(f"{name}: {unknown_name('stock', stock, stocks)}")
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= most):
            raise InputError(f"{name} of {stock} is {value!r}, which cannot be used. Give a number from 0 to {most:g}.")
    return np.array([values.get(stock, otherwise) for stock in stocks], float)


def _findings(problem: Problem, at: str, best: Trial, row: Mapping[str, Any]) -> list[Notice]:
    stocks, notices = list(problem.plan.limits), []
    risks = {x: (row[name_for(x, "risk")], row[name_for(x, "max_risk")]) for x in stocks}
    over = [x for x in stocks if risks[x][0] > risks[x][1]]
    words = "; ".join(f"{x} {risks[x][0]:.3f}, where {risks[x][1]:g} is allowed" for x in over)
    if over and (best.risks > problem.max_risk).any():
        message = f"{at}No rule within the bounds was found that meets the limits. The safest has these risks: {words}."
        notices.append(Notice("no_safe_rule", f"{message} Raise max_risk, lower the limit, or free more settings."))
    elif over:
        message = f"{at}The rule met the limits in the search, but not on fresh seeds: {words}. Use more replicates."
        notices.append(Notice("risk_above_limit", message))
    if ends := [name for name, x in zip(problem.names, best.point, strict=True) if min(x, 1 - x) < _NEAR]:
        notices.append(Notice("best_at_edge", f"{at}These settings end at a bound: {', '.join(ends)}."))
    return notices


def _outside_history(projector: Any, at: str, rule: HarvestRule) -> list[Notice]:
    """Return a warning for each F or harvest rate of a rule that no year of history had."""
    past = projector.replay_data() if hasattr(projector, "replay_data") else None
    if past is None:
        return []
    notices = []
    for name, value in rule.items():
        stock, kind = split_name(name)
        if kind in ("f", "high_f", "relative_f"):
            what, seen = "an F", past.history[name_for(stock, "effort")]
            value *= projector.fisheries[stock].recent_f if kind == "relative_f" else 1.0
        elif kind == "harvest_rate":
            what, seen = "a rate", past.history[name_for(stock, "yield")] / past.history[name_for(stock, "ssb")]
        else:
            continue
        if not seen.min() <= value <= seen.max():
            message = (
                f"{at}{name} gives {what} of {value:.3g}, and history has only {seen.min():.3g} to {seen.max():.3g}. "
                "No data show how the stock answers to that. Narrow the bounds, or take the result as an extrapolation."
            )
            notices.append(Notice("outside_history", message))
    return notices


@shown()
def optimise_rule(
    fit: Fit,
    start: HarvestRule | None = None,
    *,
    free: Collection[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    weights: Weights | Sequence[Weights] | None = None,
    max_risk: float | Mapping[str, float] = 0.05,
    limits: Mapping[str, float] | None = None,
    replicates: int = 100,
    years: int = 150,
    discard: int = 50,
    seed: int = 0,
    draws: Draws = "normal",
    pools: pd.DataFrame | None = None,
    order: Order = "random",
    block: int = 5,
    options: Mapping[str, Any] | None = None,
    assessment: Any = None,
) -> RuleSearch:
    """The settings of a rule that give the highest weighted sum of mean yields, with no stock's risk above its limit.

    The search is local, and by gradient. Its result is judged on the seed after `seed`, and is also put in
    ``fit.studies["rule_search"]``. The arguments from `limits` on are as for `simulate`, but `assessment` must be a
    shortcut, since refits have no gradient.

    Parameters
    ----------
    start
        The form of the rule, and where the search starts. By default each stock has an F and a trigger, or a target.
    free, bounds
        The settings to search over, and the least and greatest value of any of them. By default they are each F,
        trigger, target, probability and limit on change.
    weights
        By stock, the worth of a tonne. By default 1 for all; a stock that a dict leaves out counts for nothing. A list
        of dicts gives a rule for each, and so the trade-off between the stocks.
    max_risk
        The share of years in which a spawning stock may be below its limit. A stock that a dict leaves out has 0.05.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a fit, not a {type(fit).__name__}. Make one with fit(model), or load(path).")
    given: dict[str, Any] = {"replicates": replicates, "years": years, "discard": discard, "seed": seed, "order": order}
    settings = parse_options(
        Settings, given | {"block": block, "limits": limits or {}, "keep": 1}, "setting of a search"
    )
    projector = projector_of(fit, options)
    stocks, start = list(projector.fisheries), _usual_start(projector.fisheries) if start is None else start
    if not isinstance(start, HarvestRule) or not isinstance(bounds, Mapping | None):
        raise InputError("The start or the bounds cannot be used. Give one HarvestRule, and a dict of pairs.")
    start = named_for(start, projector.fisheries)
    if not isinstance(assessment, Projection | pd.DataFrame | None):
        raise InputError(
            "A search cannot refit. Simulate with assessment='refit', and give its refits() as assessment."
        )
    errors = assessing(fit, projector, assessment)
    plan = make_plan(projector, start, pools, settings, errors)
    ranges, allowed = (
        _ranges(start, free, bounds or {}, projector.fisheries),
        _by_stock("max_risk", max_risk, stocks, 0.05, 1),
    )
    problem = Problem(plan, list(ranges), *np.array(list(ranges.values())).T, allowed)  # type: ignore[call-arg]
    for corner in (0.0, 1.0):
        check_rule(problem.rule(np.full(len(ranges), corner)), projector.fisheries, getattr(projector, "hunts", ()))
    listed = weights if isinstance(weights, list | tuple) else [1.0 if weights is None else weights]
    sweep = [_by_stock("The weight", one, stocks, 0.0, 1e9) for one in listed]
    if not sweep or not all(one.any() for one in sweep):
        raise InputError("The weights cannot be used. Give one stock or more a weight above 0.")

    table = drawn_parameters(fit, draws, settings)[0]
    arguments = arguments_of_replicates(plan, None if table is None else table.to_dict("records"))
    found = [search(problem, arguments, one) for one in sweep]
    rules = [problem.rule(best.point) for best, _ in found]
    judged = projected(
        fit, make_plan(projector, rules, pools, settings.model_copy(update={"seed": seed + 1}), errors), draws
    )

    rows, steps, notices, results = [], [], [], judged.summary().set_index(["rule", "stock"])
    for at, (one, rule, (best, trials)) in enumerate(zip(sweep, rules, found, strict=True)):
        own = results.loc[at].assign(weight=one, max_risk=allowed)
        total = judged._values("yield")[:, at] @ one
        row = {name_for(x, "weight"): own["weight"][x] for x in stocks} | dict(rule)
        row |= {
            name_for(x, name): own[name][x]
            for x in stocks
            for name in ("yield", "yield_se", "risk", "risk_se", "max_risk")
        }
        row |= {"weighted_yield": total.mean(), "weighted_yield_se": pd.Series(total).sem()}
        rows.append(row | {"meets_limits": bool((own["risk"] <= allowed).all())})
        which = f"Search {at}: " if len(sweep) > 1 else ""
        notices += [*_findings(problem, which, best, row), *_outside_history(projector, which, rule)]
        for step, trial in enumerate(trials, 1):
            risks = {name_for(x, "risk"): risk for x, risk in zip(stocks, trial.risks, strict=True)}
            steps.append(
                {"search": at, "step": step, **problem.rule(trial.point), "weighted_yield": one @ trial.yields, **risks}
            )
    unit = judged._unit or "own units"
    lowest = by_stock(plan.limits, 6)
    about = (
        f"Yields ({unit} a year) and risks are from {replicates} fresh replicates of {years - discard} years. Risk is "
        f"the share of years with the spawning stock below its limit ({lowest} {unit})."
    )
    facts = {"rules": json.dumps([dict(rule) for rule in rules]), "stocks": json.dumps(stocks), "seed": seed}
    facts |= {"bounds": json.dumps(ranges), "options": judged.dataset.attrs["options"], "unit": judged._unit}
    notices += judged.warnings
    study = record(
        fit,
        RULE_SEARCH,
        "The best harvest rule",
        about,
        pd.DataFrame(rows),
        pd.DataFrame(steps),
        notices,
        arrays=None,
        more=None,
        **facts,
    )
    fit.studies[RULE_SEARCH] = study
    return RuleSearch(study)
