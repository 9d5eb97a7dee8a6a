"""Two small models that act on each other, against the same density written out by hand."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.integral import integrated
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.modelling.protocol import Term
from bifrost_fit.statespace.coupled import Coupled, Coupling, joined_years
from bifrost_fit.statespace.members import Member
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.simulating import simulate_data
from bifrost_fit.statespace.states import StateLayout, StatePart
from bifrost_fit.statespace.transitions import Distributions
from bifrost_fit.statespace.years import Years

COUNT, LATE = 6, 2
SEEN = np.random.default_rng(0).normal(size=(2, COUNT, 2))
P = {"hunter_sd": 0.4, "prey_sd": 0.3, "link": 0.5}


class Pressure(NamedTuple):
    pressure: Any = None


@dataclass(frozen=True)
class Stock(StateSpaceModel):
    """Its pressure acts on its observations, and on the step out of a year or into it."""

    on_the_step_in: bool

    @property
    def layout(self):
        return StateLayout((StatePart("x", (2,)),))

    def initial(self, p, year):
        return Distributions(self.layout, {"x": bf.Flat()}, year)

    def transition(self, p, state, year, next_year):
        pressure = (next_year if self.on_the_step_in else year).rows.pressure
        return Distributions(self.layout, {"x": bf.Normal(0.5 * state["x"] - pressure, p["sd"])}, next_year, state)

    def observe(self, p, state, year):
        given = bf.Normal(state["x"] * (1 + year.rows.pressure), jnp.full(2, 0.5))
        return {"y": Term(given, year.observed["y"], year.mask["y"])}, {"total": state["x"].sum()}

    def observed_hessian(self, p, state, year):
        """It knows nothing of the pressure, and so must not be used."""
        return jnp.eye(2)


def pressures(p, hunter, prey, started):
    return p["link"] * started * jnp.tanh(prey @ hunter), p["link"] * jnp.exp(hunter.sum() / 4)


@dataclass(frozen=True)
class Pair(Coupled):
    def couple(self, shared, state, year):
        found = pressures(shared.parameters, state["hunter.x"], state["prey.x"], year.rows.place >= LATE)
        return Coupling({"hunter": {"pressure": found[0]}, "prey": {"pressure": found[1]}}, {})


def built(kept=()):
    members, arrays = [], []
    for seen, name, first in zip(SEEN, ("hunter", "prey"), (0, LATE), strict=True):
        inputs = (StatePart("pressure"),)
        members.append(Member(name, Stock(name == "prey"), first, f"{name}_", ("sd",), ("y",), inputs, kept))
        seen = seen[first:]
        arrays.append(Years(Pressure(), {"y": seen}, {"y": np.ones(seen.shape, bool)}, np.ones(len(seen), bool), seen))
    return Pair(tuple(members)), joined_years(members, arrays, None).padded(8)


def by_hand(flat, p=P):
    hunter, prey = flat[: 2 * COUNT].reshape(-1, 2), jnp.pad(flat[2 * COUNT :].reshape(-1, 2), [(LATE, 0), (0, 0)])
    on_hunter, on_prey = jax.vmap(pressures, (None, 0, 0, 0))(p, hunter, prey, np.arange(COUNT) >= LATE)
    on_hunter, on_prey = on_hunter[:, None], on_prey[:, None]
    parts = (
        norm.logpdf(hunter[1:], 0.5 * hunter[:-1] - on_hunter[:-1], p["hunter_sd"]),
        norm.logpdf(prey[1:], 0.5 * prey[:-1] - on_prey[1:], p["prey_sd"])[LATE:],
        norm.logpdf(SEEN[0], hunter * (1 + on_hunter), 0.5),
        norm.logpdf(SEEN[1], prey * (1 + on_prey), 0.5)[LATE:],
    )
    return -sum(part.sum() for part in parts)


REAL = np.concatenate(
    [np.arange(4 * COUNT).reshape(-1, 4)[:, :2].ravel(), np.arange(4 * COUNT).reshape(-1, 4)[LATE:, 2:].ravel()]
)
"""Where the states of `by_hand` lie among all the vectors, end to end."""


def dense(blocks):
    count, size = blocks.own.shape[:2]
    matrix = np.zeros((count, size, count, size))
    for year in range(count):
        matrix[year, :, year] = blocks.own[year]
        if year:
            matrix[year, :, year - 1], matrix[year - 1, :, year] = blocks.back[year], blocks.back[year].T
    return matrix.reshape(count * size, -1)


@pytest.mark.parametrize("make", [joint_of, Joint.of], ids=["by member", "as a whole"])
def test_the_density_and_its_curvature(make):
    @Program
    def found(kernel, arrays, states):
        joint, flat = make(kernel, P, arrays), jnp.ravel(states)[REAL]
        return joint.penalised(states), joint.curvature(states), by_hand(flat), jax.hessian(by_hand)(flat)

    states = np.random.default_rng(1).normal(0, 0.5, (8, 4))
    value, blocks, expected, hessian = jax.device_get(found(*built(), states))
    assert value == pytest.approx(float(expected - norm.logpdf(states[:LATE, 2:]).sum()), rel=1e-12)
    matrix, idle = dense(blocks), np.setdiff1d(range(32), REAL)
    np.testing.assert_allclose(matrix[np.ix_(REAL, REAL)], hessian, atol=1e-10)
    np.testing.assert_allclose(matrix[idle], np.eye(32)[idle], atol=1e-12)


@Program
def nll_and_slope(kernel, p, arrays):
    def nll(p):
        found = integrated(kernel, p, arrays)
        return found.totals.sum(), found.solution.states

    return jax.value_and_grad(nll, has_aux=True)(p)


def test_the_years_before_a_member_starts_add_nothing_and_the_gradient_is_exact():
    kernel, arrays = built()
    apart = P | {"link": 0.0}
    (value, states), _ = nll_and_slope(kernel, apart, arrays)
    flat = jnp.ravel(states)[REAL]
    volume = np.linalg.slogdet(jax.jit(jax.hessian(by_hand))(flat, apart) / (2 * np.pi))[1] / 2
    assert float(value) == pytest.approx(float(jax.jit(by_hand)(flat, apart)) + volume, abs=1e-9)

    slopes = nll_and_slope(kernel, P, arrays)[1]
    for name, value in P.items():
        above, below = (float(nll_and_slope(kernel, P | {name: value + h}, arrays)[0][0]) for h in (1e-5, -1e-5))
        assert float(slopes[name]) == pytest.approx((above - below) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("kept", [(), ("x",)])
def test_simulated_data_take_a_late_first_state_and_the_kept_parts_from_the_fit(kept):
    fitted = np.random.default_rng(2).normal(size=(8, 4))
    draw = Program(lambda kernel, arrays: simulate_data(kernel, P, arrays, fitted, jax.random.key(0))[0].start)
    same = np.asarray(draw(*built(kept)))[:COUNT] == fitted[:COUNT]
    assert same[0, :2].all()
    assert same[1 : LATE + 1, 2:].all()
    assert same[LATE + 1 :].tolist() == [[bool(kept)] * 4] * (COUNT - LATE - 1)
