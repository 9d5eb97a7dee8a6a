"""Prints the figures of the manual's page on real stomachs, and draws its pictures. It takes about ten minutes."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from _shared import keep, run_parts, show, yearly

import bifrost_fit as bf
from bifrost_fit.plots.diet import diet
from bifrost_fit.plots.style import INK, MUTED, label, panels

SHOWN = ["max_consumption", "autumn_exposure", "immature_availability", "other_food", "shielding"]
CASES: dict[str, tuple[str, float]] = {
    "lognormal": ("lognormal", 0.0),
    "t/Poisson": ("t_poisson", 0.0),
    "t/Poisson, 3 °C colder": ("t_poisson", -3.0),
}


@cache
def fitted(case: str | None) -> bf.Fit:
    if case is None:
        return bf.fit(bf.BarentsSea(bf.datasets.barents_sea()))
    likelihood, offset = CASES[case]
    data = bf.consumption_from_stomachs(bf.datasets.barents_stomachs(), join=True, kola_offset=offset)
    return bf.fit(bf.BarentsSea(data, consumption_likelihood=likelihood))


def contents() -> None:
    keep(diet(bf.datasets.barents_stomachs()["stomachs"]), "diet")


def assumptions() -> None:
    """The capelin eaten, as the assumptions change. The last case is that of a rough calculation made apart."""
    data = bf.datasets.barents_stomachs()
    table = data["stomachs"].drop(columns="mature")
    identified = table["capelin_g"] * table["capelin_identified"]
    unshared = table.assign(capelin_g=identified, other_g=table["other_g"] + table["capelin_g"] - identified)
    unshared = unshared.drop(columns="small_capelin_g")
    cold = np.where(table["date"].dt.quarter == 1, 3.5, 2.0)
    cases: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        "as they are": (table, {}),
        "1 °C colder": (table, {"kola_offset": -1.0}),
        "3 °C colder": (table, {"kola_offset": -3.0}),
        "identified capelin alone": (unshared, {}),
        "those, at 3.5 °C in winter and 2 °C in autumn": (unshared.assign(temperature_c=cold), {}),
    }
    by_age, totals = {}, {}
    for name, (stomachs, options) in cases.items():
        made = bf.consumption_from_stomachs(data.replace(stomachs=stomachs), **options)["consumption"]
        rows = made.query("prey == 'capelin'").merge(data["cod"].rename(columns={"age": "cod_age"}))
        alive = rows["number_billions"] * np.exp(-(rows["f"] + rows["m"]) * (rows["quarter"] - 0.5) / 4)
        totals[name] = (alive * rows["kg_per_cod"]).groupby([rows["year"], rows["quarter"]]).sum()
        by_age[name] = rows.query("year == 2020 and 4 <= cod_age <= 7").set_index("cod_age")["kg_per_cod"]
    show("Mt of capelin eaten in a quarter by all cod aged 3 and over", totals)
    show("The kg that one cod ate in the winter of 2020", by_age)


def fits() -> None:
    rows = {}
    for case in (None, *CASES):
        fit, table = fitted(case), fitted(case).summary()
        means = yearly(fit).loc[1984:2020, ["capelin_eaten", "capelin_ssb"]].mean()
        names = [*SHOWN, *table.index[table.index.str.contains("_consumption_|consumption_cod")]]
        rows[case or "none"] = {"converged": float(fit.converged), **means, **table["estimate"][names]}
        rows[case or "none"] |= {f"{name}, se": table["se"][name] for name in SHOWN}
    show("By the single stomachs that are used", pd.DataFrame(rows))

    cells = fitted("t/Poisson").residuals().query("term.str.startswith('consumption') and year >= 2020")
    show("The residuals of the t/Poisson fit", cells)
    figure, axes = panels(3, columns=3, height=2.8)
    for panel, (term, part) in zip(axes, cells.groupby("term"), strict=True):
        places, names = np.arange(len(part)), part["year"].astype(str) + "\n" + part["group"]
        panel.bar(places - 0.2, part["observed"], 0.4, color=INK, label="from the stomachs")
        bars = panel.bar(places + 0.2, part["fitted"], 0.4, color=MUTED, label="fitted")
        panel.bar_label(bars, [f"{x:+.1f}" for x in part["residual"]], fontsize=8, padding=2)
        panel.set_xticks(places, names)
        label(panel, f"{term.removeprefix('consumption_').capitalize()} eaten", "Mt in the quarter")
    axes[1].legend(fontsize=8, frameon=False)
    keep(figure, "real-stomachs")


if __name__ == "__main__":
    run_parts(contents, assumptions, fits)
