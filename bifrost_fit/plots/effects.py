"""The random effects of a fit, from the lowest to the highest."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bifrost_fit.plots.style import INK, label, panels

_MOST_LABELS = 25


def effects(table: pd.DataFrame) -> Figure:
    """A panel for each random parameter, with the 95% interval of each effect."""
    parameters = list(table.groupby("parameter", sort=False))
    figure, axes = panels(len(parameters), height=3.0)
    for panel, (name, rows) in zip(axes, parameters, strict=True):
        rows = rows.sort_values("estimate")
        rank = np.arange(1, len(rows) + 1)
        panel.vlines(rank, rows["lower"], rows["upper"], color=INK, alpha=0.35, linewidth=1)
        panel.plot(rank, rows["estimate"], "o", color=INK, markersize=3)
        label(panel, str(name), "effect", "from the lowest to the highest", whole_x=True)
        if len(rows) <= _MOST_LABELS:
            panel.set_xticks(rank, rows["label"].tolist(), rotation=45, ha="right", parse_math=False)
    return figure
