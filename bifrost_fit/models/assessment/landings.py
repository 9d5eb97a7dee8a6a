"""The part of the catch that is landed. The rest is discarded. No fit reads it, but the advice does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bifrost_fit.data.dataset import Tables
from bifrost_fit.models.assessment.inputs import mean_of_last
from bifrost_fit.models.common.grids import grid

TABLE = "stock_landings"


class Landings(NamedTuple):
    """Each has NaN where the tables give nothing."""

    share: Float[np.ndarray, "year age"]
    """Of the catch in numbers."""
    weight: Float[np.ndarray, "year age"]

    @classmethod
    def of(cls, tables: Tables, years: np.ndarray, ages: tuple[int, ...]) -> "Landings":
        """Read them. A weight of 0 is missing, as it is written where nothing was landed."""
        if TABLE not in tables:
            return cls(*np.full((2, len(years), len(ages)), np.nan))  # type: ignore[call-arg]
        table, axes = tables[TABLE], {"year": years, "age": np.array(ages)}
        share, weight = (grid(table, table.get(name, np.nan), axes) for name in ("landed_share", "landing_weight"))
        return cls(np.minimum(share, 1.0), np.where(weight > 0, weight, np.nan))

    def for_each_fish(self, catch_weight: Float[np.ndarray, "year age"]) -> Float[np.ndarray, "year age"]:
        """Return the weight that is landed for each fish caught. Where nothing is known, all is landed."""
        return np.where(np.isnan(self.share), 1.0, self.share) * np.where(
            np.isnan(self.weight), catch_weight, self.weight
        )

    def usual(self, years: int, catch_weight: Float[np.ndarray, " age"]) -> Float[np.ndarray, " age"]:
        """Return the same from the means of the last so many years that have values."""
        share = mean_of_last(years, self.share, ~np.isnan(self.share), 1.0)
        return share * mean_of_last(years, self.weight, ~np.isnan(self.weight), catch_weight)
