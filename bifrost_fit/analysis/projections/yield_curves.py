"""One grid of F through several fits, of the same model or of different ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.fitting import Fits, named
from bifrost_fit.analysis.projections.simulating import simulate
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.display import Display, Shown, amount, with_decimals
from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.core.progress import shown
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.protocol import ManagedStock
from bifrost_fit.management.result import STUDY, Projection
from bifrost_fit.management.rules import HarvestRule, check_rule, recent_rule, split_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_F = tuple(step / 20 for step in range(1, 25))
NEARLY = 0.95
_FLAT = 3.0  # a curve is flat if F can change by this factor and still give nearly the highest yield
_COLUMNS = ("yield", "yield_se", "ssb", "ssb_se", "risk", "risk_se")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """What results over several fits share. Each shows one row for each fit, and its warnings."""

    _stock: str
    warnings: tuple[Notice, ...]
    _simulated: tuple[str, ...]
    """The fits that were made on simulated data."""


@dataclass(frozen=True, eq=False, repr=False)
class YieldCurves(Comparison):
    """The long-term yield of one stock against its F, for each fit."""

    projections: Mapping[str, Projection]
    """The whole result of each fit, by its name."""
    _fisheries: Mapping[str, ManagedStock]

    @property
    def _unit(self) -> str:
        return next(iter(self.projections.values()))._unit

    def summary(self) -> pd.DataFrame:
        """One row for each fit and F: the mean yield and spawning stock and the risk, with Monte Carlo errors."""
        parts = []
        for name, projection in self.projections.items():
            rows = projection.summary().query("stock == @self._stock").rename(columns={name_for(self._stock, "f"): "f"})
            parts.append(rows[["f", *_COLUMNS]].assign(fit=name, f_ages=self._fisheries[name].f_ages or "not stated"))
        return pd.concat(parts, ignore_index=True)[["fit", "f", "f_ages", *_COLUMNS]]

    def best(self) -> pd.DataFrame:
        """By fit: the row with the highest yield.

        `f_lower` and `f_upper` are the least and greatest F of the grid that give 95% of that yield. `f_by_sequence`
        and its deviation describe the best F of each random sequence.
        """
        summary = self.summary()
        rows = summary.loc[summary.groupby("fit", sort=False)["yield"].idxmax()].set_index("fit")
        good = summary[summary["yield"] >= NEARLY * summary["fit"].map(rows["yield"])].groupby("fit")["f"]
        rows = rows.assign(f_lower=good.min(), f_upper=good.max())
        each = [x.best_by_replicate(self._stock)[name_for(self._stock, "f")] for x in self.projections.values()]
        return rows.assign(f_by_sequence=[f.mean() for f in each], f_by_sequence_sd=[f.std() for f in each])

    def plot(self) -> "Figure":
        """Yield against each fit's own F, and against the spawning stock, which does not depend on how F is defined."""
        from bifrost_fit.plots import several_fits

        failing = [name for name, runs in self.projections.items() if "failed" in runs._verdicts()]
        return several_fits.yield_curves(self.summary(), self.best(), self._stock, self._simulated, failing, self._unit)

    def _display(self) -> Display:
        return Display("", self.best(), {"float_format": with_decimals}, self.warnings)


def by_fit(argument: str, given: Any, names: Iterable[str]) -> dict[str, Any]:
    """An argument that is a dict by the names of the fits."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} = {given!r} cannot be used. Give a dict by the names of the fits.")
    for name in (given or {}).keys() - set(names):
        raise InputError(f"{argument}: {unknown_name('fit', name, names)}")
    return dict(given or {})


def fisheries_of(
    fits: Mapping[str, Fit], stock: str, options: Mapping[str, Any]
) -> dict[str, Mapping[str, ManagedStock]]:
    """The fisheries of each fit. All must fish `stock` by its F."""
    found = {}
    for name, fit in fits.items():
        try:
            found[name] = projector_of(fit, options.get(name)).fisheries
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if stock not in found[name]:
            raise InputError(f"{name}: {unknown_name('stock', stock, found[name])}")
        if found[name][stock].control != "f":
            raise InputError(f"{name}: {stock} is managed by its catch, not by F. Use simulate with {stock}_target.")
    return found


def _rules(
    stock: str, f: Iterable[float], rule: HarvestRule, fisheries: Mapping[str, ManagedStock]
) -> list[HarvestRule]:
    """The grid. Another stock is fished as `rule` says, or else as of late."""
    stated = {stock, *(split_name(name)[0] for name in rule)}
    settings = dict(recent_rule({name: fishery for name, fishery in fisheries.items() if name not in stated}))
    settings |= {name: value for name, value in rule.items() if split_name(name)[0] in fisheries}
    rules = HarvestRule.grid(**settings, **{name_for(stock, "f"): f})
    check_rule(rules[0], fisheries)
    return sorted(rules, key=lambda one: one[name_for(stock, "f")])


def _aside(fit: Fit, rules: list[HarvestRule], **settings: Any) -> Projection:
    """A projection that does not take the place of the fit's own."""
    own = fit.studies.get(STUDY)
    result = simulate(fit, rules, **settings)
    if own is None:
        del fit.studies[STUDY]
    else:
        fit.studies[STUDY] = own
    return result


