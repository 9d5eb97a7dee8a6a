"""The statistics by which ICES judges a rule: three risks, the yield and its changes, in three spans of years."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.statistics import ratio

SHORT_YEARS, MEDIUM_YEARS = 5, 10
_OF_A_REPLICATE = ("yield", "ssb", "quota", "quota_step", "risk_2", "fished", "fished_and_below", "fished_and_short")
COLUMNS = {
    "yield": "Mean yearly catch",
    "ssb": "Mean spawning stock",
    "quota_change": "Mean change in the quota from the year before, over the mean quota",
    "closed": "Share of years with no catch",
    "risk_1": "Mean over the years of the probability that the spawning stock is below its limit",
    "risk_2": "Probability that it is below its limit at least once",
    "risk_3": "The highest probability in any one year",
    "risk_when_fished": "Share of the years with a fishery in which it is below its limit",
    "target_missed": "Share of the years with a fishery in which it is below the rule's target",
    "unfished_risk_1": "Risk 1 if no stock is fished",
    "unfished_risk_3": "Risk 3 if no stock is fished",
}


class Yardsticks(NamedTuple):
    """What the spawning stocks are set against."""

    limits: Float[np.ndarray, " stock"]
    targets: Float[np.ndarray, "stock rule"]
    """NaN where a rule has none."""
    on_survey_scale: Bool[np.ndarray, "stock rule"]
    """Whether the target is on the scale of the survey, as that of the official method is."""


def terms(years: int, discard: int) -> dict[str, range]:
    """Return the years of the short, the medium and the long term, from 0. The last omits any that are discarded."""
    spans = {
        "short": range(min(SHORT_YEARS, years)),
        "medium": range(SHORT_YEARS, min(MEDIUM_YEARS, years)),
        "long": range(max(MEDIUM_YEARS, discard), years),
    }
    return {name: span for name, span in spans.items() if span}


def of_replicate(
    names: Sequence[str], path: Any, stocks: Sequence[str], yardsticks: Yardsticks, discard: int, xp: Any = np
) -> tuple[Float[Any, "stock term statistic rule"], Bool[Any, "stock rule year"]]:
    """Return one replicate's means in each term, and its years below the limit. `path` has the quantities `names`."""
    by_name, means, years_below = dict(zip(names, path, strict=True)), [], []
    for stock, limit, target, on_survey_scale in zip(stocks, *yardsticks, strict=True):
        catch, ssb = (by_name[name_for(stock, kind)] for kind in ("yield", "ssb"))
        quota, surveyed = by_name.get(name_for(stock, "quota"), catch), by_name.get(f"{stock}_surveyed_ssb", ssb)
        below, fished = ssb < limit, catch > 0
        short = xp.where(on_survey_scale[:, None], surveyed, ssb) < target[:, None] * (1 - 1e-4)
        steps = xp.abs(xp.diff(quota))
        of_terms = []
        for span in terms(catch.shape[-1], discard).values():
            part, changes = np.s_[:, span.start : span.stop], steps[:, max(span.start - 1, 0) : span.stop - 1]
            yearly = {"yield": catch, "ssb": ssb, "quota": quota, "fished": fished}
            yearly |= {"fished_and_below": fished & below, "fished_and_short": fished & short}
            found = {name: values[part].mean(axis=-1, dtype=float) for name, values in yearly.items()}
            found["quota_step"] = changes.sum(axis=-1) / max(changes.shape[-1], 1)
            found["risk_2"] = below[part].any(axis=-1).astype(float)
            of_terms.append(xp.stack([found[name] for name in _OF_A_REPLICATE]))
        means.append(xp.stack(of_terms))
        years_below.append(below)
    return xp.stack(means), xp.stack(years_below)


def comparison(
    means: Float[np.ndarray, "stock term statistic rule"],
    probability: Float[np.ndarray, "stock rule year"],
    stocks: Sequence[str],
    yardsticks: Yardsticks,
    discard: int,
    unfished: int | None,
) -> pd.DataFrame:
    """Return a row for each rule, stock and term.

    `means` are over the replicates, and `probability` is that of a stock below its limit. `unfished` is the place of
    the rule that fishes nothing, if any.
    """
    parts = []
    for at, (term, span) in enumerate(terms(probability.shape[-1], discard).items()):
        mean = dict(zip(_OF_A_REPLICATE, np.moveaxis(means[:, at], 1, 0), strict=True))
        fished = np.where(mean["fished"] > 0, mean["fished"], np.nan)
        found = {
            "yield": mean["yield"],
            "ssb": mean["ssb"],
            "quota_change": ratio(mean["quota_step"], mean["quota"]),
            "closed": 1 - mean["fished"],
            "risk_1": probability[..., span].mean(axis=-1),
            "risk_2": mean["risk_2"],
            "risk_3": probability[..., span].max(axis=-1),
            "risk_when_fished": mean["fished_and_below"] / fished,
            "target_missed": np.where(np.isnan(yardsticks.targets), np.nan, mean["fished_and_short"] / fished),
        }
        for name in ("risk_1", "risk_3"):
            without: Any = np.nan
            if unfished is not None:
                without = np.where(np.isfinite(mean["ssb"]), found[name], np.nan)[:, [unfished]]
            found[f"unfished_{name}"] = without + np.zeros_like(found[name])
        index = pd.MultiIndex.from_product(
            [range(probability.shape[1]), stocks, [term]], names=["rule", "stock", "term"]
        )
        parts.append(pd.DataFrame({name: found[name].T.ravel() for name in COLUMNS}, index))
    rows = pd.concat(parts).reset_index()
    place = rows["rule"] * len(stocks) + rows["stock"].map(list(stocks).index)
    return rows.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)
