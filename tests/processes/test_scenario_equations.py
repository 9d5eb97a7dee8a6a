"""The nineteen equations of Hagen and Schweder (2005), each against a hand calculation with the paper's values."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.feeding import diet
from bifrost_fit.processes.fishing import quotas
from bifrost_fit.processes.fishing.fleets import Fleets, shares_caught
from bifrost_fit.processes.life import length_groups, year_classes
from bifrost_fit.processes.life.maturation import maturing_share
from bifrost_fit.processes.life.recruitment import beverton_holt
from bifrost_fit.processes.life.surplus import pella_tomlinson


def close(found, expected, rtol=1e-5):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14)


def test_1_recruitment_is_half_its_maximum_at_the_half_value():
    close(1.33 * beverton_holt(np.array([0, 0.21, 0.63]), 0.21, 1), [0, 0.665, 0.9975])


def test_2_variation_is_lognormal_or_additive_and_never_negative():
    close(year_classes.varied(1.33, 0, 0.67, jnp.array([0.0, 1.0])), [1.33, 1.33 * 1.954237])
    close(year_classes.varied(1800, 200, 0, jnp.array([-1.5, -10.0])), [1500, 0])


@pytest.mark.parametrize(("rate", "least"), [(0.1, 5), (0.15, 4), (0.5, 1)])
def test_extreme_years_have_the_stated_mean_gap_and_at_least_half_of_it(rate, least):
    gaps = np.arange(1, 400)
    hazard = np.asarray(year_classes.chance_of_extreme(gaps, rate))
    chance = hazard * np.append(1, np.cumprod(1 - hazard)[:-1])
    assert (gaps[chance > 0][0], chance @ gaps) == (least, pytest.approx(1 / rate))


def test_there_are_no_extreme_years_at_a_rate_of_0():
    assert year_classes.chance_of_extreme(10_000, 0.0) == 0


def test_3_herring_cut_the_capelin_recruits_in_a_line():
    close(year_classes.after_herring(1000.0, jnp.array([1, 2, 2.25, 3, 50]), 2, 3, 20.0), [1000, 1000, 755, 20, 20])
    assert year_classes.after_herring(5.0, 50, 2, 3, 20.0) == 5


def test_4_fry_cannibalism_begins_at_its_threshold():
    close(year_classes.after_cannibalism(100.0, jnp.array([1, 3, 3.5]), 3, 4), [100, 100, 13.53353])


def test_5_growth_is_a_share_of_what_remains():
    close(length_groups.length_increment(jnp.array([20.0, 40, 41]), 40, 0.04, 0.5), [0.4, 0, 0])


def test_6_and_7_twelve_months_make_a_year_of_von_bertalanffy_growth():
    potential = length_groups.growth_potential(0.55, 1 / 12)
    close(potential, 0.0447989)
    close((1 - potential) ** 12, 0.576950)


def test_8_cod_grow_with_their_prey_and_less_with_competitors_within_limits():
    age_3 = jnp.array([[0.09676, -0.01360, 0.01724, -0.03336, -0.00417, 0.06256, 0]])

    def potential(older_cod, large_capelin):
        stocks = jnp.array([1, 0.8, older_cod, 0.2, large_capelin, 0.03])
        return length_groups.crowded_potential(age_3, stocks, jnp.array([0.07196]), 0.3)[0]

    # 0.09676 − 0.0136 + 0.013792 − 0.05004 − 0.000834 + 0.006256
    close([potential(1.5, 0.1), potential(3, 0.1), potential(1.5, 2)], [0.052334, 0.050372, 0.093548])


def test_a_group_is_split_between_the_two_nearest():
    moved = length_groups.regrouped(jnp.array([8.0, 4, 0, 2, 1]), jnp.array([0.25, 1.5, 0, 1.5, 1]))
    close(moved, [6, 2, 2, 2, 3])


@given(st.lists(st.tuples(st.floats(0, 100), st.floats(0, 2)), min_size=6, max_size=6))
def test_regrouping_keeps_the_number_and_adds_the_growth(groups):
    number, shift = np.array([*groups, (0, 0), (0, 0)]).T
    moved = np.asarray(length_groups.regrouped(jnp.asarray(number), jnp.asarray(shift)))
    assert moved.min() >= 0
    assert (moved.sum(), moved @ np.arange(8)) == pytest.approx((number.sum(), number @ (np.arange(8) + shift)))


def test_9_the_ogive_of_female_capelin():
    close(maturing_share(jnp.array([14.0, 14.5]), 0.4, 14.0), [0.5, 1 / (1 + 0.449329)])


def test_10_a_whale_eats_its_energy_need():
    energy = diet.energy_need(1.582, 5000.0)
    close(energy, 2.050272e10)
    # A fifth capelin, a tenth cod and the rest other food hold 1.38 + 0.53 + 3.5 = 5.41 kJ/g: 3789.782 kg in all.
    close(diet.meal(energy, jnp.array([0.2, 0.1]), jnp.array([6.9, 5.3]), 5.0), [757.956, 378.978])


def test_11_and_12_the_diet_of_whales():
    constants = jnp.array([-2.516223, -3.633422, -1.820806])
    shares = diet.diet_shares(jnp.array([100.0, 1, 10]), constants, 0.000231, 0.264780, 0)
    weights = np.exp([-2.516223 + 0.0231 + 1.219357, -3.633422 + 0.000231, -1.820806 + 0.00231 + 0.609678])
    close(shares, weights / (1 + weights.sum()))


def test_13_the_diet_of_seals():
    constants, slopes = jnp.array([1.3402, 0.8226, -0.7645]), jnp.array([0.1831, 0.3030, 0.1831])
    shares = diet.diet_shares(jnp.array([10.0, 10, 1]), constants, 0, slopes, 2.7021)
    weights = np.exp([1.3402 + 0.421603, 0.8226 + 0.697683, -0.7645, 2.7021])
    close(shares, weights[:3] / weights.sum())


def test_14_cod_leave_a_prey_alone_below_its_refuge():
    density = jnp.array([10.3, 0.3, 0.1]) - jnp.array([0.3, 0.3, 0.0])
    shares = diet.diet_shares(density, jnp.array([-2.936, -3.512, -5.125]), 8e-6, 0.328, 0)
    weights = np.exp([-2.936 + 0.00008 + 0.755248, -np.inf, -5.125 + 0.0000008 - 0.755248])
    close(shares, weights / (1 + weights.sum()))


def test_a_huge_score_does_not_overflow():
    close(diet.diet_shares(jnp.array([1e6, 1.0]), 0, 1.0, 0, 0), [1, 0])


def test_15_a_cod_must_be_long_enough_for_its_prey():
    assert diet.small_enough(jnp.array([15.9, 16, 16.1]), 40, 2.5).tolist() == [True, True, False]


def test_16_the_bell_falls_faster_towards_large_prey():
    prey = 60 / np.exp([1.12, 1.02, 1.22])
    close(diet.bell_suitability(prey, 60, 1.12, 0.015, 0.228), [1, 0.513417, 0.957088])


FLEETS = Fleets(jnp.array([0.75, 0.25]), jnp.zeros(2), jnp.array([[0.5, 1.0], [0.0, 1.0]]), jnp.ones((2, 2)))
BIOMASS = jnp.array([2.0, 2.0])


def test_17_each_fleet_takes_its_share_by_its_selection():
    # The first fleet takes 0.1 and 0.2 of the two groups, and the second 0.1 of the larger.
    close(shares_caught(FLEETS, 0.4, BIOMASS), [[0.1 / 2, 0.3 / 2], [0, 0]])


def test_overfishing_and_discards_come_on_top_of_the_quota():
    over = FLEETS._replace(overfishing=jnp.array([0.2, 0.0]))
    close(shares_caught(over, 0.4, BIOMASS), [[0.05, 0.15], [0.01, 0.02]])
    # To land 0.3 of large fish alone, the first fleet kills 0.15 of small ones.
    picky = FLEETS._replace(kept=jnp.array([[0.0, 1.0], [1.0, 1.0]]))
    close(shares_caught(picky, 0.4, BIOMASS), [[0, 0.2], [0.075, 0]])


@given(st.floats(0, 1e3), st.floats(0, 10), st.floats(0, 10))
def test_no_quota_takes_more_than_there_is(quota, small, large):
    reported, rest = shares_caught(FLEETS, quota, jnp.array([small, large]))
    assert np.all((reported >= 0) & (reported + rest <= 0.95 + 1e-12))
    assert reported @ jnp.array([small, large]) <= quota * (1 + 1e-12)


def test_18_the_quota_at_a_fishing_mortality():
    # 0.2 / 0.4 (1 − exp(−0.4)) × 1 × 2 + 0.4 / 0.5 (1 − exp(−0.5)) × 0.5 × 4
    arrays = (jnp.array(x) for x in ([0.5, 1], [0.2, 0.1], [1, 0.5], [2, 4]))
    close(quotas.quota_at(0.4, *arrays), 0.329680 + 0.629551)


def test_19_the_capelin_that_cod_are_expected_to_eat():
    # 2 × 0.693147 × 1.390968 × 0.03 × 24 × 60 / (283 × 0.150537)
    close(quotas.winter_consumption(2.0, 3.0, 0.03, 60), 1.95535)


def test_a_steering_quota_takes_the_surplus_and_a_part_of_the_excess():
    close(quotas.steering_quota(jnp.array([100.0, 120, 50]), jnp.array([104.0, 124, 52]), 100, 0.1, 0.8), [5, 7.5, 0])


def test_the_whales_surplus_vanishes_at_their_capacity():
    close(pella_tomlinson(jnp.array([50.0, 100.0]), 0.04, 100, 2), [51.5, 100])
