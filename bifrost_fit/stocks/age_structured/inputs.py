"""What an age-structured stock and its fleets are given: each year's inputs, and parameters by their names."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Values

Names = tuple[str, ...]
"""For each age, the name of a parameter, or "" for none."""
RECRUITS, NATURAL_MORTALITY, CATCHABILITY = "recruits", "natural_mortality", "catchability"
"""The effects that an extension can have. That on one survey alone is named like ``catchability_winter``."""


class Rows(NamedTuple):
    """The inputs of each year."""

    weight: Float[AnyArray, "*year age"]
    maturity: Float[AnyArray, "*year age"]
    m: Float[AnyArray, "*year age"]
    f_before: Float[AnyArray, "*year age"]
    m_before: Float[AnyArray, "*year age"]
    """The shares of F and of M that act before spawning."""
    catch_weight: Float[AnyArray, "*year age"]
    effort: Float[AnyArray, "*year"]
    """A factor on the F of the states: 1 in a fit, or 0 in a year when the fishery was closed. A rule sets it."""
    period: Int[np.ndarray, "*year"]
    """Which of the mean recruitments applies."""
    time: Float[np.ndarray, "*year fleet"]
    gap: Int[np.ndarray, "*year fleet age"]
    """How many places back the last observed age is; 0 if there is none."""
    scale: Int[np.ndarray, "*year age"]
    """Which of the catch's scales applies, from 1; 0 for none."""
    observation_weight: Float[AnyArray, "*year fleet age"] | None = None
    """It is 0 in a cell that has none."""
    extra_sigma: Int[AnyArray, "*year fleet age"] | None = None
    """Which of the extra deviations applies, from 1; 0 for none."""

    # The stock and the fleets work these out from the parameters.
    log_mean_recruits: Float[Array, "*year"] | None = None
    log_catch_scale: Float[Array, "*year age"] | None = None
    extra_factor: Float[Array, "*year fleet age"] | None = None
    links: tuple[Float[Array, "*year fleet age"], ...] = ()
    rest: Float[Array, "*year fleet age"] | None = None
    """`links` and `rest` are the correlations of the errors, as `LogErrors` takes them."""

    # A larger model may supply these.
    log_predation: Float[Array, "*year prey_age"] | None = None
    """The logarithm of a mortality that is added to `m` at the youngest ages."""
    recruitment_shift: Float[Array, "*year"] | None = None
    """It is added to the log recruits that this year's spawners give."""
    recruit_persistence: Float[Array, "*year"] | None = None
    """The part of this year's distance from that curve that the next log recruits keep. They must be of age 1."""

    effects: dict[str, Array] | None = None
    """Those of a user's extension, on the log scale."""

    def with_effect(self, name: str, log_value: Any, times: Any = 1.0) -> Any:
        """Return a logarithm with so many times an effect added, if the year has that effect."""
        if self.effects is None or name not in self.effects:
            return log_value
        return log_value + times * self.effects[name]

    def own_mortality(self) -> Array:
        """Return one year's M, without any predation."""
        if self.effects is None:
            return jnp.asarray(self.m)
        return jnp.exp(self.with_effect(NATURAL_MORTALITY, 0.0)) * self.m

    def natural_mortality(self) -> Array:
        """Return one year's M, with any predation."""
        if self.log_predation is None:
            return self.own_mortality()
        return jnp.pad(jnp.exp(self.log_predation), (0, len(self.m) - len(self.log_predation))) + self.own_mortality()


class ParameterTable:
    """Looks parameters up by arrays of their names."""

    def __init__(self, parameters: Values) -> None:
        self._places = {name: place for place, name in enumerate(parameters, 2)}
        self._values = jnp.stack([0.0, 1.0, *parameters.values()])

    def __call__(self, names: Any, otherwise: Literal[0, 1] = 1) -> Array:
        """Return the value of each name, and `otherwise` for an empty one."""
        return self._values[np.vectorize(lambda name: self._places[name] if name else otherwise)(names)]
