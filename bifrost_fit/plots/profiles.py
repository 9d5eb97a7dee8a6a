"""Plots of profiles and contours."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from bifrost_fit.plots.style import ACCENT, INK, MUTED, label, legend, panels
from bifrost_fit.storage.frames import table_of

_WIDE = 20  # a positive quantity that spans a larger ratio gets a logarithmic axis


def _axis_name(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _scale(panel: Axes, axis: str, values: np.ndarray, logarithmic: bool) -> None:
    if logarithmic and values.max() > _WIDE * values.min() > 0:
        panel.set(**{f"{axis}scale": "log"})
        getattr(panel, f"{axis}axis").set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    else:
        getattr(panel, f"{axis}axis").set_major_locator(MaxNLocator(7))


def profile(study: xr.Dataset) -> Figure:
    """The rise of the negative log-likelihood with its interval, and beside it the share of each term."""
    row, points, attributes = table_of(study, "summary").iloc[0], table_of(study, "details"), study.attrs
    low = np.flatnonzero(points["rise"] < 1.5 * attributes["cutoff"])
    points = points.iloc[max(low[0] - 1, 0) : low[-1] + 2]
    sound = points[points["converged"]].sort_values("value")
    terms = [name for name in points if name.startswith("rise_")]
    figure, axes = panels(2 if len(terms) > 1 else 1, height=3.4)
    whole, cutoff, x = axes[0], attributes["cutoff"], _axis_name(row["quantity"], row["unit"])
    whole.plot(sound["value"], sound["rise"], "o-", color=INK, markersize=3, linewidth=1.2)
    whole.axhline(cutoff, color=MUTED, linestyle=":", linewidth=1)
    if len(failed := points["value"][~points["converged"]]):
        whole.plot(failed, [0.03] * len(failed), "x", color=ACCENT, transform=whole.get_xaxis_transform())
    words = []
    for side in ("lower", "upper"):
        kind = row[f"{side}_end"]
        words.append("unknown" if kind == "unknown" else f"{row[side]:.4g}" + " (open)" * (kind != "closed"))
        if kind == "closed":
            whole.axvline(row[side], color=ACCENT, linewidth=0.9)
    whole.set_ylim(min(0, 1.1 * sound["rise"].min()) - 0.05 * cutoff, 2 * cutoff)
    label(whole, f"{100 * attributes['level']:g}% interval: {' to '.join(words)}", "rise in −log likelihood", x)
    for panel in axes[1:]:
        for name in terms:
            panel.plot(sound["value"], sound[name], linewidth=1.2, label=name.removeprefix("rise_"))
        panel.axhline(0, color=MUTED, linewidth=0.8)
        legend(panel)
        label(panel, "By term: each prefers the values where it is low", "rise", x)
    for panel in axes:
        _scale(panel, "x", points["value"].to_numpy(), attributes["logarithmic"])
    return figure


def contour(study: xr.Dataset) -> Figure:
    """The joint region, over the root of the deviance. That is nearly linear, so a coarse grid draws it well."""
    rows, grid, attributes = table_of(study, "summary"), table_of(study, "details"), study.attrs
    size = round(len(grid) ** 0.5)
    x, y, rise = (grid[name].to_numpy().reshape(size, size) for name in grid)
    z, critical = np.ma.masked_invalid(np.sqrt(2 * np.maximum(rise, 0))), np.sqrt(2 * attributes["cutoff"])
    figure, (panel,) = panels(1, height=4.6)
    if z.count() and z.min() < critical:
        shades = panel.contourf(x, y, z, np.linspace(0, critical, 6), cmap="Blues_r")
        panel.contour(x, y, z, [critical], colors=ACCENT, linewidths=1.5)
        figure.colorbar(shades, format="{x:.1f}").set_label("√(2 × rise in −log likelihood)", fontsize=9)
    panel.plot(x.ravel(), y.ravel(), ".", color=MUTED, markersize=1.5)
    panel.plot(x[z.mask], y[z.mask], "x", color=ACCENT, markersize=4)
    panel.plot(*rows["estimate"], "+", color=ACCENT, markersize=11, markeredgewidth=2)
    for axis, values, logarithmic in zip("xy", (x, y), study["logarithmic"].to_numpy(), strict=True):
        _scale(panel, axis, values, logarithmic)
    names = [_axis_name(row.parameter, row.unit) for row in rows.itertuples()]
    label(panel, f"Joint {100 * attributes['level']:g}% region", names[1], names[0])
    return figure
