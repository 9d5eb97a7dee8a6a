"""The command line: argument parsing and printing only. Commands import what they need when they run."""

import sys
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from bifrost_fit.cli import batch, fits, projections, studies, tables
from bifrost_fit.cli.console import BAD_INPUT, complain
from bifrost_fit.errors import InputError

app = App(
    name="bifrost-fit",
    help="Fit models of the Barents Sea cod, capelin and herring, and test harvest rules.\n\n"
    "Exit status: 0 done; 2 bad input or usage; 3 files written, but the fit is not to be trusted.",
    version=lambda: version("bifrost-fit"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
app.command(fits.run)
app.command(fits.report)
app.command(studies.profile)
app.command(studies.diagnose)
app.command(studies.bootstrap)
app.command(studies.replicates)
app.command(studies.sample)
app.command(studies.compare)
app.command(batch.batch)
app.command(projections.simulate)
app.command(projections.advise)
app.command(tables.init)
app.command(tables.data)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        return app(sys.argv[1:] if arguments is None else list(arguments), exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        complain(f"{error} See bifrost-fit --help.")
    except InputError as error:
        complain(str(error))
    return BAD_INPUT
