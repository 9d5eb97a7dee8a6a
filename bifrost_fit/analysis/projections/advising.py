"""Quota advice from a fit."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.projections.draws import Draws, notices_of_draws, parameter_draws
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.errors import DATA, UNFAMILIAR, InputError, Notice, doubted
from bifrost_fit.core.files import write_all
from bifrost_fit.core.options import parse_options
from bifrost_fit.core.progress import shown
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.new_survey import with_survey
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.management.advice.protocol import AdviceSettings, Adviser, Errors, Request
from bifrost_fit.management.advice.result import STUDY_PREFIX, Advice
from bifrost_fit.management.advice.tables import advice_dataset
from bifrost_fit.management.protocol import Stated

_ONLY_NUMERICAL = {"seed", "replicates"}
"""Every other setting makes one advice another than the next."""


def _question(study: xr.Dataset) -> dict[str, Any]:
    """Return what an advice was asked. One of an earlier release does not hold all of that."""
    figures = Advice(study).summary()
    known = {name: figures[name] for name in ("data_hash", "draws", "limit_kt", "probability")}
    return known | json.loads(study.attrs.get("settings", "{}"))


def _reason_to_keep_apart(advice: Advice, stored: xr.Dataset | None, doubtful: bool, overwrite: bool) -> str:
    """Return why an advice does not take the plain name of its year; or "" if it does."""
    if doubtful:
        return "it is not to be taken for the advice of that year"
    if stored is None or overwrite:
        return ""
    new, earlier = _question(advice.dataset), _question(stored)
    if unlike := ["tables" if name == "data_hash" else name for name in earlier if new[name] != earlier[name]]:
        stored_one = f"the stored one, of {Advice(stored).catch_kt:.0f} kt, differs in its {' and '.join(unlike)}"
        return f"{stored_one}. To replace that, ask to overwrite"
    return ""


def _keep(fit: Fit, study: xr.Dataset, *, doubtful: bool, overwrite: bool) -> Advice:
    """Put an advice among the fit's studies. One that is doubtful, or answers another question, replaces no other."""
    advice, name = Advice(study), f"{STUDY_PREFIX}{study.attrs['year']}"
    if reason := _reason_to_keep_apart(advice, fit.studies.get(name), doubtful, overwrite):
        name = f"{name}_{_question(study)['data_hash'][:8]}"
        if name in fit.studies and _reason_to_keep_apart(advice, fit.studies[name], False, False):
            question = json.dumps(_question(study))
            name = f"{name}_{hashlib.sha256(question.encode()).hexdigest()[:6]}"
        notices = [*advice.warnings, Notice("kept_apart", f"This advice is kept as {name}, since {reason}.")]
        study = study.assign_attrs(warnings=json.dumps(notices))
    fit.studies[name] = study.assign_attrs(name=name)
    return Advice(fit.studies[name])


def _slips_in(settings: AdviceSettings) -> list[Notice]:
    """Return a warning for each setting that looks like another unit, or like its own complement."""
    notices = []
    if not 10 <= settings.limit_kt <= 10_000:
        notices.append(Notice("units", f"The limit is {settings.limit_kt:g} thousand tonnes. 200 000 t is 200."))
    if settings.probability < 0.5:
        message = f"The limit is met with a probability of only {settings.probability:g}. A risk of 5% is 0.95."
        notices.append(Notice(UNFAMILIAR, message))
    return notices


