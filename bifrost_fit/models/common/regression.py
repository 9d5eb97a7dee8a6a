"""Small regressions for sub-models, fitted by the estimation engine. All of them share one compiled kernel.

    linear       y     = level + b·x                                                       + error
    recruitment  log R = log(level) + b·x + log(S^k / ((half + predation)^k + S^k))        + error

There are up to three covariates x, each less its mean, and up to three predators. The error is normal.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.solve import Solution, solve
from bifrost_fit.estimation.validity import uncertainty
from bifrost_fit.estimation.verdict import statuses
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.modelling.protocol import Evaluation, OneTerm, Term, Values
from bifrost_fit.models.common.grids import ratio
from bifrost_fit.processes.life.recruitment import beverton_holt, larval_predation

SLOTS = ("level", "b0", "b1", "b2", "half", "exponent", "c0", "c1", "c2", "c0_exponent", "sigma")
_NEUTRAL = {"half": 1.0, "exponent": 1.0, "c0_exponent": 1.0}
_NO_RECRUITS = -700.0  # the residual of a year class of 0
_YEAR_BLOCK = 96
_FEWEST_SPARE_YEARS = 3


class Cases(NamedTuple):
    """These are the data of one regression. Years are the last axis."""

    observed: Float[np.ndarray, " year"]
    """y, or log R."""
    weight: Float[np.ndarray, " year"]
    """0 for a year that is left out."""
    covariates: Float[np.ndarray, "3 year"]
    ssb: Float[np.ndarray, " year"]
    """0 throughout for a linear model."""
    predators: Float[np.ndarray, "3 year"]


class Curve(NamedTuple):
    """A curve is a fitted regression. It never extrapolates: the covariates and S are held to their fitted range.

    S, the spawning stock, is limited from above only. Curves for several ages stack along a second axis.
    """

    values: Float[AnyArray, "slot *batch"]
    """In the order of `SLOTS`."""
    centre: Float[AnyArray, "3 *batch"]
    lowest: Float[AnyArray, "3 *batch"]
    highest: Float[AnyArray, "3 *batch"]
    largest_ssb: Float[AnyArray, "*batch"]

    def _effect(self, covariates: Sequence[Any] | np.ndarray) -> Any:
        return sum(
            self.values[1 + at] * (x.clip(self.lowest[at], self.highest[at]) - self.centre[at])
            for at, x in enumerate(covariates)
        )

    def falling_on(self, at: int) -> "Curve":
        """Return the curve in which covariate `at` goes on acting above its fitted range, if its slope is negative.

        Such a covariate stands for density dependence.
        """
        highest = np.array(self.highest)
        highest[at] = np.where(self.values[1 + at] < 0, np.inf, highest[at])
        return self._replace(highest=highest)

    def linear(self, covariates: Sequence[Any] | np.ndarray) -> Any:
        """Return the expected y of a linear model at these covariates."""
        return self.values[0] + self._effect(covariates)

    def recruits(
        self,
        ssb: Any,
        covariates: Sequence[Any] | np.ndarray = (),
        predators: Sequence[Any] | np.ndarray = (0.0, 0.0, 0.0),
    ) -> Any:
        """Return the median recruitment R at this spawning stock, with these covariates and predators."""
        share = _share(self.values, ssb.clip(0.0, self.largest_ssb), predators)
        return self.values[0] * np.e ** self._effect(covariates) * share


def _share(values: Any, ssb: Any, predators: Any) -> Any:
    return beverton_holt(ssb, values[4] + larval_predation(predators, values[6:9], values[9]), values[5])


@dataclass(frozen=True)
class RegressionKernel(OneTerm):
    """This kernel scores both the linear and the recruitment model. Its covariates are already centred."""

    def evaluate(self, parameters: Values, arrays: Cases, guess: Any = None) -> Evaluation:
        values, curved, used = [parameters[slot] for slot in SLOTS], arrays.ssb > 0, arrays.weight > 0
        recruits = values[0] * _share(values, jnp.where(curved, arrays.ssb, 1.0), arrays.predators)
        mean = jnp.where(curved, jnp.log(jnp.where(curved, recruits, 1.0)), values[0])
        mean += sum(slope * x for slope, x in zip(values[1:4], arrays.covariates, strict=True))
        sigma = values[-1] / jnp.sqrt(jnp.where(used, arrays.weight, 1.0))
        term = Term(Normal(mean, sigma), arrays.observed, used)  # type: ignore[arg-type]  # JAX arrays here
        return Evaluation({"cases": term}, {"mean": mean})


def cases(
    observed: np.ndarray,
    used: np.ndarray,
    covariates: Sequence[np.ndarray] = (),
    ssb: np.ndarray | None = None,
    predators: Sequence[np.ndarray] = (),
) -> Cases:
    """Return the data of a linear model or, given `ssb`, of a recruitment model.

    A recruitment model leaves out the years with no recruits or no spawners.
    """
    blank = np.zeros(len(observed))
    used = used & np.isfinite(observed)
    if ssb is not None:
        used = used & (observed > 0) & (ssb > 0)
        observed = np.log(np.where(used, observed, 1.0))
    three = [np.array([*rows, *[blank] * (3 - len(rows))]) for rows in (covariates, predators)]
    return Cases(np.where(used, observed, 0.0), 1.0 * used, three[0], blank if ssb is None else ssb, three[1])


def log_ratio(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the residual of each year class, log(observed / expected). It is 0 if unknown or without spawners."""
    found = ratio(np.where(np.isnan(observed), expected, observed), expected, 1.0)
    return np.where(found > 0, np.log(np.where(found > 0, found, 1.0)), _NO_RECRUITS)


