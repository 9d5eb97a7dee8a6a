"""A straight line with normal errors, whose fit has a closed form, and variants of it that go wrong."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

import bifrost_fit as bf
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Cells, Evaluation, Explicit, Series, Term
from tests.fits import example_data

YEARS = np.arange(1990, 2006)
X = np.linspace(-1, 2, len(YEARS))
Y = 1.5 + 0.8 * X + np.random.default_rng(4).normal(0, 0.3, len(X))


@dataclass(frozen=True)
class LineKernel(Explicit):
    def evaluate(self, p, arrays, guess=None):
        x, y, cliff, unsolved = arrays
        line = p["intercept"] + p["slope"] * p["gain"] * x
        # Where the slope passes its cliff, the value stays finite and the gradient does not.
        line = line + 0 * jnp.sqrt(jnp.maximum(cliff - p["slope"], 0.0))
        term = Term(Normal(line, p["sigma"]), y, jnp.ones(len(y), bool))
        return Evaluation({"line": term}, {"line": line}, unsolved)

    def simulate(self, p, arrays, key):
        return arrays[0], self.evaluate(p, arrays).terms["line"].distribution.sample(key), *arrays[2:]


class Line(TableModel):
    name, needs = "line", ()

    def __init__(self, y=Y, cliff=None, unsolved=0.0):
        self.arrays = (X, y, np.full(len(X), 1e6) if cliff is None else cliff, np.asarray(unsolved))
        super().__init__(bf.Data({"ration": example_data()["ration"]}))

    def _year_range(self):
        return YEARS[0], YEARS[-1]

    def _build(self):
        self.kernel = LineKernel()
        self.parameters = (
            Parameter("intercept", start=0.0, scale=1),
            Parameter("slope", start=0.1, scale=0.5),
            Parameter("gain", start=1.0, lower=0.0, fixed=True),
            Parameter("sigma", start=1.0, lower=0.0),
        )
        self.cells = {"line": Cells("Points", "", {"year": YEARS})}
        self.series = {"line": Series("Line", "", YEARS, YEARS > 1990, positive=False)}
