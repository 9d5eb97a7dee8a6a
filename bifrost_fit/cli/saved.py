"""What the commands on a saved fit share."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from cyclopts import Parameter

from bifrost_fit.cli.console import progress

if TYPE_CHECKING:
    from bifrost_fit.analysis.fit import Fit

Saved = Annotated[Path, Parameter(help="A saved fit, or the folder of a run.")]
Spec = Annotated[str | None, Parameter(help="For a fit of your own model: its specification. That runs its code.")]
Result = TypeVar("Result")


def default_folder(path: Path) -> Path:
    """Return results/NAME, for NAME.toml, NAME/fit.toml or a folder NAME."""
    return Path("results") / (path.parent.resolve().name if path.name == "fit.toml" else path.stem)


def add_to(saved: Path, run: "Callable[[Fit], Result]", spec: str | None = None) -> "tuple[Fit, Result, Path]":
    """Run something on a saved fit, store it there, and renew the report. Gives the report's path too."""
    from bifrost_fit.analysis.fit import load
    from bifrost_fit.analysis.outputs import report_path, update_outputs
    from bifrost_fit.analysis.reattaching import with_model
    from bifrost_fit.analysis.specification import read_specification

    fit = load(saved)
    with progress():
        if spec is not None:
            fit = with_model(fit, read_specification(spec).model_of(fit), saved)
        before = dict(fit.studies)
        try:
            result = run(fit)
        finally:  # a check that fails, or is interrupted, does not cost those before it
            if any(study is not before.get(name) for name, study in fit.studies.items()):
                logging.getLogger("bifrost_fit").info("Writing the results and the report")
                update_outputs(fit, saved)
    return fit, result, report_path(saved)
