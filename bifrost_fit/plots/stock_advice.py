"""The plots of an ICES advice: those behind the reference points, the catch options, and the state of the stock."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK, MUTED, PALETTE, label, legend_below, panels
from bifrost_fit.storage.frames import table_of

NAMES = {
    "blim": "Blim",
    "bpa": "Bpa",
    "msy_btrigger": "MSY Btrigger",
    "f_advice": "Advice F",
    "fmsy": "Fmsy",
    "fp05": "Fp05",
    "flim": "Flim",
    "fmax": "Fmax",
    "f01": "F0.1",
    "f35spr": "F35%",
}
_LINES = ((ACCENT, "-"), (PALETTE[2], "--"), ("black", ":"))


def _points(table: pd.DataFrame) -> dict[str, float]:
    return dict(table.dropna(subset="value")[["name", "value"]].itertuples(index=False))


def _mark(panel: Axes, points: Mapping[str, float], *names: str, upright: bool, named: bool = True) -> None:
    """Draw a line at each of these points that has a value, and name them in a legend."""
    draw = panel.axvline if upright else panel.axhline
    for name, (colour, dashes) in zip(names, _LINES, strict=False):
        if name in points:
            draw(points[name], color=colour, linestyle=dashes, linewidth=1, label=NAMES[name])
    if named and panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize=7.5, framealpha=0.8, edgecolor="none")


def long_run(study: xr.Dataset) -> Figure:
    """Landings, spawning stock and risk in the long run, against F."""
    points, unit, by_f = _points(table_of(study, "summary")), study.attrs["unit"], table_of(study, "details")
    rows = by_f[by_f["case"] == "error"]
    figure, (landings, ssb, risk) = panels(3, columns=3, height=3.1)
    for panel, name, title in ((landings, "landings", "Landings"), (ssb, "ssb", "Spawning stock")):
        panel.fill_between(rows["f"], rows[f"{name}_lower"], rows[f"{name}_upper"], color=INK, alpha=0.2, linewidth=0)
        panel.plot(rows["f"], rows[f"{name}_median"], color=INK)
        label(panel, title, unit, "F")
    if {"fmsy_lower", "fmsy_upper"} <= points.keys():
        landings.axvspan(points["fmsy_lower"], points["fmsy_upper"], color=ACCENT, alpha=0.1, label="range of Fmsy")
    for (case, part), colour in zip(by_f.groupby("case", sort=False), (MUTED, INK, PALETTE[3]), strict=True):
        risk.plot(part["f"], 100 * part["risk"], color=colour, label=case)
    risk.axhline(5, color=MUTED, linewidth=0.6)
    label(risk, "Risk of a stock under Blim", "%", "F")
    _mark(landings, points, "fmsy", upright=True)
    _mark(ssb, points, "blim", "msy_btrigger", upright=False)
    _mark(risk, points, "flim", "fp05", upright=True)
    for panel in (landings, ssb, risk):
        panel.set(xlim=(0, by_f["f"].max()), ylim=(0, None))
    return figure


def recruits(study: xr.Dataset) -> Figure:
    """The year classes against their spawners, with the curves that were fitted to them."""
    pairs, lines = table_of(study, "pairs"), table_of(study, "recruitment")
    figure, (panel,) = panels(1, height=4)
    panel.fill_between(lines["ssb"], lines["lower"], lines["upper"], color=INK, alpha=0.15, linewidth=0)
    for row, colour in zip(table_of(study, "curves").itertuples(), (INK, PALETTE[3], PALETTE[4]), strict=False):
        words = f"{str(row.curve).replace('_', ' ')}: best in {row.share:.0%} of the bootstraps"
        panel.plot(lines["ssb"], lines[row.curve], color=colour, label=words)
    panel.plot(pairs["ssb"], pairs["recruits"], "o", color="black", markersize=3)
    for year, ssb, number in pairs[["year", "ssb", "recruits"]].itertuples(index=False):
        panel.annotate(f"{year % 100:02d}", (ssb, number), (2, 2), textcoords="offset points", fontsize=6, color=MUTED)
    _mark(panel, _points(table_of(study, "summary")), "blim", "bpa", upright=True, named=False)
    panel.set(xlim=(0, None), ylim=(0, 1.1 * pairs["recruits"].max()))
    label(panel, "Recruits, by the year of their birth", x=f"spawning stock, {study.attrs['unit']}")
    legend_below(figure, panel)
    return figure


def per_recruit(study: xr.Dataset) -> Figure:
    """The landings and the spawners of one recruit, against F."""
    points, rows = _points(table_of(study, "summary")), table_of(study, "per_recruit")
    rows = rows[rows["f"] <= max(1.0, *(1.2 * points.get(name, 0) for name in ("fmax", "f35spr")))]
    figure, (landings, ssb) = panels(2, height=2.8)
    landings.plot(rows["f"], rows["landings"], color=INK)
    ssb.plot(rows["f"], 100 * rows["ssb"] / rows["ssb"].iloc[0], color=INK)
    _mark(landings, points, "fmax", "f01", upright=True)
    _mark(ssb, points, "f35spr", upright=True)
    label(landings, "Landings per recruit", "in the unit of the weights", "F")
    label(ssb, "Spawners per recruit", "% of the unfished", "F")
    for panel in (landings, ssb):
        panel.set(xlim=(0, None), ylim=(0, None))
    return figure


def catch_options(study: xr.Dataset) -> Figure:
    """What each option's catch leaves, and its risk."""
    rows, year, unit = table_of(study, "summary"), study.attrs["year"], study.attrs["unit"]
    advice, rows = rows[rows["option"] == "Advice rule"], rows.sort_values("catch")
    figure, (left, risk) = panels(2, height=2.8)
    for panel, column, scale in ((left, "next_ssb", 1), (risk, "risk", 100)):
        panel.plot(rows["catch"], scale * rows[column], "o-", color=INK, markersize=3, linewidth=1)
        if len(advice):
            panel.plot(advice["catch"], scale * advice[column], "D", color="black", label="the advice rule")
    _mark(left, _points(table_of(study, "points")), "blim", "msy_btrigger", upright=False)
    left.set_ylim(bottom=0)
    label(left, f"Spawning stock in {year + 1}", unit, f"catch in {year}")
    label(risk, "Risk of a stock under Blim", "%", f"catch in {year}")
    return figure


