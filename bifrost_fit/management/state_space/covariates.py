"""The covariates of an extended model, as annual pools."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bifrost_fit.management.protocol import Pool
from bifrost_fit.statespace.model import COVARIATE, StateSpaceModel
from bifrost_fit.statespace.years import Years


class Covariates(NamedTuple):
    """They are empty for a model with no extension."""

    labels: dict[str, Pool]
    values: dict[str, np.ndarray]
    """With the pool years last."""

    @classmethod
    def of(cls, model: StateSpaceModel, years: Years, taken: Collection[str]) -> "Covariates":
        """Return those of these years. `taken` are the names of the model's own pools."""
        given = model.covariates(years)
        values = {COVARIATE + x if x in (*taken, "year", "age") else x: np.transpose(given[x]) for x in given}
        labels = {name: Pool(model.covariate_ages if x.ndim == 2 else ()) for name, x in values.items()}
        return cls(labels, values)
