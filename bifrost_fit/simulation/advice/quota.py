"""From the draws of a season to the advice and its tables. Amounts are in thousand tonnes."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.compiling import Program
from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.simulation.advice.protocol import AdviceSettings, Forecast, Prospect, Season
from bifrost_fit.simulation.manager import largest_catch
from bifrost_fit.storage.frames import frame_to_dataset

DATES = ("1 October", "1 November", "1 December", "1 January", "1 February", "1 March", "1 April")
_BATCH = 1000  # draws in one call: few enough to stay in the cache
_FEWER = 10_000  # draws for the tables that only explain the advice
_CURVE_POINTS = 201
_POINTS = {"lower_kt": 0.05, "lower_quartile_kt": 0.25, "median_kt": 0.5, "upper_quartile_kt": 0.75, "upper_kt": 0.95}


@Program
def _critical(forecast: Forecast, arrays: Any, draws: Any, limit: Array) -> Array:
    """For each draw: the catch that leaves the limit, and the spawning stock with no catch."""
    winters = forecast(arrays, draws)
    aimed = winters.aimed or (lambda catch, _: winters.run(catch)[0])
    catch = largest_catch(lambda catch: aimed(catch, limit), limit, 2 * winters.january)
    return jnp.stack([catch, winters.run(jnp.zeros_like(catch))[0].clip(0.0)])


@Program
def _course(forecast: Forecast, arrays: Any, draws: Any, catch: Array) -> Array:
    """The total, the maturing fish in October and in January, what is eaten in each month, and the spawners."""
    winters = forecast(arrays, draws)
    spawners, eaten = winters.run(catch + jnp.zeros_like(winters.january))
    return jnp.vstack([*winters[:3], eaten, spawners])


def _for_draws(program: Program, season: Season, count: int, amount_kt: float) -> np.ndarray:
    arrays, amount = at_home((season.arrays, np.asarray(amount_kt / 1000)))

    def batch(first: int) -> tuple[int, np.ndarray]:
        rows = np.arange(first, first + _BATCH) % count

        def part(leaf: np.ndarray) -> np.ndarray:
            whole = first + _BATCH <= min(count, leaf.shape[-1])
            return (
                leaf[..., first : first + _BATCH]
                if whole
                else leaf.take(rows, -1, mode="wrap" if leaf.shape[-1] > 1 else "clip")
            )

        draws = jax.tree.map(part, season.draws)
        return first, np.asarray(program(season.forecast, arrays, draws, amount))

    parts = dict(as_finished(batch, range(0, count, _BATCH)))
    found = 1000 * np.concatenate([parts[first] for first in sorted(parts)], axis=-1)[..., :count]
    if not np.isfinite(found).all():
        raise InputError("The forecast is not finite for some draws. Check the survey, the cod table and the draws.")
    return found


class Quota:
    """Each draw has a critical catch, beyond which it misses the limit. The risk curve is their distribution."""

    def __init__(self, season: Season, settings: AdviceSettings, count: int) -> None:
        self.season, self._limit, self._count = season, settings.limit_kt, count
        self.critical, self.unfished = np.sort(_for_draws(_critical, season, count, self._limit))
        rank, reach = (
            (1 - settings.probability) * count,
            math.sqrt(count * settings.probability * (1 - settings.probability)),
        )
        below, self.catch, above = self.critical[
            np.clip(np.array([rank - reach, rank + 1e-6, rank + reach], int), 0, count - 1)
        ]
        self.error = (above - below) / 2

    def risk(self, catch: Any) -> Any:
        """Of a spawning stock below the limit."""
        return np.maximum(np.searchsorted(self.critical, catch), (self.unfished < self._limit).sum()) / self._count

    def course(self, catch: float, count: int | None = None) -> np.ndarray:
        """As `_course`, by draw."""
        return _for_draws(_course, self.season, min(count or self._count, self._count), catch)


def _spread(draws: dict[str, np.ndarray], name: str) -> pd.DataFrame:
    rows = [(key, x.mean(), *np.quantile(x, list(_POINTS.values()))) for key, x in draws.items()]
    return pd.DataFrame(rows, columns=[name, "mean_kt", *_POINTS])


def _stages(course: np.ndarray, catch: float, split: np.ndarray) -> dict[str, pd.DataFrame]:
    """The way from the survey to the spawners, whose means add up; and the maturing stock by month."""
    (total, october, january), eaten, spawners = course[:3], course[3:6], course[6]
    other = january - eaten.sum(axis=0) - catch - spawners
    way = {"total": total, "maturing": october, "dead by January": october - january, "eaten by cod": eaten.sum(axis=0)}
    way |= {"other deaths": other} if np.abs(other).mean() > 0.5 else {}
    way |= {"caught": catch + np.minimum(spawners, 0), "left": spawners.clip(0)}
    autumn = october ** (1 - (months := np.arange(4)[:, None] / 3)) * january**months
    winter = january - np.cumsum(eaten + catch * split[:, None] + other / 3, axis=0)
    return {
        "way": _spread(way, "stage"),
        "fan": _spread(dict(zip(DATES, [*autumn, *winter.clip(0)], strict=True)), "date"),
    }


def _options(quota: Quota, others: dict[str, Quota], left: np.ndarray) -> pd.DataFrame:
    """No catch, the advice under each kind of errors, and round catches about them."""
    top = max(1.5 * quota.catch, 100)
    step = next(x * 10.0**power for power in range(9) for x in (1, 2, 2.5, 5) if 4 * x * 10.0**power >= top)
    named = {**dict.fromkeys(step * np.arange(1, 5), ""), 0.0: "no catch"}
    named |= {x.catch: f"advice under the {kind} errors" for kind, x in others.items() if x is not quota and x.catch}
    rows = []
    for catch, words in sorted((named | {quota.catch: "the advice"}).items()):
        spawners = (
            left if catch == quota.catch else quota.course(catch, _FEWER)[-1].clip(0) if catch else quota.unfished
        )
        risks = {f"risk_{kind}": x.risk(catch) for kind, x in others.items()}
        rows.append({"option": words, "catch_kt": catch, "median_ssb_kt": np.median(spawners), **risks})
    return pd.DataFrame(rows)


def _costs(season: Season, settings: AdviceSettings) -> pd.DataFrame:
    """The advice without each source of error. All rest on the same draws, so their differences are precise."""
    count, cases = min(_FEWER, settings.replicates), {name: {name: x} for name, x in season.sure.items()}
    found = {
        name: Quota(season._replace(draws=season.draws | sure), settings, count)
        for name, sure in {"": {}, **cases, "all": season.sure}.items()
    }
    whole = found.pop("")
    rows = [(name, x.catch - whole.catch, x.risk(0.0)) for name, x in found.items()]
    return pd.DataFrame(rows, columns=["source", "cost_kt", "unfished_risk_without"])


def advice_dataset(prospect: Prospect, settings: AdviceSettings) -> xr.Dataset:
    """The figures, the risk curve and the tables. Each table lies along a dimension of its own name."""
    quotas = {kind: Quota(season, settings, settings.replicates) for kind, season in prospect.seasons.items()}
    quota, rows = quotas[settings.errors], []
    course = quota.course(quota.catch)
    for kind, x in quotas.items():
        left = course[-1] if x is quota else x.course(x.catch)[-1] if x.catch else x.unfished
        points = np.quantile(left.clip(0), [0.5, 0.05, 0.95])
        row = {"errors": kind, "catch_kt": x.catch, "catch_se_kt": x.error, "risk": x.risk(x.catch)}
        row |= dict(zip(("median_ssb_kt", "lower_ssb_kt", "upper_ssb_kt"), points, strict=True))
        rows.append(row | {"unfished_median_ssb_kt": np.median(x.unfished), "unfished_risk": x.risk(0.0)})
    tables = _stages(course, quota.catch, np.asarray(quota.season.arrays.split))
    tables |= {"errors": pd.DataFrame(rows), "options": _options(quota, quotas, course[-1].clip(0))}
    tables |= {"costs": _costs(quota.season, settings), "surveys": prospect.surveys}

    catches = np.linspace(0, max(np.quantile(quota.critical, 0.95), quota.catch, settings.limit_kt), _CURVE_POINTS)
    risk = quota.risk(catches)
    curve = {"risk": ("catch_kt", risk), "risk_se": ("catch_kt", np.sqrt(risk * (1 - risk) / settings.replicates))}
    dataset = xr.Dataset(curve, {"catch_kt": catches}, rows[list(quotas).index(settings.errors)])
    for name, table in tables.items():
        dataset = dataset.assign(frame_to_dataset(table.add_prefix(f"{name}_"), name))
    return dataset
