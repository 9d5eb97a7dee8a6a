"""Prints the figures of Bifrost with survey error, and draws its picture. Name the parts to run, or none for all."""

import re
import sys

import numpy as np
import pandas as pd
from _shared import PICTURES, yearly

import bifrost_fit as bf
from bifrost_fit.data.public.barents_2023 import ICES, ices_capelin
from bifrost_fit.data.public.sources import fetch
from bifrost_fit.plots.style import ACCENT, INK, label, panels

ASSUMED = {"autumn_exposure": 0.0, "immature_availability": 0.2, "winter_residual_share": 1.0, "sigma_spawners": 0.4}
LEFT_OUT = {
    "growth on maturity": {"maturity_growth_effect": 0},
    "growth on mortality": {"mortality_growth_effect": 0},
    "skipped spawning": {"skipped_spawning": 1e-4},
    "survey error by number": {"survey_error_power": 0, "survey_error_power_age1": 0},
    "correlated recruits": {"recruits_correlation": 0},
    "herring": {"herring_effect": 0},
}


def skill(fit: bf.Fit) -> pd.Series:
    """A year ahead, from 1990 on."""
    rows = fit.diagnose("hindcast", peels=fit.model.years[1] - 1989)["hindcast"].summary()
    return rows.query("years_ahead == 1 and term == 'biomass_2_plus'").iloc[0][
        ["predictions", "rmse", "naive_rmse", "coverage"]
    ]


def by_mean_survival(model: bf.BifrostStateSpace) -> dict[str, float]:
    """The RMSE of logs of: the last survey's immature fish × the mean survival until then × the next weights."""
    arrays, years = model.arrays.at(model.arrays.active), pd.RangeIndex(model.years[0] + 1, model.years[1] + 1)
    sizes, number = arrays.rows.sizes, np.where(arrays.mask["survey"], arrays.observed["survey"], np.nan)
    small = number * (sizes.share / (1 + np.exp(2.4 * (sizes.length[:, None, None] - 14)))).sum(axis=(1, 3))
    before = np.column_stack([small[:, :2], small[:, 2:].sum(axis=1)])[:-1]
    after, weight = number[1:, 1:], sizes.weight()[1:, 1:]
    survivals = {
        "by age": np.where((after > 0) & (before > 0), after, np.nan) / before.clip(1e-9),
        "of all": (after.sum(axis=1) / before.sum(axis=1))[:, None],
        "of ages 2+": (after[:, 1:].sum(axis=1) / before[:, 1:].sum(axis=1))[:, None],
    }
    found = {}
    for name, survival in survivals.items():
        mean = np.exp(pd.DataFrame(np.log(survival)).expanding().mean().shift().to_numpy())
        errors = np.log((before * mean * weight).sum(axis=1) / (after * weight).sum(axis=1))[years >= 1990]
        found[name] = round(float(np.sqrt(np.mean(errors**2))), 3)
    return found


def checks(fit: bf.Fit) -> None:
    print(fit, fit.diagnose(["one_step", "laplace", "jitter", "peels", "self_test"], peels=10, refits=200), sep="\n")
    print(skill(fit), f"By mean survival: {by_mean_survival(fit.model)}", sep="\n")


def forms(fit: bf.Fit) -> None:
    others = {f"without {name}": bf.fit(fit.model, fixed=fixed) for name, fixed in LEFT_OUT.items()}
    others["student_t"] = bf.fit(bf.BifrostStateSpace(fit.model.data, survey_errors="student_t"))
    rows = {name: {"nll above": x.nll - fit.nll, **skill(x)} for name, x in others.items() if x.converged}
    print(pd.DataFrame(rows).T.round(2).to_string())


