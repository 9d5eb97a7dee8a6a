"""Plots of the checks that `diagnose` runs."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # its parts load when they are first used
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK, MUTED, PALETTE, colours, label, legend, legend_below, panels, with_gaps
from bifrost_fit.storage.frames import table_of

MOST_DIRECTIONS = 24
"""Those that a picture or a page has room for."""
_YEARS_SHOWN = 15  # before the end of the shortest peel


def _name_rows(panel: Axes, names: list[str]) -> None:
    panel.set_yticks(range(len(names)), names, parse_math=False)
    panel.set_ylim(len(names) - 0.5, -0.5)


def _shaded(frame: pd.DataFrame, limit: float, title: str, x: str, blank: pd.DataFrame | None = None) -> Figure:
    """A table as colours, with each value written in. `blank` has the words for cells without one."""
    figure, (panel,) = panels(1, height=1.3 + 0.22 * len(frame))
    panel.imshow(frame.to_numpy(dtype=float), cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    for (row, column), value in np.ndenumerate(frame.to_numpy(dtype=float)):
        text = (
            f"{round(value, 1) + 0.0:.1f}" if np.isfinite(value) else "" if blank is None else blank.iloc[row, column]
        )
        colour = "white" if abs(value) > 0.6 * limit else "black"
        panel.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)
    panel.grid(False)
    names = [str(name) for name in frame.columns]
    slanted: dict[str, Any] = {"rotation": 20, "ha": "right"} if max(map(len, names)) * len(names) > 90 else {}
    panel.set_xticks(range(len(names)), names, parse_math=False, **slanted)
    _name_rows(panel, list(frame.index))
    label(panel, title, x=x)
    return figure


def identifiability(study: xr.Dataset) -> Figure:
    """The weight of each parameter in each of the weakest directions."""
    weights = table_of(study, "details").pivot_table("weight", "parameter", "direction")
    weights = weights.reindex(study["parameter"].to_numpy()).iloc[:, :MOST_DIRECTIONS].dropna(how="all")
    return _shaded(weights, 1, "Weight of each parameter in each direction", "direction, the weakest first")


def leave_out(study: xr.Dataset) -> Figure:
    """The shift of each parameter without each term."""
    cells = table_of(study, "details").set_index(["parameter", "term"])
    order = cells.index.unique("parameter")
    shift, status = (cells[name].unstack().reindex(order) for name in ("shift", "status"))
    words = status.map(lambda word: "" if word == "estimated" else word.replace("_", " "))
    return _shaded(shift, 4, "Shift of each estimate, in standard errors", "term left out", words)


def left_out_series(study: xr.Dataset) -> Figure:
    """Each series in the full fit, with its 95% interval, and without each term."""
    history = table_of(study, "history")
    series = list(history.groupby("quantity", sort=False))
    terms = [term for term in history["left_out"].unique() if term]
    figure, axes = panels(len(series))
    for panel, (name, rows) in zip(axes, series, strict=True):
        full = with_gaps(rows[rows["left_out"] == ""])
        panel.fill_between(full.index, full["lower"], full["upper"], color=MUTED, alpha=0.2, linewidth=0)
        panel.plot(full["value"], ".-", color="black", linewidth=1.8, markersize=2, label="the full fit")
        for term, colour in zip(terms, colours(len(terms)), strict=True):
            values = with_gaps(rows[rows["left_out"] == term])["value"]
            panel.plot(values, ".-", color=colour, linewidth=1, markersize=2, label=f"without {term}")
        if (top := np.nanmax(full[["value", "upper"]].to_numpy(), initial=0)) > 0 and full["value"].min() >= 0:
            panel.set_ylim(0, min(panel.get_ylim()[1], 2 * top))  # a fit without its catches may have any scale
        label(panel, str(name), rows["unit"].iloc[0], whole_x=True)
    legend_below(figure, axes[0])
    return figure


def jitter(study: xr.Dataset) -> Figure:
    """Where each start ended, against the fit."""
    starts, outcomes = table_of(study, "details"), table_of(study, "summary")["outcome"]
    figure, (panel,) = panels(1)
    for outcome, colour, marker in zip(outcomes, (INK, ACCENT, PALETTE[2], MUTED, "black"), "ovs^x", strict=True):
        if len(rows := starts[starts["outcome"] == outcome]):
            panel.plot(rows["start"], rows["rise"], marker, color=colour, label=f"{outcome} ({len(rows)})")
    panel.set_yscale("symlog", linthresh=0.01)
    finite = starts["rise"][np.isfinite(starts["rise"])]
    panel.set_ylim(min([-0.01, *2 * finite]), max([0.01, *2 * finite]))
    legend(panel, size=8)
    label(panel, "Negative log-likelihood, less that of the fit", x="start", whole_x=True)
    return figure


def peels(study: xr.Dataset) -> Figure:
    """The last years of each series, in the full fit and in each peel."""
    history, rows = table_of(study, "details"), table_of(study, "summary")
    figure, axes = panels(len(rows))
    for panel, row in zip(axes, rows.itertuples(), strict=True):
        series = history[history["quantity"] == row.quantity]
        series = series[series["year"] > series.groupby("peel")["year"].max().min() - _YEARS_SHOWN]
        for peel, part in series.groupby("peel"):
            colour = colormaps["viridis"](0.85 * peel / series["peel"].max()) if peel else "black"
            words = f"{peel} year{'s' * (peel != 1)} cut" if peel else "the full fit"
            panel.plot(with_gaps(part)["value"], color=colour, linewidth=1 if peel else 1.8, label=words)
            panel.plot(part["year"].iloc[-1], part["value"].iloc[-1], "o", color=colour, markersize=4)
        panel.set_ylim(bottom=0)
        label(panel, f"{row.quantity}: Mohn's rho {row.mohns_rho:+.3f}", series["unit"].iloc[0], whole_x=True)
    legend_below(figure, axes[0])
    return figure


def residuals(study: xr.Dataset) -> Figure:
    """Each term's residuals against normal quantiles, with a band that holds 95% at each rank."""
    terms = list(table_of(study, "details").groupby("term", sort=False))
    figure, axes = panels(len(terms), columns=3, height=2.6)
    for panel, (term, rows) in zip(axes, terms, strict=True):
        rank = np.arange(1, len(rows) + 1)
        low, middle, high = (
            scipy.special.ndtri(scipy.special.betaincinv(rank, rank[::-1], q)) for q in (0.025, 0.5, 0.975)
        )
        panel.fill_between(middle, low, high, color=INK, alpha=0.15, linewidth=0)
        panel.plot(middle, middle, color=MUTED, linewidth=0.8)
        panel.plot(middle, np.sort(rows["residual"]), "o", color=INK, markersize=2.5)
        label(panel, str(term), "residual", "normal quantile")
    return figure


