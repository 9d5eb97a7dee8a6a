"""Plots of projections and of quota advice."""

import json
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bifrost_fit.core.display import amount
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.plots.style import ACCENT, INK, MUTED, PALETTE, label, legend, legend_below, marked, panels
from bifrost_fit.storage.frames import table_of

_MOST_SURFACES, RISK_LIMIT = 4, 0.05


def _surface(panel: Axes, rows: pd.DataFrame, x: str, y: str, top: float) -> None:
    """One cell for each rule, with its yield and its risk written in it. A rule that is not safe is hatched."""
    cells, risks = (rows.pivot(index=y, columns=x, values=name) for name in ("yield", "risk"))
    panel.imshow(cells, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1.25 * top or 1)
    panel.set_xticks(
        range(cells.shape[1]), [f"{value:.7g}" if value > 100 else f"{value:.4g}" for value in cells.columns]
    )
    panel.set_yticks(
        range(cells.shape[0]), [f"{value:.7g}" if value > 100 else f"{value:.4g}" for value in cells.index]
    )
    panel.grid(False)
    for (row, column), value in np.ndenumerate(cells.to_numpy()):
        if (risk := risks.iat[row, column]) > RISK_LIMIT:
            panel.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, hatch="//", color=PALETTE[4], lw=0))
        if max(cells.shape) <= 12:
            colour = "white" if value > 0.7 * top else "black"
            text = f"{value:.2f}" if top < 100 else amount(value)
            panel.text(column, row, f"{text}\n{risk:.0%}", ha="center", va="center", fontsize=7, color=colour)


def _grid_axes(rules: pd.DataFrame) -> list[str]:
    """The settings that vary, if the rules are a full grid of numbers in them; and else none."""
    varying = [name for name in rules if rules[name].nunique(dropna=False) > 1]
    numbers = all(rules[name].dtype.kind == "f" and rules[name].notna().all() for name in varying)
    full = np.prod([rules[name].nunique() for name in varying]) == len(rules) and not rules.duplicated().any()
    return varying if numbers and full else []


