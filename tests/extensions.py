"""An extension with made-up ice and larvae, for the tests and the stored formats."""

import numpy as np
import pandas as pd

import bifrost_fit as bf

PARAMETERS = [
    bf.Parameter("on_recruits", start=0),
    bf.Parameter("on_mortality", start=0),
    bf.Parameter("on_survey", start=0),
    bf.Parameter("q", start=0.01, lower=0),
    bf.Parameter("spread", start=0.5, lower=0),
]


def table(years):
    random = np.random.RandomState(1)
    columns = {name: random.normal(size=len(years)) for name in ("ice", "whales", "wind")}
    return pd.DataFrame({"year": years, **columns, "larvae": random.lognormal(5, 0.5, len(years))})


def effects(prefix=""):
    return lambda p, d: {
        f"{prefix}recruits": p["on_recruits"] * d["ice"],
        f"{prefix}natural_mortality": p["on_mortality"] * d["whales"],
        f"{prefix}catchability": p["on_survey"] * d["wind"],
    }


def with_larvae(model, frame, prefix=""):
    def observe(p, series, d):
        expected = p["q"] * series[f"{prefix}ssb"]
        return {"larvae": bf.LogNormal(expected, p["spread"]), "expected_larvae": expected}

    return bf.extend(model, frame, PARAMETERS, effects(prefix), observe, units={"larvae": "billions"}, simulated=True)
