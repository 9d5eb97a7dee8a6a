"""Plots of projections and of quota advice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK, MUTED, label, panels

_MOST_SURFACES = 4


def _marked(figure: Figure, simulated: object) -> Figure:
    if simulated:
        figure.suptitle("Simulated data", color=ACCENT, fontsize=9, x=0.99, ha="right")
    return figure


def _surface(panel: Axes, rows: pd.DataFrame, x: str, y: str, top: float) -> None:
    """One cell for each rule, with its yield written in it."""
    cells = rows.pivot(index=y, columns=x, values="yield")
    panel.imshow(cells, origin="lower", aspect="auto", cmap="viridis", vmin=0, vmax=top or 1)
    panel.set_xticks(range(cells.shape[1]), [f"{value:.4g}" for value in cells.columns])
    panel.set_yticks(range(cells.shape[0]), [f"{value:.4g}" for value in cells.index])
    panel.grid(False)
    if max(cells.shape) <= 12:
        for (row, column), value in np.ndenumerate(cells.to_numpy()):
            colour = "black" if value > 0.6 * top else "white"
            panel.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=7, color=colour)


def _grid_axes(rules: pd.DataFrame) -> list[str]:
    """The settings that vary, if the rules are a full grid of numbers in them; and else none."""
    varying = [name for name in rules if rules[name].nunique(dropna=False) > 1]
    numbers = all(rules[name].dtype.kind == "f" and rules[name].notna().all() for name in varying)
    full = np.prod([rules[name].nunique() for name in varying]) == len(rules) and not rules.duplicated().any()
    return varying if numbers and full else []


def yields(summary: pd.DataFrame, rules: pd.DataFrame, simulated: bool) -> Figure:
    """Mean yield of each stock: surfaces over a grid of two or three settings, and else by setting or by rule."""
    varying, stocks = _grid_axes(rules), list(summary.groupby("stock", sort=False))
    layers = sorted(summary[varying[2]].unique()) if len(varying) == 3 else [None]
    if len(varying) in (2, 3) and len(layers) <= _MOST_SURFACES:
        columns = len(layers) if len(varying) == 3 else len(stocks)
        figure, axes = panels(len(stocks) * len(layers), columns, 2.7)
        for at, panel in enumerate(axes):
            (stock, rows), layer = stocks[at // len(layers)], layers[at % len(layers)]
            part, note = (rows, "") if layer is None else (rows[rows[varying[2]] == layer], f"; {varying[2]} {layer:g}")
            _surface(panel, part, varying[0], varying[1], rows["yield"].max())
            label(panel, f"Yield of {stock}, Mt{note}", varying[1], varying[0])
    else:
        x = varying[0] if len(varying) == 1 else "rule"
        figure, axes = panels(len(stocks), 3)
        for panel, (stock, rows) in zip(axes, stocks, strict=True):
            rows = rows.sort_values(x)
            panel.errorbar(
                rows[x], rows["yield"], 2 * rows["yield_se"], fmt="o" if x == "rule" else "o-", color=INK, ms=3
            )
            panel.set_ylim(bottom=0)
            label(panel, f"Yield of {stock}, ± 2 Monte Carlo errors", "Mt", x, whole_x=x == "rule")
    return _marked(figure, simulated)


def fans(projection: xr.Dataset, rule: int) -> Figure:
    """Every quantity under one rule: the median, the 50% and 90% bands, and the first replicate."""
    data = projection.sel(rule=rule)
    years, limits = data["year"].to_numpy(), {f"{stock}_ssb": low for stock, low in data["limit"].to_series().items()}
    figure, axes = panels(data.sizes["quantity"], 3, 2.0)
    for panel, name in zip(axes, data["quantity"].to_numpy(), strict=True):
        one = data.sel(quantity=name)
        lowest, low, median, high, highest = one["fan"].to_numpy()
        for band in ((lowest, highest), (low, high)):
            panel.fill_between(years, *band, color=INK, alpha=0.2, linewidth=0)
        panel.plot(years, median, color=INK, linewidth=1.2)
        panel.plot(years, one["example"], color=ACCENT, linewidth=0.6)
        if name in limits:
            panel.axhline(limits[name], color="black", linestyle="--", linewidth=0.7)
        if discarded := int(data.attrs["discard"]):
            panel.axvline(years[discarded], color=MUTED, linestyle=":", linewidth=0.9)
        panel.set_ylim(bottom=0)
        label(panel, str(one["title"].item()), str(one["unit"].item()))
        panel.locator_params(axis="x", nbins=5, integer=True)
    return _marked(figure, data.attrs["simulated"])


def risk_curves(advices: Sequence[xr.Dataset]) -> Figure:
    """For each advice, the risk against the catch, with the allowed risk and the advised catch."""
    figure, axes = panels(len(advices), 3, 3.0 if len(advices) < 3 else 2.3)
    for panel, curve in zip(axes, advices, strict=True):
        about = curve.attrs
        panel.plot(curve["catch_kt"], curve["risk"], color=INK)
        panel.axhline(1 - about["probability"], color=MUTED, linestyle="--", linewidth=0.8)
        panel.plot(about["catch_kt"], about["risk"], "o", color=ACCENT, clip_on=False)
        panel.set(xlim=(0, None), ylim=(0, 1.02))
        title = f"Survey of {about['year']}: {about['catch_kt']:.0f} kt" + ", kept apart" * (
            "kept_apart" in about["warnings"]
        )
        label(panel, title, f"Risk of under {about['limit_kt']:g} kt", "Catch, kt")
    return _marked(figure, any(advice.attrs["simulated"] for advice in advices))
