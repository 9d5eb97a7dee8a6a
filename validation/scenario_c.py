"""Prints the figures in docs/scenario-c.md. Name the parts to run, or none for all; they take about 15 minutes."""

import sys
from collections.abc import Sequence

import jax
import numpy as np
from _shared import show

import bifrost_fit as bf
from bifrost_fit.management.result import Projection
from bifrost_fit.models.papers.scenario_c.sea import FISH, LENGTHS
from bifrost_fit.models.papers.scenario_c.values import table
from bifrost_fit.models.papers.scenario_c.year import new_year, twelve_months
from bifrost_fit.processes.life.cohorts import baranov_catch

DEFAULT = {"cod_f": 0.45, "herring_f": 0.2, "capelin_target": 0.2, "capelin_probability": 0.95}
LOST = 0.1
"""Mt: a stock is lost where its mean spawning stock in the last 30 years is below this."""
FEWER = 40
"""Replicates for each variant of the model."""


def run(fit: bf.Fit, changes: Sequence[dict] = ({},), replicates: int = 100, **values: float) -> Projection:
    rules = [bf.HarvestRule(**(DEFAULT | change)) for change in changes]
    return bf.simulate(fit, rules, replicates=replicates, years=120, discard=20, seed=1, options={"values": values})


def lost(runs: Projection) -> dict[str, float]:
    late = runs.trajectories.isel(rule=0, year=slice(-30, None)).mean("year")
    return {f"{name} lost": float((late[f"{name}_ssb"] < LOST).mean()) for name in FISH}


def effects(runs: Projection) -> list[dict[str, str]]:
    """For each rule after the first: the change in each yield (kt a year), paired by replicate, with its error."""
    yields = 1000 * runs.dataset["statistics"].sel(statistic="yield")
    change = (yields - yields.isel(rule=0)).transpose("rule", "stock", "replicate").to_numpy()
    change[0] = yields.isel(rule=0).T
    mean, error = change.mean(axis=-1), change.std(axis=-1, ddof=1) / np.sqrt(change.shape[-1])
    return [
        {name: f"{m:.1f} ± {e:.1f}" for name, m, e in zip(FISH, *row, strict=True)}
        for row in zip(mean, error, strict=True)
    ]


def levels(fit: bf.Fit) -> None:
    runs = run(fit)
    paths = runs.trajectories.isel(rule=0, year=slice(20, None))
    rows = {
        name: {"mean": float(x.mean()), "least": float(x.min()), "most": float(x.max())}
        | dict(zip(("5%", "median", "95%"), np.quantile(x, [0.05, 0.5, 0.95]), strict=True))
        | {"lowest late mean": float(x[:, -30:].mean("year").min())}
        for name, x in paths.items()
    }
    show("Default management", rows)
    print({name: float((paths[f"{name}_assessed_ssb"] / paths[f"{name}_ssb"]).median()) for name in FISH[1:]})
    print(runs.summary()[["stock", "yield", "yield_se", "closed", "risk", "risk_se"]], lost(runs))
    data = bf.datasets.barents()
    survey = data["capelin_survey"]
    history = {"capelin_biomass": (survey["number_billions"] * survey["weight_g"] / 1000).groupby(survey["year"]).sum()}
    for name in FISH[1:]:
        rows = data[name]
        history[f"{name}_ssb"] = (
            (rows["number_billions"] * rows["weight_kg"] * rows["maturity"]).groupby(rows["year"]).sum()
        )
        caught = baranov_catch(*(rows[x].to_numpy() for x in ("number_billions", "f", "m")))
        weight = rows.get("catch_weight_kg", rows["weight_kg"])
        history[f"{name}_yield"] = (weight * np.asarray(caught)).groupby(rows["year"]).sum()
    history["capelin_yield"] = data["capelin_landings"].groupby("year")["catch_kt"].sum() / 1000
    show("History", {name: x.agg(["min", "median", "mean", "max"]) for name, x in history.items()})


def lengths(fit: bf.Fit) -> None:
    world = fit.model.projector(fit.estimates, {}).replicate(2019)
    state, quotas, year = world.state, dict.fromkeys(FISH, 0.0), jax.jit(twelve_months)
    for _ in range(8):  # with constant recruitment, and no mammals
        last = year(
            world.arrays, new_year(world.arrays, state), quotas, {"minke": 0.0, "seal": 0.0}, False, np.zeros(3)
        )[0]
        state = state._replace(fish=last.fish)
    number, survey = np.asarray(state.fish["capelin"]).sum(axis=(0, 1)), bf.datasets.barents()["capelin_survey"]
    total = (survey["length_cm"] * survey["number_billions"]).groupby(survey["age"]).sum()
    seen = total / survey.groupby("age")["number_billions"].sum()
    show(
        "Capelin length by age in autumn",
        {"model": number @ LENGTHS["capelin"] / number.sum(axis=1), "survey": seen.to_numpy()},
    )


