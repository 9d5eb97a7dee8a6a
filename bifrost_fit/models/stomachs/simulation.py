"""Simulated single stomachs of cod whose true consumption is known."""

import numpy as np
import pandas as pd

from bifrost_fit.models.stomachs.rates import PREY, Rates
from bifrost_fit.processes.feeding.evacuation import evacuation_rate

_PORTIONS = np.array([4.0, 4.0, 1.0])[:, None]
"""Grams a day that one prey in the stomach of a 1 kg cod stands for, on average."""
_SHAPE = 4.0  # of the gamma distribution of one portion
_FULLEST = 0.5  # of body weight; about one stomach in a thousand is cut to it


def simulate_stomachs(cod: pd.DataFrame, rates: Rates, random: np.random.Generator) -> pd.DataFrame:
    """Simulate a stomach for each row of `cod`.

    That table has weight_kg, temperature_c and the true grams a day of each prey. A cod holds a Poisson number of prey,
    of gamma-distributed size. The contents are those that `rates` turns into that consumption, so the mean over many
    cod is the true one. The model must have ξ = 1 or no meal size.
    """
    weight, temperature = cod["weight_kg"].to_numpy(), cod["temperature_c"].to_numpy()
    portion = _PORTIONS * weight**0.8
    prey = random.poisson(cod[list(PREY)].to_numpy().T / portion)
    daily = random.gamma(_SHAPE * prey, portion / _SHAPE)

    exponents, constants = rates.exponents, np.array([rates.constant(name) for name in PREY])[:, None]
    one_gram = 24 * evacuation_rate(1.0, 1000 * weight, temperature, constants, exponents, rates.meal_factor)
    contents = (daily / one_gram) ** (1 / exponents.content)
    contents *= contents.sum(axis=0) ** (exponents.meal / (1 - exponents.meal))
    contents /= np.maximum(1.0, contents.sum(axis=0) / (1000 * _FULLEST * weight))
    grams = {f"{name}_g": content.round(2) for name, content in zip(PREY, contents, strict=True)}
    return cod.drop(columns=list(PREY)).assign(**grams)
