"""The `Dynamics` of every state-space model: the step of the forward loop, once for each rule."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from bifrost_fit.management.protocol import Manager
from bifrost_fit.statespace.forward import Position, Steering, step_forwards
from bifrost_fit.statespace.model import StateSpaceModel


class ReplicateArrays(NamedTuple):
    """What stays the same through a replicate."""

    shared: Any
    """The parameters, as the model's `prepare` gave them."""
    constants: Any
    """Whatever the steering needs besides."""


@dataclass(frozen=True)
class StateSpaceDynamics:
    """A model and its steering are written for one replicate and one rule. This maps them over the rules."""

    model: StateSpaceModel
    steering: Callable[[Any, Any, ReplicateArrays, Manager], Steering]
    """It is called with `form`, the model, the arrays and the manager of one rule."""
    form: Hashable
    lanes: int = 12

    def step(
        self, arrays: ReplicateArrays, state: Position, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[Position, dict[str, Array]]:
        pools = {name: values[..., 0] for name, values in scenario.items()}

        def of_one_rule(now: Position, own_manager: Manager) -> tuple[Position, dict[str, Array]]:
            steering = self.steering(self.form, self.model, arrays, own_manager)
            return step_forwards(self.model, arrays.shared, steering, now, pools, key)

        return manager.for_each_rule(of_one_rule, state)