def departures(fit: bf.Fit) -> None:
    printed = table("parameters")["value"]
    variants = {
        "herring effect by number": ["herring_by_weight"],
        "lognormal herring": ["herring_recruitment_sigma", "herring_recruitment_sd"],
        "units of equation 8": ["cod_growth_cod_unit", "cod_growth_prey_unit"],
        "no refuge": ["mammal_refuge"],
    }
    settings = {"ours": {}} | {label: printed[names].to_dict() for label, names in variants.items()}
    settings |= {f"refuge {value}": {"mammal_refuge": value} for value in (0.3, 1.0)}
    rows = {}
    for label, values in settings.items():
        runs = run(fit, replicates=FEWER, **values)
        paths = runs.trajectories.isel(year=slice(20, None))
        rows[label] = lost(runs) | {
            name: float(paths[name].mean()) for name in ("capelin_biomass", "cod_ssb", "cod_yield")
        }
        rows[label]["most herring"] = float(paths["herring_biomass"].max())
    show("With one of the paper's defaults back", rows)
    rows = {}
    quiet = {name: 0.0 for name in printed.index if name.endswith(("_recruitment_sd", "_recruitment_sigma"))}
    for label, rule, draws, values in (
        ("no parameter draws", DEFAULT, None, {}),
        ("nor variation in recruits", DEFAULT, None, quiet),
        ("no fishing", {}, None, {}),
        ("half the mammals", DEFAULT | {"seal_level": 0.5, "minke_level": 0.5}, None, {}),
        ("small prey", DEFAULT, None, {"seal_longest_prey": 35.0, "minke_longest_prey": 80.0}),
    ):
        options = {"values": values | {"mammal_refuge": printed["mammal_refuge"]}}
        settings = {"replicates": FEWER // 2, "years": 120, "discard": 20, "seed": 1, "draws": draws}
        rows[label] = lost(bf.simulate(fit, bf.HarvestRule(**rule), options=options, **settings))
    show("With no refuge", rows)
    late = run(fit, mammal_refuge=1.0).trajectories["cod_ssb"].isel(year=slice(-30, None)).mean("year")
    print(f"Refuge 1, the lowest late cod spawning stock of 100 replicates: {float(late.min()):.3f}")


def mammals(fit: bf.Fit) -> None:
    changes = [{}, {"seal_level": 0.5}, {"seal_level": 1.5}, {"minke_level": 0.5}, {"minke_rate": 0.0}]
    changes += [{"seal_level": 0.5, "minke_level": 0.5}]
    runs = run(fit, changes)
    herds = runs.trajectories[["seal_total", "seal_catch", "minke_total", "minke_catch"]].isel(year=slice(20, None))
    means = herds.mean(["replicate", "year"]).to_pandas().round().astype(int).to_dict("records")
    show("Yield, and its change", {str(x): a | b for x, a, b in zip(changes, effects(runs), means, strict=True)})


def sensitivity(fit: bf.Fit) -> None:
    variants = {
        "as above": {},
        "refuge 1": {"mammal_refuge": 1.0},
        "refuge 4": {"mammal_refuge": 4.0},
        "small prey": {"seal_longest_prey": 35.0, "minke_longest_prey": 80.0},
        "whales' diet in kt of a region": {"minke_diet_unit": 0.02},
        "cod's diet in kg": {"cod_diet_unit": 0.001},
        "15 days of overlap": {"overlap_days": 15.0},
    }
    for label, values in variants.items():
        runs = run(fit, [{}, {"seal_level": 0.5}, {"minke_level": 0.5}], FEWER, **values)
        show(
            f"{label}: {lost(runs)}",
            dict(zip(("yield", "half the seals", "half the whales"), effects(runs), strict=True)),
        )
        paths = runs.trajectories.isel(rule=0, year=slice(20, None))
        print({name: round(float(x.mean()), 2) for name, x in paths.items() if "eaten" in name})


def from_bifrost(fit: bf.Fit) -> None:
    """The rule in the README, in both worlds."""
    rule = bf.HarvestRule(capelin_target=0.5, cod_f=0.4, herring_f=0.125)
    for one in (bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014))), fit):
        summary = bf.simulate(one, rule, years=120, discard=20, seed=1).summary()
        print(one.model.name, summary[["stock", "yield", "yield_se", "ssb", "risk", "risk_se"]], sep="\n", flush=True)


def main() -> None:
    fit = bf.fit(bf.ScenarioC(bf.datasets.scenario_c()))
    for part in (lengths, levels, departures, mammals, sensitivity, from_bifrost):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part(fit)


if __name__ == "__main__":
    main()
