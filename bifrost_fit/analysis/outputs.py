"""The folder of files that a run writes."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from bifrost_fit.analysis.assessments import at_age
from bifrost_fit.analysis.fit import Fit, load
from bifrost_fit.analysis.saving import fit_bytes, fit_file
from bifrost_fit.analysis.sharing import rescuing, writing
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all
from bifrost_fit.data.formats.writing import csv_text
from bifrost_fit.report import stock_tables
from bifrost_fit.report.page import report_html
from bifrost_fit.storage.frames import json_text
from bifrost_fit.studies.refits import main_history
from bifrost_fit.studies.result import refutation

FILES = ("fit.nc", "estimates.csv", "summary.json", "history.csv", "report.html")
AT_AGE, EFFECTS = "at_age.csv", "random_effects.csv"
_HEADERS = {AT_AGE: b"year,age,number,number_se,f,f_se", EFFECTS: b"parameter,label,estimate,se,lower,upper"}
_DRAW_AGAIN = "Mend the cause, and run `bifrost-fit report` on the fit."

Contents = dict[Path, bytes | str]


def _require_empty(folder: Path) -> None:
    if held := [name for name in FILES if (folder / name).exists()]:
        raise InputError(f"{folder} already holds a result ({', '.join(held)}). Use another --out, or --overwrite.")


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse, before any work, a folder that cannot take a result."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or lies under one. Choose a folder.")
    if not overwrite:
        _require_empty(folder)


def summary_json(fit: Fit) -> str:
    """The verdict on a fit, for programs."""
    summary = {
        "converged": fit.converged,
        "trusted": fit._usable,
        "nll": fit.nll,
        "aic": fit.aic,
        "max_gradient": fit.max_gradient,
        "inner_residual": fit.inner_residual,
        "flags": fit.flags._asdict(),
        "terms": fit.terms,
        "warnings": [notice._asdict() for notice in (refutation(fit.studies), *fit.warnings) if notice],
    }
    return json_text(summary, indent=2) + "\n"


def report_of(fit: Fit) -> str:
    """The report of a fit, with all its studies."""
    return report_html(fit, fit.studies)


def _write(fit: Fit, file: Path, page: Path, tables: Callable[[], Contents], *, fresh: bool = False) -> None:
    """Write a fit, its report and its tables: all or none. With `fresh`, there must be no result there yet.

    A report that cannot be drawn does not cost the rest.
    """
    failure = None
    with rescuing(fit, fit.studies, file), writing(fit, fit.studies, fit._seen, file):
        if fresh:
            _require_empty(file.parent)
        contents = {file: fit_bytes(fit, fit.studies), **tables()}
        try:
            contents[page] = report_of(fit)
        except (Exception, KeyboardInterrupt) as error:
            failure = error
            contents[page] = f"<!doctype html><p>The report could not be drawn. {_DRAW_AGAIN}"
        write_all(contents)
    if isinstance(failure, KeyboardInterrupt):
        raise failure
    if failure:
        reason = f"{type(failure).__name__}: {failure}"
        raise InputError(f"{file} is saved, but its report failed ({reason}). {_DRAW_AGAIN}") from failure


def _is_ours(table: Path) -> bool:
    return table.is_file() and table.read_bytes().lstrip(b"\xef\xbb\xbf").startswith(_HEADERS[table.name])


def _advice_files(folder: Path) -> list[Path]:
    """The advice sheet of the assessment that lies in a folder, with its tables."""
    try:
        earlier = load(folder) if (folder / "standard_graphs.csv").is_file() else None
    except InputError:
        return []
    if earlier is None or "catch_options" not in earlier.studies:
        return []
    return [folder / "advice.html", *(folder / f"{name}.csv" for name in stock_tables.tables(earlier, earlier.studies))]


def write_outputs(fit: Fit, folder: Path, *, overwrite: bool) -> None:
    """Write the files of a new result."""
    texts = {
        "estimates.csv": csv_text(fit.summary().reset_index()),
        "summary.json": summary_json(fit),
        "history.csv": csv_text(fit._with_rows_named(main_history(fit))),
    }
    if fit.model.name == "assessment":
        texts[AT_AGE] = csv_text(at_age(fit))
    if fit._effects is not None:
        texts[EFFECTS] = csv_text(fit._effects)
    tables: Contents = {folder / name: text for name, text in texts.items()}
    outdated = _advice_files(folder) if overwrite else []
    _write(fit, folder / "fit.nc", folder / "report.html", lambda: tables, fresh=not overwrite)
    for path in outdated:
        path.unlink(missing_ok=True)
    for name in _HEADERS.keys() - texts.keys():
        if overwrite and _is_ours(folder / name):  # left by the result that this one replaces
            (folder / name).unlink()


def report_path(saved: Path) -> Path:
    """Where the report of a saved fit, or of a run's folder, belongs."""
    if saved.is_dir():
        return saved / "report.html"
    return saved.with_name("report.html") if saved.name == "fit.nc" else saved.with_suffix(".html")


def update_outputs(fit: Fit, saved: Path) -> None:
    """Store a fit with new studies where it was loaded from, and renew its report."""
    page, file = report_path(saved), fit_file(saved)
    summary = file.with_name("summary.json")  # a study may have found a better optimum
    _write(fit, file, page, lambda: {summary: summary_json(fit)} if file.name == "fit.nc" and summary.exists() else {})


def write_batch(result: xr.Dataset, folder: Path) -> None:
    """Write a batch whole as batch.nc, and as batch.csv with one row for each fit."""
    rows = result[[name for name, array in result.items() if array.dims == ("fit",)]].to_dataframe()
    estimates, errors = (result[name].to_pandas() for name in ("estimate", "se"))
    table = rows[[*rows.columns.intersection(result.coords), *rows.columns.difference(result.coords, sort=False)]]
    text = csv_text(table.join([estimates, errors.add_suffix("_se")]).reset_index())
    write_all({folder / "batch.nc": bytes(result.to_netcdf(None, engine="h5netcdf")), folder / "batch.csv": text})
