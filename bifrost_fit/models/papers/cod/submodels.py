"""What the cod projection fits to the assessed history: recruitment, and the weights and maturity at each age."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.regression import SLOTS, Cases, Curve, by_age, cases, slope
from bifrost_fit.models.papers.cod.kernel import FIRST_AGE
from bifrost_fit.models.papers.cod.projection import BY_AGE, Curves, abundance, covariates

RECRUITMENT = "cod_recruitment"
Covariate = Literal[
    "cod_recruitment.cannibalism",
    "cod_recruitment.temperature",
    "cod_recruitment.mean_age",
    "cod_weight.abundance",
    "cod_catch_weight.abundance",
    "cod_maturity.abundance",
]
SUBMODELS = {
    RECRUITMENT: {
        "b0": Parameter("cannibalism", start=-0.1, unit="1/Mt", upper=0, scale=1),  # cannibals add no recruits
        "b1": slope("temperature", "1/°C"),
        "b2": slope("mean_age", "1/year"),
        "half": estimated("half_ssb", "Mt", 0.25, 0.01, 10),
    },
    "cod_weight": {"b0": slope("abundance", "kg/billion")},
    "cod_catch_weight": {"b0": slope("abundance", "kg/billion")},
    "cod_maturity": {"b0": slope("abundance", "1/billion")},
}


class Past(NamedTuple):
    """The past holds all the assessed years, the last included."""

    stock: Assessed
    catch_weight: np.ndarray
    temperature: np.ndarray
    known: np.ndarray
    """The year classes that the assessment has seen at age 3."""
    usable: np.ndarray
    """Those of them whose year of spawning has a temperature."""
    paper: bool

    def year_classes(self) -> np.ndarray:
        """Return the number at age 3, by the year of spawning. Only those that are `known` mean anything."""
        return np.roll(self.stock.number[0], -FIRST_AGE)

    def _by_age(self) -> dict[str, np.ndarray]:
        return dict(zip(BY_AGE, (self.stock.weight, self.catch_weight, self.stock.maturity), strict=True))

    def unexplained(self, curves: Curves) -> dict[str, np.ndarray]:
        """Return the pools of residuals in weights and maturity: what abundance does not explain.

        The paper draws none, so in its form they are 0.
        """
        crowd = [abundance(self.stock.number)]
        found = {kind: rows - getattr(curves, kind).linear(crowd) for kind, rows in self._by_age().items()}
        return {f"cod_{kind}_residual": (not self.paper) * rows for kind, rows in found.items()}

    def cases(self) -> dict[str, Cases]:
        """Return the data of each sub-model. Those by age have names such as cod_weight_3."""
        stock, crowd = self.stock, [abundance(self.stock.number)]
        fished = np.arange(len(self.known)) < len(self.known) - 1
        found = {
            RECRUITMENT: cases(
                self.year_classes(), self.usable, covariates(stock, self.temperature, self.paper), stock.ssb()
            )
        }
        for kind, rows in self._by_age().items():
            found |= {f"cod_{kind}_{age}": cases(row, fished, crowd) for age, row in enumerate(rows, FIRST_AGE)}
        return found

    def expected(self, curve: Curve) -> np.ndarray:
        """Return the median year class of each year of spawning."""
        return curve.recruits(self.stock.ssb(), covariates(self.stock, self.temperature, self.paper))

    def residuals(self, curve: Curve) -> np.ndarray:
        """Return the log residuals of recruitment. They are 0 for the year classes that are not known."""
        expected = self.expected(curve)
        known = self.known & (expected > 0)
        return np.log(np.where(known, self.year_classes(), 1.0) / np.where(known, expected, 1.0))


def as_curves(curves: Mapping[str, Curve], paper: bool) -> Curves:
    """Collect the named curves into `Curves`, stacking those by age.

    Except in the paper's form, cannibalism goes on acting above its fitted range.
    """
    recruitment = curves[RECRUITMENT] if paper else curves[RECRUITMENT].falling_on(0)
    return Curves(recruitment, *(by_age(curves, f"cod_{kind}") for kind in BY_AGE))


def b50(curve: Curve, paper: bool) -> float:
    """Return the spawning stock that gives half of the most recruits. In the paper's form that is the half value."""
    if paper:
        return float(curve.values[SLOTS.index("half")])
    ssb = np.linspace(0, curve.largest_ssb, 2001)
    recruits = np.maximum.accumulate(curve.recruits(ssb, [ssb]))
    return float(np.interp(recruits[-1] / 2, recruits, ssb))
