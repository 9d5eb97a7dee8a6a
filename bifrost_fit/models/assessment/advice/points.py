"""The reference points of an assessed stock, as ICES's working groups define them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import scipy  # its parts load when they are first used
import xarray as xr
from pydantic import BeforeValidator, Field, StrictInt

from bifrost_fit.core.display import amount
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment.advice import curves as stock_recruit
from bifrost_fit.models.assessment.advice import per_recruit
from bifrost_fit.models.assessment.advice.assessed import AssessedYears, Biology
from bifrost_fit.models.assessment.advice.curves import CURVES, Curve, Curves
from bifrost_fit.models.assessment.advice.long_run import COUNTED_YEARS, YEARS, FError, LongRun, Replicates
from bifrost_fit.models.assessment.advice.per_recruit import HIGHEST_F, first_crossing
from bifrost_fit.models.assessment.unit_slips import least_likely_ssb
from bifrost_fit.studies.result import record

MEANINGS = {
    "blim": "The limit of the spawning stock",
    "bpa": "Blim, with a margin for the error of the assessment",
    "msy_btrigger": "Below this spawning stock, the advice rule lowers F",
    "f_advice": "The F of the advice rule: Fmsy, but no more than Fp05",
    "fmsy": "The F with the largest median landings",
    "fmsy_lower": "The lowest F that gives 95% of those landings",
    "fmsy_upper": "The highest F that gives 95% of those landings",
    "fp05": "The F with a 5% risk of a stock under Blim, with the advice rule",
    "flim": "The F with a 50% risk, with no error and no advice rule",
    "f05": "The F with a 5% risk, with error and no advice rule",
    "f10": "The F with a 10% risk, likewise",
    "f50": "The F with a 50% risk, likewise",
    "msy": "The median landings at Fmsy",
    "bmsy": "The median spawning stock at Fmsy",
    "hockey_stick_break": "A candidate for Blim: the break of a hockey stick",
    "bloss": "A candidate for Blim: the lowest spawning stock seen",
    "fmax": "The F with the largest landings per recruit",
    "f01": "The F at which landings per recruit rise a tenth as fast as at 0",
    "f35spr": "The F that leaves 35% of the unfished spawners per recruit",
}
_FEWEST_PAIRS, _RECENT_YEARS, _YEARS_AT_FMSY = 10, 10, 5
_USUAL_SSB_SIGMA, _Z_ONE_SIDED, _RANGE_SHARE = 0.2, 1.645, 0.95
_GRID = 41
_QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


def _pair(value: Any) -> Any:
    if value is not None and not (isinstance(value, list | tuple) and len(value) == 2):
        raise ValueError("Give the first and the last, as (2010, 2019) for years or (3, 6) for ages")
    return value


_Positive = Annotated[float, Field(gt=0, strict=True)]
_Span = Annotated[tuple[StrictInt, StrictInt] | None, BeforeValidator(_pair)]


class PointOptions(Options):
    """The arguments of `reference_points`, which explains them."""

    blim: _Positive | Literal["hockey_stick", "lowest"] | None
    trigger: _Positive | None
    curves: Annotated[list[Curve], Field(min_length=1)]
    recruit_years: _Span
    biology_years: _Span
    selection_years: _Span
    fbar_ages: _Span
    f_sigma: Annotated[float, Field(ge=0, le=2, strict=True)]
    f_autocorrelation: Annotated[float, Field(gt=-1, lt=1, strict=True)]
    ssb_sigma: Annotated[float, Field(ge=0, le=2, strict=True)] | None
    replicates: Annotated[StrictInt, Field(ge=10, le=20_000)]
    seed: Annotated[StrictInt, Field(ge=0, lt=2**32)]


def _within(years: np.ndarray, span: tuple[int, int], name: str) -> np.ndarray:
    if not years[0] <= span[0] <= span[1] <= years[-1]:
        raise InputError(f"{name} = {list(span)} cannot be used. Give a first and a last year in {spans(years)}.")
    return (years >= span[0]) & (years <= span[1])


def _recent_biology(stock: AssessedYears, options: PointOptions) -> tuple[Biology, str]:
    """Return the years to draw from, and words for them. A year without fishing has no selection."""
    span = options.biology_years or (int(stock.years[-_RECENT_YEARS:][0]), int(stock.years[-1]))
    living = _within(stock.years, span, "biology_years")
    fished = _within(stock.years, options.selection_years or span, "selection_years") & (stock.fbar > 0)
    if not fished.any():
        raise InputError("The years that give the selection have no fishing. Give others as selection_years.")
    biology = Biology(*(by_year[living] for by_year in stock.biology))
    words = f"the biology of {spans(stock.years[living])} and the selection of {spans(stock.years[fished])}"
    return biology._replace(selection=stock.biology.selection[fished]), words


def _pairs(stock: AssessedYears, options: PointOptions) -> pd.DataFrame:
    pairs = stock.pairs()
    if options.recruit_years and len(pairs):
        pairs = pairs[_within(pairs["year"].to_numpy(), options.recruit_years, "recruit_years")]
    if len(pairs) < _FEWEST_PAIRS:
        raise InputError(
            f"A curve of stock and recruits needs {_FEWEST_PAIRS} year classes, and there are {len(pairs)}."
        )
    if len(barren := pairs["year"][pairs["ssb"] <= 0]):
        raise InputError(f"The stock has no spawners in {spans(barren)}. Check the maturity, or give recruit_years.")
    return pairs


def _limits(
    stock: AssessedYears, pairs: pd.DataFrame, options: PointOptions, notices: list[Notice]
) -> dict[str, float]:
    """Return Blim with its two candidates, and Bpa."""
    ssb, recruits = pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy()
    at_break = float(stock_recruit.fitted(["hockey_stick"], ssb, recruits, np.ones((1, len(ssb)))).size[0])
    lowest = float(stock.ssb[stock.ssb > 0].min())
    if isinstance(options.blim, float):
        blim = options.blim
        if not max(lowest / 30, least_likely_ssb(stock.ssb)) < blim < 3 * stock.ssb.max():
            seen = f"{amount(lowest)} to {amount(stock.ssb.max(), stock.unit)}"
            notices.append(
                Notice("unfamiliar_input", f"Blim is {amount(blim)}, but the stock was {seen}. Check its unit.")
            )
    else:
        blim = lowest if options.blim == "lowest" else at_break
    if options.blim is None:
        message = (
            f"Blim is an expert's choice, and none was given. The break of a hockey stick is used, {amount(at_break)}. "
            f"The lowest spawning stock was {amount(lowest, stock.unit)}. Look at the plot, and give blim."
        )
        notices.append(Notice("blim_assumed", message))
    if options.blim in (None, "hockey_stick") and not ssb.min() * 1.001 < at_break < ssb.max() / 1.001:
        message = (
            "The data show no break: the best hockey stick breaks at an end of their range. Give blim as a number."
        )
        notices.append(Notice("no_break", message))
    sigma = next(x for x in (options.ssb_sigma, stock.ssb_sigma, _USUAL_SSB_SIGMA) if x is not None)
    if options.ssb_sigma is None:
        source = "the usual value" if stock.ssb_sigma is None else "the fit's own, in its last year"
        message = f"Bpa allows for an error of {sigma:.3g} in the log spawning stock, which is {source}."
        notices.append(Notice("assumption", f"{message} For another, give ssb_sigma."))
    return {"blim": blim, "bpa": blim * np.exp(_Z_ONE_SIDED * sigma), "hockey_stick_break": at_break, "bloss": lowest}


def _by_f(f: np.ndarray, run: LongRun, blim: float) -> pd.DataFrame:
    """Return the risk at each F, and the median of each series with its 5% and 95% points."""
    table = {"f": f, "risk": (run.ssb < blim).mean(axis=1)}
    for name, values in run._asdict().items():
        ordered = np.sort(values, axis=1)
        table |= {f"{name}_{end}": ordered[:, round(q * (values.shape[1] - 1))] for end, q in _QUANTILES.items()}
    return pd.DataFrame(table)


def _finely(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table by F on a fine grid. Risks and biomasses keep their shape, and the landings get a smooth top."""
    f = np.linspace(0, table["f"].max(), 4001)
    fine = pd.DataFrame(scipy.interpolate.PchipInterpolator(table["f"], table)(f), columns=table.columns)
    return fine.assign(landings_median=scipy.interpolate.CubicSpline(table["f"], table["landings_median"])(f))


