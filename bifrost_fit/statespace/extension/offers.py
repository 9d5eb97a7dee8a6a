"""What a built-in model offers to an extension."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.protocol import Series


class Effect(NamedTuple):
    """A place in a model's year where a number can be added on the log scale."""

    meaning: str
    first_year: int
    """It has no bearing on earlier years."""
    ages: tuple[int, ...] = ()
    """If it may differ between ages: these."""


class Observable(NamedTuple):
    """A series as a user's function gets it: one number for a year, or one for each age."""

    meaning: str
    unit: str
    known: np.ndarray
    ages: tuple[int, ...]


def observables(series: Mapping[str, Series], first_year: int) -> dict[str, Observable]:
    """Return a model's series with the ages of each joined. One that is not of the calendar year is left out."""
    found: dict[str, Observable] = {}
    for element, labels in series.items():
        name, age = vectors.split(element)
        if labels.year[0] == first_year:
            ages = (*(found[name].ages if name in found else ()), int(age)) if age else ()
            meaning = f"{name.replace('_', ' ').capitalize()}, by age" if age else labels.title
            found[name] = Observable(meaning, labels.unit, labels.known, ages)
    return found


class Offering:
    """This is the base of the models that can be extended."""

    series: dict[str, Series]
    years: tuple[int, int]

    def _effects(self) -> dict[str, Effect]:
        raise NotImplementedError

    def offers(self) -> pd.DataFrame:
        """Return what `extend` can use: each name with its kind ("effect" or "series"), meaning, unit and ages."""

        def span(ages: tuple[int, ...]) -> str:
            return f"{ages[0]}–{ages[-1]}" if ages else ""

        rows = [(name, "effect", x.meaning, "logarithm", span(x.ages)) for name, x in self._effects().items()]
        for name, series in observables(self.series, self.years[0]).items():
            rows.append((name, "series", series.meaning, series.unit, span(series.ages)))
        return pd.DataFrame(rows, columns=["name", "kind", "meaning", "unit", "ages"])
