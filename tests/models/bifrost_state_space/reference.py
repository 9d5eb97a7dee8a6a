"""A separate NumPy version of one year of Bifrost with survey error, written from docs/bifrost-state-space.md."""

import numpy as np
from scipy import stats


def clearance(p, food):
    k = p["feeding_exponent"]
    return p["max_consumption"] * food**k / (p["feeding_half"] ** k + food**k) / food


def needed(p, state, before, row):
    """The stock that 1 January must have held before the autumn's catch: recruits, ages 2 to 4+, and Mt maturing."""
    number, biomass, catch, fish = np.exp(state[:4]), np.exp(state[4]), row.catches, row.fish
    m = mortality(p, state, before)
    for month in (2, 1, 0):
        midway = biomass + catch.winter[month] / 2
        biomass += catch.winter[month] + row.predation_capacity[month] * clearance(p, midway) / 3 * midway
        biomass *= np.exp(p["winter_residual_share"] * m / 3)
    weight = (1 - fish.maturing) * fish.immature_weight + fish.maturing * fish.maturing_weight
    food, older, a = (number + catch.immature[3])[1:] @ weight[1:], number[1:], p["immature_availability"]
    for quarter in (3, 2, 1):
        z = m
        if quarter > 1:
            z += (
                a
                * row.predation_capacity[quarter + 1]
                * clearance(p, a * food * fish.grown[quarter - 2] * np.exp((3.5 - quarter) * m))
            )
        older = older * np.exp(z) + catch.immature[quarter, 1:] * np.exp(catch.elapsed[quarter] * z)
    return np.array([number[0] + catch.immature[:, 0].sum(), *older, biomass])


def mortality(p, state, before):
    deviation = p["mortality_growth_effect"] * before.fish.growth + state[5]
    return p["median_residual_mortality"] * np.exp(np.arcsinh(deviation))


def step_density(p, earlier, state, before, row):
    number, fish, a, m = np.exp(earlier[:4]), before.fish, p["immature_availability"], mortality(p, state, before)
    exposure = a + p["autumn_exposure"] * (1 - a)
    immature, maturing = number * (1 - fish.maturing), number * fish.maturing @ fish.maturing_weight
    rate = before.predation_capacity[5] * clearance(p, a * immature @ fish.immature_weight + exposure * maturing)
    z = m + rate * np.array([a, a, a, exposure])
    spawners = np.exp(earlier[4])
    recruits = p["max_recruits"] * spawners / (p["half_ssb"] + spawners)
    recruits *= np.exp(state[7] - p["herring_effect"] * before.herring)
    expected = np.append(recruits, np.array([immature[0], immature[1], immature[2:].sum(), maturing]) * np.exp(-z))
    to_go = np.array([*[1 - row.catches.elapsed[0]] * 3, 0.5])
    caught = np.append(0, np.append(row.catches.immature[0, 1:], row.catches.autumn) * np.exp(-z * to_go))

    def scored(stock):
        """In a fishery the catch is a multiple of the spawners, which has its own density."""
        times = np.exp(stock[4] - state[4]) if row.fishery else 1.0
        fished = row._replace(catches=row.catches._replace(winter=times * row.catches.winter))
        return np.log(needed(p, np.append(stock, state[5:]), before, fished) + caught * np.append(np.ones(4), times))

    slopes = np.array([(scored(state[:5] + 1e-30j * unit)).imag / 1e-30 for unit in np.eye(5)])
    sigmas = [p["sigma_survival"]] * 4 + [p["sigma_spawners"]]
    total = stats.norm.logpdf(scored(state[:5]), np.log(expected), sigmas).sum() + np.linalg.slogdet(slopes)[1]
    ratio = (row.catches.autumn + row.catches.winter.sum()) / np.exp(state[4])
    total += row.fishery * stats.norm.logpdf(np.log(ratio), np.log(p["catch_per_spawner"]), p["sigma_catch"])
    means = [p["mortality_correlation"] * earlier[5], 0, p["recruits_correlation"] * earlier[7]]
    return (
        total
        + stats.norm.logpdf(state[5:], means, [p[f"sigma_{x}"] for x in ("mortality", "year_effect", "recruits")]).sum()
    )
