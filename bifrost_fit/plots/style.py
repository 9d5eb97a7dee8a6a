"""The house style of figures."""

import io
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from bifrost_fit.core.errors import UNLIKE_HISTORY

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""After Okabe and Ito, whose colours stay apart for colour-blind readers."""
INK, ACCENT, MUTED = *PALETTE[:2], "#777777"


class _Shown(Figure):
    """A figure that a notebook displays, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def marked(figure: Figure, *results: xr.Dataset) -> Figure:
    """With a remark if a result is from simulated data, is not to be trusted, or fails its replay."""
    about = [result.attrs for result in results]
    remarks = ["Simulated data"] * any(x["simulated"] for x in about)
    remarks += ["NOT TO BE TRUSTED: see the warnings"] * any(not x.get("trusted", True) for x in about)
    remarks += ["The projection fails its replay of history"] * any(
        f'"{UNLIKE_HISTORY}"' in x["warnings"] for x in about
    )
    if remarks:
        figure.suptitle(". ".join(remarks), x=0.995, ha="right", fontsize=8, color=ACCENT)
    return figure


def colours(count: int) -> list[Any]:
    """So many that stay apart: from the palette, or else in order from dark to light."""
    return list(PALETTE[:count] if count <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 0.92, count)))


def with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for every year in the span, so that a line breaks where a year is missing."""
    return rows.set_index("year").reindex(range(rows["year"].min(), rows["year"].max() + 1))


def panels(count: int, columns: int = 2, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width with `count` panels in the house style. It does not touch pyplot's state."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Shown(figsize=(10, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.grid(alpha=0.2)
    return figure, axes


class _InThousands(ScalarFormatter):
    """The usual labels of an axis, with the thousands set apart from 10 000 on. A year keeps its four digits."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        if text.isdigit() and len(text) > 4:
            return f"{int(text):,}".replace(",", " ")  # not every font has a thin space
        return text


def label(panel: Axes, title: str, y: str = "", x: str = "", *, whole_x: bool = False) -> None:
    """Title a panel and its axes, as plain text. `whole_x` is for years and ages."""
    panel.set_title(title, fontsize=9.5, loc="left", y=1.0, parse_math=False)  # without y, each draw searches for it
    panel.set_ylabel(y, fontsize=9, parse_math=False)
    panel.set_xlabel(x, fontsize=9, parse_math=False)
    if isinstance(panel.yaxis.get_major_formatter(), ScalarFormatter):
        panel.yaxis.set_major_formatter(numbers := _InThousands())
        numbers.set_powerlimits((-5, 9))  # a factor above the axis would lie on the title
    if whole_x:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, nbins="auto", steps=[1, 2, 5, 10]))


def legend(panel: Axes, *entries: Any, size: float = 7) -> None:
    """A legend to the right of a panel, as plain text."""
    for text in panel.legend(*entries, fontsize=size, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)


def legend_below(figure: Figure, panel: Axes) -> None:
    """The entries of one panel, in a row under all of them."""
    handles, names = panel.get_legend_handles_labels()
    shown = figure.legend(
        handles, names, loc="outside lower center", ncols=min(len(names), 7), frameon=False, fontsize=9
    )
    for text in shown.get_texts():
        text.set_parse_math(False)
