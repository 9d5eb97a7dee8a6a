"""The evacuation model in use: its parameters, their doubt, and the consumption that it gives each cod."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.processes.feeding.evacuation import DOS_SANTOS, HALF_LIVES, Exponents, evacuation_rate

if TYPE_CHECKING:
    from bifrost_fit.estimation.record import Estimate

PREY = ("capelin", "cod", "other")
_EXPONENTS = ("content_exponent", "weight_exponent", "temperature_coefficient")
_LIKE_CAPELIN = ("cod", "polar_cod")


@dataclass(frozen=True)
class Rates:
    """These are the parameters of an evacuation model. `point` holds ξ, δ, γ, β, and then log α for each of `prey`."""

    prey: tuple[str, ...]
    point: np.ndarray
    root: np.ndarray
    """A square root of the covariance of `point`."""
    meal_factor: float = 1.0

    @classmethod
    def dos_santos(cls, meal_factor: float, cv: float) -> "Rates":
        """Return the published model. Its constants have independent lognormal errors, and its exponents none."""
        point = np.array([*DOS_SANTOS, *np.log(list(HALF_LIVES.values()))])
        return cls(tuple(HALF_LIVES), point, np.diag([0.0] * 4 + [cv] * len(HALF_LIVES)), meal_factor)

    @classmethod
    def fitted(cls, fit: "Estimate") -> "Rates":
        """Return the model of a laboratory fit, with the errors of its estimates."""
        if fit.model.name != "evacuation":
            raise InputError(f"evacuation is a fit of the {fit.model.name} model. Give fit(Evacuation(data)).")
        if not fit.converged:
            raise InputError(
                f"{fit.model.data._place}, table evacuation_trials: the evacuation model has not "
                f"converged. {fit.warnings[0].message} Fit Evacuation(data) by itself, and give that as evacuation."
            )
        prey = tuple(name for name in HALF_LIVES if f"{name}_constant" in fit.estimates)
        names = [*_EXPONENTS, "no meal size", *(f"{name}_constant" for name in prey)]
        values = np.array([fit.estimates.get(name, 0.0) for name in names])
        slope = np.concatenate([np.ones(4), 1 / values[4:]])
        covariance = fit.covariance().reindex(index=names, columns=names, fill_value=0.0).to_numpy()
        spread, axes = np.linalg.eigh(covariance * np.outer(slope, slope))
        root = axes * np.sqrt(spread.clip(0)) @ axes.T
        root[np.diag(covariance) == 0] = 0.0
        return cls(prey, np.concatenate([values[:4], np.log(values[4:])]), root)

    def drawn(self, random: np.random.Generator) -> "Rates":
        """Return the model with its parameters drawn from their errors, for one replicate."""
        point = self.point + self.root @ random.standard_normal(len(self.point))
        return Rates(self.prey, point, self.root, self.meal_factor)

    @property
    def exponents(self) -> Exponents:
        """Return ξ, δ, γ and β, which all prey share."""
        return Exponents(*self.point[:4].tolist())

    def constant(self, prey: str) -> float:
        """Return the evacuation constant α of a prey.

        Without one of their own, cod and polar cod take that of capelin, and other prey the mean of those known.
        """
        known = dict(zip(self.prey, np.exp(self.point[4:]).tolist(), strict=True))
        stand_in = known.get("capelin") if prey in _LIKE_CAPELIN else None
        return known.get(prey) or stand_in or float(np.mean(list(known.values())))

    def daily(
        self, contents: Mapping[str, np.ndarray], counted: np.ndarray, weight: np.ndarray, temperature: np.ndarray
    ) -> np.ndarray:
        """Return the grams a day that each cod eats of each of `PREY`.

        `counted` is the share of a cod's capelin that counts. Capelin that do not count still fill the stomach, and so
        set the pace of its evacuation.
        """
        whole = sum(contents.values(), np.zeros(len(weight)))
        meal = self.meal_factor * np.where(whole > 0, whole, 1.0)
        daily = np.zeros((len(PREY), len(weight)))
        for prey, content in contents.items():
            held = np.flatnonzero(content)
            rate = evacuation_rate(
                content[held], weight[held], temperature[held], self.constant(prey), self.exponents, meal[held]
            )
            daily[PREY.index(prey if prey in PREY else "other"), held] += 24 * rate
        daily[0] *= counted
        return daily
