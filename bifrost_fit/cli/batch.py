"""The command that runs many fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from bifrost_fit.cli.console import DONE, NOT_TRUSTED, progress, say
from bifrost_fit.core.errors import InputError

MOST_VARIANTS, MOST_REMARKS = 10_000_000, 10
_Repeated = Annotated[list[str] | None, Parameter(consume_multiple=False)]


def batch(
    *spec: str,
    data: _Repeated = None,
    start: _Repeated = None,
    fixed: _Repeated = None,
    history: bool = False,
    out: Path = Path("results/batch"),
    strategy: Literal["auto", "single", "loop", "vector"] | None = None,
    scheduler: str | None = None,
) -> int:
    """Fit specifications, each to every combination of the data sets, starts and fixed values given.

    Run it again to resume it. It exits with 3 unless every fit converged, on data that are not suspect.

    Parameters
    ----------
    spec
        TOML specifications, or the names of shipped ones.
    data
        Tables to use instead of the specification's own. Repeat it for more data sets.
    start
        NAME=1,2,5 or NAME=FIRST:LAST:COUNT. Repeat it for more parameters.
    fixed
        Values to fix a parameter at, written like those of --start.
    history
        Keep the derived series of every fit in batch.nc.
    out
        The folder for batch.nc, batch.csv and the checkpoint.
    strategy
        How to run the fits, instead of the choice for the device.
    scheduler
        The address of a Dask scheduler.
    """
    import numpy as np

    if not spec:
        raise InputError("batch needs a specification. Write: bifrost-fit batch SPEC...")
    starts, held = _values("--start", start), _values("--fixed", fixed)
    shape = (len(data or [None]), *map(len, starts.values()), *map(len, held.values()))
    if np.prod(shape, dtype=float) > MOST_VARIANTS:
        raise InputError(f"That grid has more than {MOST_VARIANTS} points. Give fewer values.")
    sets, *columns = np.indices(shape).reshape(len(shape), -1)
    for given in (starts, held):
        given.update({name: np.take(values, columns.pop(0)) for name, values in given.items()})

    from bifrost_fit.analysis.many import fit_many
    from bifrost_fit.analysis.outputs import check_folder, write_batch

    check_folder(out, overwrite=True)
    if (out / "batch.nc").exists() and not (out / "checkpoint").is_dir():
        raise InputError(f"{out} already holds another batch. Use another --out.")
    with progress():
        tables = _read(data, spec) if data else []
        chosen = [tables[index] for index in sets] if len(tables) > 1 else tables or None
        settings = {"history": history, "strategy": strategy, "client": scheduler, "checkpoint": out / "checkpoint"}
        result = fit_many(list(spec), data=chosen, start=starts, fixed=held, **settings)  # type: ignore[arg-type]
        if data:
            result.coords["data"] = ("fit", np.array(data, object)[sets[result["variant"].to_numpy()]])
        write_batch(result, out)
    fits = result[["status", "message", "data_warnings"]].to_dataframe()
    say(fits.groupby(["model", "status"], sort=False).size().to_frame("fits").to_string())
    for message in fits["message"][fits["message"] != ""].unique()[:10]:
        say(f"[bad_input] {message}")
    remarks = [*dict.fromkeys(line for text in dict.fromkeys(fits["data_warnings"]) for line in text.splitlines())]
    for line in sorted(remarks, reverse=True)[:MOST_REMARKS]:  # suspect data first
        say(line)
    if len(remarks) > MOST_REMARKS:
        say(f"The column data_warnings of batch.csv has {len(remarks) - MOST_REMARKS} more.")
    if result.attrs["simulated_data"]:
        say("[simulated_data] Some or all of the data are simulated.")
    say(f"\nResults: {out / 'batch.csv'} and {out / 'batch.nc'}")
    return DONE if result["trusted"].all() else NOT_TRUSTED


def _read(paths: Sequence[str], specifications: Sequence[str]) -> list[Any]:
    """The tables in --data, as the specifications take them. One that cannot be read fails by itself, later."""
    from bifrost_fit.analysis.specification import read_specification
    from bifrost_fit.data.dataset import read_data

    for name in specifications:
        try:
            specification = read_specification(name)
        except InputError:
            continue
        if specification.names_code:
            return [specification.read_data(path) for path in paths]
    return [read_data(path) for path in paths]


def _values(flag: str, texts: list[str] | None) -> dict[str, Any]:
    import numpy as np

    parsed: dict[str, Any] = {}
    for text in texts or ():
        name, _, values = text.partition("=")
        try:
            if ":" in values:
                first, last, count = values.split(":")
                if not 1 <= int(count) <= MOST_VARIANTS:
                    raise ValueError(count)
                column = np.linspace(float(first), float(last), int(count))
            else:
                column = np.array([float(value) for value in values.split(",")])
        except ValueError:
            raise InputError(f"{flag} {text} cannot be read. Write NAME=1,2.5,4 or NAME=FIRST:LAST:COUNT.") from None
        if parsed.setdefault(name.strip(), column) is not column:
            raise InputError(f"{flag} names {name} twice. Put its values in one list.")
    return parsed
