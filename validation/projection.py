"""Prints every figure that docs/simulation.md and docs/advice.md quote, from the public data.

Give the path of a saved fit of fits/barents.toml to skip the fitting.
"""

import sys

import numpy as np
import pandas as pd

import bifrost_fit as bf
from bifrost_fit.analysis.specification import read_specification

RECENT = bf.HarvestRule(capelin_target=0.2, capelin_probability=0.95, cod_relative_f=1, herring_relative_f=1)
PAPER_FORM = ["capelin_recruitment.ssb_exponent"]
COVARIATES = [
    *(f"cod_recruitment.{name}" for name in ("temperature", "mean_weight", "mean_age")),
    *(f"capelin_recruitment.{name}" for name in ("temperature", "herring", "young_cod", "cannibalism")),
]


def show(title: str, table: object) -> None:
    """Print a table under its title."""
    print(f"\n== {title}\n{table.to_string(float_format='{:.3f}'.format) if hasattr(table, 'to_string') else table}")


def replay(fit: bf.Fit) -> None:
    """How closely the projection repeats history."""
    found = bf.simulate(fit, "history").trajectories.isel(replicate=0, rule=0).to_dataframe()
    history = fit.history().pivot(index="year", columns="quantity", values="value")
    lags = {"capelin_biomass": 1, "capelin_eaten": 1, "capelin_ssb": 0, "capelin_recruits": 0, "cod_recruits": 0}
    worst = max((found[x].set_axis(found.index - lag) / history[x] - 1).abs().max() for x, lag in lags.items())
    show("Replay: largest relative difference", f"{worst:.1e}")
    show("History", found.drop(columns="rule").agg(["min", "median", "mean", "max"]).T)
    errors = np.log(bf.pools(fit).filter(like="cod_process_error").iloc[:, 1:].to_numpy())
    show("Log process error of cod: mean, sd", f"{errors.mean():.4f}, {errors.std():.3f}")


def submodels(fit: bf.Fit) -> None:
    """The estimates, and R² with and without cannibalism and covariates."""
    table = bf.submodels(fit)
    show("Recruitment", table[table["submodel"].str.endswith("recruitment")])
    show("R² by age", table.groupby("submodel", sort=False)["r2"].first().filter(regex=r"\d$").round(2).to_dict())
    show("Capelin eaten, on cod weight", table.query("parameter == 'capelin_eaten'")[["submodel", "estimate", "se"]])
    no_cannibalism = {f"cod{age}_suitability": 0.0 for age in range(3)}
    scores = {}
    for cannibalism, changes in (("with", {}), ("without", no_cannibalism)):
        for covariates, without in (("with", []), ("without", COVARIATES)):
            rows = fit.model.projector(fit.estimates | changes, {"without": without}).submodels()
            for name in ("cod_recruitment", "capelin_recruitment"):
                scores[name, cannibalism, covariates] = rows[rows["submodel"] == name][["r2", "r2_log"]].iloc[0]
    show("R²: sub-model, cannibalism of cod, covariates", pd.DataFrame(scores).T.sort_index())
    residual = bf.pools(fit)["herring_recruitment_residual"]
    show("Herring year classes over 3 times the median", (residual.index[residual > np.log(3)] + 1).tolist())


