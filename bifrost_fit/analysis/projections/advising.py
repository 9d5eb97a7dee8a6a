"""Quota advice from a fit."""

import json
import logging
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.projections.draws import Draws, parameter_draws, unfamiliar_draws
from bifrost_fit.analysis.projections.simulating import inherited_notices
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.errors import DATA, InputError, Notice, doubted
from bifrost_fit.core.options import parse_options
from bifrost_fit.data.dataset import Data
from bifrost_fit.simulation.advice import STUDY_PREFIX, Advice, AdviceSettings, advice_dataset
from bifrost_fit.simulation.protocol import Adviser, Stated


def _reason_to_keep_apart(stored: xr.Dataset | None, data: Data, doubtful: bool, overwrite: bool) -> str:
    """Why an advice does not take the plain name of its year; or "" if it does."""
    if doubtful:
        return "it is not to be taken for the advice of that year"
    if stored is None or overwrite or (earlier := Advice(stored)).summary()["data_hash"] == data.hash:
        return ""
    return f"the stored one, of {earlier.catch_kt:.0f} kt, rests on other tables. To replace that, ask to overwrite"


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
) -> Advice:
    """The largest winter catch that leaves `limit_kt` to spawn with `probability`, from the autumn survey of `year`.

    The result is also put in ``fit.studies["advice_YEAR"]``, so that it is saved and reported with the fit. Check
    that it is `trusted`.

    Parameters
    ----------
    data
        Tables with that survey and the cod assessment. By default those of the fit, which may go beyond its years.
    survey_cv, cod_cv
        The errors of the survey and of the cod stock. By default the fit's parameter survey_cv, and 0.3.
    draws
        The parameters: "normal" for the fit's normal approximation, the name of a study that holds draws, a
        DataFrame with a column for each parameter that varies, or None for the estimates.
    overwrite
        Replace an advice for this year that rests on other tables. By default both are kept.
    """
    cvs = {"survey_cv": survey_cv, "cod_cv": cod_cv}
    given = {"year": year, "limit_kt": limit_kt, "probability": probability, "replicates": replicates, "seed": seed}
    settings = parse_options(AdviceSettings, given | cvs, "setting of the advice")
    if isinstance(fit, Stated):
        raise InputError("Stated estimates give no quota advice. Use a fit of a model that does, such as bifrost.")
    if not hasattr(projector := projector_of(fit), "season"):
        raise InputError(f"The {fit.model.name} model gives no quota advice. Fit one that does, such as bifrost.")
    if not isinstance(data := fit.model.data if data is None else data, Data):
        raise InputError(f"data is a {type(data).__name__}, not checked tables. Pass it through read_data.")
    logging.getLogger("bifrost_fit").info("Projecting the survey of %d (the first time compiles it)", settings.year)
    for_parameters, for_errors = map(np.random.default_rng, np.random.SeedSequence(settings.seed).spawn(2))
    table, source = parameter_draws(fit, draws, settings.replicates, for_parameters)
    table = pd.DataFrame(fit.estimates, range(settings.replicates)) if table is None else table
    chosen = settings.model_dump(include=set(cvs), exclude_none=True)
    season = cast(Adviser, projector).season(settings.year, data, table, chosen, for_errors)

    own = [*data._notices(until=settings.year + 1), *season.notices, *unfamiliar_draws(fit, table)]
    inherited = inherited_notices(fit)
    if data != fit.model.data:  # of the fit's tables, only what may have spoilt the estimates still matters
        inherited = [notice for notice in inherited if notice.code != DATA]
    found = sorted([*inherited, *own], key=lambda notice: doubted([notice]))
    notices = list({notice.message: notice for notice in found}.values())  # the graver code of two wins
    if made_up := data.simulated and not fit.model.data.simulated:
        notices.append(Notice("simulated_data", "The survey and the cod are simulated, though the fit's are not."))
    if settings.limit_kt < 10:
        notices.append(Notice("units", f"The limit is {settings.limit_kt:g} thousand tonnes. 200 000 t is 200."))
    name = f"{STUDY_PREFIX}{settings.year}"
    if reason := _reason_to_keep_apart(fit.studies.get(name), data, made_up or doubted(notices), overwrite):
        name = f"{name}_{data.hash[:8]}"
        notices.append(Notice("kept_apart", f"This advice is kept as {name}, since {reason}."))
    study = advice_dataset(season, settings).assign_attrs(
        settings.model_dump(exclude=set(cvs)),
        stock=season.stock,
        draws=source,
        simulated=int(data.simulated or fit.model.data.simulated),
        facts=json.dumps(season.facts | {"data": data.source, "data_hash": data.hash}),
        warnings=json.dumps(notices),
    )
    fit.studies[name] = study
    return Advice(study)
