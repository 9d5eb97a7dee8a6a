"""From the outcomes of chunks to a labelled result."""

import json
import logging
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from bifrost_fit.core.display import amount
from bifrost_fit.core.errors import UNFAMILIAR, Notice
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.management.chunks import Outcome, Plan
from bifrost_fit.management.pools import columns
from bifrost_fit.management.replay import Replay
from bifrost_fit.management.result import UNCHECKED, Projection
from bifrost_fit.management.statistics import STATISTICS
from bifrost_fit.storage.frames import frame_to_dataset

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FAR_BEYOND = 100
log = logging.getLogger("bifrost_fit")


def _gather(plan: Plan, outcomes: Iterable[Outcome]) -> tuple[np.ndarray, np.ndarray]:
    settings, rules = plan.settings, len(plan.rules)
    found = np.full((settings.replicates, len(plan.limits), len(STATISTICS), rules), np.nan)
    paths = np.empty((min(settings.keep, settings.replicates), len(plan.projector.quantities), rules, settings.years))
    done = 0
    for outcome in outcomes:
        first, before = outcome.replicates.start, done
        found[outcome.replicates], paths[first : first + len(outcome.paths)] = outcome.statistics, outcome.paths
        done += len(outcome.replicates)
        if 4 * done // settings.replicates > 4 * before // settings.replicates:
            log.info("Projected %d of %d replicates", done, settings.replicates)
    if np.isnan(found).any():
        raise RuntimeError("An outcome did not come back for every chunk.")
    return found, paths


def _unit(plan: Plan, stock: str) -> str:
    return plan.projector.quantities[name_for(stock, "ssb")].unit


def _beyond_history(plan: Plan, found: np.ndarray) -> list[Notice]:
    notices = []
    for (stock, fishery), means in zip(plan.projector.fisheries.items(), found.mean(axis=0), strict=True):
        by_name, unit = dict(zip(STATISTICS, means, strict=True)), _unit(plan, stock)
        of_stock = "" if stock == ONLY_STOCK else f" of {stock}"
        for name, words, most in (
            ("ssb", "spawning stock", fishery.largest_ssb),
            ("yield", "catch", fishery.largest_yield),
        ):
            if name == "ssb" and (count := (by_name[name] > FAR_BEYOND * most).sum()):
                message = (
                    f"Under {count} of {len(plan.rules)} rules the mean {words}{of_stock} is over {FAR_BEYOND} times "
                    f"the most in history, {amount(most, unit)}. Nothing in the model holds it back, as when recruits "
                    "are a random walk. Give it density dependence, or project fewer years."
                )
                notices.append(Notice(UNFAMILIAR, message))
            elif count := (by_name[name] > most).sum():
                message = (
                    f"Under {count} of {len(plan.rules)} rules the mean {words}{of_stock} is above the most that the "
                    f"model knows from history, {amount(most, unit)}. Those results are extrapolations."
                )
                notices.append(Notice("extrapolation", message))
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
        stated = [("limit", limit), *(("trigger", rule.get("trigger", 0.0)) for rule in plan.rules)]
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
    found, paths = _gather(plan, outcomes)
    verdicts, notices = (replay.verdicts(), [*replay.notices, *notices]) if replay else ({}, notices)
    labels, axes = projector.quantities, ("quantity", "rule", "year")
    shared = {"rule": np.arange(len(plan.rules)), "year": plan.first_year + np.arange(settings.years)}
    with np.errstate(over="ignore", invalid="ignore"):  # a user's own series may be infinite in a closed year
        fan = np.stack([np.quantile(paths[:, index], QUANTILES, axis=0) for index in range(len(labels))], axis=1)
        fan, example = fan.astype(np.float32), paths[0].astype(np.float32)
    rules = [
        {name: getattr(value, "__name__", "function") if callable(value) else value for name, value in rule.items()}
        for rule in plan.rules
    ]
    variables = {
        "statistics": (("replicate", "stock", "statistic", "rule"), found),
        "fan": (("quantile", *axes), fan),
        "example": (axes, example),
        "label": ("rule", [str(rule) for rule in plan.rules]),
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
        "simulated": int(simulated),
        "rules": json.dumps(rules),
        "options": json.dumps(projector.settings()),
        "warnings": json.dumps(
            [
                *notices,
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
    return Projection(dataset, xr.Dataset(trajectories, shared))