def laplace(study: xr.Dataset) -> Figure:
    """The years in which the approximation is least good."""
    years, (figure, (gaps, samples)) = table_of(study, "details"), panels(2)
    gaps.bar(years["year"], years["gap"], color=INK)
    gaps.update_datalim([(years["year"][0], -0.01), (years["year"][0], 0.01)])
    gaps.autoscale_view()
    label(gaps, "Each year's part of the gap in nll", whole_x=True)
    samples.plot(years["year"], years["effective_sample"], ".-", color=INK, linewidth=1, markersize=3)
    samples.set_ylim(0, 1.05 * study["summary_draws"].item())
    label(samples, "Effective sample", "draws", whole_x=True)
    return figure


def hindcast(study: xr.Dataset) -> Figure:
    """Each prediction for the next year with its interval, against what was observed."""
    rows = table_of(study, "details")
    terms = list(rows[rows["years_ahead"] == rows["years_ahead"].min()].groupby("term", sort=False))
    figure, axes = panels(len(terms), columns=3, height=2.8)
    for panel, (term, part) in zip(axes, terms, strict=True):
        single = part["group"].nunique() == 1
        x = part["year" if single else "observed"]
        panel.vlines(x, part["lower"], part["upper"], color=INK, alpha=0.35, label="90% interval")
        panel.plot(x, part["predicted"], "o", color=INK, markersize=3, label="model")
        panel.plot(x, part["naive"], "x", color=ACCENT, markersize=3.5, label="last value")
        order = x.sort_values().index
        panel.plot(x[order], part["observed"][order], color="black", linewidth=0.8, label="observed")
        if (part[["observed", "lower"]] > 0).all(axis=None):
            panel.set(yscale="log", xscale="linear" if single else "log")
        label(panel, str(term), "predicted", "" if single else "observed", whole_x=single)
    legend(axes[min(2, len(axes) - 1)])
    return figure


def self_test(study: xr.Dataset) -> Figure:
    """The error of the refits, and how often their intervals hold the truth."""
    rows, refits = table_of(study, "summary"), table_of(study, "details").query("converged")
    figure, (errors, coverage) = panels(2, height=1.3 + 0.22 * len(rows))
    for place, row in enumerate(rows.itertuples()):
        if row.sd > 0 and row.parameter in refits:
            error = (refits[row.parameter] - row.truth) / row.sd
            errors.plot(error.quantile([0.025, 0.975]), [place] * 2, color=INK, linewidth=1)
            errors.plot(error.mean(), place, "o", color=INK, markersize=4)
    errors.axvline(0, color=ACCENT, linewidth=0.9)
    if len(refits):
        chance = np.array(scipy.stats.binom.interval(0.95, len(refits), 0.95)) / len(refits)
        coverage.axvspan(*100 * chance, color=INK, alpha=0.15, linewidth=0)
    coverage.axvline(95, color=ACCENT, linewidth=0.9)
    coverage.plot(100 * rows["coverage"], range(len(rows)), "o", color=INK, markersize=4)
    _name_rows(errors, list(rows["parameter"]))
    _name_rows(coverage, [""] * len(rows))
    label(errors, "Refit less truth: mean, and 95% of refits", x="standard deviations")
    label(coverage, "Coverage; the band is what chance allows", x="%")
    return figure
