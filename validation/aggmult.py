"""Prints the figures in the manual: the fit on the public data, and the search, beside the paper."""

import numpy as np
import pandas as pd
from _shared import show, yearly

import bifrost_fit as bf
from bifrost_fit.core.resources import shipped
from bifrost_fit.models.papers.aggmult.groups import GROWING, REFERENCE, STOCKS, size_name

SEARCH = {"replicates": 100, "years": 80, "discard": 20, "seed": 1, "draws": None}
COD_F = np.arange(2, 15) / 20
TARGETS = [0.1, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]
SETTING = {"cod": "cod_f", "capelin": "capelin_target"}


def printed(name: str) -> pd.DataFrame:
    return pd.read_csv(shipped("data", "aggmult", f"{name}.csv"))


def estimates(fit: bf.Fit) -> None:
    show("The fit", fit)
    p = fit.estimates
    rates = {
        size_name(*at): p[f"{size_name(*at)}_growth"] / REFERENCE[at] ** p[f"{size_name(*at)}_exponent"]
        for at in GROWING
    }
    show("P4 and P8", pd.Series(rates))
    forms = {
        "default": fit,
        "the paper's": bf.fit(fit.model, fixed={"capelin_maturation_slope": 0.6, "capelin_length_at_maturity": 13.8}),
        "both free": bf.fit(fit.model, free=["capelin_length_at_maturity"]),
    }
    names = ["capelin_maturation_slope", "capelin_length_at_maturity", "sigma_survey"]
    rows = {
        form: {name: one.estimates[name] for name in names}
        | {"nll": one.terms["survey"], "negative years": (yearly(one)["capelin_residual_mortality"] < 0).sum()}
        | {"median ssb": yearly(one)["capelin_ssb"].median(), "converged": one.converged}
        for form, one in forms.items()
    }
    show("Maturation of capelin", pd.DataFrame(rows).T)
    show("Means of the history", yearly(fit)[["cod_catch", "capelin_biomass", "capelin_eaten"]].agg(["mean", "max"]))


def beside_the_appendix(fits: dict[int, bf.Fit]) -> None:
    """Years 1973–1990."""
    paper, rows, mortality = printed("years").query("year >= 1973"), {}, {}
    for scaling, fit in fits.items():
        ours = yearly(fit).loc[1973:1990]
        for stock in ("cod", "capelin"):
            theirs = paper[(paper["plankton_scaling"] == scaling) & (paper["stock"] == stock)].set_index("year")
            for column, name in (("recruits",) * 2, ("half_value",) * 2, ("mortality", "residual_mortality")):
                a, b = theirs[column], ours[f"{stock}_{name}"]
                rows[stock, name, scaling] = {
                    "paper": a.mean(),
                    "here": b.mean(),
                    "rank correlation": a.rank().corr(b.rank()),
                }
        mortality[scaling] = pd.Series(rows["capelin", "residual_mortality", scaling])[:2]
    show("Means of 1973–1990", pd.DataFrame(rows).T.sort_index())
    for stock in ("cod", "capelin"):
        theirs = paper[paper["stock"] == stock].pivot(index="year", columns="plankton_scaling", values="length_growth")
        ours = {scaling: yearly(fit).loc[1973:1990, f"{stock}_length_rate"] for scaling, fit in fits.items()}
        ratios = [(rates[2] / rates[5]).mean() for rates in (theirs, ours)]
        print(f"P4 of {stock} at scaling 2 over that at 5: paper {ratios[0]:.3f}, here {ratios[1]:.3f}")
    show("Capelin mortality that scaling 5 moves from predation to the residual", mortality[5] - mortality[2])


def regressions(fits: dict[int, bf.Fit]) -> None:
    for scaling, fit in fits.items():
        short = bf.fit(fit.model.derive(years=(1972, 1993)), fixed={"plankton_scaling": scaling})
        for one in (short, fit):
            slopes = bf.submodels(one).query("parameter == 'temperature'")[["submodel", "estimate", "se", "r2"]]
            show(f"Half values on temperature, scaling {scaling}, {one.model.years}", slopes)


def search(source: object, stock: str, others: object, **changes: object) -> pd.Series:
    """For each way of fishing the other stock: the best setting and its catch, with their spread over sequences."""
    (other,) = set(SETTING.values()) - {SETTING[stock]}
    grid = COD_F if stock == "cod" else TARGETS
    rules = bf.HarvestRule.grid(**{SETTING[stock]: grid, other: others})
    best = bf.simulate(source, rules, **SEARCH | changes).best_by_replicate(stock)

    def cell(rows: pd.DataFrame) -> str:
        chosen, catch = rows[SETTING[stock]], rows["yield"]
        edge = chosen.isin([grid[0], grid[-1]]).mean()
        return f"{chosen.mean():.2f} ± {chosen.std():.2f}; {catch.mean():.2f} ± {catch.std():.2f} (edge {edge:.0%})"

    return pd.Series({setting: cell(rows) for setting, rows in best.groupby(other)})


def main() -> None:
    model = bf.Aggmult(bf.datasets.barents(), years=(1972, 2014))
    fits = {scaling: bf.fit(model, fixed={"plankton_scaling": scaling}) for scaling in (2, 5)}
    estimates(fits[2])
    as_paper = bf.Aggmult(model.data, years=model.years, young_mortality="yearly")
    yearly_fits = {scaling: bf.fit(as_paper, fixed={"plankton_scaling": scaling}) for scaling in (2, 5)}
    beside_the_appendix(yearly_fits)
    regressions(fits)
    for (number, scaling, stock), rows in printed("optima").groupby(["table", "plankton_scaling", "stock"]):
        table = rows.set_index("other_setting")[["best", "best_sd", "catch_mt", "catch_sd"]]
        for name, source in (("appendix", bf.Aggmult.appendix(plankton_scaling=scaling)), ("fit", fits[scaling])):
            table[name] = search(source, stock, table.index)
        show(f"Table {number}: {SETTING[stock]}; catch. Scaling {scaling}", table)

    paper, fit = bf.Aggmult.appendix(plankton_scaling=2), fits[2]
    for age in (3.5, 5.5):
        show(f"Appendix, selection_age {age}", search(paper, "cod", [0.4], options={"selection_age": age}))
    show("Fit, the selection of 1973–1990", search(fit, "cod", [0.4], options={"recent_years": [1973, 1990]}))
    for name, source in (("Appendix", paper), ("Fit", fit), ("Fit with yearly young mortality", yearly_fits[2])):
        for order in ("random", "cyclic"):
            show(f"{name}, {order}: capelin", search(source, "capelin", [0.4], order=order))
            runs = bf.simulate(source, bf.HarvestRule(cod_f=0.4, capelin_target=0.4), **SEARCH, order=order)
            biomass = runs.trajectories["capelin_biomass"][..., 20:]
            print(f"capelin biomass, {order}: median {biomass.median():.2f}, largest {biomass.max():.0f}")
    ends = {}
    for scaling, fit in fits.items():
        for name, source in (("appendix", bf.Aggmult.appendix(plankton_scaling=scaling)), ("fit", fit)):
            runs = bf.simulate(
                source, bf.HarvestRule(), replicates=1, years=100, draws=None, options={"standard": True}
            )
            ends[name, scaling] = {s: float(runs.trajectories[f"{s}_biomass"][..., 50:].mean()) for s in STOCKS}
    show("The standard run with no catch: mean Mt in years 51–100", pd.DataFrame(ends).T)


if __name__ == "__main__":
    main()
