"""Prints the figures in the manual: the paper's three runs beside ours, and what the assumptions decide."""

import pandas as pd
from _shared import show, yearly

import bifrost_fit as bf
from bifrost_fit.core.resources import shipped

RUNS = {"reference": {}, "small_meal": {"meal_factor": 1.5}, "capsex": {"maturation": "capsex"}}

if __name__ == "__main__":
    data = bf.datasets.multspec()
    published = pd.read_csv(shipped("data", "multspec", "published", "winters.csv"), index_col=0)
    for run, options in RUNS.items():
        show(f"{run}: the paper", published.loc[run])
        show("Here", yearly(fit := bf.fit(bf.Multspec(data, **options))).loc[1984:])
        print(fit)
    samples = data["daily_consumption"]
    changed = {
        "none": bf.Multspec(data),
        "no samples from area 5": bf.Multspec(data.replace(daily_consumption=samples.query("area != 5"))),
        "one standard deviation, 8 g": bf.Multspec(data.replace(daily_consumption=samples.assign(sd_g_per_day=8.0))),
        "twice the cod": bf.Multspec(data, cod_billions=(0.6, 0.5, 0.3, 0.2)),
        "capelin of 15 g": bf.Multspec(data, capelin_weight=15),
        "twice the areas": bf.Multspec(data, area_sizes=(100_000,) * 4),
    }
    fits = {name: bf.fit(model) for name, model in changed.items()}
    rows = {
        name: {"P3": fit.estimates["feeding_half"], **yearly(fit)["natural_mortality"].dropna()}
        for name, fit in fits.items()
    }
    show("Natural mortality, by the change", rows)
    print(fits["none"].diagnose("self_test")["self_test"].summary().head(1).to_string())
