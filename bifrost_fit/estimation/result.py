"""A finished fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bifrost_fit.errors import Notice
from bifrost_fit.estimation.validity import Flags
from bifrost_fit.parameters import Parameter
from bifrost_fit.protocol import Model

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates, their errors, and all that is needed to repeat the fit. Check `converged` and `warnings` first."""

    model: Model
    parameters: tuple[Parameter, ...]
    """The table that the fit started from."""
    flags: Flags
    terms: Mapping[str, float]
    """The negative log-likelihood of each term, and of the priors as "prior" if there are any."""
    max_gradient: float
    inner_residual: float
    warnings: tuple[Notice, ...]
    versions: Mapping[str, str]
    """Of the packages that made the fit."""
    _estimates: pd.DataFrame
    _history: pd.DataFrame
    _residuals: pd.DataFrame
    _hessian: np.ndarray
    _covariance: np.ndarray
    studies: dict[str, "xr.Dataset"] = field(default_factory=dict)
    """Results derived from this fit, by name. They are saved with it, and shown in its report."""

    @property
    def converged(self) -> bool:
        """Whether the gradient is small, the inner solve met its tolerance, and the Hessian is firmly positive."""
        return bool(self.flags.converged)

    @property
    def nll(self) -> float:
        """The negative log-likelihood with all its constants, priors included."""
        return float(sum(self.terms.values()))

    @property
    def aic(self) -> float:
        """2 × (nll without priors + free parameters). A parameter at a bound counts as free."""
        return 2 * (self.nll - self.terms.get("prior", 0.0) + sum(not row.fixed for row in self.parameters))

    @property
    def estimates(self) -> dict[str, float]:
        """The value of every parameter, fixed ones too."""
        return dict(zip(self._estimates["parameter"], self._estimates["estimate"].tolist(), strict=True))

    def summary(self) -> pd.DataFrame:
        """By parameter: estimate, se, the 95% interval (lower, upper), unit and status."""
        return self._estimates.set_index("parameter")

    def history(self) -> pd.DataFrame:
        """The derived series in long form: year, quantity, value, se, unit."""
        return self._history.copy()

    def residuals(self) -> pd.DataFrame:
        """One row for each observation: term, year, group, observed, fitted, unit, residual, log_likelihood."""
        return self._residuals.copy()

    def covariance(self) -> pd.DataFrame:
        """Of the free parameters that no bound holds, in their own units."""
        slope = np.array([row.scale or self.estimates[row.name] for row in self.parameters])
        names = self._estimates["parameter"].tolist()
        kept = self._estimates["parameter"][self._active].tolist()
        return pd.DataFrame(self._covariance * np.outer(slope, slope), names, names).loc[kept, kept]

    @property
    def _active(self) -> np.ndarray:
        return ~self._estimates["status"].isin(["fixed", "at_lower_bound", "at_upper_bound"]).to_numpy()

    @property
    def specification(self) -> dict[str, Any]:
        """The whole specification, with every default written out."""
        keys = ("start", "lower", "upper", "fixed", "prior")
        return {
            "model": self.model.name,
            "data": self.model.data.source,
            "years": list(self.model.years),
            "options": self.model.settings(),
            "parameters": {row.name: {key: getattr(row, key) for key in keys} for row in self.parameters},
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its tables and studies, as netCDF. A failure leaves an earlier file whole."""
        from bifrost_fit.estimation.storage import write_fit

        write_fit(self, path)

    def _headline(self) -> str:
        first, last = self.model.years
        data = ", on simulated data" if self.model.data.simulated else ""
        state = "converged" if self.converged else "NOT CONVERGED, do not use"
        return f"{self.model.name} fit, {first}–{last}{data}: {state}. nll {self.nll:.4f}, AIC {self.aic:.2f}"

    def _free_rows(self) -> pd.DataFrame:
        return self.summary().query("status != 'fixed'")

    def __repr__(self) -> str:
        table = self._free_rows().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([self._headline(), table, *(f"[{code}] {message}" for code, message in self.warnings)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li><code>{escape(code)}</code> {escape(text)}</li>" for code, text in self.warnings)
        table = self._free_rows().to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p><strong>{escape(self._headline())}</strong></p>{table}<ul>{items}</ul>"
