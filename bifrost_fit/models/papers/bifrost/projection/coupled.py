"""What the projectors of both forms of Bifrost share: the options, the cod, the herring and their sub-models."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import spans
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import Draw, ManagedStock, Pool, ReplayData
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.assessed import F_AGES, Assessed, fished_history, reference_f
from bifrost_fit.models.common.grids import ratio
from bifrost_fit.models.common.projector import FittedProjector, RecentOptions
from bifrost_fit.models.common.regression import Cases, Regression, fit_submodels
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.models.papers.bifrost.projection.pools import CappedYears
from bifrost_fit.models.papers.bifrost.projection.stock_history import StockPast, Tables
from bifrost_fit.models.papers.bifrost.projection.stocks import Constants
from bifrost_fit.models.papers.bifrost.projection.submodels import FIRST_COD_AGE, CodForm, Covariate, Curves

HERRING_YEARS = 10
"""Herring keep the mean M and selection of this many last years; in the paper's form, the weights and maturity too."""
_FIRST_AGES = {"cod": FIRST_COD_AGE, "herring": 0}


class ProjectionOptions(RecentOptions):
    """These are the options of Bifrost's projection."""

    without: tuple[Covariate, ...] = ()
    """Covariates to switch off."""
    capped_years: CappedYears = "drop"


class CoupledProjector(FittedProjector):
    """This base class projects the cod and the herring, and a subclass adds the capelin.

    Advice needs no sub-models, so they are fitted on first use.
    """

    _own_pools: Mapping[str, Pool]
    _options_kind: type[ProjectionOptions] = ProjectionOptions

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], young_weights: tuple[float, ...] | None) -> None:
        super().__init__(fitted, self._options_kind, options, slice(None), 3)
        self._young_weights, self._form = young_weights, CodForm(self._options.paper)

    def _past_at(self, draw: Draw) -> StockPast:
        """Return history at the estimates, or at a draw."""
        raise NotImplementedError

    def _capelin(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        """Return the capelin's fishery, and their columns of a `ReplayData`."""
        raise NotImplementedError

    @cached_property
    def _tables(self) -> Tables:
        return Tables.of(self._fitted.data, self._calendar, self._young_weights)

    @cached_property
    def _past(self) -> Any:
        return self._past_at(None)

    def _cases(self, past: StockPast) -> dict[str, Cases]:
        plain = self._form.paper or crowding.SWITCH in self._options.without
        return past.cases() | ({} if plain else past.size_cases())

    @cached_property
    def _regressions(self) -> dict[str, Regression]:  # type: ignore[override]
        unit = "kg" if self._form.paper else "log kg"
        return fit_submodels(self._cases(self._past), self._form.submodels(), self._options.without, unit)

    @cached_property
    def _best(self) -> tuple[Curves, dict[str, np.ndarray]]:
        """Return the sub-models at the estimates, and their residuals."""
        curves = self._form.curves(self._curves())
        return curves, self._past.residuals(curves)

    @cached_property
    def _assessed(self) -> dict[str, np.ndarray]:
        """Return the cod and herring columns of a `ReplayData`, with one more year at their start."""
        tables = self._tables
        found = {"cod_biomass": tables.cod.stock.biomass()}
        found |= fished_history("cod", tables.cod.stock, tables.cod_catch_weight, FIRST_COD_AGE)
        return found | fished_history("herring", tables.herring, tables.herring_catch_weight, 0)

    @property
    def pools(self) -> dict[str, Pool]:
        return dict(sorted({**self._tables.pool_labels(), **self._own_pools}.items(), key=lambda x: x[1].recorded))

    def _mean_f(self, name: str, years: Any) -> float:
        stock = self._tables.cod.stock if name == "cod" else self._tables.herring
        if not (f := reference_f(name, Assessed(*(field[:, years] for field in stock)), _FIRST_AGES[name])) > 0:
            raise InputError(
                f"No {name} aged 5 or more were fished in {spans(self._calendar[years])}, so there is no selection "
                "to project. Choose other recent_years, or fit other years."
            )
        return float(f)

    @property
    def fisheries(self) -> dict[str, ManagedStock]:
        found = {"capelin": self._capelin()[0]}
        for name in _FIRST_AGES:
            ssb, catch = (float(self._assessed[f"{name}_{x}"].max()) for x in ("ssb", "yield"))
            found[name] = ManagedStock(
                "f",
                BLIM[name],
                recent_f=self._mean_f(name, self._recent),
                largest_ssb=ssb,
                largest_yield=catch,
                f_ages=F_AGES[name],
                takes_quotas=True,
            )
        return found

    def replay_data(self) -> ReplayData:
        """Return the history for the replay check."""
        columns = self._capelin()[1] | {name: values[1:] for name, values in self._assessed.items()}
        fished: Any = self._with_mean_selection(self.years + 1)
        return ReplayData(fished, pd.DataFrame(columns, self.years + 1))

    def _catches_in(self, year: int) -> dict[str, float]:
        """Return the catches of cod and herring in a year of the fit, which a limit on change starts from."""
        return {name: float(self._assessed[f"{name}_yield"][year - self._calendar[0]]) for name in _FIRST_AGES}

    def _constants(self, parameters: Mapping[str, float], curves: Curves) -> Constants:
        tables, recent, last = self._tables, self._recent, slice(-HERRING_YEARS, None)
        cod, herring = tables.cod.stock, tables.herring

        def mean(values: np.ndarray, years: Any) -> np.ndarray:
            return values[:, years].mean(axis=1, keepdims=True)

        selection = ratio(mean(herring.f * herring.number, last), mean(herring.number, last), 0.0)
        usual = Assessed(*(mean(field, last) for field in herring))
        values: Any = {name: np.asarray(value) for name, value in parameters.items()}
        return Constants(
            values,
            curves,
            mean(cod.f, recent) / self._mean_f("cod", recent),
            mean(tables.cod_catch_weight / cod.weight, recent),
            tables.usual_cod(),
            cod.weight.min(axis=1, keepdims=True) / 2,
            usual._replace(number=None, f=selection / self._mean_f("herring", last)),
            ratio(mean(tables.herring_catch_weight, last), usual.weight, 1.0),
            tables.long_herring.number[0].max(),
        )

    def _drawn(self, draw: Draw) -> tuple[Any, Constants, dict[str, np.ndarray]]:
        """Return the history, the constants and the pools of a replicate."""
        past, (curves, residuals) = self._past, self._best
        if draw is not None:
            past = self._past_at(draw)
            curves = self._form.curves(self._redrawn(self._cases(past), draw[1]))
            residuals = self._recentred(past.residuals(curves), residuals)
        return past, self._constants(draw[0] if draw else self._fitted.estimates, curves), past.pools(curves, residuals)
