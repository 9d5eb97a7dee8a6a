"""A problem with known answers, for the studies: a straight line, and a second term that looks at its slope.

Every variant is data, so all share one compiled program.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Cells, Evaluation, Explicit, Series, Term
from tests.estimation.regression import YEARS, Line, X, Y

N = len(X)
DESIGN = np.column_stack([np.ones(N), X])
ESTIMATE, (RSS,) = np.linalg.lstsq(DESIGN, Y)[:2]
UNSCALED = np.linalg.inv(DESIGN.T @ DESIGN)
CUTOFF = stats.chi2.ppf(0.95, 1) / 2


class Arrays(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    looks: np.ndarray
    """Observations of polynomial(slope), with the standard deviation `spread`."""
    polynomial: np.ndarray
    hole: np.ndarray
    """Between these two slopes the likelihood is NaN."""


@dataclass(frozen=True)
class Kernel(Explicit):
    def evaluate(self, p, arrays, guess=None):
        line = p["intercept"] + p["slope"] * arrays.x
        inside = (arrays.hole[0] < p["slope"]) & (p["slope"] < arrays.hole[1])
        seen = jnp.polyval(arrays.polynomial, p["slope"]) * jnp.ones(4)
        terms = {
            "line": Term(Normal(line + jnp.where(inside, jnp.nan, 0.0), p["sigma"]), arrays.y, jnp.ones(N, bool)),
            "looks": Term(Normal(seen, p["spread"]), arrays.looks, jnp.ones(4, bool)),
        }
        return Evaluation(terms, {"size": jnp.exp(line), "line": line, "x": arrays.x})

    def simulate(self, p, arrays, key):
        terms, keys = self.evaluate(p, arrays).terms, jax.random.split(key)
        y, looks = (terms[name].distribution.sample(k) for name, k in zip(("line", "looks"), keys, strict=True))
        return arrays._replace(y=y, looks=looks)


class Known(Line):
    """By default the second term is a constant."""

    def __init__(self, x=X, y=Y, looks=(0, 0, 0, 0), polynomial=(0, 0, 0), hole=(0, 0)):
        super().__init__()
        self.arrays = Arrays(*(np.array(part, float) for part in (x, y, looks, polynomial, hole)))

    def _build(self):
        self.kernel = Kernel()
        self.parameters = (
            Parameter("intercept", start=0.0, scale=1),
            Parameter("slope", start=0.1, scale=0.5),
            Parameter("sigma", start=1.0, lower=0.0),
            Parameter("spread", start=1.0, lower=0.0, fixed=True),
        )
        self.cells = {"looks": Cells("Looks", "", {"year": YEARS[:4]}), "line": Cells("Points", "", {"year": YEARS})}
        self.series = {
            name: Series(name, "", YEARS, YEARS > 1990, positive=name == "size") for name in ("size", "line", "x")
        }


def line_interval(contrast, cutoff=CUTOFF):
    """The likelihood-ratio interval of contrast · (intercept, slope), with sigma estimated."""
    contrast = np.asarray(contrast)
    reach = np.sqrt(RSS * np.expm1(2 * cutoff / N) * (contrast @ UNSCALED @ contrast))
    return contrast @ ESTIMATE + np.array([-reach, reach])


def two_wells():
    """A fit in the shallower of two optima, at slopes near −0.3 and 0.3, with a low ridge between them."""
    model = Known(x=0.05 * X, looks=[0.09] * 4, polynomial=(1, 0, 0))
    return bf.fit(model, fixed={"spread": 0.13}, start={"slope": -0.35, "intercept": 1.9, "sigma": 0.8})


def codes(study):
    return [notice.code for notice in study.warnings]
