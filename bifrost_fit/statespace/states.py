"""Named states. A model reads and writes a dict of arrays, and the Laplace approximation works on one vector."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray

State: TypeAlias = dict[str, Array]
"""One year's random effects, by name."""


class StatePart(NamedTuple):
    """One named part of a state."""

    name: str
    shape: tuple[int, ...] = ()
    positive: bool = False
    """If so, the vector holds its logarithm."""


class StateLayout(NamedTuple):
    """The order of the parts in the vector. Saved fits hold such vectors, so a model's layout must never change."""

    parts: tuple[StatePart, ...]

    @property
    def size(self) -> int:
        """The length of the vector."""
        return sum(math.prod(part.shape) for part in self.parts)

    def is_positive(self, name: str) -> bool:
        """Return whether the vector holds the logarithm of this part."""
        return any(part.positive for part in self.parts if part.name == name)

    def split(self, vector: Float[AnyArray, "*batch state"]) -> State:
        """Cut a vector into its parts, as they stand in it. Any leading axes are kept."""
        ends = np.cumsum([math.prod(part.shape) for part in self.parts])[:-1]
        pieces: list[Any] = (jnp if isinstance(vector, Array) else np).split(vector, ends, axis=-1)
        return {
            part.name: piece.reshape((*vector.shape[:-1], *part.shape))
            for part, piece in zip(self.parts, pieces, strict=True)
        }

    def join(self, pieces: Mapping[str, Array]) -> Float[Array, " state"]:
        """Undo `split`, for one year."""
        return jnp.concatenate([jnp.ravel(pieces[part.name]) for part in self.parts])

    def unpack(self, vector: Float[AnyArray, "*batch state"]) -> State:
        """Return the state that a vector stands for."""
        return {name: jnp.exp(x) if self.is_positive(name) else x for name, x in self.split(vector).items()}

    def pack(self, state: Mapping[str, Array]) -> Float[Array, " state"]:
        """Return the vector of one year's state."""
        return self.join({name: jnp.log(x) if self.is_positive(name) else x for name, x in state.items()})
