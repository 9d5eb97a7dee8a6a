"""The months of Scenario C: against plain loops, and the balance of numbers and biomass."""

import math

import jax
import numpy as np
import pytest

from bifrost_fit.models.papers.scenario_c import life
from bifrost_fit.models.papers.scenario_c.month import cod_potential, one_month
from bifrost_fit.models.papers.scenario_c.predation import shares_eaten
from bifrost_fit.models.papers.scenario_c.sea import CAUSES, FISH, LENGTHS
from bifrost_fit.models.papers.scenario_c.year import new_year, twelve_months

QUOTAS = {"capelin": 0.1, "cod": 0.7, "herring": 1.1}
KG = {"minke": 4e8, "seal": 1.3e8}
month_of = jax.jit(one_month)


@pytest.fixture(scope="module")
def sea_and_first(world):
    made = world(
        overfishing={"cod_russian_trawl": 0.3},
        discard_below={"cod_seine": 45, "herring_russian": 25},
        values={"seal_longest_prey": 60, "mammal_refuge": 0.3},
    )
    return made.arrays, jax.device_get(jax.jit(new_year)(made.arrays, made.state))


def mass(sea, name, number, month):
    return (np.asarray(number) * sea.fish[name].weight[month][:, None]).sum()


def wanted_by_loops(sea, fish, month):
    """Mt of each prey that each predator wants, from the paper's numbers: one region and one predator at a time."""
    eaten = {(predator, prey): 0.0 for predator in ("cod", "minke", "seal") for prey in FISH}
    rations = [0.192, 0.587, 1.383, 2.572, 3.968, 5.492, 8.008, 9.857, 11.582, 12.245] + [12.373] * 5
    for region, area in enumerate([3e4, 5e4, 5e4, 5e4, 5e4, 1e5, 1e5]):
        here = {x: fish[x].sum(axis=0) * sea.fish[x].where[month, :, :, region, None] for x in FISH}
        prey = {x: (here[x] * sea.fish[x].weight[month][:, None]).sum(axis=(0, 1)) for x in FISH}
        for group, cod in enumerate(LENGTHS["cod"]):
            gap = np.log(cod / LENGTHS["cod"]) - 1.12
            suitable = {
                "capelin": prey["capelin"][cod / LENGTHS["capelin"] >= 2].sum() * (cod >= 30),
                "cod": prey["cod"] @ np.exp(-(gap**2) / np.where(gap <= 0, 0.015, 0.228)) * (cod >= 30),
                "herring": prey["herring"][cod / LENGTHS["herring"] >= 2.5].sum() * (cod >= 35),
            }
            weights = {}
            for name, alpha, refuge in zip(FISH, (-2.936, -3.512, -5.125), (0.3, 0.3, 0), strict=True):
                over = suitable[name] * 1e6 / area - refuge
                weights[name] = math.exp(alpha + 8e-6 * over) * over**0.328 if over > 0 else 0
            need = here["cod"][:, :, group].sum(axis=0) @ rations / 12
            for name in FISH:
                eaten["cod", name] += need * weights[name] / (1 + sum(weights.values()))
        for mammal, longest, power in (("minke", 200, 1.582), ("seal", 60, 4.792)):
            over = np.maximum([prey[x][LENGTHS[x] <= longest].sum() * 1e6 / area - 0.3 for x in FISH], 0)
            if mammal == "minke":
                odds = np.append(np.exp([-2.516223, -3.633422, -1.820806] + 0.000231 * over) * over**0.26478, 1)
            else:
                odds = np.exp([1.3402, 0.8226, -0.7645, 2.7021]) * np.append(over ** [0.1831, 0.303, 0.1831], 1)
            joules = power * KG[mammal] * sea.mammal_where[mammal][month, region] * 30 * 86400
            for name, kg in zip(FISH, odds * joules / (odds @ [6.9e6, 5.3e6, 7.1e6, 5e6]), strict=False):
                eaten[mammal, name] += kg / 1e9
    return eaten


def test_predation_in_june_agrees_with_plain_loops(sea_and_first):
    sea, first = sea_and_first
    shares = jax.jit(shares_eaten)(sea, first.fish, KG, 5)
    for (predator, prey), expected in wanted_by_loops(sea, first.fish, 5).items():
        share = np.asarray(shares[prey][("cod", "minke", "seal").index(predator)])
        assert expected > 0
        assert mass(sea, prey, first.fish[prey] * share, 5) == pytest.approx(expected, rel=1e-9), (predator, prey)


