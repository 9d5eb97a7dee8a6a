"""The plot of each kind of study, and those of draws and comparisons."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.plots import checks, profiles, projections, stock_advice
from bifrost_fit.plots.style import ACCENT, INK, MUTED, label, marked, panels, with_gaps
from bifrost_fit.storage.frames import table_of


def draws(study: xr.Dataset) -> Figure:
    """The draws of each free parameter, one outline for each chain, over the fit's estimate ± 1.96 se."""
    rows, chains = table_of(study, "summary"), int(study.attrs.get("chains", 1))
    figure, axes = panels(len(rows), columns=4, height=1.8)
    for panel, row in zip(axes, rows.itertuples(), strict=True):
        values = study["draws"].sel(parameter=row.parameter).to_numpy()
        span = np.quantile(values, [0.002, 0.998]) if len(values) > 500 else (values.min(), values.max())
        span = span if span[1] - span[0] > 1e-9 * abs(span[1]) else (span[0] - 0.5, span[1] + 0.5)
        edges = np.linspace(span[0], span[1], int(np.clip(np.sqrt(len(values)), 6, 30)))
        for chain in np.split(values, chains):
            panel.stairs(np.histogram(chain, edges)[0], edges, fill=chains == 1, color=INK, alpha=0.55)
        panel.axvline(row.estimate, color=ACCENT, linewidth=1)
        reach = row.estimate + Z95 * row.se * np.array([-1, 1])
        panel.plot(reach, [0.03] * 2, color=ACCENT, linewidth=2, transform=panel.get_xaxis_transform())
        panel.set_yticks([])
        panel.xaxis.set_major_locator(MaxNLocator(4))
        label(panel, row.parameter, x=row.unit)
    return figure


def drawn_histories(study: xr.Dataset) -> Figure:
    """Each derived series: the fit's estimate, in the band that holds 95% of the draws."""
    series = [
        (name, rows) for name, rows in table_of(study, "details").groupby("quantity", sort=False) if rows["upper"].any()
    ]
    figure, axes = panels(max(len(series), 1), columns=3, height=2.1)
    for panel, (name, rows) in zip(axes, series, strict=False):
        unit, rows = rows["unit"].iloc[0], with_gaps(rows)
        panel.fill_between(rows.index, rows["lower"], rows["upper"], color=INK, alpha=0.3, linewidth=0)
        panel.plot(rows["estimate"], ".-", color=INK, linewidth=0.9, markersize=2)
        label(panel, str(name), unit)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if len(rows) == 1:
            panel.vlines(rows.index, rows["lower"], rows["upper"], color=INK)
            panel.set_xticks(rows.index)
    return figure


def forecast(study: xr.Dataset) -> Figure:
    """Each quantity's median, in the band that holds 95% of the draws."""
    series = list(table_of(study, "summary").groupby("quantity", sort=False))
    figure, axes = panels(len(series), columns=3, height=2.3)
    for panel, (name, rows) in zip(axes, series, strict=True):
        panel.fill_between(rows["year"], rows["lower"], rows["upper"], color=INK, alpha=0.25, linewidth=0)
        panel.plot(rows["year"], rows["median"], "o-", color=INK, linewidth=1.1, markersize=3)
        panel.set_ylim(0, 1.1 * rows["upper"].max() or 1)
        label(panel, str(name), rows["unit"].iloc[0], whole_x=True)
    return figure


def comparison(study: xr.Dataset) -> Figure:
    """How far each fit is behind the best."""
    rows = table_of(study, "summary")
    figure, (panel,) = panels(1, height=1.1 + 0.3 * len(rows))
    panel.plot(rows["delta_aic"], range(len(rows)), "o", color=INK)
    panel.axvspan(0, 2, color=MUTED, alpha=0.15, linewidth=0)
    panel.set_yticks(range(len(rows)), rows["fit"], parse_math=False)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    label(panel, "AIC above the best; within the band, the data hardly choose")
    return figure


_PLOTS: dict[str, Callable[[xr.Dataset], Figure]] = {
    "profile": profiles.profile,
    "contour": profiles.contour,
    "identifiability": checks.identifiability,
    "residuals": checks.residuals,
    "one_step": checks.residuals,
    "laplace": checks.laplace,
    "hindcast": checks.hindcast,
    "jitter": checks.jitter,
    "peels": checks.peels,
    "self_test": checks.self_test,
    "bootstrap": draws,
    "replicates": draws,
    "posterior": draws,
    "comparison": comparison,
    "forecast": forecast,
    "replay": projections.replay,
    "rule_search": projections.rule_search,
    "catch_options": stock_advice.catch_options,
}


def figures_of(study: xr.Dataset) -> dict[str, Callable[[xr.Dataset], Figure]]:
    """What draws each figure of a study, by the figure's name. The first is the main one."""
    kind = study.attrs["study"]
    if kind == "reference_points":
        return {
            "long_run": stock_advice.long_run,
            "recruits": stock_advice.recruits,
            "per_recruit": stock_advice.per_recruit,
        }
    if kind == "leave_out":
        series = {"series": checks.left_out_series} if "history" in study.dims else {}
        return series | {"shifts": checks.leave_out}
    return {kind: _PLOTS[kind]}


def plot(study: xr.Dataset, which: str | None = None) -> Figure:
    """A figure of a study. It says so if the data are simulated, or the study is not to be trusted."""
    attributes = study.attrs
    if table_of(study, "summary").empty:
        raise InputError(f"{attributes['title']}: there is nothing to plot. {attributes['about']}")
    figures = figures_of(study)
    if which is not None and which not in list(figures):
        raise InputError(unknown_name("figure", which, figures))
    return marked(figures[which or next(iter(figures))](study), study)