def _curve(values: np.ndarray, data: Cases) -> Curve:
    used = data.weight > 0
    x = data.covariates[:, used]
    return Curve(values, x.mean(axis=1), x.min(axis=1), x.max(axis=1), np.asarray(data.ssb[used].max()))


def _solve(task: Task, data: Cases) -> Solution:
    centred = data._replace(covariates=data.covariates - _curve(task.values, data).centre[:, None])
    padded = Cases(*(np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % _YEAR_BLOCK)]) for x in centred))
    return stacks.member(solve(StaticSpec(RegressionKernel(), SLOTS), stacks.shared(task), stacks.shared(padded)), 0)


def _r_squared(observed: np.ndarray, fitted: np.ndarray) -> float:
    return float(1 - ((observed - fitted) ** 2).sum() / ((observed - observed.mean()) ** 2).sum())


class Regression(NamedTuple):
    """A finished regression has its fitted curve, what is needed to refit it, and the rows that report it."""

    curve: Curve
    task: Task
    """Starts at the estimates, with pinned coefficients fixed."""
    rows: list[dict[str, Any]]
    notices: list[Notice]

    def refitted(self, data: Cases, weights: np.ndarray) -> Curve:
        """Return the curve refitted to other data, with these weights on the years.

        A linear model is solved in closed form.
        """
        data = data._replace(weight=data.weight * weights)
        if data.ssb.any():
            return _curve(_solve(self.task, data).values, data)
        curve, free, root = _curve(self.task.values.copy(), data), np.flatnonzero(self.task.free[:4]), data.weight**0.5
        design = np.vstack([np.ones_like(root), data.covariates - curve.centre[:, None]])[free]
        curve.values[free] = np.linalg.lstsq((design * root).T, data.observed * root)[0]
        return curve


def _to_pin(table: Sequence[Parameter], status: Sequence[str], values: np.ndarray) -> dict[int, str]:
    """Return the coefficients to pin: those at a bound or, failing those, the last that the data do not determine."""
    pins = {at: state for at, state in enumerate(status) if state.startswith("at_")}
    predator, exponent = SLOTS.index("c0"), SLOTS.index("c0_exponent")
    if predator in pins and values[predator] == 0 and not table[exponent].fixed:
        pins[exponent] = "not_determined"
    flat = [at for at, state in enumerate(status[:-1]) if at and state == "not_determined"]
    return pins or dict.fromkeys(flat[-1:], "not_determined")


