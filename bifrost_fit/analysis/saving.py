"""A fit and its studies, to and from the records and groups of fit.nc."""

import math
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import Notice, doubted
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.own import TABLE, OwnData
from bifrost_fit.estimation.cells import RESIDUAL_SEED
from bifrost_fit.estimation.inheritance import input_notices
from bifrost_fit.estimation.intervals import with_intervals
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.validity import Flags
from bifrost_fit.modelling.own.base import OWN_MODELS, OwnModel, WithoutCode
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.models import model_class
from bifrost_fit.storage.frames import dataset_to_frame, frame_to_dataset, table_of
from bifrost_fit.storage.netcdf import file_bytes, read_file
from bifrost_fit.studies.draws.export import file_groups, restored
from bifrost_fit.studies.result import Studies

_COLUMNS = ("name", "unit", "start", "lower", "upper", "fixed", "scale", "prior", "description")
_EXTENSION = "extension"
"""The option that marks an extended model, and the group that holds its table."""


def fit_bytes(fit: Estimate, studies: Studies) -> bytes:
    """The content of a fit's file."""
    data, own = fit.model.data, isinstance(fit.model, OwnModel)
    square = ("parameter", "other_parameter")
    table = pd.DataFrame([asdict(row) for row in fit.parameters], columns=_COLUMNS).astype({"scale": float})
    groups = {
        "estimates": frame_to_dataset(fit._estimates, "parameter").assign(
            hessian=(square, fit._hessian), covariance=(square, fit._covariance)
        ),
        "parameters": frame_to_dataset(table),
        "history": frame_to_dataset(fit._history),
        "residuals": frame_to_dataset(fit._residuals),
        **{f"table_{name}": frame_to_dataset(frame.add_prefix("row_" * own)) for name, frame in data.items()},
        **{f"study_{name}": study.drop_encoding() for name, study in studies.items()},
        **file_groups(fit, studies),
    }
    if fit._states is not None:
        names = np.array(getattr(fit.model, "state_names", ()), dtype=object)
        groups["states"] = xr.Dataset({"value": (("row", "state"), fit._states), "name": ("state", names)})
    if (frame := getattr(fit.model, "_frame", None)) is not None:
        groups[_EXTENSION] = frame_to_dataset(frame[TABLE].add_prefix("row_"))
    if fit._effects is not None:
        groups["random_effects"] = frame_to_dataset(fit._effects)
    records = {
        "specification": fit.specification,
        "data": {"source": data.source, "hash": data.hash, "notes": data.notes, "simulated": data.simulated},
        "result": {
            "converged": fit.converged,
            "flags": fit.flags._asdict(),
            "terms": fit.terms,
            "max_gradient": fit.max_gradient,
            "inner_residual": fit.inner_residual,
            "warnings": [notice._asdict() for notice in fit.warnings],
            "replicate": fit.model.replicate,
        },
        "seeds": {"residuals": RESIDUAL_SEED},
        "versions": fit.versions,
    }
    return file_bytes(records, groups, _lowest_version(fit))


def _lowest_version(fit: Estimate) -> int:
    """The earliest format that can hold a fit."""
    data = fit.model.data
    if hasattr(fit.model, "_frame") or fit._effects is not None:
        return 4
    if isinstance(data, OwnData) and (data._is_plain or data._kept_labels):
        return 4
    if fit._states is not None:
        return 3
    return 2 if isinstance(fit.model, OwnModel) else 1


def fit_file(path: str | PathLike[str]) -> Path:
    """The file that a path means: itself, or fit.nc in the folder of a run."""
    path = Path(path).expanduser()
    return path / "fit.nc" if path.is_dir() else path


def read_fit(path: str | PathLike[str]) -> tuple[Estimate, dict[str, xr.Dataset]]:
    """A saved fit, with its stored results, and its studies."""
    records, groups = read_file(fit_file(path))

    def named(prefix: str) -> dict[str, xr.Dataset]:
        return {name.removeprefix(prefix): group for name, group in groups.items() if name.startswith(prefix)}

    def number(value: float | None) -> float:
        return math.nan if value is None else value

    about, result, stated = records["data"], records["result"], records["specification"]
    rows = dataset_to_frame(groups["parameters"]).to_dict("records")
    table = Parameters(Parameter(**row | {"scale": None if math.isnan(row["scale"]) else row["scale"]}) for row in rows)
    estimates = groups["estimates"]
    history, residuals = dataset_to_frame(groups["history"]), dataset_to_frame(groups["residuals"])
    model: Any
    if stated["model"] in OWN_MODELS:
        own = OwnData(table_of(groups[f"table_{TABLE}"], "row"), source=about["source"], simulated=about["simulated"])
        own = own._with_labels(own._text)
        model = WithoutCode(stated, own, table, result["replicate"], residuals, history)
        model.state_names = tuple(groups["states"]["name"].to_numpy()) if "states" in groups else None
    else:
        tables = {name: dataset_to_frame(group) for name, group in named("table_").items()}
        data = Data(tables, source=about["source"], notes=about["notes"], simulated=about["simulated"])
        options = {name: value for name, value in stated["options"].items() if name != _EXTENSION}
        model = model_class(stated["model"])(data, years=stated["years"], **options)
        model = model.derive(replicate=result["replicate"]) if result["replicate"] else model
    if _EXTENSION in groups:
        from bifrost_fit.models.extended.kinds import without_code  # it loads all three models

        frame = OwnData(table_of(groups[_EXTENSION], "row"))
        model = without_code(model, frame, stated["options"][_EXTENSION], table, residuals, history)
    if "lower" not in history:  # earlier releases did not store the intervals
        history = with_intervals(history, model.series)
    warnings = [Notice(**notice) for notice in result["warnings"]]
    if not doubted(warnings):  # the fit may be older than the check that finds a slip in its tables
        warnings += [notice for notice in input_notices(model) if doubted([notice])]
    return Estimate(
        model,
        table,
        Flags(**result["flags"]),
        {name: number(value) for name, value in result["terms"].items()},
        number(result["max_gradient"]),
        number(result["inner_residual"]),
        tuple(warnings),
        records["versions"],
        dataset_to_frame(estimates.reset_index("parameter").reset_coords(), "parameter")[
            ["parameter", "estimate", "se", "lower", "upper", "unit", "status"]
        ],
        history,
        residuals,
        estimates["hessian"].to_numpy(),
        estimates["covariance"].to_numpy(),
        groups["states"]["value"].to_numpy() if "states" in groups else None,
        dataset_to_frame(groups["random_effects"]) if "random_effects" in groups else None,
    ), restored(named("study_"), groups)
