"""Bifrost's evacuation model, which has no meal size, fitted to feeding trials in the laboratory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.errors import InputError
from bifrost_fit.likelihoods import CensoredNormal
from bifrost_fit.models.base import TableModel
from bifrost_fit.parameters import Parameter, sigma
from bifrost_fit.processes.digestion import share_left
from bifrost_fit.processes.evacuation import DOS_SANTOS, HALF_LIVES, Exponents, evacuation_rate
from bifrost_fit.protocol import Cells, Evaluation, Explicit, Series, Term, Values

_EXPONENTS = (
    Parameter("content_exponent", "", 0.5, 0.05, 2, scale=0.5, description="ξ: power of stomach content"),
    Parameter("weight_exponent", "", 0.3, -1, 2, scale=0.5, description="δ: power of cod weight"),
    Parameter("temperature_coefficient", "1/°C", 0.11, -0.5, 1, scale=0.1, description="γ: effect of temperature"),
)


class Arrays(NamedTuple):
    """One entry for each trial: a cod that was fed once, and opened some hours later."""

    prey: Float[Array, "prey trial"]
    """1 for the prey that was fed, else 0."""
    weight: Float[Array, " trial"]
    temperature: Float[Array, " trial"]
    meal: Float[Array, " trial"]
    hours: Float[Array, " trial"]
    left: Float[Array, " trial"]
    """As a share of the meal."""
    mask: Bool[Array, " trial"]


@dataclass(frozen=True)
class EvacuationKernel(Explicit):
    """The share left is normal about the evacuation curve. An empty stomach counts as 0 or less."""

    prey: tuple[str, ...]

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        constants = jnp.stack([parameters[f"{prey}_constant"] for prey in self.prey])
        constant = (constants[:, None] * arrays.prey).sum(axis=0)
        exponents = Exponents(*(parameters[row.name] for row in _EXPONENTS))
        left = share_left(arrays.hours, arrays.meal, arrays.weight, arrays.temperature, constant, exponents)
        term = Term(CensoredNormal(left, parameters["sigma"]), arrays.left, arrays.mask)
        daily = 24 * evacuation_rate(20.0, 1000.0, 5.0, constants[:, None], exponents)
        return Evaluation({"trials": term}, {f"{prey}_rate": daily[row] for row, prey in enumerate(self.prey)})

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        return arrays._replace(left=self.evaluate(parameters, arrays).terms["trials"].distribution.sample(key))


class Evacuation(TableModel):
    """dS/dt = −ln 2 · S^ξ W^δ e^(γT) / α, with one α for each prey in the table `evacuation_trials`.

    ``Evacuation(data)``. Give its fit to `consumption_from_stomachs` as `evacuation`.
    """

    name = "evacuation"
    needs = ("evacuation_trials",)

    def _year_range(self) -> tuple[int, int]:
        years = self.data["evacuation_trials"]["year"]
        return int(years.min()), int(years.max())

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
            Parameter(f"{name}_constant", "", float(start), 0.0, description=f"α for {name}, in grams and hours")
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