def capelin_forms(fit: bf.Fit) -> None:
    """What the treatment of capped years, and the exponent, do to capelin."""
    rows = {}
    for capped in ("drop", "unfished", "keep"):
        for form, without in (("estimated", []), ("1", PAPER_FORM)):
            options = {"capped_years": capped, "without": without}
            fitted = (
                bf.submodels(fit, options=options).query("submodel == 'capelin_recruitment'").set_index("parameter")
            )
            runs = bf.simulate(fit, [bf.HarvestRule(), RECENT], seed=1, options=options)
            biomass = runs.trajectories["capelin_biomass"].to_numpy()
            lost = (biomass[..., -30:].max(axis=-1) < 0.1).mean(axis=0)
            rows[capped, form] = {
                **fitted.reindex(["ssb_exponent"]).iloc[0][["estimate", "se"]],
                "nll": fitted["years"].iloc[0] * np.log(fitted["estimate"]["sigma"]),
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


def plausibility(fit: bf.Fit) -> None:
    """The stocks with no fishing and at the recent F; and the cod under its historic F and pools."""
    runs = bf.simulate(fit, [bf.HarvestRule(), RECENT], seed=1)
    show("Recent F", runs.dataset["recent_f"].to_series())
    kept = runs.trajectories.isel(year=slice(50, None))
    for rule, title in enumerate(("No fishing", "Recent F")):
        values = kept.isel(rule=rule, drop=True).to_dataframe()[["capelin_biomass", "cod_ssb", "herring_ssb"]]
        show(f"{title}: quantiles", values.quantile([0, 0.05, 0.5, 0.95, 1]).T)
    counts = []
    for biomass in kept["capelin_biomass"][:, 1].to_numpy():
        high = biomass[(biomass < 0.5) | (biomass > 3)] > 3
        counts.append((high[1:] & ~high[:-1]).sum())
    show(
        "Recent F: rises from under 0.5 to over 3 Mt in a century; share with any",
        (np.mean(counts), np.mean(np.array(counts) > 0)),
    )
    rows = {}
    for last in (2006, 2014):
        settings = {"options": {"recent_years": [1972, last]}, "pools": bf.pools(fit).loc[: last - 1], "seed": 1}
        runs = bf.simulate(fit, RECENT, **settings)
        catches = bf.simulate(fit, "history").trajectories["cod_yield"].sel(year=slice(last)).to_numpy()
        rows[last] = {
            "F": runs.dataset["recent_f"][1].item(),
            "yield": runs.summary()["yield"][1],
            "history": catches.mean(),
        }
        once = {"order": "cyclic", "start": 1972, "years": last - 1972, "discard": 0, "replicates": 1, "draws": None}
        rows[last]["yield, from 1972 in order"] = bf.simulate(fit, RECENT, **settings, **once).summary()["yield"][1]
        rows[last]["cv"], rows[last]["cv in history"] = runs.summary()["yield_cv"][1], catches.std() / catches.mean()
    show("Cod at the mean F, selection and pools from 1972 to a year", pd.DataFrame(rows).T)


def grid(fit: bf.Fit) -> None:
    """The paper's grid."""
    runs = read_specification("barents").project(fit)
    show("F in 2005", runs.dataset["recent_f"].to_series())
    summary, shown = runs.summary().query("capelin_target == 0.5"), ["yield", "yield_se", "risk"]
    show("Cod, by its F", summary.query("stock == 'cod' and herring_f == 0.125").set_index("cod_relative_f")[shown])
    show("By herring F", summary.query("cod_relative_f == 1").set_index(["stock", "herring_f"])[shown].sort_index())
    yields = runs.dataset["statistics"].sel(statistic="yield", stock="cod")
    low, high = (summary.query(f"cod_relative_f == 1 and herring_f == {f}")["rule"].iloc[0] for f in (0.125, 0.3))
    gain = (yields.sel(rule=high) - yields.sel(rule=low)).to_series()
    show("Cod yield gained from herring F 0.125 to 0.3, paired", f"{gain.mean():.3f} ± {gain.sem():.3f}")
    for limit in (1.0, 0.05):
        show(f"Best cod F with risk up to {limit}", runs.best("cod", max_risk=limit)["cod_relative_f"].value_counts())
    each = runs.best_by_replicate("cod").query("capelin_target == 0.5 and herring_f == 0.125")
    show("Best cod F for each sequence", each["cod_relative_f"].agg(["mean", "std"]))
    capelin = runs.summary().query("stock == 'capelin' and cod_relative_f == 1 and herring_f == 0.125")
    show("Capelin, by its target", capelin.set_index("capelin_target")[shown])


def advice(fit: bf.Fit) -> None:
    """The advice from each survey beside the next winter's landings, and what each source of doubt costs."""
    landings, rows = fit.model.data["capelin_landings"].groupby("year")["catch_kt"].sum(), {}
    for year in range(2005, 2017):
        found = bf.advise(fit, year).summary()
        rows[year] = {
            name: found[name] for name in ("survey_kt", "unfished_median_ssb_kt", "unfished_risk", "catch_kt")
        }
        rows[year] |= {
            "landings": landings[year + 1],
            "no cod or parameter error": bf.advise(fit, year, cod_cv=0, draws=None).catch_kt,
            "at 50%": bf.advise(fit, year, probability=0.5).catch_kt,
        }
    show("Advice", table := pd.DataFrame(rows).T)
    show("Sums", table.sum())


if __name__ == "__main__":
    fitted = bf.load(sys.argv[1]) if sys.argv[1:] else bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014)))
    for part in (replay, submodels, capelin_forms, plausibility, grid, advice):
        part(fitted)
    known_exponent()
