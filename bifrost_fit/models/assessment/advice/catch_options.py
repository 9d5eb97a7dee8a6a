"""The table of catch options of an advice sheet: what each way of fishing in the advice year would bring.

Three years take part. The intermediate year is the first that has no catch yet, so its fishing is assumed. The advice
is for the year after it. The spawning stock of the third year shows what an option leaves.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bifrost_fit.core.display import amount
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment import landings
from bifrost_fit.models.assessment.advice.points import point_table
from bifrost_fit.models.assessment.onwards import HIGHEST_F, Fishing, Onwards, Series, assumptions, spread
from bifrost_fit.models.assessment.unit_slips import least_likely_catch, least_likely_ssb
from bifrost_fit.studies.result import record

ADVICE = "Advice rule"
_BY_F = {"fmsy": "Fmsy", "fmsy_lower": "Fmsy lower", "fmsy_upper": "Fmsy upper", "fp05": "Fp05", "flim": "Flim"}
_BY_SSB = {"blim": "Blim", "bpa": "Bpa", "msy_btrigger": "MSY Btrigger"}

_Amount = Annotated[float, Field(ge=0, strict=True)]
_F = Annotated[float, Field(ge=0, le=HIGHEST_F, strict=True)]


class CatchOptions(Options):
    """The arguments of `catch_options` that say what to ask. It explains them."""

    intermediate_f: _F | None
    intermediate_catch: _Amount | None
    last_quota: Annotated[float, Field(gt=0, strict=True)] | None
    f: list[_F]
    multiples: list[_Amount]
    catch: list[_Amount]
    ssb: list[_Amount]


class Points(NamedTuple):
    """The reference points that the options use."""

    values: Mapping[str, float]
    """By name. Blim is among them."""
    method: str
    notices: list[Notice]


class _Years:
    """A forecast whose intermediate year is settled. It gives the fishing of each kind of option."""

    def __init__(self, onwards: Onwards, intermediate: int, asked: CatchOptions) -> None:
        self.onwards, self.advice, self.before = onwards, intermediate + 1, onwards.as_before
        if asked.intermediate_catch is not None:
            self.before = onwards.with_catch(self.before, intermediate, asked.intermediate_catch)
        elif asked.intermediate_f is not None:
            self.before = onwards.with_f(self.before, intermediate, asked.intermediate_f)
        self.f_before = onwards.median(self.before, "fbar", intermediate)

    def at_f(self, f: float) -> Fishing:
        return self.onwards.with_f(self.before, self.advice, f)

    def at_catch(self, catch: float) -> Fishing:
        return self.onwards.with_catch(self.before, self.advice, catch)

    def leaving(self, ssb: float) -> Fishing:
        return self.onwards.with_next_ssb(self.before, self.advice, ssb)

    def by_rule(self, points: Mapping[str, float], notices: list[Notice]) -> Fishing:
        """Return the fishing of ICES's advice rule. F falls below the trigger, and further if Blim needs that."""
        ssb = self.onwards.median(self.at_f(points["f_advice"]), "ssb", self.advice)
        fishing = self.at_f(points["f_advice"] * min(1.0, ssb / points["msy_btrigger"]))
        if self.onwards.median(fishing, "ssb", self.advice + 1) >= points["blim"]:
            return fishing
        message = "The rule's F would leave the stock under Blim. The advice is the catch that reaches Blim, or else 0."
        notices.append(Notice("under_blim", message))
        return self.leaving(points["blim"])


def _options(
    years: _Years, points: Mapping[str, float], asked: CatchOptions
) -> Iterator[tuple[str, Fishing, str, float]]:
    """Give each option's name and fishing, with the column that it aims at and the aim."""
    by_f = {"F = 0": 0.0} | {f"F = {words}": points[name] for name, words in _BY_F.items() if name in points}
    by_f["F as in the intermediate year"] = years.f_before
    by_f |= {f"F = {f:g}": f for f in asked.f}
    by_f |= {f"F = {x:g} times that of the intermediate year": x * years.f_before for x in asked.multiples}
    for name, f in by_f.items():
        yield name, years.at_f(min(f, HIGHEST_F)), "f", f
    by_catch = {"Catch = the last quota": asked.last_quota} if asked.last_quota else {}
    for name, catch in (by_catch | {f"Catch = {x:.10g}": x for x in asked.catch}).items():
        yield name, years.at_catch(catch), "catch", catch
    by_ssb = {f"Next SSB = {words}": points[name] for name, words in _BY_SSB.items() if name in points}
    for name, ssb in (by_ssb | {f"Next SSB = {x:.10g}": x for x in asked.ssb}).items():
        yield name, years.leaving(ssb), "next_ssb", ssb


def _caught(drawn: Series, at: int) -> dict[str, float]:
    """Return the median catch of a year, and its parts. The discards are the difference, so that the parts add up."""
    catch, landed = (float(np.median(drawn[name][:, at])) for name in ("catch", "landings"))
    return {"catch": catch, "landings": landed, "discards": 0.0 if np.isclose(catch, landed) else catch - landed}


