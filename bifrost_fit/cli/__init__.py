"""The command line: argument parsing and printing only. Commands import what they need when they run."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from cyclopts import App, CycloptsError, Group, Parameter

from bifrost_fit.cli import advice, assess, batch, benchmark, fits, projections, studies, tables
from bifrost_fit.cli.console import BAD_INPUT, complain
from bifrost_fit.core.errors import InputError

app = App(
    name="bifrost-fit",
    help="Fit models of the Barents Sea cod, capelin and herring, and test harvest rules.\n\n"
    "To try it: bifrost-fit run example-state-space\n\n"
    "Exit status: 0 done; 2 bad input or usage; 3 files written, but the fit is not to be trusted.",
    version=lambda: version("bifrost-fit"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)


def _offer(step: int, title: str, *commands: Any) -> None:
    """Add commands, which the help lists in this order under a title."""
    group = Group(title, sort_key=step)
    for place, command in enumerate(commands):
        app.command(command)
        entry = command if isinstance(command, App) else app[command.__name__]
        entry.group, entry.sort_key = group, place


_offer(1, "Fit", tables.init, tables.data, fits.run, batch.batch, fits.report)
_offer(2, "Check a saved fit", studies.diagnose, studies.compare)
_offer(3, "Measure its uncertainty", studies.profile, studies.bootstrap, studies.replicates, studies.sample)
_offer(4, "Project it", projections.simulate, projections.optimise, advice.advise, studies.forecast)
_offer(5, "Do a whole ICES advice year", assess.assess)
_offer(6, "Time this machine", benchmark.benchmark)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:  # the process is ours, and short
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)  # so that Python does not search all objects for cycles as it ends
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # its idle threads would spin, and slow ours
    try:
        return app(sys.argv[1:] if arguments is None else list(arguments), exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        complain(f"{error} See bifrost-fit --help.")
    except InputError as error:
        complain(str(error))
    except MemoryError:
        complain("This machine has too little memory for that. Ask for fewer draws, refits or replicates.")
    return BAD_INPUT
