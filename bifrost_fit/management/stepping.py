"""The compiled projection: one replicate through the years, under a block of rules."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.management.manager import Controls, RuleManager
from bifrost_fit.management.protocol import Dynamics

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

    years: Any
    """How many to run."""
    scenario: Any
    noise: Any
    keys: Any
    effort: Any
    """By stock, a factor on the F of every rule."""


def project(spec: ProjectionSpec, arrays: Any, state: Any, draws: RandomDraws, controls: Controls) -> Array:
    """The quantities, with the axes (year, quantity, lane). It can be mapped over replicates and exported."""
    lanes = controls.f.shape[-1]

    def year(index: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
        row, scenario, at = draws.scenario[index], {}, 0
        for name, ages in spec.pools:
            scenario[name] = row[at : at + ages, None] if ages else row[at : at + 1]
            at += max(ages, 1)
        fishing = controls._replace(f=controls.f * draws.effort[index][:, None])
        manager = RuleManager(spec.stocks, spec.functions, fishing, draws.noise[index])
        key = jax.random.wrap_key_data(draws.keys[index], impl="threefry2x32")
        state, found = spec.dynamics.step(arrays, carried[0], scenario, manager, key)
        quantities = jnp.stack([jnp.broadcast_to(found[name], lanes) for name in spec.quantities])
        return state, jax.lax.dynamic_update_index_in_dim(carried[1], quantities, index, 0)

    state = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes)), state)
    empty = jnp.zeros((len(draws.scenario), len(spec.quantities), lanes))
    return jax.lax.fori_loop(0, draws.years, year, (state, empty))[1]


compiled_projection = Program(project)


def seen_by_rules(spec: ProjectionSpec, *arguments: Any) -> dict[str, dict[str, tuple[int, ...]]]:
    """For each stock, the shape of each value that its rule is shown. Only a dry run of the model tells."""
    found = {}

    def note(stock: str, seen: dict[str, Array]) -> Array:
        found[stock] = {name: values.shape for name, values in seen.items()}
        return jnp.zeros_like(next(iter(seen.values())))

    watched = spec._replace(functions=tuple(partial(note, stock) for stock in spec.stocks))
    jax.eval_shape(partial(project, watched), *arguments)
    return found
