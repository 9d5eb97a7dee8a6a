"""A small simulated stock, as a folder of Lowestoft files."""

from functools import cache

import numpy as np

YEARS, AGES = np.arange(2000, 2021), np.arange(2, 7)
M = np.array([0.4, 0.3, 0.2, 0.2, 0.2])
WEIGHT = np.array([0.2, 0.5, 1.0, 1.6, 2.4]) * (1 + 0.1 * np.sin(YEARS))[:, None]
CATCH_WEIGHT = 1.1 * WEIGHT
MATURITY = np.array([0.0, 0.2, 0.7, 1.0, 1.0])
F_BEFORE, M_BEFORE = 0.1, 0.25
TRAWL_TIME, EGG_TIME = 0.7, 0.3


@cache
def observed():
    """The catch, which lacks the last year; a trawl survey of ages 2 to 5+, with gaps; and an index of spawners."""
    random = np.random.default_rng(3)

    def noise(sd, *shape):
        return np.exp(sd * random.normal(size=shape))

    f = np.cumprod(noise(0.15, len(YEARS), 1) * noise(0.08, len(YEARS), 4), axis=0)[:, [0, 1, 2, 3, 3]]
    f *= [0.1, 0.25, 0.4, 0.45, 0.45]
    number = [1e4 * np.exp(-0.6 * np.arange(5))]
    for z in (f + M)[:-1]:
        left = number[-1] * np.exp(-z)
        number.append(np.array([1e4, *left[:3], left[3:].sum()]) * noise(np.array([0.5, *[0.15] * 4]), 5))
    number = np.array(number)
    catch = number * f / (f + M) * -np.expm1(-f - M) * noise(0.12, len(YEARS), 5)
    alive = number * np.exp(-(f + M) * TRAWL_TIME)
    trawl = 0.01 * np.column_stack([alive[:, :3], alive[:, 3:].sum(axis=1)]) * noise(0.2, len(YEARS), 4)
    trawl *= noise(0.15, len(YEARS), 1)
    trawl[4, 1] = trawl[9] = catch[-1] = np.nan
    return catch, trawl, 0.002 * (number * WEIGHT * MATURITY).sum(axis=1) * noise(0.2, len(YEARS))


def _rows(values):
    return "".join(" ".join(f"{x:.17g}" for x in row) + "\n" for row in np.nan_to_num(values, nan=-1))


def write(folder):
    catch, trawl, eggs = observed()
    folder.mkdir(exist_ok=True)
    files = {"cn": catch[:-1], "cw": CATCH_WEIGHT[:-1], "sw": WEIGHT, "mo": MATURITY, "nm": M}
    for name, values in (files | {"pf": F_BEFORE, "pm": M_BEFORE}).items():
        values = values if np.ndim(values) == 2 else np.broadcast_to(values, WEIGHT.shape)
        (folder / f"{name}.dat").write_text(f"Simulated\n1 2\n2000 {1999 + len(values)}\n2 6\n1\n{_rows(values)}")
    ones = np.ones(len(YEARS))
    (folder / "survey.dat").write_text(
        f"Simulated\n102\nTrawl\n2000 2020\n1 1 0.6 0.8\n2 5\n{_rows(np.column_stack([2 * ones, 2 * trawl]))}"
        f"Eggs\n2000 2020\n1 1 0.3 0.3\n-1 -1\n{_rows(np.column_stack([ones, eggs]))}"
    )
    return folder