def _row(drawn: Series, at: int, blim: float, last_quota: float) -> dict[str, float]:
    caught, (ssb, next_ssb) = _caught(drawn, at), np.median(drawn["ssb"][:, at : at + 2], axis=0)
    return caught | {
        "f": float(np.median(drawn["fbar"][:, at])),
        "ssb": ssb,
        "next_ssb": next_ssb,
        "ssb_change": next_ssb / ssb - 1,
        "quota_change": caught["catch"] / last_quota - 1 if last_quota > 0 else np.nan,
        "risk": float((drawn["ssb"][:, at + 1] < blim).mean()),
    }


def _spreads(drawn: Series, years: np.ndarray, option: str) -> Iterator[pd.DataFrame]:
    for name in ("ssb", "fbar", "recruits", "catch", "landings"):
        table = pd.DataFrame({"option": option, "quantity": name, "year": years, **spread(drawn[name])})
        yield table[-3:] if name in ("ssb", "recruits") else table[-3:-1]


def _strange_amounts(fit: Estimate, asked: CatchOptions, points: Mapping[str, float]) -> list[Notice]:
    """Return a warning for each amount that is far from history, as one in the wrong unit would be."""
    history, notices = fit.history().query("value > 0"), []
    catches = {"intermediate_catch": asked.intermediate_catch, "last_quota": asked.last_quota}
    for quantity, given in (("catch", catches), ("ssb", {name: points.get(name) for name in _BY_SSB})):
        seen, unit = history["value"][history["quantity"] == quantity], fit.model.series[quantity].unit
        least = least_likely_catch(seen) if quantity == "catch" else least_likely_ssb(seen)
        for name, value in given.items():
            if value and not least < value < 10 * seen.max():
                message = f"{name} is {amount(value)}, but the last value in history is {amount(seen.iloc[-1], unit)}."
                notices.append(Notice("unfamiliar_input", f"{message} Check its unit."))
    return notices


def catch_options(fit: Estimate, given: Points, asked: CatchOptions, **how: Any) -> xr.Dataset:
    """Return the catch options as a study. `how` has the arguments of `Onwards`."""
    if asked.intermediate_f is not None and asked.intermediate_catch is not None:
        raise InputError("The intermediate year has both an F and a catch. Give one of them.")
    model, points, unit = fit.model, given.values, fit.model.series["catch"].unit
    intermediate = int(model.series["catch"].known[model.arrays.active][-1])
    onwards, calendar = Onwards(fit, intermediate + 3, **how), model.years[1] + np.arange(intermediate + 3)
    years, notices = _Years(onwards, intermediate, asked), [*_strange_amounts(fit, asked, points), *given.notices]
    before = onwards(years.before)
    assumed = _caught(before, intermediate)
    if asked.intermediate_catch and not np.isclose(assumed["catch"], asked.intermediate_catch, rtol=1e-4):
        raise InputError(
            f"The stock cannot give an intermediate_catch of {asked.intermediate_catch:g}. Its unit is {unit}."
        )

    options = list(_options(years, points, asked))
    if {"f_advice", "msy_btrigger"} <= points.keys():
        options.insert(0, (ADVICE, years.by_rule(points, notices), "f", np.nan))
    rows, details = [], list[pd.DataFrame]()
    for name, fishing, column, aim in options:
        drawn = onwards(fishing)
        row = _row(drawn, years.advice, points["blim"], asked.last_quota or assumed["catch"])
        is_missed = not (np.isnan(aim) or np.isclose(row[column], aim, rtol=1e-4))
        rows.append({"option": name + " (out of reach)" * is_missed, **row})
        details += _spreads(drawn, calendar, str(rows[-1]["option"]))

    basis = {"year": calendar[intermediate], "f": years.f_before, **assumed}
    basis |= {name: np.median(before[name][:, intermediate]) for name in ("ssb", "recruits")}
    fished = "the F of the year before"
    if asked.intermediate_catch is not None or asked.intermediate_f is not None:
        fished = "the given F" if asked.intermediate_catch is None else "the given catch"
    year, base = int(calendar[years.advice]), "the last quota" if asked.last_quota else "the intermediate year's catch"
    about = (
        f"Medians of {how['draws']} draws, in {unit}. The intermediate year {year - 1} has {fished}. The next SSB is "
        f"that of {year + 1}, and the risk is that it lies under Blim. The change in the quota is from {base}. "
        f"{assumptions(model, how['biology_years'], how['f_noise'])}"
    )
    if landings.TABLE not in model.data:
        about += " The data have no landings, so all the catch is taken as landed."
    more = {"intermediate": pd.DataFrame([basis]), "points": point_table(points, unit, model.kernel.stock.fbar)}
    about_study: dict[str, Any] = {"index": "option", "year": year, "unit": unit, "seed": how["seed"]}
    about_study["points_from"] = given.method
    tables, notices = (pd.DataFrame(rows), pd.concat(details)), [*notices, *inherited(fit)]
    return record(fit, "catch_options", f"Catch options for {year}", about, *tables, notices, more=more, **about_study)
