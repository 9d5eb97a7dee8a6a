"""The command for a whole ICES advice year."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifrost_fit.cli import screen
from bifrost_fit.cli.console import DONE, NOT_TRUSTED, progress
from bifrost_fit.cli.saved import default_folder
from bifrost_fit.cli.screen import Verbose
from bifrost_fit.core.errors import InputError

if TYPE_CHECKING:
    from bifrost_fit.analysis.fit import Fit

_STARTS = 10
log = logging.getLogger("bifrost_fit")


def _number_or_word(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _in_force(texts: list[str], blim: Any, trigger: float | None) -> dict[str, Any] | None:
    """Return the reference points that are stated as NAME=NUMBER, or None if none are."""
    pairs = [text.partition("=") for text in texts]
    points = {name.strip().lower(): _number_or_word(value) for name, _, value in pairs}
    if len(points) < len(pairs):
        raise InputError("--point names one reference point twice. Give each once, as --point fmsy=0.31.")
    also = {name: x for name, x in (("blim", blim), ("msy_btrigger", trigger)) if isinstance(x, float)}
    return also | points if points else None


def _fitted(stock: str, given: dict[str, Any]) -> "Fit":
    """Return the fit of a folder, or of a specification. A folder's only configuration is used."""
    from bifrost_fit.analysis.fitting import fit, fit_table
    from bifrost_fit.analysis.specification import read_specification
    from bifrost_fit.models.assessment.model import Assessment

    options, folder = {name: value for name, value in given.items() if value is not None}, Path(stock).expanduser()
    if folder.is_dir():
        found = sorted(path.name for path in folder.glob("*.cfg"))
        if "configuration" not in options and len(found) > 1:
            raise InputError(
                f"{folder} holds several configurations: {', '.join(found)}. Name one with --configuration."
            )
        if found:
            log.info("Using the configuration %s", options.setdefault("configuration", found[0]))
        return fit(Assessment(folder, **options))
    specification = read_specification(stock)
    if specification.content.model != "assessment":
        raise InputError(f'{specification.path}: assess needs model = "assessment". For other models, use run.')
    if options:
        raise InputError(f"{specification.path}: put {' and '.join(options)} under its [options], not in the command.")
    return fit_table(*specification.build(specification.read_data()))


def assess(
    stock: str,
    /,
    *,
    configuration: str | None = None,
    weights: str | None = None,
    number_unit: str | None = None,
    blim: str | None = None,
    trigger: float | None = None,
    point: list[str] | None = None,
    intermediate_f: float | None = None,
    intermediate_catch: float | None = None,
    last_quota: float | None = None,
    peels: int = 5,
    seed: int = 0,
    out: Path | None = None,
    overwrite: bool = False,
    verbose: Verbose = False,
) -> int:
    """Go from a stock's files to its assessment, diagnostics, reference points and advice sheet.

    Parameters
    ----------
    stock
        A folder of Lowestoft files, or the specification of an assessment.
    configuration
        SAM's configuration file. By default it is the only .cfg file in the folder.
    weights
        A file of observation weights, with fleet, year, age and weight.
    number_unit
        That of the catch numbers: ones, thousands, millions or billions. It gives the results their units.
    blim
        Blim: a spawning stock, hockey_stick or lowest. By default it is the break of a hockey stick.
    trigger
        MSY Btrigger, if it is not to be calculated.
    point
        A reference point in force, as fmsy=0.31. It may be repeated. The advice then uses only the points that you
        state, and the calculated ones stand in the report.
    intermediate_f
        The F of the year that has no catch yet. By default it keeps the last F.
    intermediate_catch
        Or the catch of that year.
    last_quota
        The quota that changes are counted from. By default it is the catch of the intermediate year.
    peels
        The most years to cut from the end, in the retrospective check.
    seed
        Seeds all that is random.
    out
        The folder for the results. By default results/NAME, after the stock's folder or specification.
    overwrite
        Replace a result that is in that folder.
    """
    from bifrost_fit.analysis.advice_year import catch_options, given_points, reference_points
    from bifrost_fit.analysis.outputs import check_folder, write_outputs
    from bifrost_fit.analysis.projections.advising import advice_sheet
    from bifrost_fit.report.stock_sheet import CHECKS, headline, options_text

    folder, limit = out or default_folder(Path(stock).expanduser().resolve()), _number_or_word(blim)
    check_folder(folder, overwrite=overwrite)
    if in_force := _in_force(point or [], limit, trigger):
        limit = given_points(in_force)["blim"]
    with progress():
        fit = _fitted(stock, {"configuration": configuration, "weights": weights, "number_unit": number_unit})
        try:
            if fit.converged:
                log.info("Calculating the reference points and the catch options")
                reference_points(fit, blim=limit, trigger=trigger, seed=seed)
                year = {"intermediate_f": intermediate_f, "intermediate_catch": intermediate_catch}
                options = catch_options(fit, in_force, **year, last_quota=last_quota, seed=seed)  # type: ignore[arg-type]
                checks = fit.diagnose(CHECKS, starts=_STARTS, peels=peels, seed=seed)
        finally:  # a later step that fails does not cost the fit
            log.info("Writing the results and the report")
            write_outputs(fit, folder, overwrite=overwrite)
        if not fit.converged:
            lines = [*screen.of_fit(fit), "", "There is no advice, since the fit did not converge."]
            screen.show(lines, fit.warnings, f"Report: {folder / 'report.html'}", verbose=verbose, keep=fit.warnings)
            return NOT_TRUSTED
        page = advice_sheet(fit, folder)
    table = options_text(options).set_index("Option").rename_axis(None).to_string()
    lines = [fit._display().heading, "", *screen.of_diagnosis(checks), "", table, "", headline(options)]
    places = f"Advice sheet: {page}\nReport: {folder / 'report.html'}"
    screen.show(lines, [*options.warnings, *checks.warnings], places, verbose=verbose, keep=options.warnings)
    return DONE if fit._usable and options.trusted and checks.trusted else NOT_TRUSTED
