"""The command for quota advice."""

import sys
from pathlib import Path
from typing import Any, Literal

from bifrost_fit.cli import screen
from bifrost_fit.cli.console import DONE, NOT_TRUSTED, say
from bifrost_fit.cli.projections import named_numbers
from bifrost_fit.cli.saved import Saved, add_to
from bifrost_fit.core.display import tagged


def advise(
    fit: Saved,
    /,
    *,
    year: int,
    survey: Path | None = None,
    cod: Path | None = None,
    data: Path | None = None,
    errors: Literal["official", "estimated", "common"] = "official",
    limit_kt: float = 200.0,
    probability: float = 0.95,
    survey_cv: float | None = None,
    cod_cv: float | None = None,
    draws: str = "normal",
    replicates: int = 50_000,
    seed: int = 0,
    predation: list[str] | None = None,
    catch_split: str | None = None,
    maturing_cm: float | None = None,
    monthly_mortality: str | None = None,
    out: Path | None = None,
    json: bool = False,
    overwrite: bool = False,
) -> int:
    """Advise on the capelin catch of the winter after a survey, write the advice sheet, and add it to the fit.

    Parameters
    ----------
    year
        The year of the autumn survey. It may be later than the fit's last.
    survey
        That survey, as a StoX project, a report of StoX 2.7, or a table by length or by age. No refit is needed.
    cod
        A saved fit of the cod's assessment. It gives the cod of the coming year, and their estimated errors.
    errors
        Official: that method, or ours if it gives less. Estimated: ours alone. Common: ours, with one assumed factor on
        each stock.
    data
        A folder or workbook with that survey and the cod assessment. By default the tables of the fit.
    limit_kt
        The spawning stock to leave, in thousand tonnes on the survey's scale.
    probability
        The probability of leaving it.
    survey_cv
        The error of the survey. By default 0.2, or the fit's parameter survey_cv.
    cod_cv
        The error of the cod stock. By default 0.3.
    draws
        The parameters: normal, none, or the name of a study of the fit that holds draws.
    replicates
        The number of draws.
    seed
        The same seed gives the same advice.
    predation
        A parameter of the official method, as c_max=0.2. Repeat it for c_half, k and suitability.
    catch_split
        The shares of January, February and March, as 0.0,0.3,0.7.
    maturing_cm
        The length from which all capelin mature, in place of 14 cm and of the fit's curve.
    monthly_mortality
        Values to draw the mortality of October–December from, as 0.04,0.06,0.11.
    out
        The folder for the sheet. By default one beside the fit, named after the advice.
    json
        Print the figures and the risk curve as JSON.
    overwrite
        Replace a stored advice for this year that rests on other tables or settings. By default both are kept.
    """
    from bifrost_fit.analysis.fit import load
    from bifrost_fit.analysis.projections import advising
    from bifrost_fit.data.dataset import read_data
    from bifrost_fit.storage.frames import json_text

    settings: dict[str, Any] = {"limit_kt": limit_kt, "probability": probability, "replicates": replicates}
    settings |= {"survey_cv": survey_cv, "cod_cv": cod_cv, "draws": draws, "seed": seed, "overwrite": overwrite}
    settings |= {"survey": survey, "errors": errors, "maturing_cm": maturing_cm}
    for name, text in (("catch_split", catch_split), ("monthly_mortality", monthly_mortality)):
        settings |= named_numbers([f"{name}={text}"] if text else [], "The option", name)
    if predation:
        given = named_numbers(predation, "--predation", "c_max")
        settings["predation"] = {name: values[0] if len(values) == 1 else values for name, values in given.items()}
    settings |= {"data": None if data is None else read_data(data), "cod": None if cod is None else load(cod)}
    _, result, page = add_to(fit, lambda loaded: advising.advise(loaded, year, **settings))
    name = f"{page.stem}-" * (page.name != "report.html") + result.dataset.attrs["name"]
    sheet = advising.advice_sheet(result, out or page.with_name(name))
    if json:
        say(json_text(result.summary() | {"risk_curve": result.risk_curve().to_dict("list")}))
        for notice in result.warnings:
            say(tagged(notice), sys.stderr)
    else:
        screen.show(screen.without_warnings(result), result.warnings, f"Sheet: {sheet}\nReport: {page}", verbose=True)
    return DONE if result.trusted else NOT_TRUSTED
