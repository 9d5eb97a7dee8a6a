"""The one loop that runs a model forwards. The self-test, the hindcast, the forecast and the projection all use it.

They differ only in their `Steering`, which gives each year its inputs and its fishing. The state itself always moves by
the model's own transition: the one that the likelihood scores.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

Carried = TypeVar("Carried")


class Position(NamedTuple):
    """Where a run stands."""

    state: State
    year: Years
    """The inputs of the year that the state belongs to."""
    memory: Any = None
    """Whatever else the steering carries from year to year."""


class NextYear(NamedTuple):
    """What the steering decides before the state moves."""

    inputs: Years
    memory: Any = None
    noise: Float[Array, " noise"] | None = None
    """The noise to use in place of a draw, such as that of history."""
    noise_is_given: ArrayLike = True
    """Where this is False, the noise is drawn after all."""


class Steering(Protocol):
    """What a run does besides moving the state. `given` is one year of the run's yearly arrays."""

    def plan(self, now: Position, given: Any, key: Array) -> NextYear:
        """Return next year's inputs."""

    def settle(self, now: Position, later: Position, given: Any) -> tuple[Position, Any]:
        """Return the new position, with whatever is set by hand and not drawn; and the year's results."""


def step_forwards(
    model: StateSpaceModel, shared: Any, steering: Steering, now: Position, given: Any, key: Array
) -> tuple[Position, Any]:
    """Move one replicate on by one year."""
    for_plan, for_noise = jax.random.split(key)
    plan = steering.plan(now, given, for_plan)
    transition = model.transition(shared, now.state, now.year, plan.inputs)
    if plan.noise is None:
        noise = transition.draw_noise(for_noise)
    elif plan.noise_is_given is True:
        noise = plan.noise
    else:
        noise = jnp.where(plan.noise_is_given, plan.noise, transition.draw_noise(for_noise))
    state, year = transition.outcome(noise)
    return steering.settle(now, Position(state, year, plan.memory), given)


def loop_over_years(
    step: Callable[[Carried, Any], tuple[Carried, Any]], start: Carried, yearly: Any, count: ArrayLike | None = None
) -> Any:
    """Return the results of ``step(carried, given)`` for each year of `yearly`, stacked along a first axis.

    With a `count`, only so many years are run and the other results are 0. So one compiled program serves all lengths.
    """
    length, traced_once = len(jax.tree.leaves(yearly)[0]), jax.jit(step)

    def of_year(index: ArrayLike) -> Any:
        return jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, index, keepdims=False), yearly)

    def turn(index: Array, so_far: tuple[Carried, Any]) -> tuple[Carried, Any]:
        carried, results = traced_once(so_far[0], of_year(index))
        return carried, jax.tree.map(
            lambda stack, new: jax.lax.dynamic_update_index_in_dim(stack, new, index, 0), so_far[1], results
        )

    shapes = traced_once.eval_shape(start, of_year(0))[1]
    blank = jax.tree.map(lambda like: jnp.zeros((length, *like.shape), like.dtype), shapes)
    return jax.lax.fori_loop(0, length if count is None else count, turn, (start, blank))[1]


def run_forwards(
    model: StateSpaceModel, shared: Any, steering: Steering, start: Position, yearly: Any, key: Array
) -> Any:
    """Run one replicate through the years that follow `start`, and return the steering's results by year."""
    keys = jax.random.split(key, len(jax.tree.leaves(yearly)[0]))
    return loop_over_years(lambda now, each: step_forwards(model, shared, steering, now, *each), start, (yearly, keys))


def preceded_by(first: Any, later: Any) -> Any:
    """Put one year's results before those of the later years."""
    return jax.tree.map(lambda one, stack: jnp.concatenate([jnp.asarray(one)[None], stack]), first, later)


def either(condition: ArrayLike, if_true: Carried, if_false: Carried) -> Carried:
    """Choose between two records of the same form, inside a compiled program."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