def state_of_stock(graphs: pd.DataFrame, points: Mapping[str, float], units: Mapping[str, str]) -> Figure:
    """The four standard graphs of an advice sheet, from the table of that name."""
    figure, (catch, recruitment, f, ssb) = panels(4, height=2.1)
    years, landed = graphs["Year"], graphs["landings"].fillna(graphs["catches"])
    catch.bar(years, landed, color=INK, label="landings")
    if (graphs["discards"] > 0).any():
        catch.bar(years, graphs["discards"], bottom=landed, color=PALETTE[4], label="discards")
        catch.legend(fontsize=7.5, frameon=False)
    label(catch, "Catches", units["catch"], whole_x=True)
    drawn = (
        (recruitment, "recruitment", "Recruits", "recruits"),
        (f, "F", "F", "fbar"),
        (ssb, "SSB", "Spawning stock", "ssb"),
    )
    for panel, name, title, quantity in drawn:
        panel.fill_between(years, graphs[f"low_{name}"], graphs[f"high_{name}"], color=INK, alpha=0.2, linewidth=0)
        panel.plot(years, graphs[name], color=INK)
        label(panel, title, units[quantity], whole_x=True)
    _mark(f, points, "flim", "fmsy", upright=False)
    _mark(ssb, points, "blim", "msy_btrigger", upright=False)
    # The band of the last recruits can be so wide that it would flatten all the others.
    recruitment.set_ylim(top=min(recruitment.get_ylim()[1], 2 * graphs["recruitment"].max()))
    for panel in (catch, recruitment, f, ssb):
        panel.set(xlim=years.iloc[[0, -1]] + np.array([-1, 1]), ylim=(0, None))
    return figure
