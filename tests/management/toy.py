"""A model of one stock with known answers. The engine must project it knowing nothing but the protocol."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bifrost_fit.management.protocol import ManagedStock, Pool, Quantity, Replicate
from tests.fits import maturation_fit

GAINS = np.array([1.0, 2.0, 3.0, 6.0])


@dataclass(frozen=True)
class Dynamics:
    """B ← B exp(−F) / 2 + gain. The catch is B (1 − exp(−F))."""

    lanes = 3

    def step(self, arrays, state, scenario, manager, key):
        def catch_at(f):
            return state * (1 - jnp.exp(-f))

        f = manager.fishing_mortality("ling", {"ling_ssb": manager.error("ling") * state}, catch_at)
        found = {"ling_yield": catch_at(f), "ling_ssb": state, "ling_biomass": 2 * state, "gain": scenario["gain"]}
        return state * jnp.exp(-f) / 2 + scenario["gain"], found | {"shape": arrays, "error": manager.error("ling")}


class Projector:
    dynamics = Dynamics()
    fisheries = {"ling": ManagedStock("f", 4.0, recent_f=0.4, largest_ssb=5.5)}
    quantities = dict.fromkeys(
        ("ling_yield", "ling_ssb", "ling_biomass", "gain", "shape", "error"), Quantity("<b>", "Mt")
    )
    pools = {"gain": Pool(lower=0)}
    years = np.arange(2000, 2004)
    drawable = np.ones(4, bool)
    notices = ()

    def __init__(self, estimates, options):
        self.estimates = estimates

    def settings(self):
        return {}

    def submodels(self):
        return pd.DataFrame()

    def replicate(self, start, draw=None):
        return Replicate(np.asarray((draw[0] if draw else self.estimates)["shape"]), np.asarray(5.0), {"gain": GAINS})


def toy_fit():
    """A real fit, for its estimates and covariance, whose model projects as the toy."""
    fit = maturation_fit()
    model = fit.model.derive()
    model.projector = Projector
    return replace(fit, model=model, studies={})
