"""Prints the figures of Bifrost's sub-models and rules that the manual quotes.

Name the parts to run, or none for all.
"""

import numpy as np
import pandas as pd
from _shared import bifrost_to, keep, run_parts, show

import bifrost_fit as bf
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.management.settings import read_table

RECENT = bf.HarvestRule(capelin_target=0.2, capelin_probability=0.95, cod_relative_f=1, herring_relative_f=1)
PAPER_FORM = ["capelin_recruitment.ssb_exponent"]
COVARIATES = [
    *(f"cod_recruitment.{name}" for name in ("temperature", "mean_weight", "mean_age")),
    *(f"capelin_recruitment.{name}" for name in ("temperature", "herring", "young_cod", "cannibalism")),
]


def submodels() -> None:
    """The estimates, and R² with and without cannibalism and covariates."""
    table = bf.submodels(fit := bifrost_to(2014))
    show("Recruitment", table[table["submodel"].str.endswith("recruitment")])
    show("R² by age", table.groupby("submodel", sort=False)["r2"].first().filter(regex=r"\d$").round(2))
    show("Capelin eaten, on cod weight", table.query("parameter == 'capelin_eaten'")[["submodel", "estimate", "se"]])
    no_cannibalism = {f"cod{age}_suitability": 0.0 for age in range(3)}
    scores = {}
    for cannibalism, changes in (("with", {}), ("without", no_cannibalism)):
        for covariates, without in (("with", []), ("without", COVARIATES)):
            rows = fit.model.projector(fit.estimates | changes, {"without": without, "paper": True}).submodels()
            for name in ("cod_recruitment", "capelin_recruitment"):
                scores[name, cannibalism, covariates] = rows[rows["submodel"] == name][["r2", "r2_log"]].iloc[0]
    show("R²: sub-model, cannibalism of cod, covariates", pd.DataFrame(scores).T.sort_index())
    residual = bf.pools(fit)["herring_recruitment_residual"]
    show("Herring year classes over 3 times the median", (residual.index[residual > np.log(3)] + 1).tolist())


def capelin_forms() -> None:
    """What the treatment of capped years, and the exponent, do to capelin."""
    fit, rows = bifrost_to(2014), {}
    for capped in ("drop", "unfished", "keep"):
        for form, without in (("estimated", []), ("1", PAPER_FORM)):
            options = {"capped_years": capped, "without": without}
            table = bf.submodels(fit, options=options).query("submodel == 'capelin_recruitment'").set_index("parameter")
            runs = bf.simulate(fit, [bf.HarvestRule(), RECENT], replicates=50, seed=1, options=options)
            biomass = runs.trajectories["capelin_biomass"].to_numpy()
            lost = (biomass[..., -30:].max(axis=-1) < 0.1).mean(axis=0)
            rows[capped, form] = {
                **table.reindex(["ssb_exponent"]).iloc[0][["estimate", "se"]],
                "nll": table["years"].iloc[0] * np.log(table["estimate"]["sigma"]),
                "lost, no fishing": lost[0],
                "lost, recent F": lost[1],
                "median, recent F": np.median(biomass[:, 1, 50:]),
            }
    show("Capelin: capped years, exponent. The nll lacks its constant", pd.DataFrame(rows).T.astype(float))


def known_exponent() -> None:
    """The capelin exponent on the simulated example, whose true value is 1."""
    fit, rows = bf.fit(bf.Bifrost(bf.datasets.example())), {}
    for form, without in (("estimated", []), ("1", PAPER_FORM)):
        table = bf.submodels(fit, options={"without": without}).query("submodel == 'capelin_recruitment'")
        values = table.set_index("parameter")["estimate"]
        rows[form] = {"k": values.get("ssb_exponent", 1.0), "nll": table["years"].iloc[0] * np.log(values["sigma"])}
    show("Capelin exponent on simulated data", pd.DataFrame(rows).T)


def grid() -> None:
    """The paper's grid, with the default projection and with the paper's."""
    table = read_table(read_specification("barents").content.simulation or {})
    for paper in (False, True):
        runs = bf.simulate(bifrost_to(2014), table.grid(), seed=1, options=table.options | {"paper": paper})
        show(f"paper = {paper}. F in 2005", runs.dataset["recent_f"].to_series())
        summary, shown = runs.summary().query("capelin_target == 0.5"), ["yield", "yield_se", "risk"]
        cod = summary.query("stock == 'cod' and herring_f == 0.125")
        show("Cod, by its F", cod.set_index("cod_relative_f")[shown])
        show("By herring F", summary.query("cod_relative_f == 1").set_index(["stock", "herring_f"])[shown].sort_index())
        show("Best cod F", runs.best("cod")[["herring_f", "cod_relative_f"]].value_counts())
        show("Range of the capelin risk", runs.summary().query("stock == 'capelin'")["risk"].agg(["min", "max"]))


def trade_off() -> None:
    """Of the state-space form."""
    fit = bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023()))
    show("No fishing", bf.simulate(fit, bf.HarvestRule(), replicates=50).summary()[["stock", "risk"]])
    weights = [{"cod": 1, "capelin": worth} for worth in (0.1, 1, 2, 4)]
    start, free = bf.HarvestRule(cod_f=0.5, capelin_target=0.5, herring_f=0.125), ["cod_f", "capelin_target"]
    found = bf.optimise_rule(fit, start, free=free, weights=weights, max_risk=1, replicates=50)
    print(found)
    keep(found.plot(), "trade-off")


if __name__ == "__main__":
    run_parts(submodels, capelin_forms, known_exponent, grid, trade_off)
