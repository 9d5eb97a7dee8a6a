"""From the consumption of each cod to the mean, standard deviation and count of each cell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.models.stomachs.fish import Fish


class Design(NamedTuple):
    """The design says how the cod are grouped. A stratum is the part of a cell that lies in one area."""

    cells: pd.DataFrame
    strata: pd.DataFrame
    stratum: np.ndarray  # of each cod
    cell: np.ndarray  # of each stratum
    survey: np.ndarray
    """Of each station: its year, period and area, as a number. Stations are resampled within these."""

    @classmethod
    def of(cls, fish: Fish, key: list[str]) -> "Design":
        """Return the design with one cell for each combination of the columns in `key`.

        The second of those columns is the period.
        """
        strata, stratum = _groups(fish.labels, list(dict.fromkeys([*key, "area"])))
        cells, cell = _groups(strata, key)
        survey = np.zeros(fish.station.max() + 1, dtype=int)
        survey[fish.station] = _groups(strata, [*key[:2], "area"])[1][stratum]
        return cls(cells, strata, stratum, cell, survey)

    def resampled(self, random: np.random.Generator) -> np.ndarray:
        """Draw how many times each station counts in a replicate.

        Of n stations, n − 1 are drawn and scaled up (Rao and Wu, 1988), which keeps the variance right for few
        stations. A lone station always counts once.
        """
        order, sizes = np.argsort(self.survey, kind="stable"), np.bincount(self.survey)
        draws = np.maximum(sizes - 1, 1)
        picks = np.repeat(np.cumsum(sizes) - sizes, draws) + random.integers(np.repeat(sizes, draws))
        return np.bincount(order[picks], minlength=len(order)) * (sizes / draws)[self.survey]


def _groups(frame: pd.DataFrame, key: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    groups = frame.groupby(key, dropna=False)
    return groups.size().reset_index()[key], groups.ngroup().to_numpy()


class Statistics(NamedTuple):
    """These statistics are by cell. An empty cell has a count of 0, and one with a single cod has no `sd`."""

    mean: np.ndarray  # prey, cell
    sd: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def statistics(design: Design, values: np.ndarray, times: np.ndarray, shares: np.ndarray | None) -> Statistics:
    """Summarise `values` (prey, cod), each cod counted `times`, with the strata weighted by `shares` or by their size.

    sd / √count is the standard error of the weighted mean. With no weights, sd is that of the sample.
    """
    size = len(design.cells)
    sampled = np.bincount(design.stratum, times, len(design.strata))
    weight = sampled if shares is None else shares * (sampled > 0)
    count = np.bincount(design.cell, sampled * (weight > 0), size)
    divisor = np.bincount(design.cell, weight, size)[design.cell] * sampled
    each = (weight / np.where(divisor > 0, divisor, 1.0))[design.stratum]
    cell = design.cell[design.stratum]
    mean = np.array([np.bincount(cell, times * each * row, size) for row in values])
    squares = [
        np.bincount(cell, times * (each * (row - centre[cell])) ** 2, size)
        for row, centre in zip(values, mean, strict=True)
    ]
    several = np.bincount(cell, times * each > 0, size) > 1
    return Statistics(mean, np.sqrt(np.array(squares) * count**2 / np.where(several, count - 1, np.nan)), count)
