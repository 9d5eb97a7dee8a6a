"""Prints every figure of the cod study in the manual, from the public data.

Run: python validation/cod.py [FOLDER]. With a folder, it also saves the risk curves of the four assessments there.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import show

import bifrost_fit as bf
from bifrost_fit.analysis.projections.quota_risks import SEARCH, SEARCH_F
from bifrost_fit.core.resources import shipped
from bifrost_fit.data.public.sources import fetch

PUBLISHED = pd.read_csv(shipped("data", "cod", "published_recruitment.csv"))
PAPER = {"paper": True}
FIXED_BIOLOGY = ["cod_weight.abundance", "cod_catch_weight.abundance", "cod_maturity.abundance"]


def series(fit: bf.Fit, name: str = "cod_ssb") -> pd.DataFrame:
    """One derived series, by year."""
    return fit.history().query("quantity == @name").set_index("year")


def four(data: bf.Data, last: int) -> dict[str, bf.Fit]:
    """The paper's assessments, to 1 January of `last`."""
    return {
        f"{errors}, {mortality} M": bf.fit(bf.Cod(data, years=(1946, last), errors=errors, mortality=mortality))
        for errors, mortality in PUBLISHED[["errors", "natural_mortality"]].to_numpy()
    }


def table_2(fits: dict[str, bf.Fit]) -> pd.DataFrame:
    """The paper's table 2: its modifiers are the reciprocals of our slopes."""
    rows, standard = {}, series(next(iter(fits.values())))["value"].iloc[-1]
    for name, fit in fits.items():
        found = bf.submodels(fit, options=PAPER).query("submodel == 'cod_recruitment'").set_index("parameter")
        slope, ssb = found["estimate"], series(fit)["value"].iloc[-1]
        rows[name] = {"b50": slope["half_ssb"], "b50_se": found["se"]["half_ssb"]}
        for key, sign in (("cannibalism", -1), ("temperature", 1), ("mean_age", 1)):
            rows[name] |= {key: sign / slope[key] if slope[key] else np.inf, f"{key}_z": slope[key] / found["se"][key]}
        rows[name] |= found[["r2", "r2_log", "years"]].iloc[0].to_dict()
        rows[name] |= {"ssb": ssb, "relative_ssb": ssb / standard, "aic": fit.aic}
    return pd.DataFrame(rows).T


def best_f(fits: dict[str, bf.Fit], **settings: object) -> pd.DataFrame:
    """The best F, and the range of F that gives 95% of its yield."""
    return bf.yield_curves(fits, f=SEARCH_F, **SEARCH | settings).best().drop(columns=["f_ages", "ssb_se", "risk_se"])


def beside_official(fits: dict[str, bf.Fit]) -> pd.DataFrame:
    """Our spawning stock over the official one of 2017."""
    official = pd.read_csv(fetch(["cod/SSB.csv"])["cod/SSB.csv"], index_col=0)["SSB"] / 1e6
    rows = {}
    for name, fit in fits.items():
        ours = series(fit)["value"]
        ratio = (ours / official).dropna()
        rows[name] = {f"{a}-{b}": ratio.loc[a:b].median() for a, b in ((1946, 1979), (1980, 2005), (2006, 2017))}
        rows[name] |= {"lowest": ratio.min(), "highest": ratio.max(), "r_log": np.log(ours).corr(np.log(official))}
        rows[name] |= {"2013": ours[2013], "official 2013": official[2013], "last": ours.iloc[-1]}
        rows[name] |= {"last_se": series(fit)["se"].iloc[-1], "converged": float(fit.converged)}
    return pd.DataFrame(rows).T


def checks(fits: dict[str, bf.Fit]) -> None:
    """Residuals by age, peels and the self-test."""
    standard, gamma = list(fits.values())[:2]
    print(standard)
    show("Mean residual", standard.residuals().pivot_table("residual", "group", "term", sort=False))
    show("Mohn's rho", standard.diagnose(["peels"])["peels"].summary())
    for fit in (standard, gamma):
        test = fit.diagnose(["self_test"], refits=200)["self_test"]
        rows = test.summary().set_index("parameter")[["bias_in_sd", "coverage"]]
        kinds = rows.groupby(rows.index.str.split("_").str[0]).agg(["min", "max"])
        show(f"Self-test, {fit.model.options.errors}: {test.dataset.attrs['converged']} of 200 converged", kinds)


if __name__ == "__main__":
    data = bf.datasets.barents_cod()
    show("The paper's table 2", PUBLISHED)
    for last in (1998, 2024):
        fits = four(data, last)
        show(f"Table 2, to {last}", table_2(fits))
        show(f"Best F, to {last}", best := best_f(fits))
        show("With the paper's projection", best_f(fits, options=dict.fromkeys(fits, PAPER)))
        risks = bf.quota_risks(fits, best_f=best["f"].to_dict())
        show(f"Quotas for {last}", risks.summary())
        name, standard = next(iter(fits.items()))
        fixed = {name: {"without": FIXED_BIOLOGY}}
        show("Best F, with mean weights and maturity", best_f({name: standard}, options=fixed))
        show("Best F, with parameter errors", best_f({name: standard}, draws="normal"))
    if len(sys.argv) > 1:
        risks.plot().savefig(Path(sys.argv[1]) / "cod-risks.png", dpi=100)
    others = {
        "M curve": bf.fit(bf.Cod(data, mortality="curve")),
        "the working group's M": bf.fit(bf.Cod(data, mortality="data")),
        "plus group 12": bf.fit(bf.Cod(data, plus_group=12)),
        "that M, to 2017": bf.fit(bf.Cod(data, years=(1946, 2017), mortality="data")),
    }
    show("Spawning stock over the official one", beside_official(fits | others))
    checks(fits)
