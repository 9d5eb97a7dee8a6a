"""The pools of Bifrost with survey error, and the data of its sub-models, from one fitted history."""

import jax
import numpy as np

from bifrost_fit.management.protocol import Pool
from bifrost_fit.management.state_space.history import FittedHistory
from bifrost_fit.models.bifrost_state_space.steering import SIZE_POOLS
from bifrost_fit.models.common.regression import Cases
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.models.papers.bifrost.projection.stock_history import StockPast, Tables
from bifrost_fit.models.papers.bifrost.projection.submodels import CodForm, Curves
from bifrost_fit.stocks.capelin.sizes import AGES

_AGES, _QUARTERS = tuple(AGES.tolist()), (4, 1, 2, 3)
POOLS = {
    "capelin_residual_mortality": Pool((), 1e-9, 20),
    "capelin_maturing_share": Pool(_AGES, 0, 1),
    **{f"capelin_{part}_weight": Pool(_AGES, 1e-7, 0.5) for part in ("maturing", "immature")},
    "capelin_summer_weight": Pool((2, 3), 0.01, 10),
    "capelin_growth": Pool((), -5, 5),
    "capelin_number": crowding.NUMBER,
    "recorded_capelin_noise": Pool(tuple(range(8)), recorded=True),
    "recorded_immature_catch": Pool(tuple(10 * quarter + age for quarter in _QUARTERS for age in _AGES), recorded=True),
    "recorded_catch_time": Pool(_QUARTERS, recorded=True),
    **{f"recorded_{season}_catch": Pool(recorded=True) for season in ("autumn", "winter")},
}


class Past(StockPast):
    """One history of all three stocks. The fish of a pool year are those of the survey that ends it."""

    def __init__(self, form: CodForm, tables: Tables, history: FittedHistory) -> None:
        eaten = history.series["capelin_eaten"][:-1]
        super().__init__(form, tables, eaten, np.arange(len(eaten)) > 0, tables.cod_classes[3:])
        self.history = history
        self._number_at_start = history.series["capelin_number"].sum(axis=1)[:-1]
        rows = history.years.rows
        self._fish, self._catches, self._noise = jax.tree.map(
            lambda by_year: np.moveaxis(by_year[1:], 0, -1), (rows.fish, rows.catches, history.noise)
        )

    def size_cases(self) -> dict[str, Cases]:
        sizes = {name: x for name, x in zip(SIZE_POOLS, self._fish, strict=True) if name in crowding.SUBMODELS}
        return crowding.size_cases(sizes, self._number_at_start, np.ones_like(self._fed))

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        count, catches = len(self._fed), self._catches
        return super().pools(curves, residuals) | {
            **dict(zip(SIZE_POOLS, self._fish, strict=True)),
            "capelin_number": self._number_at_start,
            "capelin_residual_mortality": np.full(count, self.history.shared["median_residual_mortality"]),
            "capelin_recruitment_residual": np.zeros(count),
            "recorded_capelin_noise": self._noise,
            "recorded_immature_catch": catches.immature.reshape(-1, count),
            "recorded_catch_time": catches.elapsed,
            "recorded_autumn_catch": catches.autumn,
            "recorded_winter_catch": catches.winter.sum(axis=0),
        }
