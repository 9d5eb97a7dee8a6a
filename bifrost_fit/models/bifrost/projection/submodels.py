"""Bifrost's sub-models: the recruitment of all three stocks, and the weight and maturity of cod at each age."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.models.common.regression import Curve, by_age, slope

FIRST_COD_AGE = 3
YOUNG_HERRING = slice(1, 3)
"""The ages that live in the Barents Sea."""
CROWDED = 0.6
"""Mt of cod spawners, above which cod grow more slowly."""

Covariate = Literal[
    "capelin_recruitment.temperature",
    "capelin_recruitment.herring",
    "capelin_recruitment.young_cod",
    "capelin_recruitment.cannibalism",
    "capelin_recruitment.ssb_exponent",
    "cod_recruitment.ssb_exponent",
    "cod_recruitment.temperature",
    "cod_recruitment.mean_weight",
    "cod_recruitment.mean_age",
    "cod_maturity.temperature",
    "cod_maturity.biomass",
    "cod_maturity.weight",
    "cod_weight.ssb",
    "cod_weight.capelin_eaten",
]


class Curves(NamedTuple):
    """The fitted sub-models."""

    capelin: Curve
    cod: Curve
    herring: Curve
    cod_weight: Curve
    cod_maturity: Curve


def crowding(ssb: Any) -> Any:
    """0.6 − SSB where that is negative, and else 0."""
    return (CROWDED - ssb).clip(None, 0.0)


def _predator(name: str, unit: str, scale: float) -> Parameter:
    return estimated(name, unit, scale / 10, 0, 1000 * scale, scale=scale)


def _half(start: float, lower: float, upper: float) -> Parameter:
    return estimated("half_ssb", "Mt", start, lower, upper)


_EXPONENT = estimated("ssb_exponent", "", 1, 0.2, 5)
SUBMODELS: dict[str, dict[str, Parameter]] = {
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


def as_curves(curves: Mapping[str, Curve]) -> Curves:
    """Curves by name, with those by age stacked."""
    recruitment = [curves[f"{stock}_recruitment"] for stock in ("capelin", "cod", "herring")]
    return Curves(*recruitment, by_age(curves, "cod_weight"), by_age(curves, "cod_maturity"))  # type: ignore[call-arg]
