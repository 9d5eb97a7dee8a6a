"""The risks of next year's quota: a spawning stock below its limit, and an F above the best one.

The true stock is the assessed one times a lognormal factor with median 1. Catch and spawners are proportional to that
factor, so each risk is the probability that the factor is below a critical value. No draws are needed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.fitting import Fits, named
from bifrost_fit.analysis.projections.yield_curves import Comparison, by_fit, fisheries_of, yield_curves
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.display import Display, with_decimals
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.progress import shown
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.management.protocol import Outlook
from bifrost_fit.management.rules import MAX_F
from bifrost_fit.modelling.distributions import log_sd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEARCH: dict[str, Any] = {"years": 300, "discard": 30, "draws": None}
"""The runs that find the best F, as in the paper of Tjelmeland and Tretyak."""
SEARCH_F = tuple(step / 40 for step in range(2, 50))
_F = MAX_F * np.linspace(0, 1, 2001) ** 2
_CURVE_POINTS = 201


class _Year(NamedTuple):
    """One fit's year. Amounts are in thousand tonnes."""

    year: int
    best_f: float
    limit_kt: float
    catch_at_best: float
    factors: np.ndarray
    """Rising: the factors on the stock at which each of `quotas` just leaves the limit."""
    quotas: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class QuotaRisks(Comparison):
    """Two risks against the quota, for each fit. Amounts are in thousand tonnes."""

    _cv: float
    _years: Mapping[str, _Year]

    def _quotas(self, one: _Year, ssb_risk: float, f_risk: float) -> tuple[float, float]:
        for_ssb, for_f = np.exp(log_sd(self._cv) * ndtri([ssb_risk, f_risk]))
        return float(np.interp(for_ssb, one.factors, one.quotas)), float(for_f * one.catch_at_best)

    def summary(self, *, ssb_risk: float = 0.1, f_risk: float = 0.5) -> pd.DataFrame:
        """By fit: the largest quota that keeps each risk at its stated level, and the smaller of the two.

        The quota for the spawning stock is 0 where the risk is too high with no catch.
        """
        for name, risk in (("ssb_risk", ssb_risk), ("f_risk", f_risk)):
            if not (isinstance(risk, Real) and 0 < risk < 1):
                raise InputError(f"{name} = {risk!r} cannot be used. Give a probability between 0 and 1, such as 0.1.")
        rows = [(name, *one[:3], *self._quotas(one, ssb_risk, f_risk)) for name, one in self._years.items()]
        table = pd.DataFrame(rows, columns=["fit", "year", "best_f", "limit_kt", "quota_for_ssb_kt", "quota_for_f_kt"])
        return table.assign(quota_kt=table[["quota_for_ssb_kt", "quota_for_f_kt"]].min(axis=1)).set_index("fit")

    def risk_curves(self, *, quotas_kt: Iterable[float] | None = None) -> pd.DataFrame:
        """By fit and quota: `ssb_risk`, of too few spawners on the next 1 January, and `f_risk`, of too high an F."""
        if quotas_kt is None:
            quotas = np.linspace(0, max(max(self._quotas(x, 0.9, 0.99)) for x in self._years.values()), _CURVE_POINTS)
        else:
            quotas = pd.to_numeric(pd.Series(quotas_kt), errors="coerce").to_numpy(dtype=float)
            if not (quotas >= 0).all():
                raise InputError("The quotas cannot be used. Give numbers of 0 or more, in thousand tonnes.")
        parts = []
        for name, one in self._years.items():
            critical = np.array([np.interp(quotas, one.quotas, one.factors), quotas / one.catch_at_best])
            with np.errstate(divide="ignore"):
                risks = ndtr(np.log(critical) / log_sd(self._cv))
            parts.append(pd.DataFrame({"fit": name, "quota_kt": quotas, "ssb_risk": risks[0], "f_risk": risks[1]}))
        return pd.concat(parts, ignore_index=True)

    def plot(self) -> "Figure":
        """Both risks against the quota, with a panel for each fit."""
        from bifrost_fit.plots import several_fits

        return several_fits.quota_risks(self.summary(), self.risk_curves(), self._stock, self._cv, self._simulated)

    def _display(self) -> Display:
        return Display("", self.summary(), {"float_format": with_decimals}, self.warnings)


def _positive(argument: str, value: Any, highest: float, meaning: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= highest):
        raise InputError(f"{argument} = {value!r} cannot be used. Give {meaning} above 0, and up to {highest:g}.")
    return float(value)


def _for_each(argument: str, given: Any, fits: Mapping[str, Fit], highest: float, meaning: str) -> dict[str, float]:
    """One number for all fits, or a dict by their names."""
    values = by_fit(argument, given, fits) if isinstance(given, Mapping | None) else dict.fromkeys(fits, given)
    return {name: _positive(argument, value, highest, meaning) for name, value in values.items()}


@shown()
def quota_risks(
    fits: Fits,
    *,
    stock: str = "cod",
    cv: float = 0.3,
    best_f: float | Mapping[str, float] | None = None,
    limit_kt: float | Mapping[str, float] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
) -> QuotaRisks:
    """For the quota of each fit's last year: the risk of too few spawners a year later, and of an F above the best.

    Parameters
    ----------
    fits
        A fit, a list, or a dict from names to fits.
    cv
        The error of the assessed stock, common to all ages. It is an assumption, and replaces the fit's own errors.
    best_f
        One number, or a dict by fit. By default the F with the highest yield in 100 runs of 300 years, from `seed`.
    limit_kt
        One number, or a dict by fit. By default the model's own limit; for the cod model that is B50.
    options
        The projection options of each fit, by its name.
    """
    fits, cv = named(fits), _positive("cv", cv, 2, "a coefficient of variation")
    best = _for_each("best_f", best_f, fits, MAX_F, "a fishing mortality")
    limits = _for_each("limit_kt", limit_kt, fits, 1e5, "a spawning stock in thousand tonnes")
    options = by_fit("options", options, fits)
    fisheries = fisheries_of(fits, stock, options)
    projectors = {name: projector_of(fit, options.get(name)) for name, fit in fits.items()}
    for name, projector in projectors.items():
        if not hasattr(projector, "outlook"):
            raise InputError(f"{name}: the {fits[name].model.name} model has no one-year outlook. Use the cod model.")

    notices, years = [Notice("assumption", f"The assessed stock is taken to have a CV of {cv:g}.")], {}
    for name, fit in fits.items():
        if name in best:
            own = [*inherited(fit), *projectors[name].notices]
            notices += [Notice(code, f"{name}: {message}") for code, message in own]
        else:
            search = yield_curves(
                {name: fit}, f=SEARCH_F, stock=stock, options={name: options.get(name, {})}, seed=seed, **SEARCH
            )
            best[name] = search.best()["f"].item()
            notices += search.warnings
        limit = limits.get(name, 1000 * fisheries[name][stock].limit)
        if name in limits and limit < 10:
            notices.append(Notice("units", f"{name}: the limit is {limit:g} thousand tonnes. 200 000 t is 200."))
        year, catch, ssb = cast(Outlook, projectors[name]).outlook(stock, np.append(_F, best[name]))
        factors = limit / np.maximum(1000 * ssb[:-1], 1e-100)
        years[name] = _Year(year, best[name], limit, 1000 * catch[-1], factors, 1000 * catch[:-1] * factors)
    simulated = tuple(name for name, fit in fits.items() if fit.model.data.simulated)
    return QuotaRisks(stock, tuple(notices), simulated, cv, years)
