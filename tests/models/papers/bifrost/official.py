"""A separate NumPy version of the official method, from its published steps. It searches over the catch."""

import numpy as np


def spawners(catch, survey, cod, svalbard, predation, p3, split, cut, count=40_000):
    """Mt on 1 April. `survey` has one year's rows, `cod` the next year's, and `svalbard` is by year and age."""
    random = np.random.default_rng(5)
    by_age = survey.query("length_cm > @cut").eval("number_billions * weight_g / 1000").groupby(survey["age"]).sum()
    stock = random.normal(by_age, 0.2 * by_age, (count, len(by_age))).sum(axis=1) * np.exp(
        -3 * random.choice(p3, count)
    )
    variance = np.log(1 + 0.3**2)
    number = cod["number_billions"].to_numpy() * random.lognormal(-variance / 2, variance**0.5, (count, len(cod)))
    each = (1 - cod["maturity"]) * cod["weight_kg"] ** 0.801 * np.where(cod["age"] == 3, predation["suitability"][0], 1)
    eaters = (number * each.to_numpy() * (1 - random.choice(svalbard, count))).sum(axis=1)
    pair = random.integers(len(predation["c_max"]), size=count)
    most, half, k = np.array(predation["c_max"])[pair], np.array(predation["c_half"])[pair], predation["k"]
    for step in range(18):
        if step % 6 == 3:
            stock = np.maximum(stock - catch * split[step // 6], 0)
        stock = np.maximum(stock - most / 6 * eaters * stock**k / (half + stock**k), 0)
    return stock


def advice(*given):
    """In kt: the catch, and the median spawners after it."""
    low, high = 0.0, 5.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if np.quantile(spawners(middle, *given), 0.05) > 0.2 else (low, middle)
    return 1000 * low, 1000 * np.median(spawners(low, *given))
