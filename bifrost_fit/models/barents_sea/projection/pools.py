"""What the sea's year does not predict, and takes from a year of history. Pool year y holds the calendar year y + 1."""

import jax
import numpy as np

from bifrost_fit.management.protocol import Pool
from bifrost_fit.management.state_space.history import FittedHistory
from bifrost_fit.management.state_space.steering import NOISE
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, HERRING, SeaKernel
from bifrost_fit.models.bifrost_state_space import projected_capelin
from bifrost_fit.models.bifrost_state_space.projected_capelin import CapelinHistory
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.stocks.capelin.sizes import AGES
from bifrost_fit.stocks.predation import STEPS

BIOLOGY = {
    "weight": ("weight", 1e-9, 1000),
    "maturity": ("maturity", 0, 1),
    "natural_mortality": ("m", 0, 20),
    "catch_weight": ("catch_weight", 0, 1000),
}
"""The pools of the cod and of the herring, after the stock's name: the field of the rows, and the bounds."""
CUT_OVER_MATURING = "capelin_over_14_cm"
"""The biomass over 14 cm, relative to the maturing biomass. Only the official method reads it."""


def pool_labels(kernel: SeaKernel, noise_size: int) -> dict[str, Pool]:
    """Return the ages and the bounds of each pool. A link that is off takes its input from the pools too."""
    pools = {
        f"{stock}_{name}": Pool(kernel.stock(stock).ages, lower, upper)
        for stock in (COD, HERRING)
        for name, (_, lower, upper) in BIOLOGY.items()
    }
    pools["cod_svalbard_share"] = Pool(kernel.stock(COD).ages, 0, 1)
    if "temperature" in kernel.links:
        pools["temperature_anomaly"] = Pool((), -10, 10)
    if "predation" not in kernel.links:
        pools["predation_capacity"] = Pool(tuple(range(len(STEPS))), 1e-9, 1000)
    if "herring" not in kernel.links:
        pools["herring_young"] = Pool((), 0, 100)
    pools |= projected_capelin.POOLS | {"capelin_recruitment_residual": Pool((), -20, 20)}
    pools[CUT_OVER_MATURING] = Pool(tuple(AGES.tolist()), 0)
    recorded = {f"recorded_{stock}_effort": Pool(recorded=True) for stock in (COD, HERRING)}
    return pools | projected_capelin.RECORDED_POOLS | recorded | {NOISE: Pool(tuple(range(noise_size)), recorded=True)}


class SeaHistory:
    """One fitted history, over the years in which all three stocks have started."""

    def __init__(self, kernel: SeaKernel, history: FittedHistory, over_14_cm: np.ndarray) -> None:
        """`over_14_cm` are the kg of such capelin for each fish, by age and year of the whole fit."""
        first = max(member.first for member in kernel.members)
        self.fitted = FittedHistory(history.shared, *jax.tree.map(lambda x: x[first:], history[1:]))
        self.rows, self.series = self.fitted.years.rows, self.fitted.series
        self.capelin = CapelinHistory(history.shared.members[CAPELIN], self.rows.members[CAPELIN], self.series)
        fish = self.rows.members[CAPELIN].fish
        self.cut_over_maturing = over_14_cm[first:] / (fish.maturing * fish.maturing_weight)

    def assessed(self, stock: str) -> Assessed:
        """Return the cod or the herring, by age and year."""
        rows, series = self.rows.members[stock], self.series
        return Assessed(series[f"{stock}_number"].T, rows.weight.T, rows.maturity.T, series[f"{stock}_f"].T, rows.m.T)

    def pools(self) -> dict[str, np.ndarray]:
        """Return all that `pool_labels` may name."""
        rows = self.rows
        by_year = {
            "cod_svalbard_share": rows.links.svalbard_share,
            "temperature_anomaly": rows.links.warmth,
            "predation_capacity": rows.members[CAPELIN].predation_capacity,
            "herring_young": rows.members[CAPELIN].herring,
            CUT_OVER_MATURING: self.cut_over_maturing,
            NOISE: self.fitted.noise,
        }
        for stock in (COD, HERRING):
            by_year |= {f"{stock}_{name}": getattr(rows.members[stock], x[0]) for name, x in BIOLOGY.items()}
            by_year[f"recorded_{stock}_effort"] = rows.members[stock].effort
        return {name: values[1:].T for name, values in by_year.items()} | self.capelin.pools()
