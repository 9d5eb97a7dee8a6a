"""Bifrost's historic run and likelihood in plain loops, straight from the tables and docs/bifrost.md.

It shares no code with the package. It solves the years one at a time, backwards, with SciPy.
"""

from collections import defaultdict
from math import exp, log, sqrt

import numpy as np
from scipy import optimize, stats

MONTHS = [10, 11, 12, 1, 2, 3, 4, 5, 6, 7, 8, 9]


def hill(x, half, power):
    return 1.0 if half == 0 else x**power / (half**power + x**power)


def take(wanted, stock):
    if wanted <= 0.8 * stock:
        return wanted
    if stock == 0:
        return 0.0
    over = (wanted / stock - 0.8) / 0.15
    return stock * (0.8 + 0.15 * over / sqrt(1 + over**2))


def estimate_rows(table):
    return list((table[table["replicate"] == 0] if "replicate" in table else table).itertuples())


class Reference:
    def __init__(self, data, p, first=1972, last=2014):
        self.data, self.p, self.first, self.last = data, p, first, last
        self.cod = {(row.year, row.age): row for row in data["cod"].itertuples()}
        self.catch = {(r.year, r.month, r.age): r.number_billions for r in data["capelin_catch"].itertuples()}
        self.landings = defaultdict(float)
        for row in data["capelin_landings"].itertuples():
            self.landings[row.year] += row.catch_kt / 1000 * {"winter": 1, "annual": 0.5, "autumn": 0}[row.season]
        self.total, self.mass, self.ripe, self.ripe_mass, self.by_sex, self.young_by_sex = (
            defaultdict(float) for _ in range(6)
        )
        for row in estimate_rows(data["capelin_survey"]):
            sex = getattr(row, "sex", "both")
            slope = p["maturation_slope"] * (p["male_slope_ratio"] if sex == "male" else 1)
            middle = p["length_at_maturity"] + (p["male_length_offset"] if sex == "male" else 0)
            ripe = 1 / (1 + exp(4 * slope * (middle - row.length_cm)))
            key, number = (row.year, row.age), row.number_billions
            self.total[key] += number
            self.mass[key] += number * row.weight_g / 1000
            self.ripe[key] += ripe * number
            self.ripe_mass[key] += ripe * number * row.weight_g / 1000
            self.by_sex[*key, sex] += number
            self.young_by_sex[*key, sex] += (1 - ripe) * number
        self.years = {}
        following = None
        for year in range(last - 1, first - 1, -1):
            self.years[year] = self.solve(year, following)
            following = self.years[year]["start"]

    def survey_weight(self, year, age):
        if self.total[year, age] > 0:
            return self.mass[year, age] / self.total[year, age]
        seen = [y for y in range(self.first, self.last + 1) if self.total[y, age] > 0]
        return np.mean([self.survey_weight(y, age) for y in seen])

    def young_weight(self, year, age):
        return self.cod[year, age].weight_kg if (year, age) in self.cod else 0.005

    def age3(self, born):
        return self.cod[born + 3, 3].number_billions

    def run_year(self, year, young, recruits, age1, mortality):
        p = self.p
        out = defaultdict(float, start=list(young), recruits=recruits, age1=age1, mortality=mortality)
        young, immature, weight, maturing, maturing_mass = list(young), {}, {}, 0.0, 0.0
        for age in range(1, 6):
            key = year, age
            scale = age1 / self.total[key] if age == 1 else p["survey_scale"]
            number = self.total[key] - self.ripe[key]
            immature[age] = scale * number
            weight[age] = (self.mass[key] - self.ripe_mass[key]) / number if number > 0 else 0.0
            maturing += scale * self.ripe[key]
            maturing_mass += scale * self.ripe_mass[key]
        spawner_weight, start3 = maturing_mass / maturing, immature[3]
        end_weight = {age: self.survey_weight(year + 1, min(age + 1, 5)) for age in immature}

        for step, month in enumerate(MONTHS):
            now, winter, quarter = year + (month < 10), month <= 3, (month + 2) // 3
            grown = max(0.0, (step + 0.5 - 6) / 6)
            w = {age: weight[age] + grown * (end_weight[age] - weight[age]) for age in immature}
            open_immature = 0.0 if winter else p["immature_availability"]
            open_maturing = 1.0 if winter else open_immature + p["autumn_exposure"] * (1 - open_immature)
            capelin_food = open_maturing * maturing * spawner_weight
            capelin_food += open_immature * sum(immature[age] * w[age] for age in immature)
            suitable = [p[f"cod{age}_suitability"] for age in range(3)]
            cod_food = sum(suitable[age] * young[age] * self.young_weight(now, age) for age in range(3))
            food_out = cod_food + p["other_food"]
            food_in = food_out + capelin_food

            biomass = meeting = not_meeting = 0.0
            for age in range(3, 16):
                row = self.cod[now, age]
                number = row.number_billions * exp(-(row.f + row.m) * (month - 0.5) / 12)
                share = (1 - row.maturity) * (1 - row.svalbard_share) if winter else 1.0
                biomass += number * row.weight_kg
                meeting += share * number * row.weight_kg ** p["weight_exponent"]
                not_meeting += (1 - share) * number * row.weight_kg ** p["weight_exponent"]
            small = p["age2_appetite"] * young[2] * self.young_weight(now, 2) ** p["weight_exponent"]
            small *= 1 - self.cod[now, 2].svalbard_share if winter else 1.0
            overlap = hill(capelin_food, p["capelin_overlap_half"], p["capelin_overlap_exponent"])
            overlap *= hill(biomass, p["cod_overlap_half"], p["cod_overlap_exponent"])
            per_food_in, per_food_out = (
                p["max_consumption"] / 3 * hill(food, p["feeding_half"], p["feeding_exponent"]) / food
                for food in (food_in, food_out)
            )
            z_capelin = (meeting + small) * overlap * per_food_in
            z_cod = meeting * overlap * per_food_in + (meeting * (1 - overlap) + not_meeting) * per_food_out

            capelin_eaten = cod_eaten = 0.0
            for age in immature:
                eaten = immature[age] * (1 - exp(-open_immature * z_capelin))
                capelin_eaten += eaten * w[age]
                left = immature[age] - eaten
                older = [age] if month >= 10 else [age + 1]
                left -= take(sum(self.catch.get((now, month, a), 0.0) for a in older), left)
                immature[age] = left * exp(-mortality / 3)
            eaten = maturing * (1 - exp(-open_maturing * z_capelin))
            capelin_eaten += eaten * spawner_weight
            maturing -= eaten
            maturing -= take({1: 0.1, 2: 0.5, 3: 0.4}.get(month, 0) * self.landings[now] / spawner_weight, maturing)
            maturing *= exp(-mortality / 3 * (p["winter_residual_share"] if winter else 1))
            for age in range(3):
                eaten = young[age] * (1 - exp(-suitable[age] * z_cod))
                out["cod_eaten", now, age] += eaten
                cod_eaten += eaten * self.young_weight(now, age)
                young[age] = (young[age] - eaten) * exp(-p["young_cod_mortality"] / 12)

            out["capelin_eaten", now] += capelin_eaten
            out["meets", quarter, "capelin"] += capelin_eaten / (meeting + small)
            mixed = overlap * per_food_in + (1 - overlap) * per_food_out
            for kind, rate in (("meets", mixed), ("apart", per_food_out)):
                out[kind, quarter, "cod"] += cod_eaten * rate / z_cod
                out[kind, quarter, "other"] += p["other_food"] * rate
            if month == 12:
                out["age3"], young = young[2], [0.0, young[0], young[1]]
            if month == 3:
                out["ssb"], maturing = maturing * spawner_weight, 0.0
            if month == 6:
                young[0] = recruits
        out.update(end=young, immature=immature, survival3=immature[3] / start3)
        return out

    def solve(self, year, following):
        scale = self.p["survey_scale"]

        def run(x):
            return self.run_year(year, np.exp(x[:3]), exp(x[3]), exp(x[4]), x[5])

        def mismatch(x):
            out = run(x)
            # After the last year, each cohort has the mortality ahead of it that its predecessor had.
            ahead = following or [exp(x[a]) * self.age3(year + 1 - a) / self.age3(year - a) for a in range(3)]
            older = sum(out["immature"][age] for age in range(2, 6))
            return np.log(
                [
                    *(out["end"][age] / ahead[age] for age in range(3)),
                    out["age3"] / self.age3(year - 2),
                    out["immature"][1] / (scale * self.total[year + 1, 2]),
                    older / (scale * sum(self.total[year + 1, age] for age in (3, 4, 5))),
                ]
            )

        cod = [log(self.age3(year - age)) + lead for age, lead in ((0, 1.5), (1, 0.6), (2, 0.1), (-1, 1.7))]
        found = optimize.root(mismatch, [*cod, log(2 * self.total[year + 1, 2]), 0.1], tol=1e-13)
        assert np.abs(found.fun).max() < 1e-10
        return run(found.x)

    def in_calendar_year(self, name, year, *rest):
        return self.years[year - 1][name, year, *rest] + self.years[year][name, year, *rest]

    def per_cod(self, year, quarter, age, kind, prey):
        out = self.years[year - (quarter < 4)]
        return out[kind, quarter, prey] * self.cod[year, age].weight_kg ** self.p["weight_exponent"]

    def history(self):
        series = defaultdict(dict)
        for year, out in self.years.items():
            series["capelin_ssb"][year + 1] = out["ssb"]
            series["cod_recruits"][year + 1] = out["recruits"]
            series["capelin_recruits"][year] = out["age1"]
            series["capelin_residual_mortality"][year] = out["mortality"]
            if year > self.first:
                series["capelin_eaten"][year] = self.in_calendar_year("capelin_eaten", year)
        return series

    def pairs(self):
        """(observed, fitted) for each term, in series that share a detection limit."""
        pairs = defaultdict(lambda: defaultdict(list))
        for (year, age, sex), observed in list(self.by_sex.items()):
            if age == 4 and 1973 <= year <= 1980:
                fitted = self.young_by_sex[year - 1, 3, sex] * self.years[year - 1]["survival3"]
                pairs["survey"][sex].append((observed, fitted))
        for row in self.data["cannibalism"].itertuples():
            if row.prey_age < 3 and self.first < row.year < self.last:
                fitted = self.in_calendar_year("cod_eaten", row.year, row.prey_age)
                pairs["cannibalism"][row.prey_age].append((row.number_billions, fitted))
        totals = defaultdict(lambda: np.zeros(2))
        for row in estimate_rows(self.data["consumption"]):
            if row.cod_age >= 3:
                cod, kind = self.cod[row.year, row.cod_age], "meets"
                number = cod.number_billions * exp(-(cod.f + cod.m) * (row.quarter - 0.5) / 4)
                if row.mature == 1:
                    number, kind = number * cod.maturity, "apart"
                elif row.mature == 0:
                    number *= (1 - cod.maturity) * (1 - cod.svalbard_share)
                fitted = self.per_cod(row.year, row.quarter, row.cod_age, kind, row.prey)
                totals[row.prey, row.quarter, row.year] += number * np.array([row.kg_per_cod, fitted])
        for (prey, quarter, _), pair in totals.items():
            pairs[f"consumption_{prey}"][quarter].append(tuple(pair))
        for row in self.data["ration"].query("cod_age >= 3").itertuples():
            years, eaten = range(row.first_year, row.last_year + 1), 0.0
            for year in years:
                cod = self.cod[year, row.cod_age]
                for quarter in (1, 2, 3, 4):
                    share = (1 - cod.maturity) * (1 - cod.svalbard_share) if quarter == 1 else 1.0
                    for prey in ("capelin", "cod", "other"):
                        eaten += share * self.per_cod(year, quarter, row.cod_age, "meets", prey)
                        eaten += (1 - share) * self.per_cod(year, quarter, row.cod_age, "apart", prey)
            pairs["ration"][0].append((row.kg_per_cod, eaten / len(years)))
        return pairs

    def terms(self):
        terms = defaultdict(float)
        for name, groups in self.pairs().items():
            for pairs in groups.values():
                limit = min(observed for observed, _ in pairs if observed > 0) / 2
                for observed, fitted in pairs:
                    shape = {"s": self.p[f"sigma_{name}"], "scale": fitted}
                    score = (
                        stats.lognorm.logpdf(observed, **shape) if observed else stats.lognorm.logcdf(limit, **shape)
                    )
                    terms[name] -= score
        error = sqrt(2 * log(1 + self.p["survey_cv"] ** 2)) / 4
        mortality = [out["mortality"] for out in self.years.values()]
        ratio = self.p["mean_residual_mortality"] / error
        terms["residual_mortality"] = -stats.exponnorm.logpdf(mortality, ratio, scale=error).sum()
        return dict(terms)