def test_cod_growth_counts_the_groups_of_equation_8(sea_and_first):
    sea, first = sea_and_first
    fish = {name: np.zeros_like(number) for name, number in first.fish.items()}
    fish["cod"][0, 0, [0, 1, 2, 9], 5] = 1, 0.8, 1, 0.5
    fish["capelin"][0, 0, 1, 11], fish["capelin"][1, 0, 1, 12], fish["capelin"][0, 1, 1, 11] = 200, 60, 40
    yearly = 1 - (1 - np.asarray(cod_potential(sea, fish))) ** 12
    np.testing.assert_allclose(yearly[[2, 7, 14]], [0.052334, 0.11498, 0], atol=1e-12)


def test_numbers_and_biomass_balance_in_every_month(sea_and_first):
    sea, first = sea_and_first
    fish = first.fish
    for month in range(12):
        after, losses = jax.device_get(month_of(sea, fish, QUOTAS, KG, month))
        still = sea._replace(fish={x: own._replace(growing=np.zeros(12)) for x, own in sea.fish.items()})
        survivors = jax.device_get(month_of(still, fish, QUOTAS, KG, month)[0])
        for name in FISH:
            own, length, lost = sea.fish[name], LENGTHS[name], losses[name]
            assert after[name].min() >= 0
            assert lost.number.min() >= -1e-15
            by_age = fish[name].sum(axis=(0, 1, 3)) - lost.number.sum(axis=0)
            np.testing.assert_allclose(after[name].sum(axis=(0, 1, 3)), by_age, rtol=1e-12)

            rate = {"capelin": 0.14, "herring": 0.55}.get(name)
            potential = 1 - np.exp(-rate / 12) if rate else np.asarray(cod_potential(sea, survivors))[:, None]
            grown = length + ((40 if rate else 160) - length) * potential * own.growing[month]
            gains = [np.interp(grown, length, own.weight[month + 1, k]) - own.weight[month, k] for k in (0, 1)]
            growth = sum((survivors[name][:, k] * gains[k]).sum() for k in (0, 1))
            expected = mass(sea, name, fish[name], month) - lost.biomass.sum() + growth
            assert mass(sea, name, after[name], month + 1) == pytest.approx(expected, rel=1e-12)
        fish = after


def test_a_year_balances_with_its_spawning_and_recruitment_and_lands_its_quotas(sea_and_first):
    sea, first = sea_and_first
    last, losses = jax.device_get(jax.jit(twelve_months)(sea, first, QUOTAS, KG, False, np.zeros(3)))
    april = first.fish
    for month in range(3):
        april = month_of(sea, april, QUOTAS, KG, month)[0]
    spawners = np.asarray(april["capelin"]) * np.array([0, 1])[:, None, None]
    assert last.ssb["capelin"] == pytest.approx(mass(sea, "capelin", spawners, 2))
    for name in FISH:
        events = first.year_class[name] - spawners.sum() if name == "capelin" else 0
        assert last.fish[name].sum() == pytest.approx(first.fish[name].sum() - losses[name].number.sum() + events)
        assert losses[name].biomass[:, CAUSES.index("landed")].sum() == pytest.approx(QUOTAS[name])
    assert losses["capelin"].biomass[3:, 0].sum() == 0
    assert losses["cod"].biomass[:, 1].sum() > 0.3 * 0.45 * QUOTAS["cod"]


def test_the_new_year_keeps_every_fish_and_adds_the_recruits(world):
    made = world()
    first = jax.device_get(jax.jit(new_year)(made.arrays, made.state))
    for name, recruits in (("capelin", 0), ("cod", 1), ("herring", 20)):
        before = made.state.fish[name].sum(axis=(0, 1, 3))
        np.testing.assert_allclose(first.fish[name].sum(axis=(0, 1, 3)), [recruits, *before[:-2], before[-2:].sum()])
    cod = first.fish["cod"].sum(axis=(0, 2))
    assert (cod[1] / cod.sum(axis=0))[LENGTHS["cod"] == 76.25] == pytest.approx(1 / (1 + math.exp(-0.5)))


def test_a_year_class_meets_herring_in_the_barents_sea_and_then_its_own_kind(sea_and_first):
    sea, first = sea_and_first
    fish = {name: np.zeros_like(number) for name, number in first.fish.items()}
    for name, age, mt in (("herring", 1, 2.5), ("herring", 4, 4.0), ("capelin", 1, 3.25)):
        fish[name][0, 0, age, 12] = mt / sea.fish[name].weight[6, 0, 12]
    ssb = {"capelin": 0.2, "cod": 0.21, "herring": 1.29}
    found = life.year_classes(sea, fish, ssb, np.array(True), np.array([1.0, 1.0, 0.0]))
    expected = {"capelin": (20 + 980 / 2) / math.e, "cod": 1.11 * math.exp(0.67), "herring": 140.315 / math.e}
    assert {name: float(value) for name, value in found.items()} == pytest.approx(expected)
    none = life.year_classes(sea, fish, dict.fromkeys(FISH, np.array(0.0)), np.array(True), np.full(3, 2.0))
    assert [float(value) for value in none.values()] == [0, 0, 0]
