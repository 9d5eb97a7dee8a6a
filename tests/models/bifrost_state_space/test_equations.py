"""The equations of Bifrost with survey error, without a fit."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.models.common.distributions import LogStudentT
from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin import year as process
from bifrost_fit.stocks.capelin.seasons import Catches
from bifrost_fit.stocks.capelin.sizes import Capelin
from bifrost_fit.stocks.capelin.year import LAYOUT
from tests.fits import example_data, state_space_data
from tests.models.bifrost_state_space import reference

FISH = Capelin(
    np.array([0.0, 0.3, 0.8, 0.95]),
    np.array([0.003, 0.008, 0.012, 0.014]),
    np.array([0.012, 0.016, 0.021, 0.026]),
    np.array([0.6, 0.85]),
    np.array(0.1),
)
IMMATURE = np.array([[0.1, 2, 3, 0.2], [0, 1, 1, 0.1], [0, 0.5, 0.5, 0], [1, 15, 6, 0.3]])
CATCHES = Catches(IMMATURE, np.array([0.3, 0.6, 0.5, 0.7]), np.array(0.15), np.array([0.04, 0.2, 0.16]))
ROW = process.Row(FISH, FISH.growth, np.array([0.9, 0.85, 0.8, 1.6, 1.5, 1.4]), np.array(0.8), CATCHES)
EARLIER = np.append(np.log([400, 200, 50, 3, 0.6]), [0.3, 0.1, -0.2])
normals = st.lists(st.floats(-1.5, 1.5), min_size=8, max_size=8).map(np.array)


@cache
def model():
    return bf.BifrostStateSpace(state_space_data())


@cache
def values():
    changes = {"feeding_exponent": 1.4, "autumn_exposure": 0.2, "winter_residual_share": 0.5}
    return {row.name: row.start for row in model().parameters} | changes | {"mortality_growth_effect": -2.0}


@jax.jit
def step(earlier, state, fishery):
    year = model().arrays.at(0)._replace(rows=ROW._replace(fishery=fishery))
    density = model().kernel.step_density(values(), earlier, state, year, year)
    return density.log_density(), density.standardised()


@jax.jit
def onwards(row, noise):
    year = model().arrays.at(0)._replace(rows=ROW)
    state, met = (
        model().kernel.transition(values(), LAYOUT.unpack(EARLIER), year, year._replace(rows=row)).outcome(noise)
    )
    return LAYOUT.pack(state), met.rows.catches


@given(normals, st.booleans())
def test_the_density_of_a_step_with_its_jacobian(moved, fishery):
    state = EARLIER + moved
    expected = reference.step_density(values(), EARLIER, state, ROW, ROW._replace(fishery=fishery))
    assert float(step(EARLIER, state, fishery)[0]) == pytest.approx(expected, rel=1e-10)


def test_a_fishery_that_takes_a_multiple_of_the_spawners():
    to_ratio = np.log(0.7 / values()["catch_per_spawner"]) / values()["sigma_catch"]
    state, catches = onwards(ROW._replace(fishery=True), np.append(np.zeros(8), to_ratio))
    spawners = np.exp(state[4])
    assert catches.winter / catches.autumn == pytest.approx(CATCHES.winter / CATCHES.autumn)
    assert catches.autumn + catches.winter.sum() == pytest.approx(0.7 * spawners)
    assert np.exp(onwards(ROW._replace(catches=catches), np.zeros(8))[0][4]) == pytest.approx(spawners)


@given(normals)
def test_a_run_forwards_gives_back_its_noise_and_takes_the_whole_catch(normal):
    state, taken = onwards(ROW, normal / 2)
    assert step(EARLIER, state, False)[1][:8] == pytest.approx(normal / 2, abs=1e-6)
    for ours, recorded in zip(taken, CATCHES, strict=True):
        assert ours == pytest.approx(recorded)


def test_a_run_forwards_cannot_catch_more_than_there_is():
    state, taken = onwards(ROW._replace(catches=CATCHES._replace(winter=100 * CATCHES.winter)), np.zeros(8))
    maturing = np.exp(EARLIER[:4]) * FISH.maturing @ FISH.maturing_weight
    assert 0 < np.exp(state[4]) < 0.05 * maturing
    assert 0.4 * maturing < taken.winter.sum() < maturing


def test_a_winter_by_hand():
    """Half of the most is eaten at 0.5 Mt: 2 billion cod × 0.6 kg / 2 / 3 months = 0.2 Mt in March."""
    p = values() | {"feeding_exponent": 1.0, "winter_residual_share": 0.0}
    found = seasons.winter(p, 0.4, np.array([0.0, 0.1, 0.2]), np.array([0.0, 0.0, 2.0]), 0.3)
    assert found.eaten == pytest.approx([0, 0, 0.2])
    assert found.start(0.4) == pytest.approx(0.4 + 0.2 + 0.3)


def test_what_cod_eat_in_summer_is_what_the_stock_loses():
    number, fish = np.exp(EARLIER[:4]), FISH._replace(grown=np.ones(2))
    found = process.summer_of(values(), number, ROW._replace(fish=fish), np.array(0.0))
    lost = found.start(number[1:]) - number[1:] - IMMATURE[1:, 1:].sum(axis=0)
    assert found.eaten.sum() == pytest.approx(lost @ fish.weight()[1:])
    assert found.eaten.min() > 0.05


def test_students_t_of_the_logarithm():
    given_, observed = LogStudentT(np.full(4, 3.0), 0.4, 0.5), np.array([0.0, 0.7, 3.0, 40.0])
    t = stats.t(4, np.log(3), 0.4)
    expected = [t.logcdf(np.log(0.5)), *(t.logpdf(np.log(observed[1:])) - np.log(observed[1:]))]
    assert given_.log_density(observed) == pytest.approx(expected)
    assert given_.cdf(observed)[1] == pytest.approx(t.cdf(np.log([0.5, *observed[1:]])))
    draws = np.asarray(LogStudentT(np.full(20_000, 3.0), 0.4, 0.5).sample(jax.random.key(0)))
    assert [(draws == 0).mean(), (draws < 2).mean()] == pytest.approx(t.cdf(np.log([0.5, 2])), abs=0.007)


def test_the_observations_of_all_quarters_and_both_sexes():
    """The example of the exact form has them. Its stomachs get the t likelihood, and its surveys Student's t."""
    found = bf.BifrostStateSpace(example_data(), survey_errors="student_t", consumption_likelihood="t_poisson")
    p = {row.name: row.start for row in found.parameters}

    @jax.jit
    def observed(arrays):
        shared, years = found.kernel.prepared(p, arrays)
        year = years.at(20)
        return year.rows, *found.kernel.observe_vector(shared, EARLIER, year)

    row, terms, series = jax.device_get(observed(found.arrays))
    eaten, survey = terms["consumption_capelin"], terms["survey"].distribution
    assert found.cells["consumption_capelin"].labels["quarter"].tolist() == [1, 2, 3, 4]
    assert eaten.mask.all()
    cod = np.array([row.predation_capacity[1], *row.predation_capacity[3:]])
    assert eaten.distribution.centre() @ (cod / row.observing.sampled) == pytest.approx(
        series["capelin_eaten"], rel=0.003
    )
    assert survey.median == pytest.approx(np.array([0.8 * 400, 200, 50, 3]) * np.exp(0.1))
    cv = np.array([0.3, 0.2, 0.2, 0.2]) * (np.array([400, 200, 50, 3]) / 100) ** -0.25
    assert survey.scale == pytest.approx(np.sqrt(np.log(1 + cv**2)))