def _f_at_risk(table: pd.DataFrame, risk: float) -> float:
    return first_crossing(table["f"].to_numpy(), table["risk"].to_numpy(), risk)


def _grid(replicates: Replicates, start: np.ndarray, blim: float, trigger: float) -> np.ndarray:
    """Return values of F that reach past every reference point. A few replicates on a wide grid find them."""
    wide = np.geomspace(0.01, HIGHEST_F, _GRID)
    plain, ruled = (
        _by_f(wide, replicates.run(wide, start, error=True, trigger=x, few=True), blim) for x in (0, trigger)
    )
    landings = plain["landings_median"]
    is_needed = (plain["risk"] < 0.6) | (landings > 0.9 * landings.max()) | (ruled["risk"] < 0.1)
    return np.linspace(0, min(1.25 * wide[is_needed].max(initial=0.01), HIGHEST_F), _GRID)


def _of_most_yield(table: pd.DataFrame) -> dict[str, float]:
    """Return Fmsy and what goes with it. All are NaN where the landings rise to the highest F."""
    best = table.loc[table["landings_median"].idxmax()]
    near = table["f"][table["landings_median"] >= _RANGE_SHARE * best["landings_median"]]
    upper = near.max() if near.max() < table["f"].max() else np.nan
    found = {"fmsy": best["f"], "fmsy_lower": near.min(), "fmsy_upper": upper}
    found |= {"msy": best["landings_median"], "bmsy": best["ssb_median"]}
    return found if 0 < best["f"] < table["f"].max() else dict.fromkeys(found, np.nan)


