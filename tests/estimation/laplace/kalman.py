"""A linear normal model with two states and gaps, and a textbook Kalman filter and smoother for it, in NumPy."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats import norm

import bifrost_fit as bf

TRUTH = {"keep": 0.7, "push": 0.5, "process_sd": 0.4, "sigma": 0.3}
YEARS = np.arange(1990, 2019)
SEEN = np.array([[1.0, 0.5], [0.0, 2.0]])
START, START_SD = np.array([1.0, -1.0]), 2.0


def carry(p):
    return np.array([[p["keep"], 0.2], [0.0, 0.5]])


def first(p, d):
    return {"x": bf.Normal(jnp.array(START), START_SD)}


def step(p, state, d):
    a, b = state["x"]
    return {"x": bf.Normal(jnp.array([p["keep"] * a + 0.2 * b + p["push"] * d["input"], 0.5 * b]), p["process_sd"])}


def observe(p, state, d):
    a, b = state["x"]
    return {"y": bf.Normal(a + 0.5 * b, p["sigma"]), "z": bf.Normal(2 * b, 0.6), "sum": p["keep"] * (a + b)}


@cache
def frame():
    """Simulated. Each column has gaps, and 2001 has no observation."""
    random, state, rows = np.random.default_rng(4), START, []
    for year in YEARS:
        y, z = SEEN @ state + random.normal(size=2) * [TRUTH["sigma"], 0.6]
        rows.append({"year": year, "input": np.sin(year), "y": y, "z": z})
        state = carry(TRUTH) @ state + [TRUTH["push"] * np.sin(year), 0] + TRUTH["process_sd"] * random.normal(size=2)
    table = pd.DataFrame(rows)
    table.loc[[3, 11, 12], "y"] = table.loc[[0, 11, 20], "z"] = np.nan
    return table


def model(**options):
    rows = [bf.Parameter(name, start=0.5, lower=0 if name in ("process_sd", "sigma") else -5) for name in TRUTH]
    return bf.StateSpace(first=first, step=step, observe=observe, data=frame(), parameters=rows, **options)


@cache
def fit():
    return bf.fit(model())


def kalman(p, table=None):
    """The nll; the smoothed means and covariances; and by year and column, each prediction and its sd."""
    table = frame() if table is None else table
    move, mean, variance = carry(p), START, START_SD**2 * np.eye(2)
    nll, ahead, steps = 0.0, {}, []
    for row in table.itertuples():
        prior = mean, variance
        for name, along, sd in zip("yz", SEEN, (p["sigma"], 0.6), strict=True):
            spread = np.sqrt(along @ variance @ along + sd**2)
            ahead[row.year, name] = along @ mean, spread
            if not np.isnan(value := getattr(row, name)):
                nll -= norm.logpdf(value, along @ mean, spread)
                gain = variance @ along / spread**2
                mean, variance = mean + gain * (value - along @ mean), variance - np.outer(gain, along @ variance)
        steps.append((*prior, mean, variance))
        mean = move @ mean + [p["push"] * row.input, 0]
        variance = move @ variance @ move.T + p["process_sd"] ** 2 * np.eye(2)
    means, variances = [steps[-1][2]], [steps[-1][3]]
    for (_, _, mean, variance), (next_mean, next_variance, _, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        back = variance @ move.T @ np.linalg.inv(next_variance)
        means.insert(0, mean + back @ (means[0] - next_mean))
        variances.insert(0, variance + back @ (variances[0] - next_variance) @ back.T)
    return nll, np.array(means), np.array(variances), ahead
