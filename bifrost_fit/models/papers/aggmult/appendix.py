"""The estimates that Tjelmeland (1995) prints, as something to project. They need no data, and no fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import parse_options
from bifrost_fit.core.resources import shipped
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import ManagedStock, Replicate
from bifrost_fit.models.common.assessed import F_AGES
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import MAINTENANCE, Conditions, Sea, biology
from bifrost_fit.models.papers.aggmult.groups import (
    AGE,
    GROWING,
    MEASURES,
    RECRUIT_SIZE,
    REFERENCE,
    STOCK,
    STOCKS,
    size_name,
)
from bifrost_fit.models.papers.aggmult.parameters import PARAMETERS
from bifrost_fit.models.papers.aggmult.projection import Constants, State, as_pools
from bifrost_fit.models.papers.aggmult.projector import F_GROUPS, SURVEY_CV, AggmultBase, StandardOption
from bifrost_fit.processes.life.growth import even_scale, plain_size

YEARS = np.arange(1973, 1991)
"""Those with a half value."""
CAPELIN_MATURATION = {"capelin_maturation_slope": 0.6, "capelin_length_at_maturity": 13.8}
SUITABILITIES = {"fish_suitability": 0.0055, "plankton_suitability": 0.45}
PREDATOR_PREY_RATIO = 2.0
"""These come nearest to how the paper's yearly estimates change with the plankton scaling; see aggmult_appendix.py."""
F_MED = 0.46
"""The reference F that the paper quotes. It stands for the recent F."""
FIRST_MORTALITY = np.array([0.6, 0.9, 1.3])
"""Per year, by stock. It shapes the assumed stocks that a projection starts from."""


class AppendixOptions(StandardOption):
    """These are the options of a projection from the paper's appendix."""

    selection_age: float = 4.5
    """The assumed age at which cod are half selected by the fishery. The paper gives no selection."""


@dataclass(frozen=True)
class Appendix:
    """This stands for the estimates in the paper's appendix at one plankton scaling."""

    plankton_scaling: float

    def __post_init__(self) -> None:
        if np.ndim(self.plankton_scaling) or self.plankton_scaling not in (2, 5):
            raise InputError(f"The appendix has no plankton_scaling = {self.plankton_scaling!r}. Give 2 or 5.")

    def stated_projector(self, options: Mapping[str, Any]) -> "AppendixProjector":
        """Return the projector that the simulation engine runs."""
        return AppendixProjector(self.plankton_scaling, options)


def _read(name: str, scaling: float) -> pd.DataFrame:
    table = pd.read_csv(shipped("data", "aggmult", f"{name}.csv"))
    return table[table["plankton_scaling"] == scaling]


def _nearest(values: np.ndarray) -> np.ndarray:
    """Replace each printed 0, which is a missing estimate, by the estimate of the nearest year."""
    held = np.flatnonzero(values)
    return values[held[np.abs(np.arange(len(values))[:, None] - held).argmin(axis=1)]]


