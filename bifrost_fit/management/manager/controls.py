"""Harvest rules as numbers, which a compiled projection takes as arguments."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.management.in_force import PREDATOR_CV, SURVEY_CV
from bifrost_fit.management.protocol import ManagedStock
from bifrost_fit.management.rules import AsFished, HarvestRule, Recorded
from bifrost_fit.modelling.distributions import log_sd

_NO_LIMIT = 1e30


class Controls(NamedTuple):
    """A field has the name of its setting. One that says whether something holds is 1 or 0."""

    f: Float[Array, "stock *lane"]
    """The F or the harvest rate. For a stock that is managed by its catch, the share of the maturing stock to take."""
    is_harvest_rate: Float[Array, "stock *lane"]
    trigger: Float[Array, "stock *lane"]
    low_f: Float[Array, "stock *lane"]
    low_ssb: Float[Array, "stock *lane"]
    rise: Float[Array, "stock *lane"]
    """How far `high_f` lies above F."""
    high_from: Float[Array, "stock *lane"]
    high_ssb: Float[Array, "stock *lane"]
    max_decrease: Float[Array, "stock *lane"]
    max_increase: Float[Array, "stock *lane"]
    has_max_change: Float[Array, "stock *lane"]
    floor_f: Float[Array, "stock *lane"]
    lag: Float[Array, "stock *lane"]
    forecast_years: Float[Array, "stock *lane"]
    target: Float[Array, "stock *lane"]
    has_target: Float[Array, "stock *lane"]
    probability: Float[Array, "stock *lane"]
    survey_cv: Float[Array, "stock *lane"]
    predator_cv: Float[Array, "stock *lane"]
    sigma: Float[Array, "stock *lane"]
    """The standard deviation of the logarithm of the assessed stock."""
    caution: Float[Array, "stock *lane"]
    recorded: Float[Array, "stock *lane"]
    hunts: dict[str, Float[Array, "2 *lane"]]
    """For each mammal, its rate and its level."""

    def of_stock(self, index: int) -> "Controls":
        """Return the numbers of one stock."""
        by_stock = {name: values[index] for name, values in self._asdict().items() if name != "hunts"}
        return self._replace(**by_stock)


def _as_numbers(rule: HarvestRule, stock: str, fishery: ManagedStock) -> dict[str, float]:
    given = rule._of(stock)
    if isinstance(rule, AsFished):
        f = 1.0  # each year's effort multiplies it
    elif "relative_f" in given:
        f = given["relative_f"] * fishery.recent_f
    else:
        f = given.get("f", given.get("harvest_rate", 0.0))
    if fishery.surveyed:
        allowed_for = math.hypot(log_sd(fishery.survey_cv), log_sd(given.get("cv", 0.0)))
    else:
        allowed_for = log_sd(given.get("cv", fishery.survey_cv))
    probability = given.get("probability", 0.5)
    return {
        **{kind: given.get(kind, 0.0) for kind in ("trigger", "low_f", "low_ssb", "high_from", "floor_f", "lag")},
        "f": f,
        "is_harvest_rate": "harvest_rate" in given,
        "rise": given.get("high_f", f) - f,
        "high_ssb": given.get("high_ssb", 1.0),
        "max_decrease": given.get("max_decrease", given.get("max_change", 1.0)),
        "max_increase": given.get("max_increase", given.get("max_change", _NO_LIMIT)),
        "has_max_change": any(kind.startswith("max_") for kind in given),
        "forecast_years": given.get("forecast_years", 1.0),
        "target": given.get("target", 0.0),
        "has_target": "target" in given,
        "probability": probability,
        "survey_cv": given.get("survey_cv", SURVEY_CV),
        "predator_cv": given.get("predator_cv", PREDATOR_CV),
        "sigma": log_sd(given.get("cv", 0.0)),
        "caution": math.exp(-allowed_for * NormalDist().inv_cdf(probability)),
        "recorded": isinstance(rule, Recorded),
    }


def controls(
    rules: Sequence[HarvestRule], fisheries: Mapping[str, ManagedStock], hunts: Sequence[str] = ()
) -> Controls:
    """Return the rules as numbers, with one lane for each."""
    numbers = [[_as_numbers(rule, stock, fishery) for rule in rules] for stock, fishery in fisheries.items()]
    fields: dict[str, Any] = {
        name: np.array([[of_rule[name] for of_rule in of_stock] for of_stock in numbers], dtype=float)
        for name in numbers[0][0]
    }
    fields["hunts"] = {
        stock: np.array([(rule.get(f"{stock}_rate", math.nan), rule.get(f"{stock}_level", 1.0)) for rule in rules]).T
        for stock in hunts
    }
    return Controls(**fields)
