"""One year of the assessment. The state is log N by age, the states of log F, and the year classes still to recruit.

Recruits depend on the spawners of several years before, which would break the chain. So the year class is carried
through the years between as a state of its own, and takes an equal share of its variance in each. Those states are
linear and normal, and the likelihood is exactly that of the model without them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.correlated import LogErrors, MultiNormal, shifted
from bifrost_fit.modelling.distributions import TINY, Normal
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.processes.life.cohorts import baranov_catch
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.statespace.model import Link, StateSpaceModel, Years
from bifrost_fit.stocks.age_structured.curvature import observed_hessian

ALL = "fleets"
"""The one block of observations, by fleet and age. An index of biomass is in the first column."""
BLANK = "blank"
"""The mask of the cells that the tables list without a value."""
Names = tuple[str, ...]
"""By age: the name of a parameter, or "" for none."""


class Fleet(NamedTuple):
    """The form of one fleet. Its names run over all the stock's ages."""

    term: str
    biomass: str
    plus_from: int
    """The place of the age that holds all older fish too; −1 if none does."""
    catchabilities: Names
    powers: Names
    sigmas: Names
    correlations: Names
    """With the age before."""
    variance_powers: Names


class Rows(NamedTuple):
    """The inputs of each year, by age unless stated."""

    weight: Any
    maturity: Any
    m: Any
    f_before: Any
    m_before: Any
    catch_weight: Any
    time: Any
    """By fleet."""
    gap: Any
    """By fleet and age: how many places back the last observed age is; 0 if there is none."""
    scale: Any
    """Which of the catch's scales applies, from 1; 0 for none. `prepare` puts its logarithm here."""
    period: Any
    """Which of the mean recruitments applies. `prepare` puts its logarithm here."""
    fished: Any
    """0 in a year when the fishery was closed, and else 1. The states of log F walk on through such a year."""
    links: Any = ()
    rest: Any = None


class Shared(NamedTuple):
    """What is the same in all years."""

    log_q: Array
    power: Array
    sigma: Array
    variance_power: Array
    number_sigma: Array
    f_root: Array
    f_inverse: Array
    recruitment: tuple[Array, ...]


class Stock(NamedTuple):
    """A year's state, in parts."""

    log_n: Array
    log_f: Array
    pre_recruits: Array
    """log recruits as far as they are decided, the youngest year class first."""
    log_f_at_age: Array
    f: Array
    """By age."""


class _Table:
    """Looks parameters up by arrays of their names."""

    def __init__(self, parameters: Values) -> None:
        self._places = {name: place for place, name in enumerate(parameters, 2)}
        self._values = jnp.stack([0.0, 1.0, *parameters.values()])

    def __call__(self, names: Any, otherwise: Literal[0, 1] = 1) -> Array:
        return self._values[np.vectorize(lambda name: self._places[name] if name else otherwise)(names)]


