"""From the outcomes of chunks to a labelled result."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.display import amount
from bifrost_fit.core.errors import UNFAMILIAR, Notice
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.estimation import stacks
from bifrost_fit.management import risks
from bifrost_fit.management.assessing.shortcut import refit_table
from bifrost_fit.management.chunks import Outcome, Plan
from bifrost_fit.management.pools import columns
from bifrost_fit.management.replay import Replay
from bifrost_fit.management.result import UNCHECKED, Projection
from bifrost_fit.management.rules import STOCK_SIZES, HarvestRule, is_own_code, name_of_code
from bifrost_fit.management.statistics import STATISTICS
from bifrost_fit.storage.frames import frame_to_dataset

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FAR_BEYOND = 100
MOST_FAILED = 0.05
"""With a larger share of failed refits, the policy for them is a part of the rule that is tested."""


class _Gathered(NamedTuple):
    """The outcomes of all chunks. The statistics and the paths are those of the user's rules alone."""

    statistics: np.ndarray
    paths: np.ndarray
    comparison: pd.DataFrame
    refits: pd.DataFrame


class _SumInOrder:
    """A sum over the replicates. It adds them by their numbers, so the order in which chunks end changes no digit."""

    def __init__(self) -> None:
        self.total: Any = 0.0
        self._next, self._waiting = 0, dict[int, np.ndarray]()

    def add(self, first: int, values: np.ndarray) -> None:
        """Take the values of the replicates from `first` on."""
        self._waiting[first] = values
        while self._next in self._waiting:
            for of_replicate in self._waiting.pop(self._next):
                self.total = self.total + of_replicate
                self._next += 1


def _gather(plan: Plan, outcomes: Iterable[Outcome]) -> _Gathered:
    settings, stocks, own = plan.settings, list(plan.limits), len(plan.own_rules)
    found = np.empty((settings.replicates, len(stocks), len(STATISTICS), own))
    paths = np.empty((min(settings.keep, settings.replicates), len(plan.quantities), own, settings.years))
    times_below = np.zeros((len(stocks), len(plan.rules), settings.years), int)
    by_term, refits, done = _SumInOrder(), {}, 0
    for outcome in outcomes:
        first = outcome.replicates.start
        found[outcome.replicates] = outcome.statistics[..., :own]
        paths[first : first + len(outcome.paths)] = outcome.paths[:, :, :own]
        times_below += outcome.below.sum(axis=0)
        by_term.add(first, outcome.by_term)
        refits[first] = outcome.refits
        done += len(outcome.replicates)
    if done != settings.replicates:
        raise RuntimeError("An outcome did not come back for every chunk.")

    def in_order(parts: dict[int, Any]) -> Any:
        return stacks.concatenate([parts[first] for first in sorted(parts)])

    unfished = next((at for at, rule in enumerate(plan.rules) if type(rule) is HarvestRule and not rule), None)
    compared = risks.comparison(
        by_term.total / done, times_below / done, stocks, plan.yardsticks, settings.discard, unfished
    )
    refitted = refit_table(in_order(refits), stocks) if plan.assessors else pd.DataFrame()
    return _Gathered(found, paths, compared[compared["rule"] < own], refitted)


def _of_assessments(plan: Plan, refits: pd.DataFrame) -> list[Notice]:
    """Return what a user should know about the refits."""
    notices = [notice for assessor in plan.assessors.values() for notice in assessor.notices]
    if any(name_for(x, "lag") not in rule and rule._of(x) for rule in plan.own_rules for x in plan.assessors):
        message = (
            "A rule has no lag, so its manager already has the surveys of the year of the quota. ICES assesses a stock "
            "a year earlier, which adds to the risk. For that, give the rule a lag of 1."
        )
        notices.append(Notice("no_lag", message))
    if len(refits) and (failed := refits["failed"].sum()):
        message = (
            f"{failed} of {refits['refits'].sum()} refits failed, also from a second start. In those years the manager "
            "carried the assessment of the year before forward. refits() counts them by rule and stock."
        )
        many = (refits["failed"] > MOST_FAILED * refits["refits"]).any()
        notices.append(Notice("many_refits_failed" if many else "some_refits_failed", message))
    return notices


def _assessment_in_words(plan: Plan) -> str:
    if plan.assessors:
        return "refit"
    return "truth" if plan.shortcut is None else "shortcut"


def _unit(plan: Plan, stock: str) -> str:
    return plan.projector.quantities[name_for(stock, "ssb")].unit


def _beyond_history(plan: Plan, found: np.ndarray) -> list[Notice]:
    notices, rules = [], len(plan.own_rules)
    for (stock, fishery), means in zip(plan.projector.fisheries.items(), found.mean(axis=0), strict=True):
        by_name, unit = dict(zip(STATISTICS, means, strict=True)), _unit(plan, stock)
        of_stock = "" if stock == ONLY_STOCK else f" of {stock}"
        for name, words, most in (
            ("ssb", "spawning stock", fishery.largest_ssb),
            ("yield", "catch", fishery.largest_yield),
        ):
            if name == "ssb" and (count := (by_name[name] > FAR_BEYOND * most).sum()):
                message = (
                    f"Under {count} of {rules} rules the mean {words}{of_stock} is over {FAR_BEYOND} times "
                    f"the most in history, {amount(most, unit)}. Nothing in the model holds it back, as when recruits "
                    "are a random walk. Give it density dependence, or project fewer years."
                )
                notices.append(Notice(UNFAMILIAR, message))
            elif count := (by_name[name] > most).sum():
                message = (
                    f"Under {count} of {rules} rules the mean {words}{of_stock} is above the most that the "
                    f"model knows from history, {amount(most, unit)}. Those results are extrapolations."
                )
                notices.append(Notice("extrapolation", message))
    return notices