def yields(summary: pd.DataFrame, rules: pd.DataFrame, projection: xr.Dataset) -> Figure:
    """Mean yield and risk: surfaces over a grid of two or three settings, and else by setting or by rule."""
    varying, stocks = _grid_axes(rules), list(summary.groupby("stock", sort=False))
    mass = str(projection["unit"].sel(quantity=name_for(stocks[0][0], "ssb")).item())
    layers = sorted(summary[varying[2]].unique()) if len(varying) == 3 else [None]
    if len(varying) in (2, 3) and len(layers) <= _MOST_SURFACES:
        columns = len(layers) if len(varying) == 3 else len(stocks)
        figure, axes = panels(len(stocks) * len(layers), columns, 2.7)
        for at, panel in enumerate(axes):
            (stock, rows), layer = stocks[at // len(layers)], layers[at % len(layers)]
            part, note = (rows, "") if layer is None else (rows[rows[varying[2]] == layer], f"; {varying[2]} {layer:g}")
            _surface(panel, part, varying[0], varying[1], rows["yield"].max())
            whose = "Yield" if stock == ONLY_STOCK else stock.capitalize()
            label(panel, f"{whose}: {mass or 'own unit'}; risk{note}", varying[1], varying[0])
        figure.supxlabel(
            f"The mean yield and the risk under each rule. Hatched: a risk above {RISK_LIMIT:.0%}.", fontsize=9
        )
    else:
        x = varying[0] if len(varying) == 1 else "rule"
        figure, axes = panels(2 * len(stocks), max(len(stocks), 2), 2.2)
        for panel, (name, (stock, rows)) in zip(axes, product(("yield", "risk"), stocks), strict=True):
            rows, line = rows.sort_values(x), "o" if x == "rule" else "o-"
            panel.errorbar(rows[x], rows[name], 2 * rows[f"{name}_se"], fmt=line, color=INK, ms=3)
            if name == "risk":
                panel.axhline(RISK_LIMIT, color=ACCENT, linestyle="--", linewidth=0.8)
            panel.set_ylim(bottom=0)
            title, unit = (
                f"{name.capitalize()} of {stock}, ± 2 Monte Carlo errors",
                mass if name == "yield" else "Share of years",
            )
            label(panel, title, unit, x, whole_x=x == "rule")
    return marked(figure, projection)


def _distinct(data: xr.Dataset) -> list[str]:
    """Return the quantities, less those that repeat an earlier one, as a model's own name for its catch does."""
    fans = {name: data["fan"].sel(quantity=name).to_numpy() for name in data["quantity"].to_numpy().tolist()}
    if data.sizes["stock"] > 1:
        return list(fans)
    distinct: list[str] = []
    for name, fan in fans.items():
        if not (fan.any() and any(np.array_equal(fan, fans[earlier]) for earlier in distinct)):
            distinct.append(name)
    return distinct


def fans(projection: xr.Dataset, rule: int) -> Figure:
    """Every quantity under one rule: the median, the 50% and 90% bands, and the first replicate."""
    data = projection.sel(rule=rule)
    years, limits = (
        data["year"].to_numpy(),
        {name_for(stock, "ssb"): low for stock, low in data["limit"].to_series().items()},
    )
    names = _distinct(data)
    figure, axes = panels(len(names), 3, 2.0)
    for panel, name in zip(axes, names, strict=True):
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
        if not (lowest < 0).any():
            panel.set_ylim(bottom=0)
        label(panel, str(one["title"].item()), str(one["unit"].item()))
        panel.locator_params(axis="x", nbins=5, integer=True)
    return marked(figure, data)


def replay(study: xr.Dataset) -> Figure:
    """Each stock and yield of history, over 90% of the free runs, their median and one of them."""
    series, summary = list(table_of(study, "details").groupby("quantity", sort=False)), table_of(study, "summary")
    figure, axes = panels(len(series), 2, 2.2)
    for panel, (name, rows) in zip(axes, series, strict=True):
        years, failed = rows["year"], summary["statistic"][(summary["quantity"] == name) & ~summary["passed"]]
        panel.fill_between(years, rows["lower"], rows["upper"], color=INK, alpha=0.2, linewidth=0, label="90% of runs")
        panel.plot(years, rows["median"], color=INK, linewidth=1.2, label="their median")
        panel.plot(years, rows["example"], color=ACCENT, linewidth=0.7, label="one run")
        panel.plot(years, rows["history"], ".-", color="black", linewidth=1.2, markersize=3, label="history")
        panel.set_ylim(bottom=0)
        title = rows["title"].iloc[0] + f". FAILS in {', '.join(failed)}" * bool(len(failed))
        label(panel, title, rows["unit"].iloc[0], whole_x=True)
    legend_below(figure, axes[0])
    return figure


def rule_search(study: xr.Dataset) -> Figure:
    """Yields and risks on fresh seeds: against each other where there are several weightings."""
    rows, stocks = table_of(study, "summary"), json.loads(study.attrs["stocks"])
    figure, (yields, risks) = panels(2, height=3.2)
    varied = [stock for stock in stocks if rows[name_for(stock, "weight")].nunique() > 1]
    if len(rows) > 1 and len(stocks) > 1:
        x, y = list(dict.fromkeys([*varied, *stocks]))[:2]
        up, across = (2 * rows[f"{stock}_yield_se"] for stock in (y, x))
        yields.errorbar(rows[f"{x}_yield"], rows[f"{y}_yield"], up, across, fmt="o-", color=INK, ms=4, elinewidth=0.5)
        points = rows[[f"{x}_yield", f"{y}_yield"]].to_numpy(float)
        near = 0.04 * np.ptp([yields.get_xlim(), yields.get_ylim()], axis=1)
        first = (np.abs(points[:, None] - points) <= near).all(axis=-1).argmax(axis=1)  # near points share a label
        for at in np.unique(first):
            numbers = ", ".join(map(str, np.flatnonzero(first == at)))
            yields.annotate(numbers, points[at], (4, 4), textcoords="offset points", fontsize=8)
        label(yields, "The trade-off, by search, ± 2 Monte Carlo errors", f"Yield of {y}, Mt", f"Yield of {x}, Mt")
    else:
        for at, (_, path) in enumerate(table_of(study, "details").groupby("search")):
            yields.plot(path["step"], path["weighted_yield"], color=PALETTE[at % len(PALETTE)])
        label(
            yields,
            "The search. Its replicates grow in number",
            f"Weighted yield, {study.attrs.get('unit', 'Mt')}".rstrip(", "),
            "step",
            whole_x=True,
        )
    for stock, colour in zip(stocks, PALETTE, strict=False):
        risk, error = (rows[name_for(stock, name)] for name in ("risk", "risk_se"))
        risks.errorbar(rows.index, risk, 2 * error, fmt="o", c=colour, label=stock)
        if (limit := rows[name_for(stock, "max_risk")].iloc[0]) < 1:
            risks.axhline(limit, color=colour, linestyle="--", linewidth=0.8)
    risks.set(xticks=rows.index, xlim=(-0.5, len(rows) - 0.5), ylim=(0, None))
    label(risks, "Risk on fresh seeds. Dashed: its limit", "Share of years", "search")
    legend(risks)
    return figure


_METHODS = {"official": "official method", "estimated": "our method", "common": "common errors"}


def risk_curves(advices: Sequence[xr.Dataset]) -> Figure:
    """For each advice, the risk against the catch, with the allowed risk and the advised catch."""
    figure, axes = panels(len(advices), 3, 3.0 if len(advices) < 3 else 2.3)
    for panel, curve in zip(axes, advices, strict=True):
        about = curve.attrs
        methods = [method for method in _METHODS if f"risk_{method}" in curve]
        for method, style in zip(methods, ("-", "-.", ":"), strict=False):
            panel.plot(curve["catch_kt"], curve[f"risk_{method}"], style, color=INK, label=_METHODS[method])
        if methods:
            panel.legend(fontsize=8, frameon=False, loc="upper left")
        else:  # an advice of an earlier release
            panel.plot(curve["catch_kt"], curve["risk"], color=INK)
        deciding = curve.get(f"risk_{about.get('method')}", curve["risk"])
        panel.axhline(1 - about["probability"], color=MUTED, linestyle="--", linewidth=0.8)
        panel.plot(
            about["catch_kt"],
            np.interp(about["catch_kt"], curve["catch_kt"], deciding),
            "o",
            color=ACCENT,
            clip_on=False,
        )
        panel.set(xlim=(0, None), ylim=(0, 1.02))
        title = f"Survey of {about['year']}: {about['catch_kt']:.0f} kt" + ", kept apart" * (
            "kept_apart" in about["warnings"]
        )
        label(panel, title, f"Risk of under {about['limit_kt']:g} kt", "Catch, kt")
    return marked(figure, *advices)
