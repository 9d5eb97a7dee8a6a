"""One year of Aggmult in plain Python, fish by fish, with the paper's own parameters P4 and P8."""

import math
from dataclasses import dataclass

STOCKS = {"cod": 11, "herring": 3, "capelin": 6}
GRAZES = {"cod": [2], "herring": [1, 2], "capelin": [0, 1, 2]}
KEYS = [(stock, age) for stock, ages in STOCKS.items() for age in range(ages)]


@dataclass
class Fish:
    number: float
    size: list
    mature: float = 0.0


def advanced(size, exponent, amount):
    """The solution of ds/dt = amount s^exponent after one step."""
    return (size ** (1 - exponent) + (1 - exponent) * amount) ** (1 / (1 - exponent))


def new_year(fish, stocks):
    older = {}
    for stock, age in KEYS:
        own, parts = stocks[stock], [fish[stock, age - 1]] if age else []
        if age == STOCKS[stock] - 1 and stock != "herring":
            parts.append(fish[stock, age])
        number, size = sum(part.number for part in parts), list(own["recruit"])
        for measure, exponent in enumerate(own["exponent"] if age else []):
            mean = sum(part.number * part.size[measure] ** (1 - exponent) for part in parts) / number
            size[measure] = mean ** (1 / (1 - exponent))
        mature = 0 if stock == "herring" else 1 / (1 + math.exp(4 * 0.6 * (own["p2"] - size[0])))
        older[stock, age] = Fish(number, size, mature)
    return older


def feed(fish, plankton, stocks, sizes):
    levels, rates = {}, dict.fromkeys([0, 1, 2, *KEYS], 0.0)
    biomass = dict(enumerate(plankton)) | {key: one.number * one.size[1] for key, one in fish.items()}
    for row, (stock, age) in enumerate(KEYS):
        own, one = stocks[stock], fish[stock, age]
        away, levels[stock, age] = one.mature * (stock == "cod"), 0.0
        for share, meets_capelin in ((1 - away, True), (away, False)):
            diet = dict.fromkeys(GRAZES[stock], 0.0055 * 0.45)
            for column, prey in enumerate(KEYS):
                if meets_capelin or prey[0] != "capelin":
                    diet[prey] = 0.0055 * sizes[row, column] * (30 if stock == "herring" else 1)
            food = 0.002 + sum(suitability * biomass[prey] for prey, suitability in diet.items())
            level = food / (own["p3"] + food)
            levels[stock, age] += share * level
            for prey, suitability in diet.items():
                rates[prey] += share * one.number * own["p22"] * level * one.size[1] ** 0.8 * suitability / food
    return levels, rates


def year(fish, plankton, stocks, size_table, cod_f, winter_catch):
    """The fish and plankton a year later, and the spawning stocks. The catch must be under the cap."""
    ssb = {"cod": 0.0, "capelin": 0.0}
    for quarter, production in enumerate([1.0, 0.5, 1.0, 2.0]):
        if quarter == 1:
            fish = new_year(fish, stocks)
        if quarter == 3:
            for stock, own in stocks.items():
                fish[stock, 0].number = own["recruits"]
        levels, rates = feed(fish, plankton, stocks, size_table[quarter])
        for at, most in enumerate([30, 50, 60]):
            balance = production * most / (production + rates[at])
            plankton[at] = balance + (plankton[at] - balance) * math.exp(-production - rates[at])
        fishable = spawners = 0.0
        for (stock, age), one in fish.items():
            own, before = stocks[stock], one.size[1]
            for measure, exponent in enumerate(own["exponent"]):
                amount = own["growth"][measure] * (levels[stock, age] - 0.15 * measure)
                if age <= min(quarter, 1):
                    ends = [size[measure] ** (1 - exponent) for size in (own["yearling"], own["recruit"])]
                    amount = (ends[0] - ends[1]) / (1 - exponent) / 4 * (age == min(quarter, 1))
                one.size[measure] = advanced(one.size[measure], exponent, amount)
            young = age - min(quarter, 1) < {"cod": 3, "herring": 1, "capelin": 2}[stock]
            total = (
                rates[stock, age]
                + own["young_mortality" if young else "mortality"]
                + (cod_f[age] / 4 if stock == "cod" else 0)
            )
            one.number *= math.exp(-total)
            if quarter == 1 and stock == "cod":
                ssb["cod"] += one.number * one.mature * one.size[1]
            if quarter == 1 and stock == "capelin":
                fishable += one.number * one.mature * math.exp(total / 2) * (before + one.size[1]) / 2
                spawners += one.number * one.mature * one.size[1]
                one.number *= 1 - one.mature
        if quarter == 1:
            ssb["capelin"] = spawners * (1 - winter_catch / fishable)
    return fish, plankton, ssb
