"""What the engine returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.validity import Flags
from bifrost_fit.modelling.parameters import Parameters
from bifrost_fit.modelling.protocol import Model, is_plain


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """This holds the estimates of a fit and their errors. It never changes.

    Members with an underscore are for studies, and not for users.
    """

    model: Model
    parameters: Parameters
    """This is the parameter table that the fit started from."""
    flags: Flags
    terms: Mapping[str, float]
    """This is the negative log-likelihood of each term, with entries for any "states", "random_effects" and "prior"."""
    max_gradient: float
    inner_residual: float
    warnings: tuple[Notice, ...]
    versions: Mapping[str, str]
    """These are the versions of the packages that made the fit."""
    _estimates: pd.DataFrame
    _history: pd.DataFrame
    _residuals: pd.DataFrame
    _hessian: np.ndarray
    _covariance: np.ndarray
    _states: np.ndarray | None = None
    """These are the most likely states, by year, if the model has any."""
    _effects: pd.DataFrame | None = None

    @property
    def converged(self) -> bool:
        """Return whether the gradient is small, the inner solve succeeded, and the Hessian is firmly positive."""
        return bool(self.flags.converged)

    @property
    def nll(self) -> float:
        """Return the negative log-likelihood with all its constants, priors included."""
        return float(sum(self.terms.values()))

    @property
    def aic(self) -> float:
        """Return the AIC, 2 × (nll without priors + free parameters). A parameter at a bound counts as free."""
        return 2 * (self.nll - self.terms.get("prior", 0.0) + sum(not row.fixed for row in self.parameters))

    @property
    def estimates(self) -> dict[str, float]:
        """Return the value of every parameter by name, including the fixed ones."""
        return dict(zip(self._estimates["parameter"], self._estimates["estimate"].tolist(), strict=True))

    def summary(self) -> pd.DataFrame:
        """Return a row for each parameter, with its estimate, se, 95% interval (lower, upper), unit and status."""
        return self._estimates.set_index("parameter")

    def history(self) -> pd.DataFrame:
        """Return the derived series in long form: year, quantity, value, se, unit, and 95% interval (lower, upper)."""
        return self._with_rows_named(self._history)

    def residuals(self) -> pd.DataFrame:
        """Return a row for each observation: term, year, group, observed, fitted, unit, residual, log_likelihood."""
        return self._with_rows_named(self._residuals)

    def _with_rows_named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a copy of a table for the user. A plain table has rows where other data have years."""
        return table.rename(columns={"year": "row"} if is_plain(self.model) else {}).copy()

    def random_effects(self) -> pd.DataFrame:
        """Return a row for each random effect, indexed like ``u[3]``: its estimate, se and 95% interval (lower, upper).

        The columns parameter and label hold the two parts of that name.
        """
        if self._effects is None:
            where = " Its yearly states are in history()." if self._states is not None else ""
            raise InputError(f"This model has no Parameter with random=True.{where}")
        table = self._effects
        names = (table["parameter"] + "[" + table["label"] + "]").where(table["label"] != "", table["parameter"])
        return table.set_index(names.rename("effect"))

    def covariance(self) -> pd.DataFrame:
        """Return the covariance of the free parameters that no bound holds, in their own units."""
        slope = np.array([row.scale or self.estimates[row.name] for row in self.parameters])
        names = self._estimates["parameter"].tolist()
        kept = self._estimates["parameter"][self._active].tolist()
        return pd.DataFrame(self._covariance * np.outer(slope, slope), names, names).loc[kept, kept]

    @property
    def _values(self) -> np.ndarray:
        """Return the estimates in the order of the parameter table."""
        return np.array(self._estimates["estimate"])

    @property
    def _active(self) -> np.ndarray:
        return ~self._estimates["status"].isin(["fixed", "at_lower_bound", "at_upper_bound"]).to_numpy()

    @property
    def specification(self) -> dict[str, Any]:
        """Return the whole specification, with every default written out."""
        keys = ("start", "lower", "upper", "fixed", "prior")
        return {
            "model": self.model.name,
            "data": self.model.data.source,
            "years": list(self.model.years),
            "options": self.model.settings(),
            "parameters": {row.name: {key: getattr(row, key) for key in keys} for row in self.parameters},
        }
