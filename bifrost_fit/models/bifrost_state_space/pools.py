"""The pools of Bifrost with survey error, and the data of its sub-models, from one fitted history."""

import numpy as np

from bifrost_fit.management.protocol import Pool
from bifrost_fit.management.state_space.history import FittedHistory
from bifrost_fit.models.bifrost_state_space import projected_capelin
from bifrost_fit.models.common.regression import Cases
from bifrost_fit.models.papers.bifrost.projection.stock_history import StockPast, Tables
from bifrost_fit.models.papers.bifrost.projection.submodels import CodForm, Curves

POOLS = {
    **projected_capelin.POOLS,
    "recorded_capelin_noise": Pool(tuple(range(8)), recorded=True),
    **projected_capelin.RECORDED_POOLS,
}


class Past(StockPast):
    """One history of all three stocks."""

    def __init__(self, form: CodForm, tables: Tables, history: FittedHistory) -> None:
        eaten = history.series["capelin_eaten"][:-1]
        super().__init__(form, tables, eaten, np.arange(len(eaten)) > 0, tables.cod_classes[3:])
        self.history = history
        self.capelin = projected_capelin.CapelinHistory(history.shared, history.years.rows, history.series)

    def size_cases(self) -> dict[str, Cases]:
        return self.capelin.size_cases()

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        noise = {"recorded_capelin_noise": self.history.noise[1:].T}
        return super().pools(curves, residuals) | self.capelin.pools() | noise
