"""Prints the figures of the manual's two pages on the whole sea, and draws their pictures. It takes about an hour.

Name the parts to run, or none for all.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from _shared import keep, run_parts, show, yearly

import bifrost_fit as bf
from bifrost_fit.data.public.cod import _FLEETS
from bifrost_fit.estimation.objective import Task
from bifrost_fit.plots.style import ACCENT, INK, MUTED, PALETTE, label, panels
from bifrost_fit.studies.refits import refit_simulated

LINKS = [
    *("shielding", "herring_effect", "growth_food_effect", "growth_crowding_effect", "temperature_effect"),
    *("recruit_persistence", "suitability[1]", "suitability[2]", "suitability[3]", "suitability[4]"),
    *("max_consumption", "feeding_half", "other_food", "immature_availability", "spent_availability"),
]
SPAWNERS = ["cod_ssb", "capelin_ssb", "herring_ssb"]
PEELS, REPLICATES = 20, 400
COD_F, HERRING_F, TARGET, UNFISHED = 0.4, 0.125, 0.25, 100.0
"""The rule that the others are set against; and a target of capelin that no stock reaches."""
WITHOUT_THE_TABLE = "without the table of cod eaten"
FORMS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "the default": ({}, {}),
    "no shielding": ({}, {"fixed": {"shielding": 0}}),
    "the paper's shielding of 1": ({}, {"fixed": {"shielding": 1}}),
    "shielding as a power of capelin": ({"shielding_form": "power"}, {}),
    "prey_exponent free": ({}, {"free": ["prey_exponent"]}),
    "predator_exponent free": ({}, {"free": ["predator_exponent"]}),
    "no food effect on growth": ({}, {"fixed": {"growth_food_effect": 0}}),
    "no drift in the table of cod eaten": (
        {},
        {"fixed": {"sigma_cod_eaten_error": 0.01, "cod_eaten_error_correlation": 0}},
    ),
    WITHOUT_THE_TABLE: ({}, {}),
}
"""The options of the model, and the arguments of its fit."""


@cache
def fitted(form: str = "the default") -> bf.Fit:
    options, arguments = FORMS[form]
    data = bf.datasets.barents_sea()
    if form == WITHOUT_THE_TABLE:
        data = data.replace(cannibalism=None)
    return bf.fit(bf.BarentsSea(data, **options), **arguments)


def estimates() -> None:
    fit = fitted()
    data, value, se = fit.model.data, yearly(fit), yearly(fit, "se")
    show(
        f"nll {fit.nll:.4f}, {fit.summary()['se'].count()} parameters",
        fit.summary().loc[[*LINKS, "cannibalism_before_surveys"]],
    )
    show("Profile of shielding", fit.profile("shielding").interval)
    show("Means of 1984-2020", value.loc[1984:2020].filter(regex="predation_mortality|eaten|share").mean())
    seen = fit.residuals().query("term == 'cannibalism' and group == 'age 1'")
    table = data["cannibalism"].query("prey_age == 1").set_index("year")["number_billions"]
    m2 = value["cod_predation_mortality[1]"]
    eaten = value["cod_number[1]"] * m2 / (m2 + 0.2) * -np.expm1(-m2 - 0.2)
    show("Cod eaten at age 1: the table over the model", (table / eaten).loc[seen["year"]].describe())
    capelin = yearly(bf.fit(fit.model.separate()["capelin"]))
    alone = {"capelin_ssb": capelin["capelin_ssb"], "capelin_biomass": capelin["capelin_biomass"]}
    for stock in ("cod", "herring"):
        alone[f"{stock}_ssb"] = (
            data[stock].eval("number_billions * weight_kg * maturity").groupby(data[stock]["year"]).sum()
        )
    alone["capelin_eaten"] = capelin["capelin_eaten"]
    show("Over the separate models, from 1988", (value[list(alone)] / pd.DataFrame(alone)).loc[1988:].describe())

    names = [
        "cod_ssb",
        "capelin_biomass",
        "herring_ssb",
        "cod_predation_mortality[1]",
        "capelin_eaten",
        "herring_young",
    ]
    figure, axes = panels(len(names), columns=3, height=2.4)
    for panel, name in zip(axes, names, strict=True):
        lower, upper = (value[name] * np.exp(z * se[name] / value[name]) for z in (-1.96, 1.96))
        panel.fill_between(value.index, lower, upper, color=INK, alpha=0.2, linewidth=0)
        panel.plot(value[name], color=INK, label="BarentsSea, with its 95% interval")
        if name in alone:
            panel.plot(
                alone[name].loc[1946 if name == "cod_ssb" else 1970 : 2023],
                "--",
                color=ACCENT,
                linewidth=1,
                label="each stock by itself",
            )
        panel.set_ylim(0)
        label(panel, fit.model.series[name].title, fit.model.series[name].unit, whole_x=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    keep(figure, "sea")


def checks() -> None:
    found = fitted().diagnose(["jitter", "peels", "one_step", "laplace", "replay"], peels=10)
    for name, study in found.items():
        show(name, study.summary())
        print(*study.warnings, sep="\n")
    verdicts = [fitted().diagnose("replay", seed=seed)["replay"].summary() for seed in range(1, 10)]
    show("What fails in nine more replays", pd.concat(verdicts, keys=range(1, 10)).query("not passed"))
    show("The capelin in 15 000 years", _upper_tail())


def _upper_tail() -> pd.Series:
    biomass = bf.simulate(fitted(), replicates=150, keep=150).trajectories["capelin_biomass"].isel(year=slice(50, None))
    points = pd.Series(np.quantile(biomass, [0.5, 0.98, 0.999, 1]), ["50%", "98%", "99.9%", "largest"])
    return pd.concat([points, pd.Series({"largest in history": yearly(fitted())["capelin_biomass"].max()})])


def self_test() -> None:
    study = fitted().diagnose("self_test", refits=104)["self_test"]
    summary = study.summary().set_index("parameter")
    show(study.dataset.attrs["about"], summary.loc[[*LINKS, *SPAWNERS]])
    show("Coverage of all parameters", summary["coverage"][summary["truth"].notna()].describe())
    print(*study.warnings, sep="\n")


def without_shielding() -> None:
    """Seas are drawn from the fit that has no shielding, and refitted with shielding free."""
    fit, at = fitted(), list(fitted().estimates).index("shielding")
    values, errors, _ = refit_simulated(fitted("no shielding"), Task.of(fit.parameters, len(fit.model.cells)), 40, 0)
    rows = pd.DataFrame({"estimate": values[:, at], "lower": errors.lower[:, at], "upper": errors.upper[:, at]})
    rows = rows[errors.flags.converged]
    show("Shielding in simulated seas that have none", rows.describe())
    print(f"Of {len(rows)} intervals, {(rows['lower'] > 0).sum()} lie above 0 and {(rows['upper'] < 0).sum()} below.")


def _predictions(fit: bf.Fit, peels: int = PEELS) -> pd.DataFrame:
    """The hindcasts of the surveys of cod aged 3 and of capelin aged 2+, beside the mean of earlier values."""
    rows = fit.diagnose("hindcast", peels=peels)["hindcast"].details()
    rows = rows[
        (rows["term"] == "biomass_2_plus")
        | ((rows["group"] == "age 3") & rows["term"].str.contains("winter|ecosystem|trawl"))
    ]
    rows = rows[~rows["term"].str.startswith("herring") & rows["year"].between(2024 - PEELS, 2023)]
    seen = pd.concat([fit.residuals(), getattr(fit.model, "observed_totals", pd.DataFrame)()])

    def mean_until_then(row: Any) -> float:
        earlier = seen[
            (seen["term"] == row.term) & (seen["group"] == row.group) & (seen["year"] <= row.year - row.years_ahead)
        ]
        return float(np.exp(np.log(earlier["observed"]).mean()))

    rows = rows.assign(
        mean=[mean_until_then(row) for row in rows.itertuples()], term=rows["term"].str.removeprefix("cod_")
    )
    return rows.assign(of=np.where(rows["term"] == "biomass_2_plus", "capelin", "cod")).set_index(
        ["of", "years_ahead", "term", "year"]
    )


def _rmse(predicted: pd.Series, rows: pd.DataFrame) -> pd.Series:
    return (np.log(predicted / rows["observed"]) ** 2).groupby(["of", "years_ahead"]).mean() ** 0.5


def hindcasts() -> None:
    """The separate cod are the assessment from age 3 with the working group's settings, and our own from age 1."""
    model, rows = fitted().model, _predictions(fitted())
    capelin = _predictions(bf.fit(model.separate()["capelin"]))
    from_age_1 = _predictions(bf.fit(model.separate()["cod"]))
    official = bf.datasets.cod_assessment()
    official = official.replace(stock_survey=official["stock_survey"].replace({"fleet": _FLEETS}))
    from_age_3 = _predictions(bf.fit(bf.Assessment(official, years=(1946, 2023), configuration="conf.cfg")))
    columns = {
        "the whole sea": rows["predicted"],
        "separate models": pd.concat([capelin, from_age_3])["predicted"],
        "separate, cod from age 1": pd.concat([capelin, from_age_1])["predicted"],
        "the sea, given the herring": _predictions(bf.fit(bf.BarentsSea(model.data, without=["herring"])))["predicted"],
        "last value": rows["naive"],
        "mean until then": rows["mean"],
    }
    predicted = pd.DataFrame(columns).dropna()
    rows = rows.loc[predicted.index]
    table = predicted.apply(_rmse, rows=rows)
    inside = rows["observed"].between(rows["lower"], rows["upper"]).groupby(["of", "years_ahead"])
    show("RMSE of logs", table.assign(predictions=inside.size(), inside_90=inside.mean()))


