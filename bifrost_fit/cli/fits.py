"""The commands that make a fit and its report."""

import logging
from contextlib import nullcontext
from pathlib import Path

from bifrost_fit.cli import screen
from bifrost_fit.cli.console import DONE, NOT_TRUSTED, progress, say
from bifrost_fit.cli.saved import Saved, default_folder
from bifrost_fit.cli.screen import Verbose
from bifrost_fit.core.files import locked, write_all


def run(
    spec: str, /, *, data: str | None = None, out: Path | None = None, overwrite: bool = False, verbose: Verbose = False
) -> int:
    """Fit a model, project it if the specification has [simulation], and write the results and the report.

    Parameters
    ----------
    spec
        A TOML specification, or the name of a shipped one, such as example or barents.
    data
        A folder, workbook or file of tables, instead of those that the specification names.
    out
        The folder for the results. By default results/NAME, for NAME.toml or NAME/fit.toml.
    overwrite
        Replace a result that is in that folder.
    """
    from bifrost_fit.analysis.specification import read_specification

    specification = read_specification(spec)
    from bifrost_fit.analysis.fitting import fit_table
    from bifrost_fit.analysis.outputs import check_folder, write_outputs

    folder = out or default_folder(specification.path.absolute())
    check_folder(folder, overwrite=overwrite)
    with progress():
        fit = fit_table(*specification.build(specification.read_data(data)))
        try:
            projection = specification.project(fit) if fit.converged else None
        finally:  # a projection that fails does not cost the fit
            logging.getLogger("bifrost_fit").info("Writing the results and the report")
            write_outputs(fit, folder, overwrite=overwrite)
    lines, notices = screen.without_warnings(fit) if verbose else screen.of_fit(fit), list(fit.warnings)
    if projection:
        lines += [
            "",
            *(screen.without_warnings(projection) if verbose else screen.of_projection(projection, with_rules=False)),
        ]
        notices += projection.warnings
    elif specification.content.simulation is not None:
        lines += ["", "There is no projection, since the fit did not converge."]
    keep = () if fit.converged else fit.warnings
    screen.show(lines, notices, f"Report: {folder / 'report.html'}", verbose=verbose, keep=keep)
    return DONE if fit._usable and (projection is None or projection.trusted) else NOT_TRUSTED


def report(fit: Saved, /, *, out: Path | None = None) -> int:
    """Write the report of a saved fit, with every study that it holds.

    Parameters
    ----------
    out
        The page to write. By default report.html beside fit.nc, and NAME.html beside any other NAME.nc.
    """
    from bifrost_fit.analysis.fit import load
    from bifrost_fit.analysis.outputs import report_of, report_path
    from bifrost_fit.analysis.saving import fit_file

    page = (out or report_path(fit)).expanduser()
    own = page.resolve() == report_path(fit).resolve() and fit_file(fit).is_file()
    with locked(fit_file(fit)) if own else nullcontext():  # a study that ends meanwhile writes this page too
        loaded = load(fit)
        write_all({page: report_of(loaded)})
    say(f"Report: {page}")
    return DONE if loaded._usable else NOT_TRUSTED