def _simulated(
    stock: AssessedYears, replicates: Replicates, limits: Mapping[str, float], trigger: float | None
) -> tuple[dict[str, float], pd.DataFrame]:
    """Return the points that need simulation, and the three tables by F that they are read from."""
    blim, start = limits["blim"], stock.number[-1]
    f = _grid(replicates, start, blim, trigger or limits["bpa"])
    tables = {
        "no error": _by_f(f, replicates.run(f, start, error=False), blim),
        "error": _by_f(f, replicates.run(f, start, error=True), blim),
    }
    exact, erring = _finely(tables["no error"]), _finely(tables["error"])
    points = _of_most_yield(erring) | {"flim": _f_at_risk(exact, 0.5)}
    points |= {name: _f_at_risk(erring, risk) for name, risk in (("f05", 0.05), ("f10", 0.1), ("f50", 0.5))}
    if trigger is None:
        trigger = limits["bpa"]
        if (stock.fbar[-_YEARS_AT_FMSY:] <= points["fmsy"]).all():
            trigger = max(trigger, float(np.interp(points["fmsy"], exact["f"], exact["ssb_lower"])))
            f = _grid(replicates, start, blim, trigger)
    ruled = tables["error and advice rule"] = _by_f(f, replicates.run(f, start, error=True, trigger=trigger), blim)
    points |= {"msy_btrigger": trigger, "fp05": _f_at_risk(_finely(ruled), 0.05)}
    is_never_safe = ruled["risk"].iloc[0] > 0.05
    points["f_advice"] = 0.0 if is_never_safe else float(np.fmin(points["fmsy"], points["fp05"]))
    return points, pd.concat(tables, names=["case"]).reset_index("case")


