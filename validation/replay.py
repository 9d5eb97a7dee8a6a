"""Prints the manual's figures of every projection beside history, and the experiments behind the defaults.

Name the parts to run, or none for all.
"""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from _shared import keep, run_parts, show

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of, replay_of
from bifrost_fit.management import chunks
from bifrost_fit.management.chunks import replicate_arguments
from bifrost_fit.management.pools import pool_table
from bifrost_fit.management.replay import free_runs, judged
from tests.models.assessment.sam import ROWS

MODELS = {
    "state-space": lambda: bf.BifrostStateSpace(bf.datasets.barents_2023()),
    "Bifrost": lambda: bf.Bifrost(bf.datasets.barents(), years=(1972, 2014)),
    "Aggmult": lambda: bf.Aggmult(bf.datasets.barents(), years=(1972, 2014)),
    "cod": lambda: bf.Cod(bf.datasets.barents_cod()),
    "Scenario C": lambda: bf.ScenarioC(bf.datasets.scenario_c()),
}
HISTORIC, SETTINGS = {"recent_years": [1973, 2014]}, {"replicates": 50, "seed": 1}
CAPELIN = {"capelin_target": 0.2, "capelin_probability": 0.95}


@cache
def fitted(name: str) -> bf.Fit:
    return bf.fit(MODELS[name]())


def history(name: str) -> pd.DataFrame:
    return projector_of(fitted(name)).replay_data().history  # type: ignore[attr-defined]


def as_fished(name: str, **changes: float) -> bf.HarvestRule:
    stocks = projector_of(fitted(name)).fisheries
    rule = {f"{x}_relative_f": 1.0 for x in ("cod", "herring") if x in stocks} | (
        CAPELIN if "capelin" in stocks else {}
    )
    return bf.HarvestRule(**rule | changes)


def collapses(biomass: np.ndarray) -> pd.Series:
    """Per century: falls from over 2 Mt to under 1, and rises back. Years are the last axis."""
    steps = np.concatenate([np.diff((x[(x < 1) | (x > 2)] > 2).astype(int)) for x in np.atleast_2d(biomass)])
    counts = {"falls": 100 * (steps < 0).sum() / biomass.size, "rises": 100 * (steps > 0).sum() / biomass.size}
    return pd.Series(counts | {"median": np.median(biomass), "years under 1 Mt": (biomass < 1).mean()})


def checks() -> None:
    for name in MODELS:
        show(name, (study := fitted(name).diagnose("replay")["replay"]).summary())
        if name == "state-space":
            keep(study.plot(), "replay")


def long_runs() -> None:
    """With no fishing; and at the mean F and selection of 1973–2014."""
    rows = {}
    for name in list(MODELS)[:4]:
        runs = bf.simulate(fitted(name), [bf.HarvestRule(), as_fished(name)], options=HISTORIC, **SETTINGS)
        paths, past = runs.trajectories.isel(year=slice(50, None)), history(name)
        rows[name] = {"cod yield": paths["cod_yield"][:, 1].mean(), "history": past["cod_yield"].loc[1973:2014].mean()}
        for x in past.columns.intersection(["cod_ssb", "herring_ssb", "capelin_biomass"]):
            rows[name] |= {f"unfished {x}, 95%": paths[x][:, 0].quantile(0.95), f"peak {x}": past[x].max()}
    show("Long runs", pd.DataFrame(rows).astype(float))


def capelin() -> None:
    """Of the state-space form. Herring had collapsed in the first third of its history."""
    fit, past = fitted("state-space"), history("state-space")
    rules = {
        "long run": as_fished("state-space"),
        "no capelin catch": bf.HarvestRule(cod_relative_f=1, herring_relative_f=1),
        **{f"herring F × {times}": as_fished("state-space", herring_relative_f=times) for times in (2, 3)},
    }

    def long_run(**changes: Any) -> Any:
        settings = SETTINGS | {"options": HISTORIC, "replicates": 200, "keep": 200} | changes
        return bf.simulate(fit, rules.values(), **settings).trajectories.isel(year=slice(50, None))

    paths = long_run()
    cases = {"history": past, "history from 1984": past.loc[1984:]}
    cases["replay"] = free_runs(projector_of(fit).replay_data())  # type: ignore[attr-defined]
    cases |= {name: paths.isel(rule=at) for at, name in enumerate(rules)}
    cases["at the estimates"] = long_run(draws=None).isel(rule=0)
    cases["no crowding of capelin"] = long_run(options=HISTORIC | {"without": ["capelin_growth.abundance"]}).isel(
        rule=0
    )
    rows = {
        name: {**collapses(np.asarray(x["capelin_biomass"])), "mean herring ssb": np.mean(np.asarray(x["herring_ssb"]))}
        for name, x in cases.items()
    }
    show("Capelin", rows)
    spells = np.asarray(cases["long run"]["capelin_biomass"])[:, : len(past)]
    found, seen = pd.DataFrame([collapses(x) for x in spells]), collapses(past["capelin_biomass"].to_numpy())
    show(f"The share of runs of {len(past)} years that reach history's", (found >= seen).mean())


