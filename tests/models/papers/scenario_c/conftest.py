"""Scenario C with made-up seals, so that its tests need no public files."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.core.resources import shipped


@pytest.fixture(scope="session")
def tables():
    ages, years = np.arange(1, 21), np.arange(2000, 2020)
    priors = {"initial_adults": 1.2e6, "mortality": 0.12, "pup_mortality": 0.27}
    priors |= {"initial_adults_sd": 5e4, "mortality_sd": 0.002, "pup_mortality_sd": 0.02}
    frames = {
        "seal_catch": pd.DataFrame({"year": years, "pups": 3e4, "adults": 8e3}),
        "seal_fecundity": pd.DataFrame({"year": [2000], "fecundity": [0.8]}),
        "seal_maturity": pd.DataFrame(
            {"first_year": 2000, "last_year": 2000, "age": ages, "maturity": 1.0 * (ages > 5)}
        ),
        "seal_priors": pd.DataFrame([{"year": 2000, **priors}]),
        "seal_pup_survey": pd.DataFrame({"year": [2005, 2015], "pups": 2.6e5, "cv": 0.1}),
        "distribution": pd.read_csv(shipped("data", "scenario-c", "distribution.csv")),
    }
    return bf.Data(frames, simulated=True)


@pytest.fixture(scope="session")
def seal_fit(tables):
    return bf.fit(bf.ScenarioC(tables))


@pytest.fixture(scope="session")
def world(seal_fit):
    """The world at the estimates, with these options."""

    def make(**options):
        return seal_fit.model.projector(seal_fit.estimates, options).replicate(2019)

    return make
