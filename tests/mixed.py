"""Simulated counts at stations, and their mixed model. The tests and the benchmark beside TMB share them."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import bifrost_fit as bf


def counts(rows, stations, vessels=0):
    """The numbers come from RandomState, whose stream never changes, since TMB's results on them are stored."""
    random = np.random.RandomState(rows)
    station, x = np.arange(rows) % stations, random.normal(size=rows)
    vessel = random.randint(max(vessels, 1), size=rows)
    log_mean = 1 + 0.3 * x + random.normal(0, 0.7, stations)[station]
    if vessels:
        log_mean += random.normal(0, 0.4, vessels)[vessel]
    return pd.DataFrame({"station": station, "vessel": vessel, "x": x, "count": random.poisson(np.exp(log_mean))})


def by_station(p, d):
    return {"u": bf.Normal(0, p["sd"]), "count": bf.Poisson(jnp.exp(p["a"] + p["b"] * d["x"] + p["u"][d["station"]]))}


def crossed(p, d):
    log_mean = p["a"] + p["b"] * d["x"] + p["u"][d["station"]] + p["v"][d["vessel"]]
    return {"u": bf.Normal(0, p["sd"]), "v": bf.Normal(0, p["sd_vessel"]), "count": bf.Poisson(jnp.exp(log_mean))}


def model_of(frame):
    parameters = [
        bf.Parameter("a", start=0),
        bf.Parameter("b", start=0),
        bf.Parameter("sd", start=1, lower=0),
        bf.Parameter("u", start=0, shape=frame["station"].nunique(), random=True),
    ]
    if frame["vessel"].nunique() == 1:
        return bf.Custom(by_station, frame, parameters, simulated=True)
    parameters += [
        bf.Parameter("sd_vessel", start=1, lower=0),
        bf.Parameter("v", start=0, shape=frame["vessel"].nunique(), random=True),
    ]
    return bf.Custom(crossed, frame, parameters, simulated=True)


def errors_on_tmbs_scale(fit):
    """Those of the parameters, with each deviation as its logarithm; and then those of the effects."""
    table = fit.summary()
    return np.append(
        table["se"] / table["estimate"].where(table.index.str.startswith("sd"), 1), fit.random_effects()["se"]
    )