def upper_tail() -> None:
    """The capelin of the state-space form under the default rule, with each of its two bounds lifted."""
    fit, rows = fitted("state-space"), {}
    for name, ceiling, endless in (
        ("neither bound", 1e6, False),
        ("crowding goes on", 1e6, True),
        ("ceiling on recruits", 1, False),
        ("both, as by default", 1, True),
    ):
        options = {"recruit_ceiling": ceiling}
        fresh = replace(fit, studies={})
        projector: Any = projector_of(fresh, options)
        projector._form = replace(projector._form, endless_crowding=endless)
        runs = bf.simulate(fresh, options=options, limits={"capelin": 0.2})
        biomass, catch = (runs.trajectories[f"capelin_{x}"] for x in ("biomass", "yield"))
        rows[name] = {"98%": biomass.quantile(0.98), "99.9%": biomass.quantile(0.999), "largest": biomass.max()}
        rows[name] |= {"largest catch": catch.max(), **runs.summary().iloc[0][["yield", "risk"]]}
    show("The upper tail", pd.DataFrame(rows).T.astype(float))
    show("History's peaks", history("state-space")[["capelin_biomass", "capelin_yield"]].max())


def assessments() -> None:
    for row in ROWS:
        if row.configuration:
            fit = bf.fit(
                bf.Assessment(Path(os.environ["BIFROST_SOURCES"]) / row.folder, configuration=row.configuration)
            )
            show(f"{row.folder}: what fails", fit.diagnose("replay")["replay"].summary().query("not passed"))


def trends() -> None:
    """The two cod assessments, with one kind of pool taken in its historic order and the others at random."""
    for row in (ROWS[0], ROWS[4]):
        fit = bf.fit(bf.Assessment(Path(os.environ["BIFROST_SOURCES"]) / row.folder, configuration=row.configuration))
        past = projector_of(fit).with_drawn_states(np.random.default_rng(0)).replay_data()  # type: ignore[attr-defined]
        own, rows = pool_table(past.projector)[: len(past.history)], {}
        for kind in ("none", "maturity", "weight", "recruits"):
            in_order = np.flatnonzero(own.columns.str.startswith(kind))

            def arguments(*given: Any, columns: np.ndarray = in_order, table: pd.DataFrame = own) -> Any:
                found = replicate_arguments(*given)
                found[2].scenario[: len(table), columns] = table.to_numpy()[:, columns]
                return found

            with patch.object(chunks, "replicate_arguments", arguments):
                summary = judged(past, free_runs(past)).set_index(["quantity", "statistic"])
            rows[kind] = summary.loc[("ssb", "autocorrelation"), ["history", "runs", "upper", "passed"]]
        show(f"{row.folder}: the autocorrelation of the spawning stock, by the pool that is in order", rows)


def causes() -> None:
    """Bifrost, with one part of the projection changed at a time."""
    fit, rows = fitted("Bifrost"), {}
    for name, (options, order) in {
        "default": ({}, "random"),
        "single years": ({}, "blocks"),
        "no cannibalism term": ({"without": ["cod_recruitment.cannibalism"]}, "random"),
        "no crowding of cod": ({"without": ["cod_recruitment.cannibalism", "cod_weight.ssb"]}, "random"),
        "no crowding of herring": ({"without": ["herring_weight.abundance", "herring_maturity.abundance"]}, "random"),
        "no crowding of capelin": ({"without": ["capelin_growth.abundance"]}, "random"),
        "paper": ({"paper": True}, "random"),
        "paper, years in order": ({"paper": True}, "cyclic"),
    }.items():
        rules = [bf.HarvestRule(), as_fished("Bifrost")]
        runs = bf.simulate(fit, rules, options=HISTORIC | options, order=order, block=1, **SETTINGS)
        paths = runs.trajectories.isel(year=slice(50, None))
        rows[name] = {"cod yield": paths["cod_yield"][:, 1].mean(), "capelin": paths["capelin_biomass"][:, 1].median()}
        rows[name] |= {f"unfished {x}, 95%": paths[x][:, 0].quantile(0.95) for x in ("cod_ssb", "herring_ssb")}
        rows[name]["passes"] = replay_of(projector_of(fit, HISTORIC | options)).summary["passed"].all()  # type: ignore[union-attr]
    show("Causes", pd.DataFrame(rows).T.astype(float))


if __name__ == "__main__":
    run_parts(checks, long_runs, capelin, upper_tail, assessments, trends, causes)