def _notices(curves: YieldCurves) -> list[Notice]:
    notices, ages = [], curves.best()["f_ages"]
    if ages.nunique() > 1:
        meanings = "; ".join(f"{name}: {words}" for name, words in ages.items())
        message = f"F does not mean the same in all fits ({meanings}). Compare them by the spawning stock."
        notices.append(Notice("f_differs", message))
    if len(units := {runs._unit for runs in curves.projections.values()}) > 1:
        notices.append(Notice("units", f"The fits have different units: {', '.join(sorted(units))}. Give them one."))
    grid = curves.summary()["f"]
    for name, best in zip(curves.projections, curves.best().to_dict("records"), strict=True):
        f, lower, upper, largest = best["f"], best["f_lower"], best["f_upper"], curves._fisheries[name].largest_ssb
        own = {
            "best_at_edge": f in (grid.min(), grid.max()) and f"The best F, {f:g}, is at the end of the grid. Widen f.",
            "flat_yield": upper >= _FLAT * lower
            and f"F from {lower:g} to {upper:g} gives {NEARLY:.0%} of the highest yield, so the best F says little.",
            "best_extrapolated": best["ssb"] > largest
            and f"The best F leaves {amount(best['ssb'], curves._unit)} of spawners, "
            f"where the fit has at most {amount(largest)}.",
        }
        found = [*((code, text) for code, text in own.items() if text), *curves.projections[name].warnings]
        notices += [Notice(code, f"{name}: {text}") for code, text in found]
    return notices


@shown()
def yield_curves(
    fits: Fits,
    *,
    f: Iterable[float] = DEFAULT_F,
    stock: str = "cod",
    rule: HarvestRule | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> YieldCurves:
    """Project each fit under the same grid of F for one stock. ``yield_curves(fits).plot()`` draws them together.

    Each model keeps its own meaning of F, which the result states. The fits and their studies do not change.

    Parameters
    ----------
    fits
        A list, or a dict from names to fits.
    f
        By default 0.05 to 1.2, in steps of 0.05.
    rule
        How the other stocks are fished. A fit takes the settings of those that it has. One that the rule does not name
        is fished as `simulate` does by default.
    options
        The projection options of each fit, by its name.
    settings
        As for `simulate`: replicates, years, discard, seed, draws and so on.
    """
    fits, rule = named(fits), HarvestRule() if rule is None else rule
    if not isinstance(rule, HarvestRule) or rule._of(stock).keys() & {"f", "relative_f", "function"}:
        raise InputError(f"The rule cannot be used. Give one HarvestRule that leaves the F of {stock} to the grid.")
    allowed = [name for name in signature(simulate).parameters if name not in ("fit", "rules", "options")]
    for name in settings.keys() - set(allowed):
        raise InputError(unknown_name("setting of a projection", name, allowed))
    options, f = by_fit("options", options, fits), list(f) if np.iterable(f) else [f]  # type: ignore[list-item]
    fisheries = fisheries_of(fits, stock, options)
    stocks = {name for own in fisheries.values() for name in own}
    for name in {split_name(setting)[0] for setting in rule} - stocks:
        raise InputError(f"rule: {unknown_name('stock', name, sorted(stocks))}")
    rules = {name: _rules(stock, f, rule, fisheries[name]) for name in fits}
    results = {name: _aside(fit, rules[name], options=options.get(name), **settings) for name, fit in fits.items()}
    fished = {name: own[stock] for name, own in fisheries.items()}
    simulated = tuple(name for name, fit in fits.items() if fit.model.data.simulated)
    curves = YieldCurves(stock, (), simulated, results, fished)
    return replace(curves, warnings=tuple(_notices(curves)))
