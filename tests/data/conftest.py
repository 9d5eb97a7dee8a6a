"""Small tables of every kind, and shorthands for writing and checking files."""

import numpy as np
import pandas as pd
import pytest

from bifrost_fit.data.dataset import Data, check


def _grid(**axes):
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


@pytest.fixture(scope="session")
def small():
    """A few plausible rows of each table."""
    random = np.random.default_rng(1)
    years = [1984, 1985, 1986]

    def fill(frame, **ranges):
        return frame.assign(**{name: random.uniform(*span, len(frame)).round(4) for name, span in ranges.items()})

    stock = {"number_billions": (0.1, 1), "maturity": (0, 1), "f": (0.1, 0.6), "m": (0.15, 0.3)}
    cod = fill(_grid(year=years, age=range(1, 6)), **stock, weight_kg=(0.3, 5), svalbard_share=(0, 1))
    cod.loc[cod["age"] < 3, list(stock)] = np.nan
    survey = _grid(year=years, age=[2, 5], length_cm=[12.25, 14.75], sex=["female", "male"], replicate=[0, 1])
    eaten = _grid(year=years, quarter=[1, 3], cod_age=[4], prey=["capelin", "cod", "other"], mature=[0, np.nan])
    dates = pd.to_datetime(["1984-02-03", "1985-03-21"])
    stomachs = _grid(date=dates, area=[2, 3], station=["7", "Bjørnøya 2"], length_cm=[45.0, 61.5])
    grams = dict.fromkeys(["capelin_g", "cod_g", "other_g"], (0, 60))
    trials = _grid(year=[1984], prey=["capelin", "polar_cod"], hours=[6.0, 24.0])
    months, sets = _grid(year=years, month=[1, 2], area=[2, 3]), ["working_group", "capsex"]
    daily = _grid(year=years, month=[2], area=[2, 3], cod_age=[4], prey=["capelin", "other"])
    by_area = _grid(year=years, area=[5, 6], length_cm=[12.25, 14.75], sex=["female", "male"])
    rates = dict.fromkeys(["mortality", "mortality_sd", "pup_mortality", "pup_mortality_sd"], (0.05, 0.3))
    tables = {
        "capelin_survey": fill(survey, number_billions=(0, 40), weight_g=(6, 20)),
        "capelin_survey_by_age": fill(_grid(year=years, age=[1, 2, 3]), number_billions=(50, 90)).assign(
            total_biomass_kt=2000.0, maturing_biomass_kt=800.0
        ),
        "capelin_catch": fill(_grid(year=years, month=[1, 10], age=[2, 3]), number_billions=(0, 2)),
        "capelin_landings": fill(_grid(year=years, season=["winter", "autumn"]), catch_kt=(500, 1900)),
        "cod": cod,
        "herring": fill(_grid(year=years, age=range(4)), **stock, weight_kg=(0.01, 0.3)),
        "temperature": fill(_grid(year=years, month=range(1, 13)), temperature_c=(2, 6)),
        "consumption": fill(eaten, kg_per_cod=(0, 1)).assign(stomachs=1200),
        "cannibalism": fill(_grid(year=years, prey_age=range(3)), number_billions=(0, 3)),
        "ration": fill(_grid(first_year=[1984], last_year=[1986], cod_age=[3, 4, 5]), kg_per_cod=(1, 5)),
        "stomachs": fill(stomachs, weight_kg=(0.5, 3), temperature_c=(-1, 6), **grams),
        "station_temperature": fill(_grid(date=dates, area=[2, 3]), temperature_c=(-1, 6), latitude=(70, 78)),
        "cod_by_area": fill(_grid(year=years, quarter=[1], area=[2, 3], age=[3, 4]), number_billions=(0, 0.4)),
        "evacuation_trials": fill(trials, weight_kg=(0.5, 3), temperature_c=(1, 6), meal_g=(20, 40), left_g=(0, 20)),
        "daily_consumption": fill(daily, g_per_day=(0, 9), sd_g_per_day=(1, 9)).assign(stomachs=50),
        "capelin_by_area": fill(by_area, number_billions=(0, 40), weight_g=(6, 20)),
        "maturing_capelin": fill(_grid(year=years, area=[5, 6], maturation=sets), number_billions=(0, 40)),
        "catch_by_area": fill(months, number_billions=(0, 2), maturing_share=(0, 1)),
        "area_temperature": fill(months, temperature_c=(1, 6)),
        "cod_catch": fill(_grid(year=years, age=[3, 4]), number_billions=(0.01, 0.1), catch_weight_kg=(0.5, 3)),
        "cod_biology": fill(_grid(year=years, age=[3, 4]), weight_kg=(0.5, 3), maturity=(0, 1)),
        "cod_survey": fill(_grid(year=years, fleet=["a", "b"], age=[3, 4]), abundance=(1, 90), time_of_year=(0, 1)),
        "herring_catch": fill(_grid(year=years, age=[3, 4]), number_billions=(0.1, 1), catch_weight_kg=(0.1, 0.3)),
        "herring_biology": fill(_grid(year=years, age=[3, 4]), weight_kg=(0.1, 0.3), maturity=(0, 1)),
        "herring_survey": fill(_grid(year=years, fleet=["a", "b"], age=[3, 4]), abundance=(1, 90), time_of_year=(0, 1)),
        "annual_consumption": fill(_grid(year=years), capelin_kt=(500, 3000)),
        "stock_catch": fill(_grid(year=years, age=[3, 4]), number=(10, 90), catch_weight=(0.5, 3)),
        "stock_biology": fill(_grid(year=years, age=[3, 4]), weight=(1, 3), maturity=(0, 1), m=(0.1, 0.3)),
        "stock_survey": fill(_grid(year=years, fleet=["a", "b"], age=[3, 4]), abundance=(1, 90), time_of_year=(0, 1)),
        "stock_landings": fill(_grid(year=years, age=range(1, 5)), landed_share=(0.5, 1), landing_weight=(1, 2)),
        "observation_weights": fill(_grid(fleet=["catch"], year=years, age=range(1, 5)), weight=(1, 9)),
        "seal_catch": fill(_grid(year=years), pups=(2e4, 6e4), adults=(5e3, 2e4)),
        "seal_pup_survey": fill(_grid(year=years, survey=["a", "b"]), pups=(2e5, 3e5), cv=(0.1, 0.2)),
        "seal_fecundity": fill(_grid(year=years), fecundity=(0.6, 0.9)),
        "seal_maturity": fill(_grid(first_year=[1984], last_year=[1985], age=range(1, 21)), maturity=(0, 1)),
        "seal_priors": fill(_grid(year=[1984]), initial_adults=(1e6, 2e6), initial_adults_sd=(1e5, 3e5), **rates),
        "distribution": _grid(species=["cod", "seal"], mature=[0], from_age=[1], month=[1, 2]).assign(
            **{f"region_{number}": 0.125 for number in range(1, 9)}, assumed=1
        ),
        "minke_whales": fill(_grid(year=years), animals=(6e4, 1e5)),
    }
    return Data(tables, source="made up", notes=["a note"], simulated=True)


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file of the given name, and return its path."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def only_problem():
    """The single problem that a source has."""

    def find(source):
        problems = check(source)
        assert len(problems) == 1, "\n".join(map(str, problems))
        return problems[0]

    return find