def priors(fit: bf.Fit) -> None:
    """Each prior's centre is raised by its standard deviation, and each assumption is changed."""

    def change(other: bf.Fit) -> dict[str, float]:
        ratio = (yearly(other) / yearly(fit)).median() if other.converged else np.nan * yearly(fit).median()
        return {name: 100 * (ratio[f"capelin_{name}"] - 1) for name in ("biomass", "ssb", "eaten")}

    rows, errors = {}, fit.summary()["se"]
    for row in filter(lambda row: row.prior, fit.parameters):
        kind, (mean, sd) = row.prior.partition("(")[0], map(float, re.findall(r"-?[\d.]+", row.prior))
        se = errors[row.name] / (fit.estimates[row.name] if kind == "lognormal" else 1)
        raised = bf.fit(fit.model, priors={row.name: f"{kind}({mean + sd}, {sd})"})
        rows[row.name] = {"se over prior sd": se / sd, **change(raised)}
    for name, value in ASSUMED.items():
        other = bf.fit(fit.model, fixed={name: value})
        rows[f"{name} = {value:g}"] = change(other) | {"nll above": other.nll - fit.nll}
    free = bf.fit(fit.model, priors=dict.fromkeys(("catch_per_spawner", "sigma_catch"), "lognormal(0, 10)"))
    rows["a free fleet"] = change(free) | {"nll above": free.nll - free.terms["prior"] - fit.nll + fit.terms["prior"]}
    print(pd.DataFrame(rows).T.round(2).to_string())
    print("A free fleet:", free.estimates["catch_per_spawner"], yearly(free)["capelin_ssb"][1992], skill(free))


def picture(fit: bf.Fit) -> None:
    exact = yearly(bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014))))
    official = ices_capelin(fetch([ICES], None)[ICES])["SSB"].dropna().loc[1989:] / 1e6
    value = yearly(fit)
    lower, upper = (value * np.exp(z * yearly(fit, "se") / value) for z in (-1.96, 1.96))
    figure, axes = panels(4, height=2.7)
    for panel, name in zip(axes, ("capelin_biomass", "capelin_ssb", "capelin_eaten", "capelin_recruits"), strict=True):
        panel.fill_between(value.index, lower[name], upper[name], color=INK, alpha=0.2, linewidth=0)
        panel.plot(value[name], color=INK, label="BifrostStateSpace, with its 95% interval")
        panel.plot(exact[name], "--", color=ACCENT, linewidth=1, label="Bifrost, which takes each survey as exact")
        panel.set_ylim(0, 1.03 * upper[name].max())
        label(panel, fit.model.series[name].title, fit.model.series[name].unit, whole_x=True)
    axes[1].plot(official, "o", color="black", markersize=3, label="official spawning stock (ICES 2021)")
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    PICTURES.mkdir(exist_ok=True)
    figure.savefig(PICTURES / "barents.png", dpi=110, metadata={"Software": None})

    ssb = pd.concat({"ours": value["capelin_ssb"], "official": official}, axis=1).dropna()
    inside = official.between(lower["capelin_ssb"][official.index], upper["capelin_ssb"][official.index])
    print(f"Official SSB of {official.index[[0, -1]].tolist()}: inside our interval in {inside.sum()} of {len(inside)}")
    print(f"Median ratio {ssb.eval('ours / official').median():.2f}, r of logs {np.log(ssb).corr().iloc[0, 1]:.2f}")
    print(ssb.loc[2009:2014].mean(), exact["capelin_ssb"].loc[2009:2014].mean())
    eaten = fit.draw_histories(draws=2000)["capelin_eaten"].sel(year=slice(1984, 2013)).mean("year")
    print(
        "Eaten in a year, mean of 1984-2013:",
        value["capelin_eaten"].loc[1984:2013].mean(),
        np.quantile(eaten, [0.025, 0.975]),
    )
    print(value.loc[1984:2013].mean().filter(regex="eaten|mortality"), value["capelin_eaten"].agg(["min", "max"]))


if __name__ == "__main__":
    fitted = bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023()))
    for part in (picture, checks, priors, forms):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part(fitted)