class AppendixProjector(AggmultBase):
    """This is the `Projector` of the appendix. Each scenario year is one printed row."""

    years = YEARS
    drawable = np.ones(len(YEARS), bool)
    fisheries = {
        "capelin": ManagedStock("catch", BLIM["capelin"], survey_cv=SURVEY_CV),
        "cod": ManagedStock("f", BLIM["cod"], F_MED, f_ages=F_AGES["cod"]),
    }

    def __init__(self, scaling: float, options: Mapping[str, Any]) -> None:
        self._options = parse_options(AppendixOptions, options, "option of the projection of the appendix")
        if not 1 <= self._options.selection_age <= 10:
            raise InputError(f"selection_age = {self._options.selection_age:g} cannot be used. Give an age, 1 to 10.")
        self._standard = _read("standard", scaling).set_index("stock").loc[list(STOCKS)]
        self._yearly = _read("years", scaling).pivot(index="stock", columns="year").loc[list(STOCKS)]
        self._exponent = self._by_measure("exponent")
        self._exponent[0, 1] = 0.0  # the length of herring is not modelled
        self._values = {row.name: row.start for row in PARAMETERS} | CAPELIN_MATURATION | SUITABILITIES
        self._values["plankton_scaling"] = float(scaling)
        for pair in GROWING:
            self._values[f"{size_name(*pair)}_growth"] = self._rates(self._by_measure("growth"))[pair][0]
            self._values[f"{size_name(*pair)}_exponent"] = self._exponent[pair][0]
        self._world = self._assembled()
        message = (
            f"These are the estimates of Tjelmeland (1995) at plankton scaling {scaling:g}. Its suitabilities are "
            "estimated from its yearly tables. The selection of cod and the first stocks are assumed: discard 20 years."
        )
        self.notices = [Notice("assumption", message), self.capelin_notice]

    def _by_measure(self, kind: str) -> np.ndarray:
        return np.array([self._standard[f"{measure}_{kind}"] for measure in MEASURES])[..., None]

    def _by_year(self, column: str) -> np.ndarray:
        return self._yearly[column][YEARS].to_numpy(copy=True)

    def _rates(self, printed: np.ndarray) -> np.ndarray:
        """Convert the printed growth parameters, P4 and P8, to growth rates at the reference size."""
        return printed * REFERENCE[..., None] ** self._exponent

    def _grown(self, size: np.ndarray, rate: np.ndarray, quarters: int) -> np.ndarray:
        """Return the sizes by measure and stock after some quarters at the feeding level of ungrazed plankton."""
        p = self._values
        plankton = (groups.GRAZES @ groups.PLANKTON)[AGE == 0] * p["plankton_scaling"]
        food = p["other_food"] + p["fish_suitability"] * p["plankton_suitability"] * plankton
        level = food / (food + np.repeat([p["cod_feeding_half"], p["pelagic_feeding_half"]], [1, 2]))
        even = even_scale(size, REFERENCE[..., None], self._exponent) + quarters * rate * (level[:, None] - MAINTENANCE)
        return plain_size(even, REFERENCE[..., None], self._exponent)

    def _conditions(self, *, standard: bool) -> Conditions:
        growth = self._by_measure("growth") * np.ones(len(YEARS))
        size = np.stack([self._by_year(f"recruit_{measure}") for measure in MEASURES])
        size[1, 2] = 0.0  # rounded to nothing, like the weight growth of capelin
        size[:, :2] = [[_nearest(row) for row in rows] for rows in size[:, :2]]
        mortality = self._by_year("mortality")
        if standard:
            size[:] = size.mean(axis=-1, keepdims=True)
            mortality[:] = self._standard[["mortality"]]
        else:
            for measure, stock in ((0, 0), (1, 0), (1, 1), (0, 2)):
                if (printed := self._by_year(f"{MEASURES[measure]}_growth")[stock]).any():
                    growth[measure, stock] = _nearest(printed)
        rate = self._rates(growth)
        return Conditions(rate, self._grown(size, rate, 5), mortality, mortality)

    def _assembled(self) -> Replicate:
        half, recruits = self._by_year("half_value"), self._by_year("recruits")
        usual = jax.tree.map(lambda x: x[..., :1], self._conditions(standard=True))
        number = recruits.mean(axis=1)[STOCK] * np.exp(-FIRST_MORTALITY[STOCK] * AGE)
        if self._options.standard:
            half[:], recruits[:] = self._standard[["half_value"]], recruits.mean(axis=1, keepdims=True)
        pools = as_pools(self._conditions(standard=self._options.standard), half, recruits)

        ages = [RECRUIT_SIZE[..., None], *(self._grown(usual.yearling, usual.growth, 4 * n) for n in range(AGE.max()))]
        size = np.concatenate(ages, axis=-1)[:, STOCK, AGE]
        size[0, groups.HERRING] = groups.length_at(size[1, groups.HERRING], 1)
        table = groups.size_table(size[0, :, 0], PREDATOR_PREY_RATIO)
        b = jax.device_get(jax.jit(biology)(self._values, table, usual.yearling[1, :, 0]))
        selection = groups.IS_COD * (AGE >= 3) / (1 + np.exp(1.5 * (self._options.selection_age - AGE)))
        constants = Constants(b, self._standard[["max_recruits"]].to_numpy(), selection / selection[F_GROUPS].mean())
        cod_ssb = (number * size[1])[groups.IS_COD & (size[0] > self._values["cod_length_at_maturity"])].sum()
        sea, before = jax.tree.map(lambda x: x[..., 0], (Sea(number, b.even(size), b.plankton), usual))
        return Replicate(constants, State(sea, before, np.asarray(cod_ssb)), pools)

    def settings(self) -> dict[str, Any]:
        return self._options.model_dump(mode="json") | {"plankton_scaling": self._values["plankton_scaling"]}

    def submodels(self) -> pd.DataFrame:
        return pd.DataFrame()

    def replicate(self, start: int, draw: tuple[Mapping[str, float], np.random.Generator] | None = None) -> Replicate:
        return self._world
