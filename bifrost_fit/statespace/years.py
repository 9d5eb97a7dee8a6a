"""The arrays that a state-space model is fitted to."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float


class Years(NamedTuple):
    """The inputs and observations of a model, with years first. One year's slice has the same form."""

    rows: Any
    """The inputs, such as weights and catches, in a record of the model's own."""
    observed: dict[str, Any]
    """The observations of each likelihood term."""
    mask: dict[str, Any]
    """Which cells of each term were observed."""
    active: Bool[np.ndarray, "*year"]
    """False for the years that pad the end. They count for nothing."""
    start: Float[np.ndarray, "*year state"]
    """The states that a search starts from."""
    added: Any = None
    """The covariates of a user's extension, if the model has one."""

    def at(self, index: Any) -> "Years":
        """Return some years, or one."""
        return jax.tree.map(lambda leaf: leaf[index], self)

    def padded(self, least: int) -> "Years":
        """Extend to a multiple of 8 years, so that fits to nearly the same years share their compiled programs."""
        count = len(self.active)
        places = np.arange(max(least, -(-count // 8) * 8))
        longer, active = self.at(np.minimum(places, count - 1)), places < count
        mask = {name: (x.T & active).T for name, x in longer.mask.items()}
        return longer._replace(active=active, mask=mask)
