"""Rough states from the catches alone, and the parameter table with starts that suit them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bifrost_fit.modelling.parameters import Parameter, estimated, sigma
from bifrost_fit.models.assessment.kernel import ALL, AssessmentKernel
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.changes_of_f import to_selection_and_level
from bifrost_fit.stocks.age_structured.inputs import Rows

_LEAST_F = 0.25
_KEPT = 0.7
"""The correlations of a separable F start at this."""


def rough_states(kernel: AssessmentKernel, catch: np.ndarray, rows: Rows) -> np.ndarray:
    """Return rough states by cohort analysis, working back from a guessed F in the last year and at the oldest age.

    `catch` is NaN where there is no catch.
    """
    fished = np.array(kernel.stock.f_states) >= 0
    filled = np.exp(pd.DataFrame(np.log(catch)).interpolate(limit_direction="both").to_numpy())
    filled = np.where(np.isnan(filled), 1e-3 * np.nanmin(catch) * fished, filled)
    share = _LEAST_F / (_LEAST_F + rows.m) * -np.expm1(-_LEAST_F - rows.m)
    number = np.maximum(filled, np.nanmin(catch)) / share
    for age in range(len(fished) - 3, -1, -1):
        m = rows.m[:, age]
        older = np.append(number[1:, age + 1], np.exp(np.log(number[-5:, age + 1]).mean()))
        number[:, age] = older * np.exp(m) + filled[:, age] * np.exp(m / 2)
    f = np.clip(-np.log1p(-np.minimum(filled * np.exp(rows.m / 2) / number, 0.9)), 1e-6, 2)
    log_f = [
        np.log(f[:, np.array(kernel.stock.f_states) == state]).mean(axis=1)
        for state in range(len(kernel.stock.f_sigmas))
    ]
    pre_recruits = [
        np.log(number[np.minimum(np.arange(len(f)) + k, len(f) - 1), 0])
        for k in range(kernel.stock.pre_recruits, 0, -1)
    ]
    return np.column_stack([np.log(number), *log_f, *pre_recruits])


def _positive(name: str, start: float, description: str, unit: str = "") -> Parameter:
    """Return a positive parameter whose bounds follow its start, because its size depends on the units of the data."""
    return estimated(name, unit, start, start * 1e-15, start * 1e15, description)


def _recruitment(kernel: AssessmentKernel, recruits: float, ssb: float) -> list[Parameter]:
    names = kernel.stock.recruitment_parameters
    if kernel.stock.recruitment == "ricker":
        density = estimated(names[1], "", 0.5 / ssb, 1e-6 / ssb, 100 / ssb, "b in a S exp(−b S)")
        return [_positive(names[0], 1.65 * recruits / ssb, "a in a S exp(−b S)"), density]
    if kernel.stock.recruitment == "beverton_holt":
        half = estimated(names[1], "", ssb / 2, 1e-6 * ssb, 1e4 * ssb, "Spawning stock that gives half of them")
        return [_positive(names[0], 1.5 * recruits, "Median recruits from a very large stock"), half]
    if kernel.stock.recruitment == "hockey_stick":
        at_break = estimated(names[1], "", ssb, 1e-3 * ssb, 1e3 * ssb, "Spawning stock below which recruits fall")
        return [_positive(names[0], 1.2 * recruits, "Median recruits above the break"), at_break]
    return [_positive(name, recruits, "Median recruits from this year on") for name in names]


def _of_fleets(kernel: AssessmentKernel, arrays: Years, seen: np.ndarray) -> Iterator[Parameter]:
    """Yield the fleets' parameters. `seen` is the logarithm of what each cell measures, by year, fleet and age."""
    mask, log_ratio = arrays.mask[ALL], np.log(arrays.observed[ALL]) - seen
    by_size = np.array([fleet.variance_powers for fleet in kernel.fleets.members]) != ""
    rows, members = arrays.rows, kernel.fleets.members
    weighted = np.zeros_like(mask) if rows.observation_weight is None else np.asarray(rows.observation_weight) > 0
    extra = np.zeros(mask.shape, int) if rows.extra_sigma is None else np.asarray(rows.extra_sigma)
    bearing = {
        "catchabilities": mask,
        "powers": mask,
        "sigmas": mask & ~(weighted & np.array([fleet.weights_are_variances for fleet in members])[:, None]),
        "variance_powers": mask & ~weighted & (extra == 0),
        "correlations": _spanned(rows.gap),
    }
    for field, bears in bearing.items():
        names = np.array([getattr(fleet, field) for fleet in kernel.fleets.members])
        for name in filter(None, dict.fromkeys(names.ravel().tolist())):
            cells = bears & (names == name)
            if field == "catchabilities":
                start = np.exp(log_ratio[cells].mean()) if cells.any() else 1.0
                row = _positive(name, start, "Index for each unit of the stock")
            elif field == "powers":
                row = estimated(name, "", 1.0, 0.05, 10.0, "Power of the stock in the index")
            elif field == "sigmas" and by_size[names == name].any():
                row = _positive(name, 0.25, "α in the variance log(1 + α μ^(β − 2))")
            elif field == "sigmas":
                row = sigma(name, 0.4, "the log observations")
            elif field == "variance_powers":
                row = estimated(name, "", 2.0, 1.0, 4.0, "β in the variance log(1 + α μ^(β − 2))", scale=0.5)
            else:
                row = estimated(name, "", 0.5, 0.0, 0.999, "Correlation of errors with the next age", scale=0.5)
            yield replace(row, fixed=not cells.any())
    for place, fleet in enumerate(members):
        for (age, younger), name in np.ndenumerate(np.array(fleet.partial_correlations, object)):
            if name:
                together = (mask[:, place, age] & mask[:, place, younger]).any()
                about = "Correlation of the errors at two ages, given those at all younger than both"
                yield estimated(name, "", 0.0, -0.999, 0.999, about, scale=0.5, fixed=not together)
    for place, name in enumerate(kernel.fleets.extra_sigmas, 1):
        used = (mask & ~weighted & (extra == place)).any()
        yield estimated(name, "", 1.0, 1e-3, 1e3, "Factor on the deviation of these observations", fixed=not used)