def _doubts(stock: AssessedYears, points: Mapping[str, float], by_f: pd.DataFrame) -> list[Notice]:
    """Return a warning for each reason why a point has no value, or lies far from what was seen."""
    notices = []
    if (times := points["bmsy"] / stock.ssb.max()) > 2:
        message = (
            f"At Fmsy the spawning stock is {times:.1f} times the largest in history. We assume that such a "
            "stock grows and survives as the present one does, and may overstate the yield."
        )
        notices.append(Notice("outside_history", message))
    if (unfished := by_f["risk"].iloc[0]) > 0.05:
        message = f"With no fishing at all, the risk of a stock under Blim is {unfished:.0%}. So no F is precautionary."
        notices.append(Notice("no_safe_rule", f"{message} Check blim, and the years of the recruits and the biology."))
    if missing := [name for name in MEANINGS if np.isnan(points[name])]:
        message = f"No F from 0 to {HIGHEST_F:g} meets the definition of {', '.join(missing)}."
        notices.append(Notice("point_not_found", message))
    return notices


def _drawn_curves(curves: Curves, pairs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the best fit of each curve with its share of the bootstraps, and what a plot shows of them all."""
    ssb, recruits = pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy()
    at = np.linspace(ssb.max() / 1000, 1.05 * ssb.max(), 120)
    bands = np.quantile(np.exp(curves.log_recruits(at[:, None])), list(_QUANTILES.values()), axis=1)
    lines, rows = {"ssb": at, **dict(zip(_QUANTILES, bands, strict=True))}, []
    for kind, count in zip(*np.unique(curves.kind, return_counts=True), strict=True):
        best = stock_recruit.fitted([CURVES[kind]], ssb, recruits, np.ones((1, len(ssb))))
        lines[CURVES[kind]] = np.exp(best.log_recruits(at))
        rows.append((CURVES[kind], count / len(curves.kind), best.size[0], best.sigma[0], best.autocorrelation[0]))
    columns = ["curve", "share", "ssb_scale", "sigma", "autocorrelation"]
    return {"curves": pd.DataFrame(rows, columns=columns), "recruitment": pd.DataFrame(lines)}


def point_table(points: Mapping[str, Any], unit: str, fbar_ages: tuple[int, int]) -> pd.DataFrame:
    """Return points with their units and meanings, in the order of `MEANINGS`."""
    names = [name for name in MEANINGS if name in points]
    of_f = "F at ages {}-{}".format(*fbar_ages)
    rows = [(x, float(points[x]), of_f if x.startswith("f") else unit, MEANINGS[x]) for x in names]
    return pd.DataFrame(rows, columns=["name", "value", "unit", "meaning"])


def reference_points(
    stock: AssessedYears, options: PointOptions, fit: Estimate | None, notices: list[Notice]
) -> xr.Dataset:
    """Return the reference points as a study."""
    pairs, (biology, drawn_from) = _pairs(stock, options), _recent_biology(stock, options)
    random = np.random.default_rng(options.seed)
    ssb, recruits = pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy()
    curves = stock_recruit.bootstrapped(options.curves, ssb, recruits, options.replicates, random)
    replicates = Replicates.of(stock, biology, curves, FError(options.f_sigma, options.f_autocorrelation), random)
    points = _limits(stock, pairs, options, notices)
    simulated, by_f = _simulated(stock, replicates, points, options.trigger)
    of_recruit = per_recruit.per_recruit(Biology(*(x.mean(axis=0) for x in biology)), plus_group=stock.plus_group)
    points |= simulated | per_recruit.points(of_recruit)
    about = (
        f"{options.replicates} replicates of {YEARS} years, of which the last {COUNTED_YEARS} count. Each has the best "
        f"curve ({', '.join(options.curves)}) for a bootstrap of the year classes {spans(pairs['year'])}. "
        f"Assumptions: {drawn_from}; an error in F of {options.f_sigma:g}, with an autocorrelation of "
        f"{options.f_autocorrelation:g}. F is the mean at the ages {stock.fbar_ages[0]} to {stock.fbar_ages[1]}."
    )
    more = {"pairs": pairs, **_drawn_curves(curves, pairs), "per_recruit": of_recruit[::10]}
    summary, notices = point_table(points, stock.unit, stock.fbar_ages), [*_doubts(stock, points, by_f), *notices]
    about_study: dict[str, Any] = {"index": "name", "unit": stock.unit, "seed": options.seed}
    about_study["fbar_ages"] = np.array(stock.fbar_ages)
    return record(fit, "reference_points", "Reference points", about, summary, by_f, notices, more=more, **about_study)
