"""The compiled projection: one replicate through the years, under a block of rules."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.manager import Controls, RuleManager
from bifrost_fit.management.protocol import Dynamics
from bifrost_fit.statespace.forward import loop_over_years

YEAR_BLOCK = 150
"""Arrays of years are padded to a multiple of this, so that shorter projections reuse the compiled program."""


class ProjectionSpec(NamedTuple):
    """What the compiled program depends on, besides the shapes of its arguments."""

    dynamics: Dynamics
    stocks: tuple[str, ...]
    quantities: tuple[str, ...]
    pools: tuple[tuple[str, int], ...]
    """The name of each pool, and its number of ages: 0 for a single number."""
    functions: tuple[Callable[..., Any] | None, ...]


class RandomDraws(NamedTuple):
    """What chance has in store for one replicate. The arrays have the year as their first axis."""

    years: Int[np.ndarray, ""]
    """How many to run."""
    scenario: Float[np.ndarray, "year pool_column"]
    noise: Float[np.ndarray, "year stock"]
    """The standard normal numbers behind the errors of the assessments."""
    keys: UInt32[np.ndarray, "year 2"]
    effort: Float[np.ndarray, "year stock"]
    """A factor on the F of every rule."""
    last_catches: Float[np.ndarray, " stock"]
    """The catches before the first year; 0 where they are not known."""


def pools_by_name(spec: ProjectionSpec, row: Array) -> dict[str, Array]:
    """Cut a row of the pools into the pools. Each ends with an axis of length 1, for the lanes."""
    pools, at = {}, 0
    for name, ages in spec.pools:
        pools[name] = row[at : at + ages, None] if ages else row[at : at + 1]
        at += max(ages, 1)
    return pools


def project(
    spec: ProjectionSpec, arrays: Any, state: Any, draws: RandomDraws, controls: Controls
) -> Float[Array, "year quantity lane"]:
    """Return the quantities of one replicate. This can be mapped over replicates, and exported."""
    lanes = controls.f.shape[-1]

    def year(carried: tuple[Any, Array], given: tuple[Array, ...]) -> tuple[tuple[Any, Array], Array]:
        (state, last_catches), (row, noise, key, effort) = carried, given
        fishing = controls._replace(f=controls.f * effort[:, None])
        manager = RuleManager(spec.stocks, spec.functions, fishing, noise, last_catches)
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        state, found = spec.dynamics.step(arrays, state, pools_by_name(spec, row), manager, key)
        found = {name: jnp.broadcast_to(found[name], lanes) for name in spec.quantities}
        catches = jnp.stack([found[name_for(stock, "yield")] for stock in spec.stocks])
        return (state, catches), jnp.stack(list(found.values()))

    start = jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, lanes)), (state, draws.last_catches))
    return loop_over_years(year, start, (draws.scenario, draws.noise, draws.keys, draws.effort), draws.years)


compiled_projection = Program(project)


def seen_by_rules(spec: ProjectionSpec, *arguments: Any) -> dict[str, tuple[str, ...]]:
    """Return for each stock the names of the values that its rule is shown. Only a dry run of the model tells."""
    found = {}

    def note(stock: str, seen: dict[str, Array]) -> Array:
        found[stock] = tuple(seen)
        return jnp.zeros(jnp.broadcast_shapes(*(values.shape for values in seen.values())))

    watched = spec._replace(functions=tuple(partial(note, stock) for stock in spec.stocks))
    jax.eval_shape(partial(project, watched), *arguments)
    return found
