"""Plots of a fit: its observations, residuals and stock histories."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.plots.style import ACCENT, INK, MUTED, label, legend, panels, with_gaps

_MOST_GROUPS = 12  # more than this get one colour and no legend


def _term_panels(rows: pd.DataFrame, title: str, left: Axes, right: Axes) -> None:
    groups = list(rows.groupby("group", sort=False))
    by_year = rows["year"].nunique() > 1
    logarithmic = (rows["fitted"] > 0).all() and (rows["observed"] >= 0).all() and (rows["observed"] > 0).any()
    colours = [f"C{index}" for index in range(10)] + ["black", "tan"]
    for index, (name, part) in enumerate(groups):
        colour = colours[index] if by_year and 1 < len(groups) <= _MOST_GROUPS else INK
        x = part["year"] if by_year else [index] * len(part)
        zero = logarithmic & (part["observed"] == 0)
        left.plot(x, part["observed"].mask(zero), "o", color=colour, markersize=3.5, label=name)
        left.plot(np.array(x)[zero], [0.02] * zero.sum(), "v", color=colour, transform=left.get_xaxis_transform())
        if by_year and part["year"].is_unique and len(part) > 1:
            left.plot(with_gaps(part)["fitted"], "-_", color=colour, linewidth=1.1, markersize=3)
        else:
            left.plot(x, part["fitted"], "_", color=colour, markersize=12)
        right.plot(x, part["residual"], "o", color=colour, markersize=3.5)
    if logarithmic:
        left.set_yscale("log")
    for level, style in ((0, "-"), (-Z95, ":"), (Z95, ":")):
        right.axhline(level, color=MUTED, linestyle=style, linewidth=0.8)
    label(left, title, rows["unit"].iloc[0], whole_x=by_year)
    label(right, "Residuals", "standard normal", whole_x=by_year)
    if not by_year and len(groups) <= 20:
        for panel in (left, right):
            panel.set_xticks(range(len(groups)), [str(name) for name, _ in groups], rotation=30, ha="right")
    elif 1 < len(groups) <= _MOST_GROUPS:
        legend(right, *left.get_legend_handles_labels())


def observations(residuals: pd.DataFrame, cells: Mapping[str, Cells]) -> Figure:
    """For each likelihood term: observed (dots) and fitted (lines) by year, and the residuals."""
    terms = list(residuals.groupby("term", sort=False))
    figure, axes = panels(2 * len(terms))
    for index, (name, rows) in enumerate(terms):
        _term_panels(rows, cells[str(name)].title, axes[2 * index], axes[2 * index + 1])
    return figure


def histories(history: pd.DataFrame, about: Mapping[str, Series]) -> Figure:
    """Each derived series with its 95% interval, which is symmetric in the logarithm for a positive quantity."""
    series = [(name, rows) for name, rows in history.groupby("quantity", sort=False) if rows["value"].any()]
    figure, axes = panels(max(len(series), 1))
    for panel, (name, rows) in zip(axes, series, strict=False):
        labels, rows = about[str(name)], with_gaps(rows)
        value, reach = rows["value"], Z95 * rows["se"]
        if labels.positive:
            factor = np.exp((reach / value.where(value > 0)).fillna(0).clip(upper=5))
            panel.fill_between(rows.index, value / factor, value * factor, color=INK, alpha=0.25, linewidth=0)
        else:
            panel.fill_between(rows.index, value - reach, value + reach, color=INK, alpha=0.25, linewidth=0)
            if labels.positive is not None or (value - reach).min() < 0:
                panel.axhline(0, color=ACCENT, linewidth=0.8)
            else:
                panel.update_datalim([(rows.index[0], 0)])
        panel.plot(value, ".-", color=INK, linewidth=1.1, markersize=3)
        if labels.positive and np.isfinite(top := value.max()):
            panel.set_ylim(0, min(panel.get_ylim()[1], 2 * top))
        label(panel, labels.title, labels.unit, whole_x=True)
    return figure
