"""Stocks that come from an assessment: cod and herring by age and year."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.management.protocol import Manager
from bifrost_fit.models.common.grids import complete, grid, ratio
from bifrost_fit.processes.life.cohorts import baranov_catch

F_AGES = {"cod": "ages 5–10", "herring": "ages 5–14, weighted by numbers"}
"""What a rule's F refers to, in every model."""
REFERENCE_AGES = {"cod": (5, 10), "herring": (5, 14)}
COLUMNS = ("number_billions", "weight_kg", "maturity", "f", "m")
"""Of a stock's table, in the order of `Assessed`."""


class Assessed(NamedTuple):
    """An assessed stock has numbers (billions), weights (kg), mature shares, F and M on 1 January.

    Ages are the first axis of each field; years or harvest rules may follow. The fields are NumPy arrays on the host
    and JAX arrays in a compiled program, and the methods take both alike.
    """

    number: Any
    weight: Any
    maturity: Any
    f: Any
    m: Any

    def biomass(self, ages: slice = slice(None)) -> Any:
        """Return the biomass of these ages, in Mt."""
        return (self.number * self.weight)[ages].sum(axis=0)

    def ssb(self) -> Any:
        """Return the spawning stock biomass, in Mt."""
        return (self.number * self.weight * self.maturity).sum(axis=0)

    def survivors(self, elapsed: Any = 1.0) -> Any:
        """Return the numbers at age that are alive after the share `elapsed` of the year."""
        total = (self.f + self.m) * elapsed
        return self.number * (jnp if isinstance(total, Array) else np).exp(-total)

    def spawner_means(self, first_age: int) -> tuple[Any, Any]:
        """Return the mean weight and the mean age of the mature fish. Both are 0 if there are none."""
        mature = self.number * self.maturity
        count, ages = mature.sum(axis=0) + 1e-300, first_age + np.arange(len(mature))[:, None]
        return self.ssb() / count, (mature * ages).sum(axis=0) / count

    def process_error(self) -> np.ndarray:
        """Return the assessed numbers divided by the survivors of the year before, from the second year on.

        The ratio is 1 for the recruits.
        """
        left = self.survivors()[:, :-1]
        expected = np.vstack([self.number[0, 1:], left[:-2], left[-2:].sum(axis=0)])
        return ratio(self.number[:, 1:], expected, 1.0)


def assessed(
    table: pd.DataFrame, first_age: int, years: np.ndarray, place: str, hint: str = "", fewest_ages: int = 3
) -> tuple[Assessed, np.ndarray]:
    """Read a stock's table in these years, and return the stock and the weights at age in its catch.

    A catch weight that the table lacks is taken to be the weight in the stock.
    """
    oldest = int(table["age"][table["year"].isin(years)].to_numpy().max(initial=first_age + fewest_ages - 1))
    axes = {"age": np.arange(first_age, oldest + 1), "year": years}
    stock = Assessed(*(complete(table, name, axes["age"], years, place, hint) for name in COLUMNS))
    caught = grid(table, table.get("catch_weight_kg", np.nan), axes)
    return stock, np.where(caught > 0, caught, stock.weight)


def reference_f(name: str, stock: Assessed, first_age: int, axis: int | None = None) -> Any:
    """Return the mean F at the ages in `F_AGES`, over all years or, with ``axis=0``, for each year.

    The mean for herring is weighted by numbers, and is 0 where those ages have no fish.
    """
    youngest, oldest = REFERENCE_AGES[name]
    ages = slice(youngest - first_age, oldest + 1 - first_age)
    weights = np.ones_like(stock.f[ages]) if name == "cod" else stock.number[ages]
    return (stock.f[ages] * weights).sum(axis=axis) / (weights.sum(axis=axis) + 1e-300)


@partial(Program, once=True)
def _caught(_: None, stock: Assessed) -> Array:
    return baranov_catch(stock.number, stock.f, stock.m)


def fished_history(name: str, stock: Assessed, catch_weight: np.ndarray, first_age: int) -> dict[str, np.ndarray]:
    """Return a stock's spawning biomass, yield and mean F by year, as columns for a `ReplayData`."""
    catch = (np.asarray(_caught(None, stock)) * catch_weight).sum(axis=0)
    return {
        f"{name}_ssb": stock.ssb(),
        f"{name}_yield": catch,
        f"{name}_effort": reference_f(name, stock, first_age, 0),
    }


def fished(
    name: str, stock: Assessed, catch_of: Callable, weight: Array, recorded_f: Array, manager: Manager, seen: Mapping
) -> tuple[Assessed, dict[str, Array]]:
    """Let the manager set this year's F in a projection, and return the fished stock and its reported quantities.

    `stock.f` holds the selection on the way in, and the year's F at age on the way out.
    """

    def catch_at(f: Array) -> Array:
        return (catch_of(stock.number, f, stock.m) * weight).sum(axis=0)

    found = {f"{name}_ssb": stock.ssb(), f"{name}_biomass": stock.biomass()}
    believed = {key: manager.error(name) * value for key, value in found.items()}
    level = manager.fishing_mortality(name, {**seen, **believed}, lambda level: catch_at(level * stock.f))
    f = jnp.where(manager.recorded, recorded_f, level * stock.f)
    return stock._replace(f=f), found | {f"{name}_yield": catch_at(f)}
