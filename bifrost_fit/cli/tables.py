"""The commands that write and check tables. None of them loads JAX."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from bifrost_fit.cli.console import BAD_INPUT, DONE, progress, say
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all
from bifrost_fit.core.resources import shipped

data = App(name="data", help="Write ready-made tables, or check your own.")
_Folder = Annotated[Path, Parameter(help="Where to write them.")]
_Overwrite = Annotated[bool, Parameter(help="Replace tables that are there.")]
_Sources = Annotated[
    Path | None,
    Parameter(help="A folder that holds the source files, instead of downloading. So does BIFROST_SOURCES."),
]


def init(folder: Path, /) -> int:
    """Start an analysis: copy the example's tables and a commented specification, to edit.

    Parameters
    ----------
    folder
        Gets fit.toml, and the tables in data/.
    """
    from bifrost_fit.data.ready_made import example

    specification = folder / "fit.toml"
    if specification.exists():
        raise InputError(f"{specification} already exists. Choose another folder.")
    example().write(folder / "data")
    text = shipped("fits", "example.toml").read_text(encoding="utf-8").replace('data = "example"', 'data = "data"   ')
    write_all({specification: text})
    say(f"Wrote {specification}, and simulated tables in {folder / 'data'}.")
    say("When you replace the tables, delete about.toml there: it marks them as simulated.")
    say(f"Next: bifrost-fit run {specification}")
    return DONE


def _write(name: str, folder: Path, overwrite: bool, **options: Path | None) -> int:
    from bifrost_fit.analysis.ready_made import READY_MADE

    with progress():
        tables = READY_MADE[name](**options)
    tables.write(folder, overwrite=overwrite)
    say("\n".join([str(tables), *(f"  - {note}" for note in tables.notes), f"Wrote {folder}"]))
    return DONE


def _offer(name: str, what: str, *, downloads: bool) -> None:
    """Add the command that writes one of `datasets`."""

    def local(folder: _Folder, /, *, overwrite: _Overwrite = False) -> int:
        return _write(name, folder, overwrite)

    def public(folder: _Folder, /, *, sources: _Sources = None, overwrite: _Overwrite = False) -> int:
        return _write(name, folder, overwrite, sources=sources)

    words = f"Download {what}, and write them as CSV files." if downloads else f"Write {what} as CSV files."
    data.command(public if downloads else local, name=name.replace("_", "-"), help=words)


_offer("example", "the simulated example", downloads=False)
_offer("example_state_space", "the simulated example of Bifrost with survey error", downloads=False)
_offer("example_sea", "the simulated example of the whole sea", downloads=False)
_offer("multspec", "the tables of the MULTSPEC paper", downloads=False)
_offer("barents", "the public Barents Sea data", downloads=True)
_offer("barents_stomachs", "the public data of all three stocks, with single stomachs", downloads=True)
_offer("barents_2023", "the public Barents Sea data to 2023, assess the cod and the herring", downloads=True)
_offer("barents_sea", "the public data of all three stocks of the Barents Sea", downloads=True)
_offer("barents_cod", "the public data of the cod assessment", downloads=True)
_offer("cod_assessment", "the public cod data for the state-space assessment", downloads=True)
_offer("herring_assessment", "the public herring data for the state-space assessment", downloads=True)
_offer("herring_official", "the same with the weights of the official assessment", downloads=True)
_offer("harp_seal", "the public harp seal data", downloads=True)
_offer("scenario_c", "the harp seal data, add the distributions that Scenario C assumes", downloads=True)


@data.command
def check(path: Path, /) -> int:
    """List every problem in your tables, each with its place and remedy. Warnings alone exit with 0.

    Parameters
    ----------
    path
        A folder, a workbook, an R file, or one table's file.
    """
    from bifrost_fit.data.dataset import check, read_data
    from bifrost_fit.data.problems import folded

    problems = folded(check(path))
    errors = sum(problem.severity == "error" for problem in problems)
    for problem in problems:
        say(problem)
    if not errors:
        say(read_data(path))
    say(f"Errors: {errors}. Warnings: {len(problems) - errors}.")
    return BAD_INPUT if errors else DONE
