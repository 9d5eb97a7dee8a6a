"""The compiled projection: one replicate through the years, under a block of rules."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.core.compiling import Program
from bifrost_fit.simulation.manager import Controls, RuleManager
from bifrost_fit.simulation.protocol import Dynamics

YEAR_BLOCK = 150
"""Arrays of years are padded to a multiple of this, so that shorter projections reuse the compiled program."""


class Form(NamedTuple):
    """What the compiled program depends on, besides the shapes of its arguments."""

    dynamics: Dynamics
    stocks: tuple[str, ...]
    quantities: tuple[str, ...]
    pools: tuple[tuple[str, int], ...]
    """The name of each pool, and its number of ages: 0 for a single number."""
    functions: tuple[Callable[..., Any] | None, ...]


class Course(NamedTuple):
    """What chance has in store for one replicate. The arrays have the year as their first axis."""

    years: Any
    """How many to run."""
    scenario: Any
    noise: Any
    keys: Any
    effort: Any
    """By stock, a factor on the F of every rule."""


def project(form: Form, arrays: Any, state: Any, course: Course, controls: Controls) -> Array:
    """The quantities, with the axes (year, quantity, lane). It can be mapped over replicates and exported."""
    lanes = controls.f.shape[-1]

    def year(index: Array, carried: tuple[Any, Array]) -> tuple[Any, Array]:
        row, scenario, at = course.scenario[index], {}, 0
        for name, ages in form.pools:
            scenario[name] = row[at : at + ages, None] if ages else row[at : at + 1]
            at += max(ages, 1)
        fishing = controls._replace(f=controls.f * course.effort[index][:, None])
        manager = RuleManager(form.stocks, form.functions, fishing, course.noise[index])
        key = jax.random.wrap_key_data(course.keys[index], impl="threefry2x32")
        state, found = form.dynamics.step(arrays, carried[0], scenario, manager, key)
        quantities = jnp.stack([jnp.broadcast_to(found[name], lanes) for name in form.quantities])
        return state, jax.lax.dynamic_update_index_in_dim(carried[1], quantities, index, 0)

    state = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes)), state)
    empty = jnp.zeros((len(course.scenario), len(form.quantities), lanes))
    return jax.lax.fori_loop(0, course.years, year, (state, empty))[1]


compiled_projection = Program(project)


def seen_by_rules(form: Form, *arguments: Any) -> dict[str, dict[str, tuple[int, ...]]]:
    """For each stock, the shape of each value that its rule is shown. Only a dry run of the model tells."""
    found = {}

    def note(stock: str, seen: dict[str, Array]) -> Array:
        found[stock] = {name: values.shape for name, values in seen.items()}
        return jnp.zeros_like(next(iter(seen.values())))

    watched = form._replace(functions=tuple(partial(note, stock) for stock in form.stocks))
    jax.eval_shape(partial(project, watched), *arguments)
    return found
