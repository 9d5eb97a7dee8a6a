"""One draw of an advice, as a forecast sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.management.advice.protocol import Winters
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.papers.bifrost.advice.survey import Fish
from bifrost_fit.models.papers.bifrost.inputs import CodYear


class Known(NamedTuple):
    """All draws of an advice share these inputs. The arrays of the cod end with an axis of length 1."""

    fish: Fish
    cod: CodYear
    next_cod: CodYear
    split: Float[AnyArray, " month"]
    more: Any


class Draw(NamedTuple):
    """A draw holds the inputs of one forecast, with its random errors applied."""

    p: Values
    fish: Fish
    """Without the axis of replicates, and on the survey's scale."""
    cod: CodYear
    next_cod: CodYear
    young_cod: Array
    """The factor on those under 3."""
    mortality: Array
    """Of October to December: all of it in the official method, and the part besides cod in the model's."""
    january: Array
    """A factor on the maturing stock of 1 January."""

    @classmethod
    def of(cls, known: Known, drawn: dict[str, Any]) -> "Draw":
        """Build a draw from the shared inputs and one drawn value of each source of error."""
        (replicate, number), (factor, svalbard), fish = drawn["survey"], drawn["cod"], known.fish
        cod, later = (x.times(factor[1:, None]) for x in (known.cod, known.next_cod))
        fish = Fish(number, fish.length, fish.share[replicate], fish.biomass[replicate])
        later = later._replace(svalbard=svalbard[:, None])
        return cls(drawn["parameters"], fish, cod, later, factor[0], drawn["mortality"], drawn["january"])


def mapped(
    known: Known,
    draws: dict[str, Any],
    autumn: Callable[[Draw], Any],
    winter: Callable[..., Any],
    *,
    aims: bool = False,
) -> Winters:
    """Return a batch of winters, by mapping `autumn` and `winter` over the draws.

    `autumn` gives the first three fields of `Winters` for one draw, and what `winter` needs besides the catches. A
    `winter` that `aims` also takes the spawners whose rates it is to use.
    """
    (total, october, january), rest = jax.vmap(lambda drawn: autumn(Draw.of(known, drawn)), -1)(draws)

    def run(catch: Array, *target: Array) -> Any:
        return jax.vmap(winter, 0, -1)(rest, catch[:, None] * known.split, *target)

    def aimed(catch: Array, target: Array) -> Array:
        return run(catch, target)[0]

    scale = draws["parameters"].get("survey_scale", jnp.ones_like(total))
    return Winters(total, october, january, scale=scale, run=run, aimed=aimed if aims else None)
