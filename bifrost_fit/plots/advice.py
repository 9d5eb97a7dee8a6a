"""The picture of an advice sheet."""

import xarray as xr
from matplotlib.figure import Figure

from bifrost_fit.plots.style import ACCENT, INK, MUTED, label, marked, panels
from bifrost_fit.storage.frames import table_of


def season(advice: xr.Dataset) -> Figure:
    """The new survey after those before it, and the maturing stock from October to April."""
    surveys, fan, about = table_of(advice, "surveys"), table_of(advice, "fan"), advice.attrs
    figure, (left, right) = panels(2, height=2.7)
    left.bar(surveys["year"], surveys["total_kt"], color=MUTED, alpha=0.35, label="all")
    left.bar(surveys["year"], surveys["maturing_kt"], color=INK, label="14 cm and longer")
    left.bar(
        surveys["year"][-1:], surveys["total_kt"][-1:], fill=False, edgecolor=ACCENT, linewidth=2, label="this survey"
    )
    left.set_ylim(0, 1.25 * surveys["total_kt"].max())
    left.legend(fontsize=8, frameon=False, ncols=3, loc="upper right")
    label(left, "The survey, beside those before it", "kt", whole_x=True)

    dates = [date[:5] for date in fan["date"]]
    right.fill_between(dates, fan["lower_kt"], fan["upper_kt"], color=INK, alpha=0.18, linewidth=0, label="90%")
    right.fill_between(
        dates, fan["lower_quartile_kt"], fan["upper_quartile_kt"], color=INK, alpha=0.3, linewidth=0, label="50%"
    )
    right.plot(dates, fan["median_kt"], color=INK, label="median")
    right.axhline(about["limit_kt"], color=ACCENT, linestyle="--", linewidth=1.2, label="the limit")
    if "blim_kt" in about:
        right.axhline(about["blim_kt"], color=ACCENT, linestyle=":", linewidth=1.2, label="Blim")
    right.set(xlim=(0, len(dates) - 1), ylim=(0, 1.2 * max(fan["upper_kt"].max(), about["limit_kt"])))
    right.legend(fontsize=8, frameon=False, ncols=5, columnspacing=0.8, handlelength=1.5, loc="upper right")
    method = ", by the official method" if "method" in about and about["errors"] == "official" else ""
    label(right, f"Maturing capelin with the advised catch{method}", "kt")
    return marked(figure, advice)