@dataclass(frozen=True)
class AssessmentKernel(StateSpaceModel):
    """The first fleet is the catch."""

    ages: tuple[int, ...]
    plus_group: bool
    fbar: tuple[int, int]
    f_states: tuple[int, ...]
    """By age: the place of its state, or −1."""
    f_sigmas: Names
    """By state."""
    f_correlation: str
    number_sigmas: Names
    recruitment: str
    recruitment_parameters: Names
    catch_scales: Names
    fleets: tuple[Fleet, ...]
    longest_gap: int
    gauss_newton: bool = False

    @property
    def on_spawners(self) -> bool:
        """Whether recruits depend on the spawning stock."""
        return self.recruitment in ("ricker", "beverton_holt")

    @property
    def pre_recruits(self) -> int:
        """How many year classes are carried until they recruit."""
        return max(self.ages[0] - 1, 0) * self.on_spawners

    def _of_fleets(self, field: str) -> np.ndarray:
        return np.array([getattr(fleet, field) for fleet in self.fleets])

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Shared, Rows]:
        values = _Table(parameters)
        rows, sd = arrays.rows, values(self.f_sigmas)
        root, inverse = jnp.diag(sd), jnp.diag(1 / sd)
        if self.f_correlation != "none":
            apart = np.abs(np.subtract.outer(*[np.arange(len(sd))] * 2))
            apart = np.minimum(apart, 1) if self.f_correlation == "equal" else apart
            powers = jnp.cumprod(jnp.ones(apart.max() + 1).at[1:].set(parameters["f_correlation"]))
            root = sd[:, None] * jnp.linalg.cholesky(powers[apart])
            inverse = jax.scipy.linalg.solve_triangular(root, jnp.eye(len(sd)), lower=True)
        recruitment = tuple(parameters[name] for name in self.recruitment_parameters)
        log_q, power, sigma, variance_power = (
            values(self._of_fleets(field)) for field in ("catchabilities", "powers", "sigmas", "variance_powers")
        )
        number_sigma = values(self.number_sigmas)
        shared = Shared(jnp.log(log_q), power, sigma, variance_power, number_sigma, root, inverse, recruitment)

        near = far = values(self._of_fleets("correlations"), 0)
        links = []
        for back in range(1, self.longest_gap + 1):
            links.append(jnp.where(rows.gap == back, far, 0.0))
            far *= shifted(near, back)
        rows = rows._replace(
            gap=None,
            links=tuple(links),
            rest=jnp.sqrt(1 - sum(links, jnp.zeros(rows.gap.shape)) ** 2),
            scale=jnp.log(values(("", *self.catch_scales)))[rows.scale] if self.catch_scales else None,
            period=jnp.log(jnp.stack(recruitment))[rows.period] if self.recruitment == "constant" else None,
        )
        return shared, rows

    def parts(self, state: Array, row: Rows) -> Stock:
        """Return a year's state in parts."""
        count, states = len(self.ages), len(self.f_sigmas)
        log_n, log_f, pre_recruits = jnp.split(state, [count, count + states])
        by_age = self._by_age()[count:, count : count + states] @ log_f  # this differentiates better than an index
        return Stock(log_n, log_f, pre_recruits, by_age, row.fished * jnp.exp(by_age) * (np.array(self.f_states) >= 0))

    def _by_age(self) -> np.ndarray:
        """The matrix that takes a state to log N and then log F, at each age."""
        count = len(self.ages)
        places = np.array([*range(count), *(count + k if k >= 0 else -1 for k in self.f_states)])
        return (places[:, None] == np.arange(count + len(self.f_sigmas) + self.pre_recruits)).astype(float)

    @staticmethod
    def ssb(stock: Stock, row: Rows) -> Array:
        """The spawning stock at spawning time."""
        return (jnp.exp(stock.log_n - row.f_before * stock.f - row.m_before * row.m) * row.weight * row.maturity).sum()

    def _spawned(self, shared: Shared, stock: Stock, row: Rows) -> Array:
        """The median of log recruits from this year's spawners."""
        ssb, (level, other) = self.ssb(stock, row), shared.recruitment
        return jnp.log(level) + (
            jnp.log(ssb) - other * ssb if self.recruitment == "ricker" else jnp.log(beverton_holt(ssb, other))
        )

    def _recruits(self, shared: Shared, old: Stock, new: Stock, before: Rows, row: Rows) -> Normal:
        """Of the year classes still to recruit, and then of the recruits."""
        if not self.on_spawners:
            return Normal(old.log_n[:1] if row.period is None else row.period[None], shared.number_sigma[0])
        spawned = self._spawned(shared, *((old, before) if self.ages[0] else (new, row)))
        return Normal(
            jnp.concatenate([spawned[None], old.pre_recruits]), shared.number_sigma[0] / np.sqrt(self.pre_recruits + 1)
        )

    def survivors(self, shared: Shared, old: Stock, before: Rows) -> Normal:
        """Of log N at all ages but the first."""
        left = old.log_n - old.f - before.m
        oldest = left[-2:-1] + jnp.log1p(jnp.exp(left[-1:] - left[-2:-1])) if self.plus_group else left[-2:-1]
        return Normal(jnp.concatenate([left[:-2], oldest]), shared.number_sigma[1:])

    def _first_pre_recruits(self, shared: Shared, stock: Stock, row: Rows) -> Normal:
        """The year classes from before the first year have that year's spawners."""
        share = np.arange(1, self.pre_recruits + 1) / (self.pre_recruits + 1)
        return Normal(
            self._spawned(shared, stock, row) * jnp.ones(self.pre_recruits), shared.number_sigma[0] * np.sqrt(share)
        )

    def first(self, shared: Shared, state: Array, year: Years) -> Link:
        stock = self.parts(state, year.rows)
        return (
            Link(((self._first_pre_recruits(shared, stock, year.rows), stock.pre_recruits),))
            if self.pre_recruits
            else Link()
        )

    def step(self, shared: Shared, earlier: Array, state: Array, before: Years, year: Years) -> Link:
        old, new = self.parts(earlier, before.rows), self.parts(state, year.rows)
        return Link(
            (
                (
                    self._recruits(shared, old, new, before.rows, year.rows),
                    jnp.concatenate([new.pre_recruits, new.log_n[:1]]),
                ),
                (self.survivors(shared, old, before.rows), new.log_n[1:]),
                (MultiNormal(old.log_f, shared.f_root, shared.f_inverse), new.log_f),
            )
        )

    def draw_first(self, shared: Shared, fitted: Array, year: Years, key: Array) -> Array:
        if not self.pre_recruits:
            return fitted
        return fitted.at[-self.pre_recruits :].set(
            self._first_pre_recruits(shared, self.parts(fitted, year.rows), year.rows).sample(key)
        )

    def draw_next(self, shared: Shared, earlier: Array, before: Years, year: Years, key: Array) -> Array:
        old, keys = self.parts(earlier, before.rows), jax.random.split(key, 3)
        older = self.survivors(shared, old, before.rows).sample(keys[0])
        log_f = MultiNormal(old.log_f, shared.f_root, shared.f_inverse).sample(keys[1])
        parents = self.parts(jnp.concatenate([old.log_n[:1], older, log_f, old.pre_recruits]), year.rows)
        young = self._recruits(shared, old, parents, before.rows, year.rows).sample(keys[2])
        return jnp.concatenate([young[-1:], older, log_f, young[:-1]])

    def _biomasses(self, stock: Stock, row: Rows) -> dict[str, Array]:
        number, selection = jnp.exp(stock.log_n), jnp.exp(stock.log_f_at_age) * (np.array(self.f_states) >= 0)
        midyear = number * jnp.exp(-(stock.f + row.m) / 2)
        return {
            "ssb": self.ssb(stock, row),
            "catch": (baranov_catch(number, stock.f, row.m) * row.catch_weight).sum(),
            "fishable": (selection / selection.sum() * midyear * row.catch_weight).sum(),
            "biomass": (number * row.weight).sum(),
        }

    def _log_numbers(self, log_n: Array, log_f: Array, row: Rows) -> Array:
        """By fleet and age: the fish caught, or alive at the survey."""
        fished = np.array(self.f_states) >= 0
        total = jnp.where(fished, row.fished * jnp.exp(log_f), 0.0) + row.m
        safe = jnp.where(fished & (row.fished > 0), total, 1.0)
        caught = log_f + jnp.log(-jnp.expm1(-safe) / safe)
        return log_n + jnp.where(np.arange(len(self.fleets))[:, None] == 0, caught, -total * row.time[:, None])

    def _plus_groups(self, log_numbers: Array) -> tuple[np.ndarray, Array, Array]:
        """Each fleet's cell that holds older fish too, if it has one; their number, and the share of each age."""
        plus, places = self._of_fleets("plus_from")[:, None], np.arange(len(self.ages))
        numbers = jnp.where(places >= plus, jnp.exp(log_numbers), 0.0)
        total = numbers.sum(axis=1, keepdims=True)
        return places == plus, total, jnp.where(plus >= 0, numbers / total, 0.0)

    def _log_expected(self, shared: Shared, stock: Stock, row: Rows) -> Array:
        """By fleet and age."""
        seen = alive = self._log_numbers(stock.log_n, stock.log_f_at_age, row)
        plus, total, _ = self._plus_groups(alive)
        seen = jnp.where(plus, jnp.log(total), seen) if plus.any() else seen
        for place, fleet in enumerate(self.fleets):
            if fleet.biomass:
                kinds = self._biomasses(stock, row) | {"total": (jnp.exp(alive[place]) * row.weight).sum()}
                seen = jnp.where(np.arange(len(plus))[:, None] == place, jnp.log(kinds[fleet.biomass] + TINY), seen)
        seen = shared.log_q + (shared.power * seen if (self._of_fleets("powers") != "").any() else seen)
        return seen if row.scale is None else seen - (np.arange(len(plus))[:, None] == 0) * row.scale

    def mode_penalty(self, shared: Shared, state: Array, year: Years) -> Any:
        """SAM takes a blank cell as a random effect. With a variance by size, that moves its most likely states."""
        if not any(any(fleet.variance_powers) for fleet in self.fleets):
            return 0.0
        errors: Any = self.observe(shared, state, year)[0][ALL].distribution
        return jnp.where(year.mask[BLANK], jnp.log(errors.sigma), 0.0).sum()

    def observed_hessian(self, shared: Shared, state: Array, year: Years) -> Array | None:
        if any(fleet.biomass or any(fleet.variance_powers) for fleet in self.fleets):
            return None
        stock, ones = self.parts(state, year.rows), jnp.ones(len(self.ages))

        def with_slope(log_f: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda x: self._log_numbers(stock.log_n, x, year.rows), (log_f,), (ones,))

        (log_numbers, first), (_, second) = jax.jvp(with_slope, (stock.log_f_at_age,), (ones,))
        plus, _, shares = self._plus_groups(log_numbers)
        term = self.observe(shared, state, year)[0][ALL]
        return observed_hessian(term, shared.power, (first, second), plus, shares, self._by_age())

    def observe(self, shared: Shared, state: Array, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        stock, row = self.parts(state, year.rows), year.rows
        expected, sigma = self._log_expected(shared, stock, row), shared.sigma
        if (by_size := self._of_fleets("variance_powers") != "").any():
            sized = jnp.log(sigma) + jnp.where(by_size, (shared.variance_power - 2) * expected, 0.0)
            sigma = jnp.where(by_size, jnp.sqrt(jnp.log1p(jnp.exp(sized))), sigma)
        term = Term(LogErrors(expected, sigma, row.links, row.rest), year.observed[ALL], year.mask[ALL])

        number, (youngest, oldest) = jnp.exp(stock.log_n), (age - self.ages[0] for age in self.fbar)
        series = {name: x for name, x in self._biomasses(stock, row).items() if name != "fishable"}
        series |= {"fbar": stock.f[youngest : oldest + 1].mean(), "recruits": number[0], "number": number, "f": stock.f}
        return {ALL: term}, series

    def tags(self, name: str, size: int) -> tuple[int, ...]:
        return self.ages

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        return {
            fleet.term: jax.tree.map(lambda leaf, place=place: leaf[..., place, :], blocks[ALL])
            for place, fleet in enumerate(self.fleets)
        }

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        return {name: x & terms[np.argsort(np.argsort(self._of_fleets("term")))][:, None] for name, x in masks.items()}