@shown()
def advise(
    fit: Fit,
    year: int,
    *,
    data: Data | None = None,
    limit_kt: float = 200.0,
    probability: float = 0.95,
    survey_cv: float | None = None,
    cod_cv: float | None = None,
    draws: Draws = "normal",
    replicates: int = 50_000,
    seed: int = 0,
    overwrite: bool = False,
    survey: str | PathLike[str] | pd.DataFrame | None = None,
    cod: Fit | None = None,
    errors: Errors = "official",
    predation: Mapping[str, Any] | None = None,
    catch_split: Sequence[float] | None = None,
    maturing_cm: float | None = None,
    monthly_mortality: float | Sequence[float] | None = None,
) -> Advice:
    """The largest winter catch that leaves `limit_kt` to spawn with `probability`, from the autumn survey of `year`.

    The limit is on the survey's scale. The catch is the lower of two, by the official method and by ours, and
    ``summary()["method"]`` says which. The result is also put in ``fit.studies["advice_YEAR"]``, so that it is saved
    and reported with the fit. Check that it is `trusted`.

    Parameters
    ----------
    data
        Tables with that survey and the cod assessment. By default those of the fit, which may go beyond its years.
    survey_cv, cod_cv
        The assumed errors of the survey and of the cod. By default 0.2, or the fit's parameter survey_cv; and 0.3.
    draws
        The parameters: "normal" for the fit's normal approximation, the name of a study that holds draws, a
        DataFrame with a column for each parameter that varies, or None for the estimates.
    overwrite
        Replace an advice for this year that rests on other tables or settings. By default both are kept.
    survey
        That year's survey: a StoX project, a report of StoX 2.7, or a table by length or by age. No refit is needed.
    cod
        A fit of the cod's `Assessment`. It gives the cod, forecast where need be, and their estimated errors.
    errors
        The method. "official" is the official one throughout, but its catch gives way to ours if that is lower.
        "estimated" is ours alone, with the errors of the fit, of the assessment of the cod and of any replicates of the
        survey. "common" is ours with one assumed factor on the whole survey, and one on all cod.
    predation
        ``{"c_max": ..., "c_half": ..., "k": 1}``, for the official method, in place of those converted from the fit.
    catch_split, maturing_cm, monthly_mortality
        In place of each method's own: the shares of January, February and March; the length from which all capelin
        mature; and the values to draw the mortality of October–December from.
    """
    given: dict[str, Any] = {"year": year, "limit_kt": limit_kt, "probability": probability, "replicates": replicates}
    given |= {"seed": seed, "errors": errors, "survey_cv": survey_cv, "cod_cv": cod_cv, "predation": predation}
    given |= {"catch_split": catch_split, "maturing_cm": maturing_cm, "monthly_mortality": monthly_mortality}
    settings = parse_options(AdviceSettings, given, "setting of the advice")
    if isinstance(fit, Stated):
        raise InputError("Stated estimates give no quota advice. Use a fit of a model that does, such as bifrost.")
    if not hasattr(projector := projector_of(fit), "advice_inputs"):
        raise InputError(f"The {fit.model.name} model gives no quota advice. Fit one that does, such as bifrost.")
    if reason := getattr(fit.model, "_no_advice", ""):
        raise InputError(f"This extended model gives no quota advice. {reason}.")
    if not isinstance(data := fit.model.data if data is None else data, Data):
        raise InputError(f"data is a {type(data).__name__}, not checked tables. Pass it through read_data.")
    logging.getLogger("bifrost_fit").info("Projecting the survey of %d (the first time compiles it)", settings.year)
    data, cod_errors = data if survey is None else with_survey(data, survey, settings.year), None
    if cod is not None:
        from bifrost_fit.analysis.projections.coming_cod import with_cod

        data, cod_errors = with_cod(data, cod, settings.year + 1, settings.seed % 2**32)
    for_parameters, for_errors = np.random.SeedSequence(settings.seed).spawn(2)
    table, source = parameter_draws(fit, draws, settings.replicates, np.random.default_rng(for_parameters))
    table = pd.DataFrame(fit.estimates, range(settings.replicates)) if table is None else table
    advice_inputs = cast(Adviser, projector).advice_inputs(Request(settings, data, table, cod_errors, for_errors))

    own = [*data._notices(until=settings.year + 1), *advice_inputs.notices, *notices_of_draws(fit, draws, table)]
    from_fits = inherited(fit)
    if data != fit.model.data:  # of the fit's tables, only what may have spoilt the estimates still matters
        from_fits = [notice for notice in from_fits if notice.code != DATA]
    if cod is not None:
        from_fits += inherited(cod, "The assessment of the cod")
    found = sorted([*from_fits, *own, *_slips_in(settings)], key=lambda notice: doubted([notice]))
    notices = list({notice.message: notice for notice in found}.values())  # the graver code of two wins
    if made_up := data.simulated and not fit.model.data.simulated:
        notices.append(Notice("simulated_data", "The survey and the cod are simulated, though the fit's are not."))
    facts = advice_inputs.facts | settings.model_dump(include={"predation", "monthly_mortality"})
    study = advice_dataset(advice_inputs, settings).assign_attrs(
        settings.model_dump(include={"year", "limit_kt", "probability", "replicates", "seed"}),
        stock=advice_inputs.stock,
        draws=source,
        simulated=int(data.simulated or fit.model.data.simulated),
        facts=json.dumps(facts | {"model": fit.model.name, "data": data.source, "data_hash": data.hash}),
        settings=json.dumps(settings.model_dump(exclude=_ONLY_NUMERICAL)),
        warnings=json.dumps(notices),
    )
    return _keep(fit, study, doubtful=made_up or doubted(notices), overwrite=overwrite)


def advice_sheet(advice: Advice | Fit, folder: str | PathLike[str]) -> Path:
    """Write an advice as one page that prints well, with its tables as CSV. Gives the page's path.

    It takes the capelin's advice from `advise`, or a fit of an `Assessment` for which `catch_options` has been run. The
    files of an earlier sheet in that folder are replaced.
    """
    from bifrost_fit.data.formats.writing import csv_text
    from bifrost_fit.report import stock_sheet, stock_tables
    from bifrost_fit.report.sheet import sheet_html

    page = Path(folder).expanduser() / "advice.html"
    if isinstance(advice, Fit) and advice.model.name == "assessment":
        if "catch_options" not in advice.studies:
            raise InputError("The sheet of an assessment needs its catch options. Run catch_options(fit) first.")
        html, tables = stock_sheet.sheet_html(advice, advice.studies), stock_tables.tables(advice, advice.studies)
    elif isinstance(advice, Advice) and advice.tables():
        html, tables = sheet_html(advice), {f"advice_{name}": table for name, table in advice.tables().items()}
    else:
        raise InputError(
            "A sheet needs an advice from this release. For the capelin, make one with advise(fit, year). For an "
            "assessment, run catch_options(fit), and then give the fit itself."
        )
    write_all({page: html, **{page.with_name(f"{name}.csv"): csv_text(table) for name, table in tables.items()}})
    return page
