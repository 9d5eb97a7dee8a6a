"""The stock: how it survives, recruits and is fished. Its state is log N by age, and the states of log F.

Recruits depend on the spawners of several years before, but a state may depend only on the year before. So a year class
is carried through the years between as a state of its own, and takes an equal share of its variance in each. Those
pre-recruits are linear and normal, and the likelihood is exactly that of the model without them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.distributions import Flat, Normal
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.life.cohorts import baranov_catch
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.statespace.states import State, StateLayout, StatePart
from bifrost_fit.statespace.transitions import Given
from bifrost_fit.stocks.age_structured.changes_of_f import ChangeOfF, random_walk, separable
from bifrost_fit.stocks.age_structured.inputs import RECRUITS, Names, ParameterTable, Rows


class Process(NamedTuple):
    """The parameters of the stock, as its equations take them."""

    number_sigma: Float[Array, " age"]
    change_of_f: ChangeOfF
    recruitment: tuple[Array, ...]


class AtAge(NamedTuple):
    """A year's state, by age."""

    log_number: Float[Array, " age"]
    log_f: Float[Array, " age"]
    """This is before the year's effort, and is 0 at an age that is not fished."""
    f: Float[Array, " age"]


@dataclass(frozen=True)
class AgeStructured:
    """The form of a stock. Its natural mortality is an input of each year, so a predator can supply it."""

    ages: tuple[int, ...]
    plus_group: bool
    fbar: tuple[int, int]
    """The youngest and the oldest age in the mean F."""
    f_states: tuple[int, ...]
    """For each age, the place of its state of log F, or −1."""
    f_sigmas: Names
    """One name for each state of log F."""
    f_correlation: str
    number_sigmas: Names
    recruitment: str
    recruitment_parameters: Names
    f_alphas: Names = ()
    """Where F is separable: the intercept of each state but the last. `f_sigmas` are then not used."""
    break_width: float = 0.0
    """A hockey stick's corner is rounded over so much of the log spawning stock."""

    @property
    def first_log_jacobian(self) -> float:
        """SAM counts the Jacobian of a separable F in the first year too, though F is flat there. It is a constant."""
        return -math.log(len(self.f_sigmas)) if self.f_correlation == "separable" else 0.0

    @property
    def on_spawners(self) -> bool:
        """Whether recruits depend on the spawning stock."""
        return self.recruitment in ("ricker", "beverton_holt", "hockey_stick")

    @property
    def pre_recruits(self) -> int:
        """How many year classes are carried until they recruit."""
        return max(self.ages[0] - 1, 0) if self.on_spawners else 0

    @property
    def is_fished(self) -> np.ndarray:
        """Which ages have an F."""
        return np.array(self.f_states) >= 0

    @property
    def layout(self) -> StateLayout:
        """The pre-recruits are log recruits as far as they are decided, with the youngest year class first."""
        parts = [
            StatePart("log_recruits"),
            StatePart("log_older", (len(self.ages) - 1,)),
            StatePart("log_f", (len(self.f_sigmas),)),
        ]
        if self.pre_recruits:
            parts.append(StatePart("pre_recruits", (self.pre_recruits,)))
        return StateLayout(tuple(parts))

    def prepare(self, parameters: Values, values: ParameterTable, rows: Rows) -> tuple[Process, Rows]:
        """Return the parameters as the equations take them, and the rows with each year's mean recruitment."""
        if self.f_correlation == "separable":
            change_of_f = separable(parameters, values(self.f_alphas))
        else:
            change_of_f = random_walk(parameters, values(self.f_sigmas), self.f_correlation)
        recruitment = tuple(parameters[name] for name in self.recruitment_parameters)
        if self.recruitment == "constant":
            rows = rows._replace(log_mean_recruits=jnp.log(jnp.stack(recruitment))[rows.period])
        return Process(values(self.number_sigmas), change_of_f, recruitment), rows

    def vector_to_ages(self) -> np.ndarray:
        """Return the matrix that takes the vector of a state to log N at each age, and then log F at each age."""
        count = len(self.ages)
        places = np.array([*range(count), *(count + k if k >= 0 else -1 for k in self.f_states)])
        return (places[:, None] == np.arange(count + len(self.f_sigmas) + self.pre_recruits)).astype(float)

    def at_age(self, state: State, row: Rows) -> AtAge:
        """Return a year's numbers and F by age."""
        state_of_age = (np.array(self.f_states)[:, None] == np.arange(len(self.f_sigmas))).astype(float)
        log_f = state_of_age @ state["log_f"]  # a product differentiates better than an index
        log_number = jnp.concatenate([state["log_recruits"][None], state["log_older"]])
        return AtAge(log_number, log_f, row.effort * jnp.exp(log_f) * self.is_fished)

    def initial(self, process: Process, row: Rows) -> dict[str, Given]:
        """The first state is flat, but for the year classes from before it. They have the first year's spawners."""
        given: dict[str, Given] = dict.fromkeys(("log_recruits", "log_older", "log_f"), Flat())
        if self.pre_recruits:
            share = np.arange(1, self.pre_recruits + 1) / (self.pre_recruits + 1)
            given["pre_recruits"] = lambda state: Normal(
                self._spawned(process, self.at_age(state, row), row) * jnp.ones(self.pre_recruits),
                process.number_sigma[0] * np.sqrt(share),
            )
        return given

    def transition(self, process: Process, state: State, row: Rows, next_row: Rows) -> dict[str, Given]:
        """Return the distributions of next year's state: the survivors, log F, and the recruits."""
        stock = self.at_age(state, row)
        return {
            "log_older": Normal(self._log_survivors(stock, row), process.number_sigma[1:]),
            "log_f": process.change_of_f.after(state["log_f"]),
            **self._recruitment(process, state, row, next_row),
        }

    def _log_survivors(self, stock: AtAge, row: Rows) -> Array:
        """Return the logarithm of next year's numbers at all ages but the youngest, before any noise."""
        left = stock.log_number - stock.f - row.natural_mortality()
        oldest = left[-2:-1]
        if self.plus_group:
            oldest += jnp.log1p(jnp.exp(left[-1:] - left[-2:-1]))
        return jnp.concatenate([left[:-2], oldest])

    def _recruitment(self, process: Process, state: State, row: Rows, next_row: Rows) -> dict[str, Given]:
        sigma = process.number_sigma[0] / np.sqrt(self.pre_recruits + 1)
        # An effect moves the level of its own year's recruits alone. The next year does not inherit it.
        earlier = row.with_effect(RECRUITS, state["log_recruits"], times=-1.0)

        def about(log_median: Array) -> Normal:
            return Normal(next_row.with_effect(RECRUITS, log_median), sigma)

        if next_row.log_mean_recruits is not None:
            return {"log_recruits": about(next_row.log_mean_recruits)}
        if not self.on_spawners:
            return {"log_recruits": about(earlier)}
        if self.ages[0] == 0:  # they are spawned in the year in which they recruit
            return {"log_recruits": lambda new: about(self._spawned(process, self.at_age(new, next_row), next_row))}
        spawned = self._spawned(process, self.at_age(state, row), row)
        if row.recruit_persistence is not None:
            spawned += row.recruit_persistence * (earlier - spawned)
        if not self.pre_recruits:
            return {"log_recruits": about(spawned)}
        coming = jnp.concatenate([spawned[None], state["pre_recruits"]])
        return {"pre_recruits": Normal(coming[:-1], sigma), "log_recruits": about(coming[-1])}

    def spawned_again(self, process: Process, state: State, row: Rows, drawn: State, drawn_row: Rows) -> State:
        """Recruits of age 0 depend on the F before spawning. Give them that of `state`, with the noise of `drawn`."""
        if not self.on_spawners or self.ages[0] > 0:
            return state
        before = self._spawned(process, self.at_age(drawn, drawn_row), drawn_row)
        after = self._spawned(process, self.at_age(state, row), row)
        return state | {"log_recruits": state["log_recruits"] + after - before}

    def _spawned(self, process: Process, stock: AtAge, row: Rows) -> Array:
        """Return the median of log recruits from this year's spawners."""
        ssb, (level, density_dependence) = self.ssb(stock, row), process.recruitment
        if row.recruitment_shift is not None:
            level = level * jnp.exp(row.recruitment_shift)
        if self.recruitment == "ricker":
            return jnp.log(level) + (jnp.log(ssb) - density_dependence * ssb)
        if self.recruitment == "hockey_stick":
            below = jnp.log(density_dependence) - jnp.log(ssb)
            if self.break_width:
                return jnp.log(level) - self.break_width * jnp.logaddexp(below / self.break_width, 0.0)
            return jnp.log(level) - jnp.maximum(below, 0.0)
        return jnp.log(level) + jnp.log(beverton_holt(ssb, density_dependence))

    @staticmethod
    def ssb(stock: AtAge, row: Rows) -> Array:
        """Return the spawning stock at spawning time."""
        alive = jnp.exp(stock.log_number - row.f_before * stock.f - row.m_before * row.natural_mortality())
        return (alive * row.weight * row.maturity).sum()

    def fishable(self, stock: AtAge, row: Rows) -> Array:
        """Return the biomass in the middle of the year, weighted by the selection."""
        selection = jnp.exp(stock.log_f) * self.is_fished
        midyear = jnp.exp(stock.log_number) * jnp.exp(-(stock.f + row.natural_mortality()) / 2)
        return (selection / selection.sum() * midyear * row.catch_weight).sum()

    def series(self, stock: AtAge, row: Rows) -> dict[str, Array]:
        """Return what is reported of a year."""
        number = jnp.exp(stock.log_number)
        youngest, oldest = (age - self.ages[0] for age in self.fbar)
        return {
            "ssb": self.ssb(stock, row),
            "catch": (baranov_catch(number, stock.f, row.natural_mortality()) * row.catch_weight).sum(),
            "biomass": (number * row.weight).sum(),
            "fbar": stock.f[youngest : oldest + 1].mean(),
            "recruits": number[0],
            "number": number,
            "f": stock.f,
        }
