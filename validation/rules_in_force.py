"""Prints the figures of the manual's page on the rules in force, and draws its picture. It takes half an hour.

Name the parts to run, or none for all.
"""

from functools import cache
from typing import Any

import pandas as pd
from _shared import keep, run_parts, show

import bifrost_fit as bf

IN_FORCE = bf.HarvestRule.in_force()
SIZE: dict[str, Any] = {"years": 20, "discard": 0, "replicates": 1000}


@cache
def sea() -> bf.Fit:
    return bf.fit(bf.BarentsSea(bf.datasets.barents_sea()))


@cache
def with_refits() -> Any:
    return bf.simulate(sea(), IN_FORCE, assessment="refit", keep=1000, **SIZE)


def full_loop() -> None:
    show("The rules in force", with_refits().comparison())
    show("Their refits", with_refits().refits())
    print(*with_refits().warnings, sep="\n")
    managers = {"refits": with_refits()}
    for name, assessment in {"shortcut": with_refits(), "truth": None}.items():
        managers[name] = bf.simulate(sea(), IN_FORCE, assessment=assessment, **SIZE)
    long_term = {name: x.comparison().query("term == 'long'").set_index("stock") for name, x in managers.items()}
    show("By what the manager knows", pd.concat(long_term)[["yield", "ssb", "risk_3", "quota_change"]])


def other_rules() -> None:
    changes: list[dict[str, Any]] = [
        {},
        {"cod_high_f": 0.4},
        {"herring_f": 0.11},
        {"capelin_target": 0.4},
        {"capelin_target": 100},
    ]
    runs = bf.simulate(sea(), [bf.HarvestRule.in_force(**x) for x in changes], assessment=with_refits(), **SIZE)
    show("Other rules, by the shortcut", runs.comparison().query("term == 'long'"))
    keep(runs.plot_comparison(), "rules-in-force")


def missed_target() -> None:
    """Each row takes one of the sea's errors away, or lets the manager allow for more."""
    no_survey_error = {"sigma_year_effect": 1e-3, "sigma_survey": 0.2, "survey_error_power": 0.0}
    no_surprises = {"sigma_spawners": 1e-3, "sigma_mortality": 1e-3}
    cases: dict[str, tuple[dict[str, float], dict[str, float]]] = {
        "as fitted": ({}, {}),
        "the survey as the method assumes": (no_survey_error, {}),
        "no surprises in winter": (no_surprises, {}),
        "both": (no_survey_error | no_surprises, {}),
        "the manager assumes a CV of 0.4": ({}, {"capelin_survey_cv": 0.4}),
    }
    rows = {}
    for name, (parameters, changes) in cases.items():
        draws = pd.DataFrame([sea().estimates | parameters])
        runs = bf.simulate(sea(), bf.HarvestRule.in_force(**changes), draws=draws, **SIZE | {"replicates": 300})
        rows[name] = runs.comparison().query("stock == 'capelin' and term == 'long'").iloc[0]
    show("The capelin", pd.DataFrame(rows).T[["yield", "closed", "target_missed", "risk_when_fished"]].astype(float))
    show("The errors that were fitted", sea().summary().loc[[*no_survey_error, *no_surprises, "survey_scale"]])


if __name__ == "__main__":
    run_parts(full_loop, other_rules, missed_target)
