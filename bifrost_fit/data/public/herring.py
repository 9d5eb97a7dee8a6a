"""Herring numbers at age, reconstructed from the catches and the summary of an assessment.

Pope's cohort analysis runs each year class backwards from its survivors,

    N[y, a] = N[y+1, a+1] exp(M[a]) + C[y, a] exp(M[a] / 2),

so no number can be negative. The survivors, one per year class, are chosen by least squares to match the published
recruits, spawning stock and mean F, on log scales.
"""

import numpy as np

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
