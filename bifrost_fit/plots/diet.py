"""What is in the stomachs, by the length of the cod and the season."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bifrost_fit.plots.style import PALETTE, label, legend_below, panels

_COLOURS = dict(zip(("capelin", "cod", "herring", "polar_cod", "shrimp", "krill"), PALETTE, strict=False))
_COLOURS["other"] = "#bbbbbb"
_SEASONS = ("January–March", "April–June", "July–September", "October–December")
_LIMITS_CM = (20, 40, 60, 80)
_CLASSES = ("under 20", "20–39", "40–59", "60–79", "80 and up")


def diet(stomachs: pd.DataFrame) -> Figure:
    """The weight of each prey, over that of the cod. The number of stomachs stands on each bar."""
    rows = stomachs.dropna(subset="weight_kg")
    rows = rows[rows["flaw"] == "sound"] if "flaw" in rows else rows
    seasons = list(rows.groupby(rows["date"].dt.quarter))
    figure, axes = panels(max(len(seasons), 1), columns=3 if len(seasons) == 3 else 2, height=3.2)
    for panel, (quarter, cod) in zip(axes, seasons, strict=False):
        classes = cod.groupby(np.digitize(cod["length_cm"], _LIMITS_CM))
        counts, top = classes.size(), 0.0
        for prey in (name for name in _COLOURS if f"{name}_g" in cod):
            per_cent = classes[f"{prey}_g"].sum() / (10 * classes["weight_kg"].sum())
            bars = panel.bar(counts.index, per_cent, bottom=top, color=_COLOURS[prey], label=prey.replace("_", " "))
            top = top + per_cent
        panel.bar_label(bars, list(map(str, counts)), fontsize=7.5, padding=2)
        panel.set_xticks(range(len(_CLASSES)), _CLASSES)
        panel.margins(y=0.1)
        panel.sharey(axes[0])
        label(panel, _SEASONS[quarter - 1], "% of the cod's weight", "length of the cod, cm")
    if seasons:
        legend_below(figure, axes[0])
    return figure
