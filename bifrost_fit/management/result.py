"""The results of a projection."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.display import DOUBTED, FAILS_REPLAY, Display, Shown, grouped, with_decimals
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.management import statistics
from bifrost_fit.management.rules import split_name
from bifrost_fit.storage.frames import Stored, table_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY = "simulation"
"""The name under which a fit holds its latest projection."""
UNCHECKED = "not checked"
RISK_LIMIT = 0.05
"""What a summary takes for safe."""
_MOST_SETTINGS = 8
"""With more than these, a display has one column for them all."""


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Stored, Shown):
    """A projection compares harvest rules over replicates.

    Each statistic is taken over one replicate's years, and then averaged over the replicates.
    """

    trajectories: xr.Dataset | None = None
    """Each quantity by replicate, rule and year, for the replicates that were kept. It is not saved."""

    def rules(self) -> pd.DataFrame:
        """Return the settings of each rule, one rule to a row.

        A blank is a setting that the rule lacks. A user's function is shown by its name.
        """
        return pd.DataFrame(json.loads(self.dataset.attrs["rules"]), self.dataset.indexes["rule"])

    def _values(self, statistic: str) -> np.ndarray:
        return self.dataset["statistics"].sel(statistic=statistic).transpose("replicate", "rule", "stock").to_numpy()

    def _verdicts(self) -> list[str]:
        """Return the verdict of the replay check on each stock. An earlier release made none."""
        checked = "replay" in self.dataset
        return self.dataset["replay"].to_numpy().tolist() if checked else [UNCHECKED] * self.dataset.sizes["stock"]

    @property
    def _unit(self) -> str:
        """Return the unit of the yields and the spawning stocks."""
        return str(self.dataset["unit"].sel(quantity=name_for(self.dataset["stock"].item(0), "ssb")).item())

    def _stock(self, stock: str) -> int:
        stocks = self.dataset["stock"].to_numpy().tolist()
        if stock not in stocks:
            raise InputError(unknown_name("stock", stock, stocks))
        return stocks.index(stock)

    def summary(self) -> pd.DataFrame:
        """Return a table with one row for each rule and stock.

        Each statistic is followed by its Monte Carlo error, as NAME_se.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        found = {name: statistics.mean_and_error(self._values(name)) for name in statistics.STATISTICS}
        found["collapse_length"] = statistics.collapse_length(self._values("risk"), self._values("collapses"))
        stocks = pd.DataFrame({"stock": self.dataset["stock"].to_numpy(), "replay": self._verdicts()})
        rows = self.rules().reset_index().merge(stocks, how="cross")
        for name, (mean, error) in found.items():
            rows[name], rows[f"{name}_se"] = mean.ravel(), error.ravel()
        return rows

    def comparison(self) -> pd.DataFrame:
        """Return the statistics that ICES judges rules by, with one row for each rule, stock and term.

        The short term is the years 1–5, the medium term 6–10, and the long term the later years that are not discarded.
        """
        if "comparison" not in self.dataset.dims:
            raise InputError("This projection is from an earlier release, which kept no such table. Simulate again.")
        return table_of(self.dataset, "comparison")

    def plot_comparison(self) -> "Figure":
        """Plot each rule's yield, risk and change in the quota, for each stock and term."""
        from bifrost_fit.plots import comparing_rules

        return comparing_rules.side_by_side(self.comparison(), self.dataset)

    def refits(self) -> pd.DataFrame:
        """Return for each rule and stock how many refits failed, and how far their forecasts were from the truth.

        Pass the table to `simulate` as `assessment`, for a shortcut that has the same errors.
        """
        if "refits" not in self.dataset.dims:
            raise InputError("This projection refitted no assessment. Simulate with assessment='refit'.")
        return table_of(self.dataset, "refits")

    def _rivals(self, stock: str) -> list[np.ndarray]:
        """Return the rules, in groups that fish all other stocks alike."""
        rules = self.rules()
        others = [name for name in rules if split_name(name)[0] != stock]
        group = rules.groupby(others, dropna=False).ngroup().to_numpy() if others else np.zeros(len(rules))
        return [np.flatnonzero(group == index) for index in np.unique(group)]

    def best(self, stock: str, *, max_risk: float = 1.0) -> pd.DataFrame:
        """Return the rule with the highest mean yield of a stock, for each way of fishing the other stocks.

        The result holds rows of `summary`.

        Only rules that keep this stock's risk at or below `max_risk` count. Where none does, there is no row.
        """
        self._stock(stock)
        if not (isinstance(max_risk, int | float) and 0 <= max_risk <= 1):
            raise InputError(f"max_risk = {max_risk!r} cannot be used. Give a share of years, such as 0.05.")
        summary = self.summary()
        rows = summary[summary["stock"] == stock].set_index("rule")
        safe = [rows["yield"].where(rows["risk"] <= max_risk).iloc[group] for group in self._rivals(stock)]
        return rows.loc[[group.idxmax() for group in safe if group.count()]].reset_index()

    def best_by_replicate(self, stock: str) -> pd.DataFrame:
        """Return the rule with the highest yield of a stock in each replicate, for each way of fishing the others."""
        yields, rules, parts = self._values("yield")[..., self._stock(stock)], self.rules(), []
        for group in self._rivals(stock):
            part = rules.iloc[group[yields[:, group].argmax(axis=1)]].reset_index()
            parts.append(part.assign(replicate=np.arange(len(yields)), **{"yield": yields[:, group].max(axis=1)}))
        return pd.concat(parts, ignore_index=True)

    def plot(self, rule: int | None = None) -> "Figure":
        """Plot the yield of each stock over the rules. Given a rule's number, plot its stocks and catches over time."""
        from bifrost_fit.plots import projections

        if rule is None:
            return projections.yields(self.summary(), self.rules(), self.dataset)
        if rule not in self.dataset.indexes["rule"]:
            raise InputError(f"There is no rule {rule!r}. Give a number from 0 to {self.dataset.sizes['rule'] - 1}.")
        return projections.fans(self.dataset, rule)

    def _headline(self) -> str:
        about, sizes = self.dataset.attrs, self.dataset.sizes
        marks = ", on simulated data" * int(about["simulated"]) + DOUBTED * (not self.trusted)
        marks += FAILS_REPLAY * ("failed" in self._verdicts())
        return (
            f"Projection{marks}. Rules: {sizes['rule']}; replicates: "
            f"{sizes['replicate']}; years: {sizes['year']}, the first {about['discard']} discarded. "
            f"Parameters are from {about['draws']}.{self._about_the_manager()}"
        )

    def _about_the_limits(self) -> str:
        limits = [
            f"{grouped(limit, 6)} {self._unit}".strip() + ("" if stock == ONLY_STOCK else f" of {stock}")
            for stock, limit in self.dataset["limit"].to_series().items()
        ]
        return f"The risk is the share of years with a spawning stock under {', '.join(limits)}."

    def _about_the_manager(self) -> str:
        if "refits" in self.dataset.dims:
            refits = self.refits()
            return (
                f" The assessment is refitted each year: {refits['failed'].sum()} of {refits['refits'].sum()} failed."
            )
        if self.dataset.attrs.get("assessment") == "shortcut":
            return " The errors of the assessment are drawn, by a shortcut."
        return ""

    def _display(self) -> Display:
        """Return the display, which has one row for each rule: its settings, and each stock's yield and risk."""
        rows = self.rules()
        if len(rows.columns) > _MOST_SETTINGS:
            rows = self.dataset["label"].to_dataframe(name="settings")
        for index, stock in enumerate(self.dataset["stock"].to_numpy()):
            for name in ("yield", "risk"):
                rows[name_for(stock, name)] = self._values(name)[..., index].mean(axis=0)
        heading = f"{self._headline()}\n{self._about_the_limits()}"
        return Display(heading, rows, {"float_format": with_decimals, "max_rows": 30}, self.warnings)
