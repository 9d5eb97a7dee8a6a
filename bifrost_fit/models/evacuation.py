"""Bifrost's evacuation model, which has no meal size, fitted to feeding trials in the laboratory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.core.errors import InputError
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.modelling.parameters import Parameter, estimated, sigma
from bifrost_fit.modelling.protocol import Cells, Evaluation, OneTerm, Series, Term, Values
from bifrost_fit.models.common.distributions import CensoredNormal
from bifrost_fit.processes.feeding.digestion import share_left
from bifrost_fit.processes.feeding.evacuation import DOS_SANTOS, HALF_LIVES, Exponents, evacuation_rate

_EXPONENTS = (
    estimated("content_exponent", "", 0.5, 0.05, 2, "ξ: power of stomach content", scale=0.5),
    estimated("weight_exponent", "", 0.3, -1, 2, "δ: power of cod weight", scale=0.5),
    estimated("temperature_coefficient", "1/°C", 0.11, -0.5, 1, "γ: effect of temperature", scale=0.1),
)


class Arrays(NamedTuple):
    """One entry for each trial: a cod that was fed once, and opened some hours later."""

    prey: Float[Array, "prey trial"]
    """1 for the prey that was fed, else 0."""
    weight: Float[Array, " trial"]
    temperature: Float[Array, " trial"]
    meal: Float[Array, " trial"]
    hours: Float[Array, " trial"]
    observed: Float[Array, " trial"]
    """What was left, as a share of the meal."""
    mask: Bool[Array, " trial"]


@dataclass(frozen=True)
class EvacuationKernel(OneTerm):
    """The share left is normal about the evacuation curve. An empty stomach counts as 0 or less."""

    prey: tuple[str, ...]

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        constants = jnp.stack([parameters[f"{prey}_constant"] for prey in self.prey])
        constant = (constants[:, None] * arrays.prey).sum(axis=0)
        exponents = Exponents(*(parameters[row.name] for row in _EXPONENTS))
        left = share_left(arrays.hours, arrays.meal, arrays.weight, arrays.temperature, constant, exponents)
        term = Term(CensoredNormal(left, parameters["sigma"]), arrays.observed, arrays.mask)
        daily = 24 * evacuation_rate(20.0, 1000.0, 5.0, constants[:, None], exponents)
        return Evaluation({"trials": term}, {f"{prey}_rate": daily[row] for row, prey in enumerate(self.prey)})


class Evacuation(TableModel):
    """dS/dt = −ln 2 · S^ξ W^δ e^(γT) / α, with one α for each prey in the table `evacuation_trials`.

    ``Evacuation(data)``. Give its fit to `consumption_from_stomachs` as `evacuation`.
    """

    name = "evacuation"
    needs = ("evacuation_trials",)

    def _checked_years(self, years: Sequence[int] | None) -> tuple[int, int]:
        first, last = self._year_range()
        if years is None:
            return first, last
        if np.shape(years) == (2,) and years[0] == years[1] and years[0] in range(first, last + 1):
            return int(years[0]), int(years[0])
        return super()._checked_years(years)

    def _build(self) -> None:
        table = self.data["evacuation_trials"]
        table = table[table["year"].between(*self.years)]
        if not (table["hours"] > 0).any():
            raise InputError(
                f"{self._place}, table evacuation_trials: no trial lasted any time. Check years and hours."
            )
        prey = tuple(name for name in HALF_LIVES if (table["prey"] == name).any())
        weight, meal = 1000 * table["weight_kg"].to_numpy(), table["meal_g"].to_numpy()
        temperature, hours = table["temperature_c"].to_numpy(), table["hours"].to_numpy()
        fed = np.array([table["prey"] == name for name in prey], dtype=float)
        left = table["left_g"].to_numpy() / meal
        self.arrays = Arrays(*self._padded((fed, weight, temperature, meal, hours, left, np.ones(len(table), bool))))
        self.kernel = EvacuationKernel(prey)

        # Start where the median trial is half done: an empty stomach in the model has no slope to follow.
        starts = Exponents(*(row.start for row in _EXPONENTS))
        start = 2 * np.median((hours * evacuation_rate(meal, weight, temperature, 1.0, starts) / meal)[hours > 0])
        exponents = list(_EXPONENTS)
        for index, column in ((1, "weight_kg"), (2, "temperature_c")):
            if table[column].nunique() == 1:
                exponents[index] = replace(exponents[index], start=DOS_SANTOS[index], fixed=True)
                self._notice(
                    "assumption",
                    f"All trials have the same {column}, so {exponents[index].name} is held at dos Santos's value.",
                )
        constants = (
            Parameter(
                f"{name}_constant", start=float(start), lower=0.0, description=f"α for {name}, in grams and hours"
            )
            for name in prey
        )
        self.parameters = (*constants, *exponents, sigma("sigma", 0.2, "the share of a meal that is left"))
        year, names = self._padded((table["year"].to_numpy(), table["prey"].to_numpy(dtype=str)))
        self.cells = {"trials": Cells("Share of the meal left in the stomach", "", {"year": year, "prey": names})}
        last, known = np.array(self.years[1:]), np.array([True])
        self.series = {
            f"{name}_rate": Series(f"Evacuation of 20 g of {name}: 1 kg cod, 5 °C", "g/day", last, known)
            for name in prey
        }