def _yields(fit: bf.Fit, rules: list[bf.HarvestRule], replicates: int) -> pd.DataFrame:
    """Each replicate's long-run means, with the settings of each rule."""
    found = bf.simulate(fit, rules, replicates=replicates, keep=1)
    by_rule = found.dataset["statistics"].sel(statistic=["yield", "median_biomass"]).to_dataframe()["statistics"]
    table = by_rule.unstack(["stock", "statistic"])
    table.columns = [f"{stock}_{statistic}" for stock, statistic in table.columns]
    return table.reset_index().merge(pd.DataFrame(map(dict, rules)), left_on="rule", right_index=True)


def _change(table: pd.DataFrame, by: str, **held: float) -> pd.DataFrame:
    """The per cent change in the yield of cod along one setting, from the usual rule in the same replicate."""
    usual = {"cod_f": COD_F, "herring_f": HERRING_F, "capelin_target": TARGET}
    rows = table[(table[[x for x in usual if x != by]] == pd.Series(usual | held).drop(by)).all(axis=1)]
    wide = rows.pivot(index="replicate", columns=by, values="cod_yield")
    found = (100 * (wide.div(wide[usual[by]], axis=0) - 1)).quantile([0.05, 0.5, 0.95]).T
    return found.join(
        rows.groupby(by)[["cod_yield", "capelin_yield", "herring_yield", "capelin_median_biomass"]].mean()
    )


