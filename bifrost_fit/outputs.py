"""The folder of files that a run writes."""

from pathlib import Path

import xarray as xr

from bifrost_fit.data.writing import csv_text
from bifrost_fit.errors import InputError
from bifrost_fit.estimation.result import Fit
from bifrost_fit.estimation.storage import fit_bytes, json_text
from bifrost_fit.estimation.study import refutation
from bifrost_fit.files import replacing
from bifrost_fit.report import report_html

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
        "warnings": [notice._asdict() for notice in (refutation(fit), *fit.warnings) if notice],
    }
    return json_text(summary, indent=2) + "\n"


def write_outputs(fit: Fit, folder: Path) -> None:
    """Write all the files of a result, or none."""
    texts = (csv_text(fit.summary().reset_index()), summary_json(fit), csv_text(fit.history()), report_html(fit))
    contents = [fit_bytes(fit), *(text.encode(errors="replace") for text in texts)]
    with replacing(*(folder / name for name in FILES)) as paths:
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)


def report_path(saved: Path) -> Path:
    """Where the report of a saved fit, or of a run's folder, belongs."""
    if saved.is_dir():
        return saved / "report.html"
    return saved.with_name("report.html") if saved.name == "fit.nc" else saved.with_suffix(".html")


def update_outputs(fit: Fit, saved: Path) -> Path:
    """Store a fit with new studies where it was loaded from, and renew its report. Returns the report's path."""
    page, file = report_path(saved), saved / "fit.nc" if saved.is_dir() else saved
    contents = {file: fit_bytes(fit), page: report_html(fit).encode(errors="replace")}
    if file.name == "fit.nc" and (summary := file.with_name("summary.json")).exists():
        contents[summary] = summary_json(fit).encode()  # a study may have found a better optimum
    with replacing(*contents) as paths:
        for path, content in zip(paths, contents.values(), strict=True):
            path.write_bytes(content)
    return page


def write_batch(result: xr.Dataset, folder: Path) -> None:
    """Write a batch whole as batch.nc, and as batch.csv with one row for each fit."""
    rows = result[[name for name, array in result.items() if array.dims == ("fit",)]].to_dataframe()
    estimates, errors = (result[name].to_pandas() for name in ("estimate", "se"))
    table = rows[[*rows.columns.intersection(result.coords), *rows.columns.difference(result.coords, sort=False)]]
    text = csv_text(table.join([estimates, errors.add_suffix("_se")]).reset_index())
    with replacing(folder / "batch.nc", folder / "batch.csv") as (dataset, csv):
        dataset.write_bytes(result.to_netcdf(None, engine="h5netcdf"))
        csv.write_bytes(text.encode(errors="replace"))
