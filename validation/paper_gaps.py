"""Experiments on the differences from the Bifrost paper, for the manual. Name the parts to run, or none."""

from typing import Any

import numpy as np
from _shared import bifrost_to, run_parts, show
from scipy.optimize import least_squares, minimize_scalar

import bifrost_fit as bf
from bifrost_fit.processes.life.cohorts import baranov_catch

HERRING_F, HERRING_YIELD = np.array([0.125, 0.2, 0.3]), np.array([0.81, 0.73, 0.46])
COD_F = [0.125, 0.25, 0.4, 0.5, 0.625, 0.75, 0.875, 1, 1.125]
CROWDING = ["cod_recruitment.cannibalism", "cod_weight.ssb"]


def as_the_paper(last: int) -> Any:
    return bifrost_to(last).model.projector(bifrost_to(last).estimates, {"paper": True, "capped_years": "keep"})


def _r_squared(cases: Any, recruits: np.ndarray, *, logs: bool) -> float:
    """Of the paper's curve, fitted to the recruits or to their logarithms. It is the best of 20 starts."""
    used, random = (cases.weight > 0) & (recruits > 0), np.random.default_rng(0)
    seen, ssb = recruits[used] / recruits[used].mean(), cases.ssb[used]
    covariates = cases.covariates[:, used] - cases.covariates[:, used].mean(axis=1, keepdims=True)
    predators = cases.predators[:, used] / (cases.predators[:, used].mean(axis=1, keepdims=True) + 1e-30)

    def curve(x: np.ndarray) -> np.ndarray:
        level, half, power, *eaten = np.exp(x[3:])
        half += eaten[0] * predators[0] ** power + eaten[1:] @ predators[1:]
        return level * np.exp(x[:3] @ covariates) / (1 + (half / ssb) ** (1 if predators.any() else power))

    def misfit(x: np.ndarray) -> np.ndarray:
        return np.log(curve(x) / seen) if logs else curve(x) - seen

    with np.errstate(all="ignore"):
        found = [least_squares(misfit, random.normal(0, 0.5, 9), bounds=(-12, 12), max_nfev=150) for _ in range(20)]
    return 1 - ((curve(min(found, key=lambda x: x.cost).x) - seen) ** 2).mean() / seen.var()


def r_squared() -> None:
    """By the years, the scale of the fit, and the age of capelin. The paper has 0.78 for cod and 0.83 for capelin."""
    rows = {}
    for first, last in ((1973, 2014), (1973, 2004), (1978, 2004), (1981, 2004), (1984, 2004)):
        past = as_the_paper(last)._past
        found = [past.cases()[f"{stock}_recruitment"] for stock in ("cod", "capelin")]
        cod, capelin = (x._replace(weight=x.weight * (as_the_paper(last).years + 1 >= first)) for x in found)
        age2 = np.append(past.number[1, 3:], [0, 0, 0])[: len(capelin.ssb)]
        series = {"cod": (cod, np.exp(cod.observed)), "capelin at 1": (capelin, np.exp(capelin.observed))}
        for logs in (True, False):
            rows[first, last, "logarithms" if logs else "numbers"] = {
                name: _r_squared(*x, logs=logs) for name, x in (series | {"capelin at 2": (capelin, age2)}).items()
            }
    show("R² of the numbers, by the years and by what is fitted", rows)


def herring() -> None:
    """The recruitment that gives the paper's yields in equilibrium, and what our herring say of it."""
    projector = as_the_paper(2014)
    constants, cases = projector.replicate(2013)[0], projector._past.cases()["herring_recruitment"]
    stock, f = constants.herring, HERRING_F * constants.herring.f
    left = np.exp(-f - stock.m)
    number = np.cumprod(np.vstack([np.ones(3), left[:-1]]), axis=0)
    number[-1] /= 1 - left[-1]
    spawners = (number * stock.weight * stock.maturity).sum(axis=0)
    caught = np.asarray(baranov_catch(number, f, stock.m) * stock.weight * constants.herring_catch_weight).sum(axis=0)
    slopes = np.column_stack([caught, -caught / spawners])
    papers = np.linalg.lstsq(slopes, HERRING_YIELD)[0]

    def residuals(half: float) -> np.ndarray:
        return (cases.observed - np.log(cases.ssb / (half + cases.ssb)))[cases.weight > 0]

    half = minimize_scalar(lambda x: residuals(x).std(), bounds=(0.01, 50)).x
    rows = {}
    for name, values in (("the paper's yields", papers), ("our herring", [np.exp(residuals(half)).mean(), half])):
        nll = len(found := residuals(values[1])) * np.log(found.std())
        rows[name] = dict(zip(("max", "half", *HERRING_F, "nll"), (*values, *slopes @ values, nll), strict=True))
    show("Mean recruitment from: its billions and Mt, the yields at each F, and the nll of its half", rows)


def cod() -> None:
    """The best F, with and without what makes a large stock unproductive."""
    rules, rows = bf.HarvestRule.grid(cod_relative_f=COD_F, capelin_target=0.5, herring_f=0.125), {}
    for name, without in (("default", []), *((f"without {x}", [x]) for x in CROWDING), ("without both", CROWDING)):
        options = {"recent_years": [2005, 2005], "without": without}
        runs = bf.simulate(bifrost_to(2014), rules, replicates=40, seed=1, options=options)
        rows[name] = runs.summary().query("stock == 'cod'").set_index("cod_relative_f")["yield"]
    show("Cod yield by relative F", rows)


if __name__ == "__main__":
    run_parts(r_squared, herring, cod)