def _spanned(gap: np.ndarray) -> np.ndarray:
    """Return a mask of the cells whose correlation with the age before lies between two observed ages."""
    ahead = (np.pad(gap, [(0, 0), (0, 0), (0, k)])[..., k:] > k for k in range(max(gap.max(), 1)))
    return np.any(list(ahead), axis=0)


def _of_f(kernel: AssessmentKernel, log_f: np.ndarray) -> list[Parameter]:
    """Return the parameters of the changes in F. `log_f` are its rough states."""
    stock = kernel.stock
    if stock.f_correlation == "separable":
        *of_selection, of_level = (1 - _KEPT) * to_selection_and_level(log_f.shape[1]) @ log_f.mean(axis=0)
        alphas = zip((*stock.f_alphas, "f_level_alpha"), (*of_selection, -of_level), strict=True)
        table = [estimated(name, "", x, -50, 50, "Intercept α of a separable F", scale=0.2) for name, x in alphas]
        for part, words in (("level", "the mean log F"), ("selection", "the log selection")):
            table.append(sigma(f"sigma_f_{part}", 0.25, f"the yearly noise in {words}"))
            about = f"Share of {words} that is kept from year to year"
            table.append(estimated(f"f_{part}_correlation", "", _KEPT, -1.0, 1.0, about, scale=0.3))
        return table
    table = [sigma(name, 0.25, "the yearly change of log F") for name in dict.fromkeys(stock.f_sigmas)]
    if stock.f_correlation != "none":
        least = -0.999 / (len(stock.f_sigmas) - 1 if stock.f_correlation == "equal" else 1)
        table.append(estimated("f_correlation", "", 0.6, least, 0.9999, "Of those changes between ages", scale=0.3))
    return table


def parameter_table(kernel: AssessmentKernel, arrays: Years) -> list[Parameter]:
    """Return the parameter table. A parameter that no observation of these years bears on is fixed."""
    rows, count = arrays.rows, len(kernel.ages)
    log_n = arrays.start[:, :count]
    biomass = np.exp(log_n) * rows.weight
    ssb = np.maximum((biomass * rows.maturity).sum(axis=1), 1e-6 * biomass.sum(axis=1))
    seen = log_n[:, None] - (rows.m + _LEAST_F)[:, None] * rows.time[..., None]
    for place, fleet in enumerate(kernel.fleets.members):
        if fleet.biomass:
            seen[:, place] = np.log(ssb if fleet.biomass != "total" else biomass.sum(axis=1))[:, None]

    table = _of_f(kernel, arrays.start[:, count : count + len(kernel.stock.f_sigmas)])
    for place, name in enumerate(dict.fromkeys(kernel.stock.number_sigmas)):
        table.append(sigma(name, 0.15 if place else 0.6, "log survivors" if place else "log recruits"))
    recruitment = _recruitment(kernel, np.exp(log_n[:, 0].mean()), np.exp(np.log(ssb).mean()))
    constant = kernel.stock.recruitment == "constant"
    table += [replace(x, fixed=constant and k not in rows.period[1:]) for k, x in enumerate(recruitment)]
    for place, name in enumerate(kernel.fleets.catch_scales, 1):
        used = (arrays.mask[ALL][:, 0] & (rows.scale == place)).any()
        table.append(estimated(name, "", 1.0, 1e-3, 1e3, "True catch over reported catch", fixed=not used))
    return [*table, *_of_fleets(kernel, arrays, seen)]
