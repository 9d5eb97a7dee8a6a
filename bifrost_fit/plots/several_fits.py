"""Plots that put one question to several fits."""

from collections.abc import Collection

import pandas as pd
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK, MUTED, colours, label, panels


def _name(simulated: Collection[str], fit: object) -> str:
    return f"{fit}{' (simulated data)' * (fit in simulated)}"


def yield_curves(
    summary: pd.DataFrame,
    best: pd.DataFrame,
    stock: str,
    simulated: Collection[str],
    failing: Collection[str],
    unit: str,
) -> Figure:
    """The mean yield, ± 2 Monte Carlo errors, against F and against the spawning stock. A ring marks the highest."""
    figure, (by_f, by_ssb) = panels(2, 2, 4.2)
    shades = colours(len(best))
    for index, (name, rows) in enumerate(summary.groupby("fit", sort=False)):
        colour, top, reach = shades[index], best.loc[str(name)], 2 * rows["yield_se"].fillna(0)
        by_f.fill_between(rows["f"], rows["yield"] - reach, rows["yield"] + reach, color=colour, alpha=0.2, linewidth=0)
        for panel, x in ((by_f, "f"), (by_ssb, "ssb")):
            words = f"{_name(simulated, name)}: best F {top['f']:g} ({top['f_ages']})"
            words += ". It fails its replay" * (name in failing)
            panel.plot(rows[x], rows["yield"], ".-", color=colour, markersize=4, label=words)
            panel.plot(top[x], top["yield"], "o", color=colour, markersize=9, markerfacecolor="none")
    for panel in (by_f, by_ssb):
        panel.set(xlim=(0, None), ylim=(0, by_f.get_ylim()[1]))
    label(by_f, f"Long-term yield of {stock}, ± 2 Monte Carlo errors", unit, "F, as each model defines it")
    label(by_ssb, "The same runs, by the stock that they leave", unit, f"Mean spawning stock, {unit}".rstrip(", "))
    figure.legend(*by_f.get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=8, frameon=False)
    return figure


def quota_risks(
    summary: pd.DataFrame, curves: pd.DataFrame, stock: str, cv: float, simulated: Collection[str]
) -> Figure:
    """For each fit, the risk of too high an F and of too few spawners. Dots mark risks of 50% and 10%."""
    figure, axes = panels(len(summary), 2, 3.0)
    for panel, (name, rows) in zip(axes, curves.groupby("fit", sort=False), strict=True):
        about = summary.loc[str(name)]
        panel.plot(rows["quota_kt"], rows["f_risk"], color=INK, label=f"F above {about['best_f']:g}")
        words = f"Spawners of {about['year'] + 1:.0f} under {about['limit_kt']:.0f} kt"
        panel.plot(rows["quota_kt"], rows["ssb_risk"], "--", color=ACCENT, label=words)
        for risk, level, colour in (("f", 0.5, INK), ("ssb", 0.1, ACCENT)):
            panel.axhline(level, color=MUTED, linestyle=":", linewidth=0.8)
            if quota := about[f"quota_for_{risk}_kt"]:
                panel.plot(quota, level, "o", color=colour)
        panel.set(xlim=(0, rows["quota_kt"].max()), ylim=(0, 1.02))
        panel.legend(fontsize=8, loc="lower right")
        label(panel, _name(simulated, name), "Probability", f"Quota of {stock} in {about['year']:.0f}, kt")
    figure.suptitle(f"The stock has an assumed CV of {cv:g}", color=MUTED, fontsize=9, x=0.99, ha="right")
    return figure
