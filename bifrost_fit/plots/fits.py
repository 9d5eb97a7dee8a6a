"""Plots of fits: their series, their observations and their residuals."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.modelling.distributions import Z95
from bifrost_fit.modelling.protocol import Series
from bifrost_fit.plots.style import ACCENT, INK, MUTED, colours, label, legend, panels, with_gaps

_MOST_GROUPS = 16  # more than this get one colour and no legend

_HEADROOM = 4
"""A panel is at most so many times as high as its highest estimate."""


class Beside(NamedTuple):
    """What a series is set against: values by year, or a level."""

    words: str
    points: pd.Series | None = None
    bars: pd.Series | None = None
    level: float | None = None


class SeriesPanel(NamedTuple):
    """A series, with its rows of the history of each fit."""

    labels: Series
    rows: Mapping[str, pd.DataFrame]
    beside: Beside | None


class Term(NamedTuple):
    """A likelihood term, with its rows of the residuals."""

    title: str
    rows: pd.DataFrame
    has_years: bool = True


class Portrait(NamedTuple):
    """The panels of a figure."""

    fits: tuple[str, ...]
    remarks: str
    courses: Sequence[SeriesPanel] = ()
    terms: Sequence[Term] = ()
    bubbles: Sequence[Term] = ()
    year_classes: Mapping[str, pd.DataFrame] = {}
    """By fit: the spawners and the recruits of each year of spawning."""

    def count(self) -> int:  # type: ignore[override]
        """Of its panels."""
        return len(self.courses) + len(self.terms) + len(self.bubbles) + bool(self.year_classes)


def _inset_legend(panel: Axes) -> None:
    if panel.get_legend_handles_labels()[0]:
        for text in panel.legend(fontsize=8, framealpha=0.7, edgecolor="none").get_texts():
            text.set_parse_math(False)


def _course(course: SeriesPanel, shades: Mapping[str, Any], panel: Axes) -> None:
    labels, beside, lowest = course.labels, course.beside, 0.0
    highest = []
    for name, rows in course.rows.items():
        rows = with_gaps(rows)
        lower, upper = rows["lower"], rows["upper"]
        panel.fill_between(rows.index, lower, upper, color=shades[name], alpha=0.2, linewidth=0)
        panel.plot(rows["value"], ".-", color=shades[name], lw=1.3, ms=2, label=f" {name}" if len(shades) > 1 else None)
        lowest = min(lowest, lower.min())
        highest.append((rows["value"].max(), upper.max()))
    if beside and beside.points is not None:
        panel.plot(beside.points, "o", color="black", markersize=3, label=beside.words)
    if beside and beside.bars is not None:
        panel.bar(beside.bars.index, beside.bars, color=MUTED, alpha=0.45, zorder=0, label=beside.words)
    if beside and beside.level is not None:
        panel.axhline(beside.level, color="black", linestyle="--", linewidth=0.9, label=beside.words)
    if lowest < 0:
        panel.axhline(0, color=MUTED, linewidth=0.8)
    else:
        panel.set_ylim(bottom=0)
    top_value, top_band = np.nan_to_num(highest, posinf=np.inf).max(axis=0)
    if labels.positive and top_band > _HEADROOM * top_value > 0:  # the band leaves the panel, so that the line shows
        panel.set_ylim(top=_HEADROOM * top_value)
        words = f"The band reaches {top_band:.3g}"
        panel.text(0.98, 0.98, words, transform=panel.transAxes, ha="right", va="top", fontsize=8)
    label(panel, labels.title, labels.unit, whole_x=True)
    _inset_legend(panel)


def _against_fitted(term: Term, panel: Axes) -> None:
    rows = term.rows
    ends = [rows["fitted"].min(), rows["fitted"].max()]
    panel.plot(rows["fitted"], rows["observed"], "o", color=INK, markersize=3, alpha=0.5, markeredgewidth=0)
    panel.plot(ends, ends, color="black", linewidth=0.9)
    if (rows[["fitted", "observed"]] > 0).all(axis=None) and ends[1] > 10 * ends[0]:
        panel.set(xscale="log", yscale="log")
    label(panel, term.title, ", ".join(filter(None, ["observed", rows["unit"].iloc[0]])), "fitted")


def _observed(term: Term, panel: Axes) -> None:
    """Dots are observed, and lines fitted. A triangle is an observed 0."""
    if not term.has_years:
        _against_fitted(term, panel)
        return
    rows, groups = term.rows, list(term.rows.groupby("group", sort=False))
    by_year, named = rows["year"].nunique() > 1, 1 < len(groups) <= _MOST_GROUPS
    logarithmic = (rows["fitted"] > 0).all() and (rows["observed"] >= 0).all() and (rows["observed"] > 0).any()
    for index, ((name, part), colour) in enumerate(zip(groups, colours(len(groups)), strict=True)):
        colour, x = colour if by_year and named else INK, part["year"] if by_year else [index] * len(part)
        zero = logarithmic & (part["observed"] == 0)
        panel.plot(x, part["observed"].mask(zero), "o", color=colour, markersize=3, label=name)
        panel.plot(
            np.array(x)[zero], [0.02] * zero.sum(), "v", color=colour, ms=4, transform=panel.get_xaxis_transform()
        )
        if by_year and part["year"].is_unique and len(part) > 1:
            panel.plot(with_gaps(part)["fitted"], "-_", color=colour, linewidth=1.1, markersize=3)
        else:
            panel.plot(x, part["fitted"], "_", color=colour, markersize=12)
    if logarithmic and rows["fitted"].max() > 10 * rows["fitted"].min():
        panel.set_yscale("log")
    label(panel, term.title, rows["unit"].iloc[0], "dots are observed, lines fitted", whole_x=by_year)
    if not by_year and len(groups) <= 20:
        panel.set_xticks(
            range(len(groups)), [str(name) for name, _ in groups], rotation=30, ha="right", parse_math=False
        )
    elif by_year and named:
        legend(panel, size=7 if len(groups) <= 10 else 5.5)


def _bubbles(term: Term, panel: Axes) -> None:
    """By year and group, or against the year where there is one group. A plain table has the fitted value."""
    rows = term.rows.dropna(subset="residual")
    places, groups = pd.factorize(rows["group"])
    shades = np.where(rows["residual"] > 0, INK, ACCENT)
    if len(groups) > 1 and rows["year"].nunique() > 1:
        panel.scatter(rows["year"], places, 22 * rows["residual"].abs().clip(upper=5), shades, alpha=0.65, linewidths=0)
        ticks = range(0, len(groups), -(-len(groups) // _MOST_GROUPS))
        panel.set_yticks(ticks, [str(groups[at]) for at in ticks], parse_math=False)
        panel.set_ylim(-0.7, len(groups) - 0.3)
        label(panel, term.title, x="residuals, by area: blue above the fit, orange below", whole_x=True)
        return
    if term.has_years:
        panel.scatter(rows["year"] if len(groups) == 1 else places, rows["residual"], 14, shades)
    else:
        panel.scatter(rows["fitted"], rows["residual"], 10, shades, alpha=0.5, linewidths=0)
        if rows["fitted"].max() > 10 * rows["fitted"].min() > 0:
            panel.set_xscale("log")
    for level, style in ((0, "-"), (-Z95, ":"), (Z95, ":")):
        panel.axhline(level, color=MUTED, linestyle=style, linewidth=0.8)
    along = "" if term.has_years else "fitted; "
    label(panel, term.title, "residual", f"{along}the dotted lines should hold 95%", whole_x=term.has_years)


def _year_classes(tables: Mapping[str, pd.DataFrame], shades: Mapping[str, Any], panel: Axes) -> None:
    for name, table in tables.items():
        panel.plot(
            *table.to_numpy().T, "o", color=shades[name], markersize=4, label=f" {name}" if len(shades) > 1 else None
        )
    first = next(iter(tables.values()))
    for year in {first.index[-1], *(year for _, column in first.items() for year in column.nlargest(3).index)}:
        panel.annotate(str(year), tuple(first.loc[year]), (3, 3), textcoords="offset points", fontsize=7)
    panel.set(xlim=(0, None), ylim=(0, None))
    label(panel, "Stock and recruits, by year of spawning", first.columns[1], first.columns[0])
    _inset_legend(panel)


def draw(portrait: Portrait, ax: Axes | None = None) -> Figure:
    """A new figure; or that of `ax`, for a portrait of one panel."""
    shades = dict(zip(portrait.fits, colours(len(portrait.fits)), strict=True))
    parts: list[Callable[[Axes], None]] = [partial(_course, x, shades) for x in portrait.courses]
    parts += [*(partial(_observed, x) for x in portrait.terms), *(partial(_bubbles, x) for x in portrait.bubbles)]
    parts += [partial(_year_classes, portrait.year_classes, shades)] * bool(portrait.year_classes)
    columns, height = 3 if len(portrait.courses) == len(parts) == 3 else 2, 2.7 if len(parts) > 1 else 3.6
    figure, axes = (ax.get_figure(), [ax]) if ax else panels(len(parts), columns, height)
    for part, panel in zip(parts, axes, strict=True):
        part(panel)
    if portrait.remarks and ax:
        ax.text(0.99, 0.01, portrait.remarks, ha="right", va="bottom", fontsize=8, color=ACCENT, transform=ax.transAxes)
    elif portrait.remarks:
        figure.suptitle(portrait.remarks, x=0.995, ha="right", fontsize=8, color=ACCENT)  # type: ignore[union-attr]
    return figure  # type: ignore[return-value]
