"""Bifrost's sub-models: the recruitment, weight and maturity of all three stocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.regression import Curve, by_age, slope
from bifrost_fit.models.papers.bifrost.projection import crowding

FIRST_COD_AGE = 3
YOUNG_HERRING = slice(1, 3)
"""The ages that live in the Barents Sea."""
CROWDED = 0.6
"""In the paper, the Mt of cod spawners above which cod grow more slowly."""

Covariate = Literal[
    "capelin_growth.abundance",
    "capelin_recruitment.temperature",
    "capelin_recruitment.herring",
    "capelin_recruitment.young_cod",
    "capelin_recruitment.cannibalism",
    "capelin_recruitment.ssb_exponent",
    "cod_recruitment.ssb_exponent",
    "cod_recruitment.temperature",
    "cod_recruitment.cannibalism",
    "cod_recruitment.mean_weight",
    "cod_recruitment.mean_age",
    "cod_maturity.temperature",
    "cod_maturity.biomass",
    "cod_maturity.weight",
    "cod_weight.ssb",
    "cod_weight.capelin_eaten",
    "herring_weight.abundance",
    "herring_maturity.abundance",
]


class Curves(NamedTuple):
    """These are the fitted curves of the sub-models."""

    capelin: Curve | None
    """None where the fit itself has their recruitment."""
    cod: Curve
    herring: Curve
    cod_weight: Curve
    cod_maturity: Curve
    capelin_sizes: dict[str, Curve]
    """By pool; empty where they do not follow the stock."""
    herring_weight: Curve | None = None
    herring_maturity: Curve | None = None
    """None in the paper's form."""


def on_herring(number: Any) -> list[Any]:
    """Return the covariate of herring growth and maturity: the logarithm of the billions aged 4 and over."""
    return [_log(number[4:].sum(axis=0) + 1e-9)]


def _log(x: Any) -> Any:
    return (jnp if isinstance(x, Array) else np).log(x)


@dataclass(frozen=True)
class CodForm:
    """This says how cod recruit and grow: as in the paper, or with density dependence.

    Its methods take NumPy and JAX arrays alike.
    """

    paper: bool
    endless_crowding: bool = False
    """Whether capelin go on growing more slowly when there are more of them than history ever had."""

    def on_recruits(self, cod: Assessed, temperature: Any) -> list[Any]:
        """Return the covariates of cod recruitment, in the year of spawning."""
        return [temperature, *(cod.spawner_means(FIRST_COD_AGE) if self.paper else [cod.biomass()])]

    def on_weight(self, before: Assessed, eaten: Any) -> list[Any]:
        """Return the covariates of cod weight, from the cod of the year before and the Mt of capelin that they ate."""
        if self.paper:
            return [(CROWDED - before.ssb()).clip(None, 0.0), eaten]
        return [before.ssb(), _log(eaten / (before.biomass() + 1e-12) + 1e-6)]

    def weight(self, linear: Any, residual: Any, usual: Any) -> Any:
        """Return the weight of cod in kg, from the linear predictor and a residual.

        The residual is in kg too. Outside the paper's form, it is the residual of a fish of the `usual` weight.
        """
        return linear + residual if self.paper else np.e**linear * (1 + residual / usual)

    def weight_residual(self, linear: np.ndarray, weight: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Return the residual that gives this weight. This is the inverse of the method `weight`."""
        return weight - linear if self.paper else usual * (weight / np.exp(linear) - 1)

    def submodels(self) -> dict[str, dict[str, Parameter]]:
        """Return the rows of the parameter table for each kind of sub-model."""
        return PAPERS if self.paper else PAPERS | _CROWDED | crowding.SUBMODELS

    def curves(self, curves: Mapping[str, Curve]) -> Curves:
        """Return the `Curves` made of these named curves, with those that are by age stacked."""
        cod, weight = curves["cod_recruitment"], by_age(curves, "cod_weight")
        found = Curves(
            curves.get("capelin_recruitment"),
            cod,
            curves["herring_recruitment"],
            weight,
            by_age(curves, "cod_maturity"),
            crowding.size_curves(curves),
        )
        if self.paper:
            return found
        if self.endless_crowding:
            found = found._replace(capelin_sizes={name: x.falling_on(0) for name, x in found.capelin_sizes.items()})
        herring: Any = {kind: by_age(curves, kind) for kind in ("herring_weight", "herring_maturity")}
        return found._replace(cod=cod.falling_on(1), cod_weight=weight.falling_on(0), **herring)


def _predator(name: str, unit: str, scale: float) -> Parameter:
    return estimated(name, unit, scale / 10, 0, 1000 * scale, scale=scale)


def _half(start: float, lower: float, upper: float) -> Parameter:
    return estimated("half_ssb", "Mt", start, lower, upper)


_EXPONENT = estimated("ssb_exponent", "", 1, 0.2, 5)
PAPERS: dict[str, dict[str, Parameter]] = {
    "capelin_recruitment": {
        "b0": slope("temperature", "1/°C"),
        "half": replace(_half(0.05, 0.001, 10), scale=0.1),
        "exponent": _EXPONENT,
        "c0": _predator("herring", "Mt", 0.5),
        "c0_exponent": estimated("herring_exponent", "", 1.5, 0.5, 5),
        "c1": _predator("young_cod", "Mt/billion", 0.01),
        "c2": _predator("cannibalism", "", 0.05),
    },
    "cod_recruitment": {
        "b0": slope("temperature", "1/°C"),
        "b1": slope("mean_weight", "1/kg"),
        "b2": slope("mean_age", "1/year"),
        "half": _half(0.5, 0.01, 10),
        "exponent": _EXPONENT,
    },
    "herring_recruitment": {"half": _half(2, 0.01, 50)},
    "cod_weight": {"b0": slope("ssb", "kg/Mt"), "b1": slope("capelin_eaten", "kg/Mt")},
    "cod_maturity": {
        "b0": slope("temperature", "1/°C"),
        "b1": slope("biomass", "1/Mt"),
        "b2": slope("weight", "1/kg"),
    },
}
_CROWDED = {
    "cod_recruitment": {
        "b0": slope("temperature", "1/°C"),
        "b1": Parameter("cannibalism", start=-0.1, unit="1/Mt", upper=0, scale=1),  # cannibals add no recruits
        "half": _half(0.2, 0.01, 10),
    },
    "cod_weight": {"b0": slope("ssb", "1/Mt"), "b1": slope("capelin_eaten", "")},
    "herring_weight": {"b0": slope("abundance", "")},
    "herring_maturity": {"b0": slope("abundance", "")},
}