def _rules(**varied: list[float]) -> list[bf.HarvestRule]:
    return bf.HarvestRule.grid(**{"cod_f": COD_F, "herring_f": HERRING_F, "capelin_target": TARGET} | varied)


def question() -> None:
    rules = _rules(cod_f=[0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], capelin_target=[0.0, TARGET, UNFISHED])
    rules += _rules(capelin_target=[0.025, 0.05, 0.1, 0.5, 1.0, 1.5]) + _rules(
        herring_f=[0.0, 0.06, 0.2, 0.3, 0.4, 0.5]
    )
    table = _yields(fitted(), rules, REPLICATES)
    by_target, by_herring = _change(table, "capelin_target"), _change(table, "herring_f")
    by_f = table.query("herring_f == @HERRING_F and capelin_target in [0, @TARGET, @UNFISHED]")
    by_f = by_f.groupby(["capelin_target", "cod_f"])["cod_yield"]
    show("By the capelin's target", by_target)
    show("By the herring's F", by_herring)
    show("By the cod's F", by_f.describe(percentiles=[0.05, 0.95]))

    figure, (left, middle, right) = panels(3, columns=3, height=3.5)
    lines = {
        UNFISHED: ("capelin not fished", PALETTE[2]),
        TARGET: ("0.25 Mt left to spawn", INK),
        0.0: ("capelin fished out", ACCENT),
    }
    for target, (name, colour) in lines.items():
        left.plot(by_f.mean()[target], color=colour, label=name)
    lower, upper = (by_f.quantile(q)[TARGET] for q in (0.05, 0.95))
    left.fill_between(lower.index, lower, upper, color=INK, alpha=0.15, linewidth=0)
    left.plot(0.36, 0.4, "k*", markersize=9, label="the paper's best")
    left.set_ylim(0)
    left.legend(fontsize=8, frameon=False, loc="lower right")
    label(left, "Long-run yield of cod", "Mt a year", "F of cod")
    for panel, rows, title, axis in (
        (middle, by_target.drop(UNFISHED), "Its change with the fishing of capelin", "Mt of capelin left to spawn"),
        (right, by_herring, "Its change with the fishing of herring", "F of herring"),
    ):
        panel.axhline(0, color=MUTED, linewidth=0.8)
        panel.fill_between(rows.index, rows[0.05], rows[0.95], color=INK, alpha=0.15, linewidth=0)
        panel.plot(rows[0.5], "o-", color=INK, markersize=3)
        label(panel, title, "%", axis)
    right.sharey(middle)
    middle.set_ylim(1.1 * by_target[0.05].min(), 1.2 * max(by_target[0.95].max(), by_herring[0.95].max()))
    keep(figure, "cod-yield")


