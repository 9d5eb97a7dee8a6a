"""The extended form of each built-in state-space model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from bifrost_fit.data.own import OwnData
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.assessment.kernel import AssessmentKernel
from bifrost_fit.models.assessment.model import Assessment
from bifrost_fit.models.barents_sea.kernel import SeaKernel
from bifrost_fit.models.barents_sea.model import BarentsSea
from bifrost_fit.models.bifrost_state_space.kernel import StateSpaceKernel
from bifrost_fit.models.bifrost_state_space.model import BifrostStateSpace
from bifrost_fit.models.extended.model import Extended, columns_of
from bifrost_fit.statespace.extension.kernel import Added, ExtendedKernel
from bifrost_fit.statespace.years import Years


@dataclass(frozen=True)
class ExtendedAssessmentKernel(ExtendedKernel, AssessmentKernel):
    """The kernel of an extended `Assessment`."""


@dataclass(frozen=True)
class ExtendedCapelinKernel(ExtendedKernel, StateSpaceKernel):
    """The kernel of an extended `BifrostStateSpace`."""


@dataclass(frozen=True)
class ExtendedSeaKernel(ExtendedKernel, SeaKernel):
    """The kernel of an extended `BarentsSea`."""


class ExtendedAssessment(Extended, Assessment):
    """An `Assessment` with an extension."""

    Kernel = ExtendedAssessmentKernel

    def peeled(self, years: int) -> Self:
        return self._around(self._base.peeled(years))

    def _natural_mortality(self, estimates: Mapping[str, float]) -> np.ndarray:
        return np.asarray(jax.vmap(lambda row: row.own_mortality())(self._prepared(estimates)[1].rows))

    def _with_coming_covariates(self, years: Years, recent_years: int) -> Years:
        count, covariates = len(years.active), dict.fromkeys(self._functions.trace.effects.uses.columns)
        coming = columns_of(self._frame, (self.years[1], self.years[1] + count - 1), self._base.replicate).arrays
        for name, fitted in self.arrays.added.covariates.items():
            given = self.years[1] + np.arange(count, dtype=float) if name == "year" else coming[name]
            values = np.where(np.isnan(given), fitted[self.arrays.active][-recent_years:].mean(axis=0), given)
            values[0] = years.added.covariates[name][0]
            covariates[name] = values
        return years._replace(added=Added(covariates))


class ExtendedCapelin(Extended, BifrostStateSpace):
    """A `BifrostStateSpace` with an extension."""

    Kernel = ExtendedCapelinKernel


class ExtendedSea(Extended, BarentsSea):
    """A `BarentsSea` with an extension."""

    Kernel = ExtendedSeaKernel

    def peeled(self, years: int) -> Self:
        return self._around(self._base.peeled(years))


KINDS: dict[type, type[Extended]] = {
    Assessment: ExtendedAssessment,
    BifrostStateSpace: ExtendedCapelin,
    BarentsSea: ExtendedSea,
}


def without_code(
    base: Any, frame: OwnData, setting: str, table: Sequence[Parameter], residuals: pd.DataFrame, history: pd.DataFrame
) -> Any:
    """Return the model of a saved fit. It labels the stored results, and refuses all that needs the functions."""
    model = KINDS[type(base)](base, frame, None, {})
    model._setting, model.parameters = setting, Parameters(table)
    for name, rows in residuals.groupby("term", sort=False):
        model.cells.setdefault(str(name), Cells(str(name), rows["unit"].iloc[0], {}))
    for name, rows in history.groupby("quantity", sort=False):
        year = rows["year"].to_numpy()
        model.series.setdefault(str(name), Series(str(name), rows["unit"].iloc[0], year, year == year, None))
    return model
