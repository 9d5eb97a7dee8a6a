"""The folder of files that a run writes."""

from pathlib import Path

import xarray as xr

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.saving import fit_bytes
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all
from bifrost_fit.data.formats.writing import csv_text
from bifrost_fit.report.page import report_html
from bifrost_fit.storage.frames import json_text
from bifrost_fit.studies.result import refutation

FILES = ("fit.nc", "estimates.csv", "summary.json", "history.csv", "report.html")


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse, before any work, a folder that cannot take a result."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or lies under one. Choose a folder.")
    if not overwrite and (held := [name for name in FILES if (folder / name).exists()]):
        raise InputError(f"{folder} already holds a result ({', '.join(held)}). Use another --out, or --overwrite.")


def summary_json(fit: Fit) -> str:
    """The verdict on a fit, for programs."""
    summary = {
        "converged": fit.converged,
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


def write_outputs(fit: Fit, folder: Path) -> None:
    """Write all the files of a result, or none."""
    texts = (csv_text(fit.summary().reset_index()), summary_json(fit), csv_text(fit.history()), report_of(fit))
    contents: list[bytes | str] = [fit_bytes(fit, fit.studies), *texts]
    write_all({folder / name: content for name, content in zip(FILES, contents, strict=True)})


def report_path(saved: Path) -> Path:
    """Where the report of a saved fit, or of a run's folder, belongs."""
    if saved.is_dir():
        return saved / "report.html"
    return saved.with_name("report.html") if saved.name == "fit.nc" else saved.with_suffix(".html")


def update_outputs(fit: Fit, saved: Path) -> Path:
    """Store a fit with new studies where it was loaded from, and renew its report. Returns the report's path."""
    page, file = report_path(saved), saved / "fit.nc" if saved.is_dir() else saved
    contents: dict[Path, bytes | str] = {file: fit_bytes(fit, fit.studies), page: report_of(fit)}
    if file.name == "fit.nc" and (summary := file.with_name("summary.json")).exists():
        contents[summary] = summary_json(fit)  # a study may have found a better optimum
    write_all(contents)
    return page


def write_batch(result: xr.Dataset, folder: Path) -> None:
    """Write a batch whole as batch.nc, and as batch.csv with one row for each fit."""
    rows = result[[name for name, array in result.items() if array.dims == ("fit",)]].to_dataframe()
    estimates, errors = (result[name].to_pandas() for name in ("estimate", "se"))
    table = rows[[*rows.columns.intersection(result.coords), *rows.columns.difference(result.coords, sort=False)]]
    text = csv_text(table.join([estimates, errors.add_suffix("_se")]).reset_index())
    write_all({folder / "batch.nc": bytes(result.to_netcdf(None, engine="h5netcdf")), folder / "batch.csv": text})
