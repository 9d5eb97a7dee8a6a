"""The example's simulated single stomachs, with the cod by area that weight them, and simulated feeding trials."""

import numpy as np
import pandas as pd

from bifrost_fit.models.examples.stocks import long_table
from bifrost_fit.models.stomachs.consumption import KG_A_QUARTER
from bifrost_fit.models.stomachs.rates import PREY, Rates
from bifrost_fit.models.stomachs.simulation import simulate_stomachs
from bifrost_fit.processes.feeding.digestion import share_left
from bifrost_fit.processes.feeding.evacuation import HALF_LIVES, Exponents

YEARS = np.arange(1984, 2014, 3)
AGES = np.arange(3, 11)
AREAS = np.array([2, 3, 4])
STATIONS = np.array([2, 3, 5])
"""In each area and quarter. Most are where capelin are plentiful and cod are few, so an unweighted mean is wrong."""
_RICHNESS = np.array([0.7, 1.0, 1.4])  # of capelin in each area
_SMALL = 0.1  # the share of winter stomachs whose capelin are all under 10 cm
TRIAL_EXPONENTS = Exponents(content=0.46, weight=0.54, temperature=0.11)
"""With constants 2^0.54 times dos Santos's, these give a stomach with one prey the same rate as his model does."""


def stomach_tables(
    consumption: pd.DataFrame, cod: pd.DataFrame, random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Return tables whose stomachs stand for the true `consumption`. Each station has four cod of each age."""
    shares = random.dirichlet([20, 12, 8], len(YEARS))
    axes = {"year": YEARS, "quarter": range(1, 5), "station": range(1, STATIONS.sum() + 1)}
    station = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    where, count = np.repeat(np.arange(len(AREAS)), STATIONS)[station["station"] - 1], len(station)
    first_day = pd.to_datetime(station[["year"]].assign(month=3 * station["quarter"] - 2, day=1))
    station = station.assign(
        date=first_day + pd.to_timedelta(random.integers(30, 55, count), unit="D"),
        area=AREAS[where],
        temperature_c=random.normal(6.0 - where / 2, 0.3).round(1),
        richness=_RICHNESS[where] / (shares @ _RICHNESS)[np.searchsorted(YEARS, station["year"])],
        luck=random.gamma(50, 1 / 50, count),
        measured=(station["station"] != STATIONS.sum()),
    )

    fish = station.merge(pd.DataFrame({"age": np.repeat(AGES, 4)}), how="cross")
    winter = fish["quarter"] == 1
    fish["mature"] = ((fish["age"] >= 6) * (fish.index % 2)).where(winter)
    truth = consumption.rename(columns={"cod_age": "age"})
    truth = truth.pivot(index=["year", "quarter", "age", "mature"], columns="prey", values="kg_per_cod").fillna(0.0)
    fish = fish.merge(truth.reset_index(), how="left").merge(cod[["year", "age", "weight_kg"]], how="left")
    for prey in PREY:
        fish[prey] *= fish["luck"] / KG_A_QUARTER
    fish["capelin"] *= fish["richness"] / np.where(winter, 1 - _SMALL, 1.0)
    fish["length_cm"] = (np.cbrt(fish["weight_kg"] / 9e-6) * random.lognormal(0, 0.06, len(fish))).round()
    fish["weight_kg"] = (9e-6 * fish["length_cm"] ** 3 * random.lognormal(0, 0.08, len(fish))).round(2)

    table = simulate_stomachs(fish, Rates.dos_santos(2.0, 0.0), random).round({f"{prey}_g": 1 for prey in PREY})
    table["small_capelin_g"] = table["capelin_g"] * (winter & (random.random(len(table)) < _SMALL))
    table["weight_kg"] = table["weight_kg"].mask(random.random(len(table)) < 0.05)
    table["temperature_c"] = table["temperature_c"].where(table["measured"])
    return {
        "stomachs": table.drop(columns=["year", "quarter", "richness", "luck", "measured"]),
        "cod_by_area": long_table(shares.round(4), "number_billions", year=YEARS, area=AREAS),
        "evacuation_trials": _trials(random),
    }


def _trials(random: np.random.Generator, count: int = 240) -> pd.DataFrame:
    weight, temperature = random.uniform(0.3, 3, count).round(2), random.uniform(1, 8, count).round(1)
    meal, hours = (weight * random.uniform(5, 40, count)).round(1), random.integers(2, 60, count)
    prey = np.resize(["capelin", "other"], count)
    constant = 2**0.54 * np.array([HALF_LIVES[name] for name in prey])
    share = np.asarray(share_left(hours, meal, 1000 * weight, temperature, constant, TRIAL_EXPONENTS))
    left = (meal * random.normal(share, 0.06).clip(0)).round(1)
    columns = {"weight_kg": weight, "temperature_c": temperature, "meal_g": meal, "hours": hours, "left_g": left}
    return pd.DataFrame({"year": YEARS[0], "prey": prey, **columns})
