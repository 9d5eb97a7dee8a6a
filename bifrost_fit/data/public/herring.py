"""Herring numbers at age, reconstructed from the catches and the summary of an assessment.

Pope's cohort analysis runs each year class backwards from its survivors,

    N[y, a] = N[y+1, a+1] exp(M[a]) + C[y, a] exp(M[a] / 2),

so no number can be negative. The survivors, one per year class, are chosen by least squares to match the published
recruits, spawning stock and mean F, on log scales.
"""

import numpy as np
import pandas as pd

NATURAL_MORTALITY = np.array([0.9] * 3 + [0.15] * 13)
REFERENCE_AGES = slice(5, 15)

_RECRUIT_WEIGHT = 5.0  # against 1 for the spawning stock and the mean F
_TERMINAL_WEIGHT = 0.1  # a light pull of each year class's last F towards the mean F, for those too weak to show in it
_SMALL_F = 0.01
_STEP = 1e-6


def _cohorts(log_survivors: np.ndarray, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers and F by year and age, for each row of survivors. The plus group has the F of the age below it."""
    years, plus = catch.shape[0], catch.shape[1] - 1
    m = NATURAL_MORTALITY[:plus]
    numbers = np.zeros((len(log_survivors), years + 1, plus + 1))
    numbers[:, years, 1:] = np.exp(log_survivors[:, :plus])
    numbers[:, 1:years, plus] = np.exp(log_survivors[:, plus:])
    for year in reversed(range(years)):
        numbers[:, year, :plus] = numbers[:, year + 1, 1:] * np.exp(m) + catch[year, :plus] * np.exp(m / 2)
    f = np.maximum(np.log(numbers[:, :-1, :plus] / numbers[:, 1:, 1:]) - m, 0)
    f = np.concatenate([f, f[..., -1:]], axis=-1)
    numbers[:, 0, plus] = numbers[:, 0, plus - 1] * catch[0, plus] / catch[0, plus - 1]
    for year in range(1, years):
        numbers[:, year, plus] += numbers[:, year - 1, plus] * np.exp(-f[:, year - 1, plus] - NATURAL_MORTALITY[plus])
    return numbers[:, :-1], f


def reconstruct(
    catch: np.ndarray, mature_weight: np.ndarray, recruits: np.ndarray, ssb: np.ndarray, mean_f: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Numbers on 1 January (billions) and F, by year and age.

    ``catch`` (billions) and ``mature_weight`` (maturity times kg) are by year and age. ``recruits`` (billions at age
    0), ``ssb`` (million tonnes) and ``mean_f`` (weighted by numbers; unknown in the last year) are by year.
    """
    from scipy.optimize import least_squares
    from threadpoolctl import threadpool_limits

    usual_f = np.append(mean_f[:-1], mean_f[-2]) + _SMALL_F

    def residuals(log_survivors: np.ndarray) -> np.ndarray:
        numbers, f = _cohorts(log_survivors, catch)
        fished = numbers[..., REFERENCE_AGES]
        mean = (fished * f[..., REFERENCE_AGES]).sum(axis=-1) / fished.sum(axis=-1)
        parts = [
            _RECRUIT_WEIGHT * np.log(numbers[..., 0] / recruits),
            np.log((numbers * mature_weight).sum(axis=-1) / ssb),
            np.log(mean[:, :-1] / mean_f[:-1]),
            _TERMINAL_WEIGHT * np.log((f[:, :-1, -1] + _SMALL_F) / usual_f[:-1]),
            _TERMINAL_WEIGHT * np.log((f[:, -1, REFERENCE_AGES] + _SMALL_F) / usual_f[-1]),
        ]
        return np.concatenate(parts, axis=1)

    def jacobian(point: np.ndarray) -> np.ndarray:
        steps = _STEP * np.eye(len(point))
        return (residuals(point + steps) - residuals(point - steps)).T / (2 * _STEP)

    start = np.full(sum(catch.shape) - 2, -3.0)
    with threadpool_limits(1):  # on a busy machine, threads make these small factorisations ten times slower
        best = least_squares(lambda point: residuals(point[None])[0], start, jacobian, bounds=(-14, 7), ftol=1e-12)
    # Rounded, so that the last digits of the optimiser do not reach the hash of the data.
    numbers, f = _cohorts(best.x.round(3)[None], catch)
    return numbers[0].round(10), f[0].round(8)


def calculated_back(
    assessed: pd.DataFrame, catch: pd.DataFrame, weight: pd.DataFrame, maturity: pd.DataFrame, caught: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """A stock table by year and age, taken back to age 0 and to the first year of the published catches.

    The two ages that make the plus group are taken to have had the same F, by their catches of three years. A year
    class that the assessment has not seen is the geometric mean of the others, and a weight of 0 the mean at age.
    """
    found = {name: x.unstack() for name, x in assessed.set_index(["year", "age"]).items()}
    plus, years = found["f"].columns[-1], pd.RangeIndex(catch.index[0], found["f"].index[-1] + 1)
    older = catch.loc[:, plus:] + 1e-9

    def pooled(values: pd.DataFrame) -> pd.DataFrame:
        table = values.loc[:, :plus].copy()
        table[plus] = (values.loc[:, plus:] * older).sum(axis=1) / older.sum(axis=1)
        return table.reindex(years).ffill()

    m = NATURAL_MORTALITY[: plus + 1]
    taken = np.column_stack([catch.loc[:, : plus - 1], older.sum(axis=1)])
    taken = pd.DataFrame(taken, catch.index).reindex(years, fill_value=0.0).to_numpy() * np.exp(m / 2)
    number, f = (
        found[x].reindex(index=years, columns=range(plus + 1)).to_numpy(copy=True) for x in ("number_billions", "f")
    )
    first = years.get_loc(found["f"].index[0])
    for year in reversed(range(len(years) - 1)):
        split = taken[max(year - 1, 0) : year + 2, -2:].sum(axis=0) + 1e-9
        left = np.append(number[year + 1, 1:-1], number[year + 1, -1] * split / split.sum()) * np.exp(m)
        blank = np.isnan(number[year])
        number[year, blank], f[year, blank] = (left + taken[year])[blank], np.log1p(taken[year] / left)[blank]
    number[-2:, 0] = np.exp(np.nanmean(np.log(number[first:, 0])))
    number[-1, 1] = number[-2, 0] * np.exp(-m[0])
    tables = {"number_billions": number, "f": np.nan_to_num(f), "m": np.broadcast_to(m, f.shape)}
    weight, caught = (x.where(x > 0).fillna(x.where(x > 0).mean()) for x in (weight, caught))
    biology = {"weight_kg": weight, "maturity": maturity, "catch_weight_kg": caught}
    return {name: pd.DataFrame(x, years).round(10) for name, x in tables.items()} | {
        name: found[name].combine_first(pooled(x)).sort_index().sort_index(axis=1).round(6)
        for name, x in biology.items()
    }
