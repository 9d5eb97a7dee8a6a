"""Simulated stocks whose model is known, for the replay check: one by age, and one with a single biomass."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bifrost_fit as bf

YEARS, AGES = np.arange(1981, 2021), np.arange(1, 7)
WEIGHT, MATURITY = np.array([0.3, 0.9, 2, 4, 6, 9]), np.array([0, 0.1, 0.4, 0.8, 1, 1])
SELECTION, M = np.array([0.2, 0.6, 1, 1, 1, 1]), 0.2
SLOPE, DENSITY = 1.5, 6e-6
"""Of the Ricker curve."""
BURN_IN = 30


def efforts(random, usual):
    """F wanders about its usual value, whatever the stock does."""
    logs = np.zeros(BURN_IN + len(YEARS))
    for year in range(1, len(logs)):
        logs[year] = 0.9 * logs[year - 1] + random.normal(0, 0.1)
    return usual * np.exp(logs)


def caught(number, f):
    return number * f * SELECTION / (f * SELECTION + M) * -np.expm1(-f * SELECTION - M)


def by_age(seed, fleet="effort", errors=1.0, m=M):
    """An assessment of simulated data, which assumes this M. The errors of its observations can be scaled.

    A fleet under "quota" changes its catch by at most 15% a year.
    """
    random, number, rows, last = np.random.default_rng(seed), 6e4 * np.exp(-0.5 * np.arange(6)), [], None
    for f in efforts(random, 0.4):
        if fleet == "quota" and last is not None:
            quota = np.clip(caught(number, f) @ WEIGHT, 0.85 * last, 1.15 * last)
            quota = min(quota, caught(number, 1.2) @ WEIGHT)
            f = brentq(lambda f, n=number, q=quota: caught(n, f) @ WEIGHT - q, 0, 2)
        rows.append((number, f))
        last, ssb, left = caught(number, f) @ WEIGHT, number @ (WEIGHT * MATURITY), number * np.exp(-f * SELECTION - M)
        older = np.append(left[:-2], left[-2:].sum()) * random.lognormal(0, 0.1, 5)
        number = np.append(SLOPE * ssb * np.exp(-DENSITY * ssb) * random.lognormal(0, 0.5), older)
    number, f = (np.array(x)[BURN_IN:] for x in zip(*rows, strict=True))
    keys = {"year": np.repeat(YEARS, len(AGES)), "age": np.tile(AGES, len(YEARS))}
    weight, maturity = np.tile(WEIGHT, len(YEARS)), np.tile(MATURITY, len(YEARS))
    catch = caught(number, f[:, None]) * random.lognormal(0, 0.15 * errors, number.shape)
    index = 0.01 * number * random.lognormal(0, 0.3 * errors, number.shape)
    tables = {
        "stock_catch": keys | {"number": catch.ravel(), "catch_weight": weight},
        "stock_biology": keys | {"weight": weight, "maturity": maturity, "m": m},
        "stock_survey": keys | {"fleet": "winter", "abundance": index.ravel(), "time_of_year": 0.0},
    }
    data = bf.Data({name: pd.DataFrame(table) for name, table in tables.items()}, simulated=True)
    return bf.Assessment(data, fbar_ages=(3, 5), recruitment="ricker", f_states=[0, 1, 2, 2, 2, 2])


TRUTH = {"r": 0.6, "crowding": 0.002, "process_sd": 0.2, "sigma": 0.2}


def first(p, d):
    return {"biomass": bf.Flat(300.0)}


def step(p, state, d):
    left = jnp.maximum(state["biomass"] - d["catch"], 0.01 * state["biomass"])
    return {"biomass": bf.LogNormal(left * jnp.exp(p["r"] - p["crowding"] * left), p["process_sd"])}


def observe(p, state, d):
    return {"index": bf.LogNormal(state["biomass"], p["sigma"])}


def one_biomass(seed, fleet="effort"):
    """A user's model of simulated data: what the catch leaves grows by a Ricker curve."""
    random, biomass, rows = np.random.default_rng(seed), 250.0, []
    for f in efforts(random, 0.25):
        catch = biomass * -np.expm1(-f)
        if fleet == "quota" and rows:
            catch = min(np.clip(catch, 0.85 * rows[-1][0], 1.15 * rows[-1][0]), 0.6 * biomass)
        rows.append((catch, biomass * random.lognormal(0, TRUTH["sigma"])))
        left = biomass - catch
        biomass = left * np.exp(TRUTH["r"] - TRUTH["crowding"] * left) * random.lognormal(0, TRUTH["process_sd"])
    frame = pd.DataFrame(rows[BURN_IN:], columns=["catch", "index"]).assign(year=YEARS)
    parameters = [bf.Parameter(name, start=value, lower=0, fixed=name == "sigma") for name, value in TRUTH.items()]
    fishery = bf.Fishery(catch="catch", ssb="biomass", limit=60)
    return bf.StateSpace(first, step, observe, frame, parameters, fishery=fishery, simulated=True)


FAULTS = {
    "by_age": {
        "recruitment doubled": {"recruitment_slope": 2},
        "no density dependence": {"recruitment_density": 0},
        "noise tripled": {"sigma_recruits": 3},
    },
    "one_biomass": {
        "recruitment doubled": {"r": 2},
        "no density dependence": {"crowding": 0},
        "noise tripled": {"process_sd": 3},
    },
}
"""Factors on the parameters of a projection. The single biomass has no recruits, so its growth is doubled."""


def with_fault(projector, factors):
    """The history of a fit, beside a projector whose parameters are multiplied by these factors."""
    past, fitted = projector.replay_data(), projector._histories._fitted
    wrong = {name: jnp.asarray(value * factors.get(name, 1)) for name, value in fitted.estimates.items()}
    shared = jax.device_get(fitted.kernel.prepare(wrong, fitted.arrays)[0])
    past.projector._best = past.projector._best._replace(shared=shared)
    return past
