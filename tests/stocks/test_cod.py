"""The cod's meal and growth, against hand calculations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bifrost_fit.stocks.capelin import seasons
from bifrost_fit.stocks.capelin.sizes import Capelin
from bifrost_fit.stocks.cod import growth, meal
from bifrost_fit.stocks.predation import appetite

P = {
    "weight_exponent": 0.5,
    "max_consumption": 1.2,
    "feeding_half": 0.3,
    "feeding_exponent": 1.0,
    "other_food": 0.5,
    "predator_exponent": 1.0,
    "prey_exponent": 0.0,
    **{f"suitability[{age}]": value for age, value in zip((1, 2, 3, 4), (0.4, 0.2, 0.1, 0.05), strict=True)},
}
COD = meal.Cod(
    ages=np.arange(1, 8),
    number=np.array([5.0, 2, 1, 0.5, 0.4, 0.2, 0.1]),
    weight=np.array([0.01, 0.05, 0.25, 1, 1, 4, 4]),
    maturity=np.array([0, 0, 0, 0, 0.5, 1, 1]),
    mortality=np.full(7, 0.6),
    svalbard_share=np.full(7, 0.2),
)
EXPOSURE = np.array([0.4 * 1.5, 0.2 * 1.0, 0.1 * 0.6, 0.05 * 0.2])
FOOD = EXPOSURE @ [0.05, 0.1, 0.25, 0.5] / 2


def test_the_capacity_of_the_predators():
    """By age from 3 it is 0.5, 0.5, 0.4, 0.4 and 0.2. In winter, 0.8 of the 1.2 that are immature meet capelin."""
    capacity, in_winter = COD.capacity_by_step(P)
    assert float(COD.capacity(P)) == pytest.approx(2)
    assert np.asarray(capacity)[[1, 4]] == pytest.approx([0.96 * np.exp(-0.6 / 8), 2 * np.exp(-0.6 * 5 / 8)])
    assert float(in_winter) == pytest.approx(0.48)


def test_cannibalism_without_capelin():
    small = meal.SmallCod.of(P, COD)
    expected = 4 * 1.2 * EXPOSURE / (0.3 + 0.5 + FOOD)
    assert float(small.food) == pytest.approx(FOOD)
    assert np.exp(small.log_mortality_without_capelin(P, COD)) == pytest.approx(expected)
    bent = P | {"predator_exponent": 2.0, "prey_exponent": 0.5}
    assert np.exp(small.log_mortality_without_capelin(bent, COD)) == pytest.approx(expected * 2 * COD.number[:4] ** 0.5)


@given(st.floats(0, 20))
def test_with_a_shielding_of_1_the_three_prey_share_one_feeding_level(capelin):
    """The paper's form: the meal is max_consumption × food / (half + food), and each prey has its part of the food."""
    small, food = meal.SmallCod.of(P, COD), capelin + FOOD + 0.5
    intake = capelin * float(appetite(P | {"other_food": 0.5 + FOOD}, capelin))
    left = 1 - float(meal.capelin_shares(P, intake))
    mortality = np.exp(small.log_mortality_without_capelin(P, COD)) * left
    of_cod = mortality / 4 @ (COD.number * COD.weight)[:4] / 2
    of_other = float(meal.other_food_without_capelin(P, FOOD)) * left
    assert [intake, of_cod, of_other] == pytest.approx(1.2 * np.array([capelin, FOOD, 0.5]) / (0.3 + food))


def test_the_yearly_share_counts_the_cod_that_miss_the_winters_capelin():
    assert meal.yearly_share(np.array([0.8, 0.1, 0.1, 0.2]), 0.5) == pytest.approx(0.2)


def test_spent_and_young_capelin():
    p = {"spent_availability": 0.25, "young_availability": 1.0, "immature_availability": 0.1}
    fish = Capelin(np.zeros(4), np.full(4, 0.003), np.full(4, 0.003), np.ones(2), np.zeros(()))
    uncounted = seasons.Uncounted.of(p, 200.0, 0.4, fish, np.log(4))
    young = 0.1 * 0.6 * np.array([8 / 2, 2 * 5 / 6])
    assert np.asarray(uncounted.available()) == pytest.approx(young + np.array([0.1, 0]))
    eaten = young * [2, 1] + np.array([0.4 * (1 - np.exp(-0.5)), 0])
    assert np.asarray(uncounted.eaten(np.array([2.0, 1.0]))) == pytest.approx(eaten)
    assert seasons.Uncounted.of({"immature_availability": 0.1}, 200.0, 0.4, fish, 0.1) is None


def test_growth():
    p = {
        "growth_level": 0.01,
        "growth_food_effect": 1.0,
        "growth_crowding_effect": 0.1,
        "growth_persistence": 0.5,
        "growth_correlation": 0.6,
        "sigma_growth[3]": 0.2,
        "sigma_growth[4]": 0.1,
    }
    conditions = growth.conditions(p, 0.35, np.log(2) + 1, -0.01)
    assert conditions == pytest.approx(0.1)
    usual = growth.UsualWeights(at_age=np.log([0.25, 1.0]), a_year_younger=np.log([0.05, 0.25]))
    found = growth.next_weights(p, (3, 4), usual, np.array([0.5, 1.0]), conditions)
    assert np.asarray(found.centre()) == pytest.approx([0.25 * 5**0.1, 2 * 4**0.1])
    assert np.asarray(found.rest) == pytest.approx([1, 0.8])
