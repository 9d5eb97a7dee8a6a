"""Quota advice: the largest catch that leaves a spawning stock with a stated probability."""

import json
import math
from html import escape
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from pydantic import Field

from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.compiling import Program
from bifrost_fit.core.display import DOUBTED, tagged
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.options import Options
from bifrost_fit.simulation.manager import largest_catch
from bifrost_fit.simulation.protocol import Forecast, Season
from bifrost_fit.storage.frames import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY_PREFIX = "advice_"
_BATCH = 1000  # draws in one call: few enough to stay in the cache
_CURVE_POINTS = 201
_FIGURES = (
    *("year", "stock", "catch_kt", "catch_se_kt", "median_ssb_kt", "lower_ssb_kt", "upper_ssb_kt", "risk"),
    *("unfished_median_ssb_kt", "unfished_risk", "limit_kt", "probability", "replicates", "seed", "draws"),
)


class AdviceSettings(Options):
    """What `advise` takes besides the fit, the data and the draws."""

    year: int
    limit_kt: float = Field(gt=0)
    probability: float = Field(gt=0, lt=1)
    replicates: int = Field(ge=100, le=2_000_000)
    seed: int = Field(ge=0, lt=2**63)
    survey_cv: float | None = Field(ge=0, le=2)
    cod_cv: float | None = Field(ge=0, le=2)


class Advice(Stored):
    """The catch for the winter after one survey. Amounts are in thousand tonnes."""

    @property
    def catch_kt(self) -> float:
        """The advised catch. It is 0 where the limit is not safe even without a fishery."""
        return float(self.dataset.attrs["catch_kt"])

    @property
    def median_ssb_kt(self) -> float:
        """The median spawning stock after that catch."""
        return float(self.dataset.attrs["median_ssb_kt"])

    def summary(self) -> dict[str, Any]:
        """Every figure, and what it rests on, in JSON's types. Lower and upper are the 5% and 95% points."""
        about = self.dataset.attrs
        figures = {name: np.asarray(about[name]).item() for name in _FIGURES} | json.loads(about["facts"])
        figures |= {"simulated": bool(about["simulated"]), "trusted": self.trusted}
        return figures | {"warnings": [x._asdict() for x in self.warnings]}

    def risk_curve(self) -> pd.DataFrame:
        """The probability of a spawning stock below the limit, by catch, with its Monte Carlo error."""
        return self.dataset[["risk", "risk_se"]].to_dataframe().reset_index()

    def plot(self) -> "Figure":
        """The risk against the catch."""
        from bifrost_fit.plots import projections

        return projections.risk_curves([self.dataset])

    def __repr__(self) -> str:
        x = self.summary()
        marks = ", on simulated data" * x["simulated"] + DOUBTED * (not self.trusted)
        lines = [
            f"Advice from the survey of {x['year']}{marks}: "
            f"{x['catch_kt']:.0f} kt of {x['stock']} (Monte Carlo error {x['catch_se_kt']:.1f}).",
            f"The spawning stock is then {x['median_ssb_kt']:.0f} kt (90%: {x['lower_ssb_kt']:.0f}–"
            f"{x['upper_ssb_kt']:.0f}), and below {x['limit_kt']:g} kt with probability {x['risk']:.3f} "
            f"(allowed: {1 - x['probability']:.3g}).",
            f"With no catch it is {x['unfished_median_ssb_kt']:.0f} kt, and the risk {x['unfished_risk']:.3f}.",
        ]
        return "\n".join([*lines, *map(tagged, self.warnings)])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())


def _critical(forecast: Forecast, arrays: Any, draws: Any, limit: Array) -> Array:
    """For each draw: the catch that leaves the limit, and the spawning stock with no catch."""
    spawning_stock, most = forecast(arrays, draws)
    return jnp.stack([largest_catch(spawning_stock, limit, most), spawning_stock(jnp.zeros_like(most))])


def _left(forecast: Forecast, arrays: Any, draws: Any, catch: Array) -> Array:
    spawning_stock, most = forecast(arrays, draws)
    return spawning_stock(catch + jnp.zeros_like(most))


_critical_catches, _spawning_stocks = Program(_critical), Program(_left)


def _for_all_draws(program: Program, season: Season, count: int, amount_kt: float) -> np.ndarray:
    arrays, amount = jax.device_put((season.arrays, np.asarray(amount_kt / 1000)))

    def batch(first: int) -> tuple[int, np.ndarray]:
        rows = np.arange(first, first + _BATCH) % count
        draws = jax.tree.map(lambda leaf: leaf[..., rows], season.draws)
        return first, np.asarray(program(season.forecast, arrays, draws, amount))

    parts = dict(as_finished(batch, range(0, count, _BATCH)))
    found = 1000 * np.concatenate([parts[first] for first in sorted(parts)], axis=-1)[..., :count]
    if not np.isfinite(found).all():
        raise InputError("The forecast is not finite for some draws. Check the survey, the cod table and the draws.")
    return found


def advice_dataset(season: Season, settings: AdviceSettings) -> xr.Dataset:
    """Each draw has a critical catch, beyond which it misses the limit. The risk curve is their distribution."""
    count, allowed = settings.replicates, 1 - settings.probability
    critical, unfished = np.sort(_for_all_draws(_critical_catches, season, count, settings.limit_kt))
    rank, reach = allowed * count, math.sqrt(count * allowed * (1 - allowed))
    below, catch, above = critical[np.clip(np.array([rank - reach, rank + 1e-6, rank + reach], int), 0, count - 1)]
    left = _for_all_draws(_spawning_stocks, season, count, catch) if catch else unfished

    def risk_at(catches: Any) -> Any:
        return np.maximum(np.searchsorted(critical, catches), (unfished < settings.limit_kt).sum()) / count

    catches = np.linspace(0, max(np.quantile(critical, 0.95), catch, settings.limit_kt), _CURVE_POINTS)
    risk = risk_at(catches)
    figures = {
        "catch_kt": catch,
        "catch_se_kt": (above - below) / 2,
        **dict(
            zip(("lower_ssb_kt", "median_ssb_kt", "upper_ssb_kt"), np.quantile(left, [0.05, 0.5, 0.95]), strict=True)
        ),
        "risk": risk_at(catch),
        "unfished_median_ssb_kt": np.median(unfished),
        "unfished_risk": risk[0],
    }
    curve = {"risk": ("catch_kt", risk), "risk_se": ("catch_kt", np.sqrt(risk * (1 - risk) / count))}
    return xr.Dataset(curve, {"catch_kt": catches}, figures)
