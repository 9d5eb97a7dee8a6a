"""From an assessment to an ICES advice: the reference points, and the table of catch options."""

from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.assessments import require_sound
from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import InputError, Notice, heritable, unknown_name
from bifrost_fit.core.options import parse_options
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.models.assessment.advice import assessed
from bifrost_fit.models.assessment.advice import catch_options as table_of_options
from bifrost_fit.models.assessment.advice import points as of_stock
from bifrost_fit.models.assessment.advice.curves import CURVES
from bifrost_fit.studies.result import Study

Span = tuple[int, int] | None
Amounts = float | Sequence[float]


def _plain(given: Mapping[str, Any], lists: Sequence[str]) -> dict[str, Any]:
    """Return arguments as Python's own numbers and lists. Where a list is wanted, a single value becomes one."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value.tolist() if isinstance(value, np.generic | np.ndarray | pd.Series) else value

    found = {name: plain(value) for name, value in given.items()}
    return found | {name: [found[name]] for name in lists if isinstance(found[name], str | Real)}


def reference_points(
    stock: Fit | pd.DataFrame | str | PathLike[str],
    *,
    blim: float | str | None = None,
    trigger: float | None = None,
    curves: str | Sequence[str] = CURVES,
    recruit_years: Span = None,
    biology_years: Span = None,
    selection_years: Span = None,
    fbar_ages: Span = None,
    f_sigma: float = 0.212,
    f_autocorrelation: float = 0.423,
    ssb_sigma: float | None = None,
    replicates: int = 1000,
    seed: int = 0,
) -> Study:
    """ICES's reference points of a stock: ``reference_points(fit, blim=106_000).summary()``.

    `stock` is a fit of an `Assessment`, which keeps the result in ``fit.studies["reference_points"]``. Or it is a table
    or file with year, age, number_thousands, f, m, weight_kg and maturity, and F is then the mean at `fbar_ages`.

    `blim` is a spawning stock, "hockey_stick" or "lowest". `trigger` is MSY Btrigger, if it is not to be calculated.
    `curves` are those of stock and recruits to choose among, for the year classes that were born in `recruit_years`.
    Biology and selection are drawn from `biology_years`, by default the last ten, or the selection from
    `selection_years`. Each of these is a first and a last year. `f_sigma` and `f_autocorrelation` describe the error of
    the advice, and `ssb_sigma` that of the last spawning stock.
    """
    given = {name: value for name, value in locals().items() if name != "stock"}
    options = parse_options(of_stock.PointOptions, _plain(given, ["curves"]), "argument of reference_points")
    if isinstance(stock, pd.DataFrame | str | PathLike):
        notices: list[Notice] = []
        years = assessed.of_table(stock, options.fbar_ages, notices)
        return Study(of_stock.reference_points(years, options, None, notices))
    require_sound(stock, "reference_points, unless it is given a table,")
    years = assessed.of_fit(stock)
    if options.fbar_ages not in (None, years.fbar_ages):
        raise InputError(f"The fit's mean F is at the ages {list(years.fbar_ages)}. Give fbar_ages to the Assessment.")
    return stock._keep(of_stock.reference_points(years, options, stock, inherited(stock)))


def given_points(points: Mapping[str, Any]) -> dict[str, float]:
    """Return the points that a user states. Fp05 caps the F of the advice rule, unless that is stated too."""
    for name, value in points.items():
        if str(name).lower() == "fpa":
            raise InputError("points: give Fpa under the name fp05, which is how ICES now defines it.")
        if name not in of_stock.MEANINGS:
            raise InputError(f"points: {unknown_name('reference point', name, of_stock.MEANINGS)}")
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"points: {name} = {value!r} cannot be used. Give a number above 0.")
    if "blim" not in points:
        raise InputError('points needs "blim", for the risk. For the advice rule, add "fmsy" and "msy_btrigger".')
    found = {name: float(value) for name, value in points.items()}
    if "fmsy" in found:
        found.setdefault("f_advice", min(found["fmsy"], found.get("fp05", np.inf)))
    return found


def _points_for(fit: Fit, points: Study | Mapping[str, float] | None) -> table_of_options.Points:
    if isinstance(points, Mapping):
        return table_of_options.Points(given_points(points), "The reference points are those that were given.", [])
    if points is None:
        points = Study(fit.studies["reference_points"]) if "reference_points" in fit.studies else reference_points(fit)
    if not isinstance(points, Study) or points.dataset.attrs["study"] != "reference_points":
        raise InputError('points must come from reference_points, or be numbers by name, as in {"blim": 107_000}.')
    ages, own_ages = points.dataset.attrs["fbar_ages"].tolist(), list(fit.model.kernel.stock.fbar)
    if ages != own_ages:
        raise InputError(
            f"The points have F at the ages {ages}, and the fit at {own_ages}. Give both the same fbar_ages."
        )
    values = {str(name): value for name, value in points.summary()["value"].dropna().items()}
    method = f"The reference points are from {points.dataset.attrs['about']}"
    return table_of_options.Points(values, method, heritable(points.warnings))


def catch_options(
    fit: Fit,
    points: Study | Mapping[str, float] | None = None,
    *,
    intermediate_f: float | None = None,
    intermediate_catch: float | None = None,
    last_quota: float | None = None,
    f: Amounts = (),
    multiples: Amounts = (),
    catch: Amounts = (),
    ssb: Amounts = (),
    biology_years: int = 5,
    f_noise: bool = True,
    draws: int = 5000,
    seed: int = 0,
) -> Study:
    """The catch options of an advice sheet: ``catch_options(fit, points, intermediate_catch=50_000).summary()``.

    `points` come from `reference_points`, or are those in force, such as ``{"blim": 107_000, "fmsy": 0.31,
    "msy_btrigger": 150_000}``. By default they are those that the fit keeps, or else they are calculated.

    The intermediate year, which has no catch yet, keeps the last F unless it is given an F or a catch. The table is for
    the year after. It has the advice rule and the usual options, and any more that are asked for: by `f`, by
    `multiples` of the intermediate F, by `catch`, or by the `ssb` that is left for the next year. Changes in the quota
    are from `last_quota`. `biology_years` and `f_noise` are as in `forecast`, with SAM's defaults. The result is also
    kept in ``fit.studies["catch_options"]``.
    """
    given = {name: value for name, value in locals().items() if name in table_of_options.CatchOptions.model_fields}
    require_sound(fit, "catch_options")
    lists = ["f", "multiples", "catch", "ssb"]
    asked = parse_options(table_of_options.CatchOptions, _plain(given, lists), "argument of catch_options")
    how = {"draws": draws, "seed": seed, "biology_years": biology_years, "f_noise": f_noise}
    return fit._keep(table_of_options.catch_options(fit, _points_for(fit, points), asked, **how))
