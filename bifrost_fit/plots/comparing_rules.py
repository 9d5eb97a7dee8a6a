"""The picture that compares harvest rules by ICES's statistics."""

import json
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.plots.projections import RISK_LIMIT
from bifrost_fit.plots.style import MUTED, PALETTE, label, legend_below, marked, panels

_LABEL_WIDTH = 34
_COLOURS = {"short": PALETTE[4], "medium": PALETTE[2], "long": PALETTE[0]}


def rule_names(projection: xr.Dataset) -> list[str]:
    """Return each rule's own label, or the settings in which the rules differ, whichever are the shorter."""
    labels, rules = projection["label"].to_numpy().tolist(), json.loads(projection.attrs["rules"])

    def differences(rule: dict[str, float | str]) -> str:
        own = {name: x for name, x in rule.items() if any(other.get(name) != x for other in rules)}
        return ", ".join(f"{name}={x if isinstance(x, str) else format(x, 'g')}" for name, x in own.items())

    differing = [differences(rule) or own_label for rule, own_label in zip(rules, labels, strict=True)]
    return min(labels, differing, key=lambda names: max(map(len, names)))


def _dots(panel: Axes, rows: pd.DataFrame, column: str, factor: float) -> None:
    terms = list(rows["term"].unique())
    for term, offset in zip(terms, 0.22 * (np.arange(len(terms)) - (len(terms) - 1) / 2), strict=True):
        own = rows[rows["term"] == term]
        heights = own["rule"] + offset
        panel.plot(factor * own[column], heights, "o", color=_COLOURS[term], ms=5, clip_on=False, label=f"{term} term")
        if column == "risk_3":
            name = "with no fishing" if term == terms[-1] else None
            panel.plot(factor * own["unfished_risk_3"], heights, "|", color="black", ms=6, clip_on=False, label=name)
    if column == "risk_3":
        panel.axvline(factor * RISK_LIMIT, color=MUTED, linestyle="--", linewidth=0.9, label="precautionary limit")
    panel.set_xlim(0, 1.1 * max(panel.dataLim.xmax, 1e-9))


def side_by_side(comparison: pd.DataFrame, projection: xr.Dataset) -> Figure:
    """Return a row of panels for each stock, with a line in each for every rule."""
    names = [textwrap.fill(name, _LABEL_WIDTH) for name in rule_names(projection)]
    stocks, lines = list(comparison.groupby("stock", sort=False)), max(name.count("\n") + 1 for name in names)
    figure, axes = panels(3 * len(stocks), 3, height=1.2 + max(0.36, 0.17 * lines) * len(names))
    for at, (stock, rows) in enumerate(stocks):
        unit = str(projection["unit"].sel(quantity=name_for(str(stock), "ssb")).item())
        of_stock = "" if stock == ONLY_STOCK else f" of {stock}"
        columns = (
            ("yield", 1, f"Mean catch{of_stock}", unit),
            ("risk_3", 100, f"Risk 3{of_stock}", "% in the worst year"),
            ("quota_change", 100, f"Change in the quota{of_stock}", "% a year"),
        )
        for panel, (column, factor, title, axis) in zip(axes[3 * at : 3 * at + 3], columns, strict=True):
            _dots(panel, rows, column, factor)
            label(panel, title, x=axis)
            panel.set_yticks(range(len(names)), names if column == "yield" else [""] * len(names), parse_math=False)
            panel.set_ylim(len(names) - 0.5, -0.5)
            panel.locator_params(axis="x", nbins=4)
    legend_below(figure, axes[1])
    return marked(figure, projection)