def regress(name: str, rows: Mapping[str, Parameter], data: Cases) -> Regression:
    """Fit the parameters in `rows`, which are keyed by slot. One at a bound is pinned, and the rest refitted."""
    table = [rows.get(slot, Parameter(slot, start=_NEUTRAL.get(slot, 0.0), fixed=True, scale=1)) for slot in SLOTS]
    used = data.weight > 0
    pinned: dict[int, str] = {}
    remedy = "Switch covariates off with the projection option 'without', or fit more years."
    if used.sum() < sum(not row.fixed for row in table) + _FEWEST_SPARE_YEARS:
        raise InputError(f"The sub-model {name} has only {used.sum()} usable years. {remedy}")
    while True:
        task = Task.of(table, 1)
        solution = _solve(task, data)
        errors = uncertainty(task, solution)
        status = statuses(table, solution, errors)
        if not (pins := _to_pin(table, status, solution.values)):
            break
        pinned |= pins
        table = [
            replace(row, start=value, fixed=True) if at in pins else row
            for at, (row, value) in enumerate(zip(table, solution.values, strict=True))
        ]
    if not errors.flags.converged:
        raise InputError(f"The sub-model {name} did not converge. {remedy}")

    curve, observed = _curve(solution.values, data), data.observed[used]
    if data.ssb.any():
        fitted = curve.recruits(data.ssb, data.covariates, data.predators)[used]
        scores = {"r2": _r_squared(np.exp(observed), fitted), "r2_log": _r_squared(observed, np.log(fitted))}
    else:
        scores = {"r2": _r_squared(observed, curve.linear(data.covariates)[used]), "r2_log": np.nan}
    shown = [
        {
            "submodel": name,
            "parameter": row.name,
            "estimate": solution.values[at],
            "se": errors.se[at],
            "unit": row.unit,
        }
        | {"status": pinned.get(at, status[at]), **scores, "years": int(used.sum())}
        for at, row in enumerate(table)
        if SLOTS[at] in rows
    ]
    notices = [
        Notice("pinned", f"{name}: {table[at].name} is {state.replace('_', ' ')}, and pinned at {table[at].start:.3g}.")
        for at, state in pinned.items()
    ]
    return Regression(curve, task._replace(values=solution.values), shown, notices)


def slope(name: str, unit: str) -> Parameter:
    """Return the parameter for the slope on a covariate. `submodel` scales it to the data."""
    return Parameter(name, start=0.0, unit=unit, scale=1)


def submodel(name: str, rows: Mapping[str, Parameter], data: Cases, unit: str = "") -> Regression:
    """Fit these rows, with a level and a sigma that suit the data. `unit` is that of a linear model."""
    observed, rows = data.observed[data.weight > 0], dict(rows)
    spread, middle = (float(observed.std()), float(observed.mean())) if observed.size else (1.0, 0.0)
    if data.ssb.any():
        rows["level"] = estimated("max_recruits", "billions", 2 * np.exp(middle), 1e-6, 1e8)
    elif spread < 1e-9:  # what never varies needs no fit
        task = Task.of([Parameter(slot, start=middle * (slot == "level"), fixed=True, scale=1) for slot in SLOTS], 1)
        return Regression(_curve(task.values, data), task, [], [])
    else:
        rows["level"] = Parameter("mean", start=middle, unit=unit, scale=spread)
    spread = max(spread, 1e-3)
    for slot, x in zip(SLOTS[1:4], data.covariates[:, data.weight > 0], strict=True):
        if slot in rows and x.size and x.std() > 1e-9:
            rows[slot] = replace(rows[slot], start=rows[slot].start * spread / x.std(), scale=spread / x.std())
        elif slot in rows and x.size:  # a covariate that never varies has no slope to estimate
            rows[slot] = replace(rows[slot], start=0.0, fixed=True)
    return regress(name, rows | {"sigma": estimated("sigma", unit, spread, spread / 1000, 1000)}, data)


def fit_submodels(
    data: Mapping[str, Cases],
    kinds: Mapping[str, Mapping[str, Parameter]],
    without: Collection[str],
    weight_unit: str = "kg",
) -> dict[str, Regression]:
    """Fit each sub-model with the rows of its kind, less those `without`. One by age is named as cod_weight_3."""

    def fitted(name: str) -> Regression:
        kind = name.rstrip("0123456789").removesuffix("_")
        off = {item.removeprefix(f"{kind}.") for item in without}
        rows = {slot: x for slot, x in kinds[kind].items() if not off & {x.name, x.name.removesuffix("_exponent")}}
        return submodel(name, rows, data[name], weight_unit * kind.endswith("weight"))

    return {name: fitted(name) for name in data}


def by_age(curves: Mapping[str, Curve], kind: str) -> Curve:
    """Stack the curves that are named KIND_AGE into one curve by age, in the order in which they come."""
    ages = [curve for name, curve in curves.items() if name.startswith(f"{kind}_")]
    return Curve(*(np.stack(field, axis=-1)[..., None] for field in zip(*ages, strict=True)))


def estimates_table(regressions: Iterable[Regression]) -> pd.DataFrame:
    """Return a table with one row for each coefficient of these regressions."""
    return pd.DataFrame([row for regression in regressions for row in regression.rows])