def forms() -> None:
    """How far the answer depends on the form. The forms share their random numbers."""
    rules, rows = [*_rules(capelin_target=[0.0, TARGET]), *_rules(herring_f=[0.3])], {}
    for form in FORMS:
        fit, row = fitted(form), {}
        table, shielding = _yields(fit, rules, REPLICATES // 2), fit.summary().loc["shielding"]
        row |= {
            "nll above": fit.nll - fit.terms["prior"] - fitted().nll + fitted().terms["prior"],
            "with priors": fit.nll - fitted().nll,
        }
        row |= {"shielding": shielding["estimate"], "se": shielding["se"]}
        for name, change in (
            ("no capelin", _change(table, "capelin_target").loc[0]),
            ("herring", _change(table, "herring_f").loc[0.3]),
        ):
            row |= {f"{name} {point}": change[point] for point in (0.05, 0.5, 0.95)}
        predictions = _predictions(fit)
        skill = _rmse(predictions["predicted"], predictions)
        row |= {f"{stock} {ahead}": skill[stock, ahead] for stock in ("cod", "capelin") for ahead in (1, 3)}
        row["Laplace gap"] = fit.diagnose("laplace")["laplace"].summary()["gap"].item()
        row["replay"] = float(fit.diagnose("replay")["replay"].summary()["passed"].all())
        rows[form] = row
        show(form, pd.DataFrame([row]))
    show("Forms", rows)


if __name__ == "__main__":
    run_parts(estimates, checks, hindcasts, question, forms, self_test, without_shielding)