def _assumed_limits(plan: Plan) -> list[Notice]:
    notices = []
    for stock, fishery in plan.projector.fisheries.items():
        if fishery.limit_is_assumed and stock not in plan.settings.limits:
            message = (
                "No limit was given, so the risks are against the lowest spawning stock in the fit, "
                f"{amount(fishery.limit, _unit(plan, stock))}. Give Blim as limits, or as --limit in a command."
            )
            notices.append(Notice("limit_assumed", message))
    return notices


def _in_another_unit(plan: Plan) -> list[Notice]:
    """Return a warning for each limit or trigger that is far from the stock of history."""
    notices = []
    for stock, fishery in plan.projector.fisheries.items():
        unit, limit = _unit(plan, stock), plan.limits[stock]
        if stock != ONLY_STOCK:
            if limit > 10 * max(fishery.largest_ssb, fishery.limit):
                message = f"The limit of {stock}, {limit:g} Mt, is far above any stock in history."
                notices.append(Notice(UNFAMILIAR, f"{message} Give it in million tonnes."))
            continue
        stated = [("limit", limit), *((kind, rule.get(kind, 0.0)) for rule in plan.rules for kind in STOCK_SIZES)]
        for name, value in dict.fromkeys(stated):
            if value > 10 * fishery.largest_ssb or 0 < value < min(fishery.largest_ssb / 1000, fishery.limit / 10):
                message = (
                    f"The {name}, {value:g}, is far from the spawning stock of history, which reached "
                    f"{amount(fishery.largest_ssb, unit)}. Give it in that unit."
                )
                notices.append(Notice(UNFAMILIAR, message))
    return notices


def assemble(
    plan: Plan,
    outcomes: Iterable[Outcome],
    *,
    draws: str,
    simulated: bool,
    notices: Sequence[Notice] = (),
    replay: Replay | None = None,
) -> Projection:
    """Return the result of a plan. `draws` says in words where its parameters came from."""
    projector, settings = plan.projector, plan.settings
    found, paths, compared, refits = _gather(plan, outcomes)
    verdicts, notices = (replay.verdicts(), [*replay.notices, *notices]) if replay else ({}, notices)
    labels, axes = plan.quantities, ("quantity", "rule", "year")
    shared = {"rule": np.arange(len(plan.own_rules)), "year": plan.first_year + np.arange(settings.years)}
    with np.errstate(over="ignore", invalid="ignore"):  # a user's own series may be infinite in a closed year
        fan = np.stack([np.quantile(paths[:, index], QUANTILES, axis=0) for index in range(len(labels))], axis=1)
        fan, example = fan.astype(np.float32), paths[0].astype(np.float32)
    rules = [
        {name: name_of_code(value) if is_own_code(value) else value for name, value in rule.items()}
        for rule in plan.own_rules
    ]
    variables = {
        "statistics": (("replicate", "stock", "statistic", "rule"), found),
        "fan": (("quantile", *axes), fan),
        "example": (axes, example),
        "label": ("rule", [str(rule) for rule in plan.own_rules]),
        "title": ("quantity", [label.title for label in labels.values()]),
        "unit": ("quantity", [label.unit for label in labels.values()]),
        "limit": ("stock", list(plan.limits.values())),
        "replay": ("stock", [verdicts.get(stock, UNCHECKED) for stock in plan.limits]),
        "recent_f": ("stock", [fishery.recent_f for fishery in projector.fisheries.values()]),
        "pool_years": ("pool_row", plan.scenarios.years),
        "pools": (("pool_row", "pool_column"), plan.scenarios.values),
    }
    names = {"stock": list(plan.limits), "statistic": list(STATISTICS), "quantity": list(labels)}
    attributes = {
        **settings.model_dump(include={"discard", "seed", "order", "block"}),
        "kept": len(paths),
        "draws": draws,
        "assessment": _assessment_in_words(plan),
        "simulated": int(simulated),
        "rules": json.dumps(rules),
        "options": json.dumps(projector.settings()),
        "warnings": json.dumps(
            [
                *notices,
                *_assumed_limits(plan),
                *_of_assessments(plan, refits),
                *projector.notices,
                *plan.scenarios.notices,
                *_beyond_history(plan, found),
                *_in_another_unit(plan),
            ]
        ),
    }
    coordinates = {**shared, **names, "quantile": list(QUANTILES), "pool_column": list(columns(projector.pools))}
    submodels = frame_to_dataset(projector.submodels().add_prefix("submodel_"), "submodel_row")
    trajectories = {
        name: (("replicate", "rule", "year"), paths[:, index], {"long_name": label.title, "units": label.unit})
        for index, (name, label) in enumerate(labels.items())
    }
    dataset = xr.Dataset(variables, coordinates, attributes).assign(submodels)
    for name, table in (("comparison", compared), ("refits", refits)):
        dataset = dataset.assign(frame_to_dataset(table.add_prefix(f"{name}_"), name))
    return Projection(dataset, xr.Dataset(trajectories, shared))
