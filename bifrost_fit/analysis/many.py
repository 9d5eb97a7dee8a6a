"""`fit_many`: where the engine's batches meet fits, models and specifications."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.analysis.specification import Specification, read_specification
from bifrost_fit.batches.jobs import Jobs, Source
from bifrost_fit.batches.running import run_batch
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.progress import shown
from bifrost_fit.data.dataset import Data
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.inheritance import inherited


def _built(specification: Specification, data: Sequence[Any] | None, read: dict[Any, Any]) -> tuple[Any, Any]:
    """The model and its table: on the first of `data` that suits it, or else on the tables that it names."""
    if not data:
        key = (specification.path.parent, specification.content.data, specification.names_code)
        if key not in read:
            read[key] = specification.read_data()
        return specification.build(read[key])
    for tables in data[:-1]:
        with suppress(InputError):
            return specification.build(tables)
    return specification.build(data[-1])


def _rebuilder(specification: Specification) -> Callable[[Any], Any] | None:
    """What makes its model from other tables, where it runs code on them or calculates consumption from stomachs."""
    if not specification.names_code and specification.content.stomachs is None:
        return None
    last: list[Any] = []

    def build(tables: Any) -> Any:
        if not last or last[0] is not tables:  # the variants of one data set mostly follow each other
            last[:] = tables, specification.build(tables)[0]
        return last[1]

    return build


def _source(label: str | None, given: Any, data: Sequence[Any] | None, read: dict[Any, Any], alone: bool) -> Source:
    if isinstance(given, Fit):
        table = tuple(replace(row, start=given.estimates[row.name]) for row in given.parameters)
        warnings = tuple(inherited(given, input_only=True))
        return Source(
            label or given.model.name, given.model.current(), table, refit_task(given).metric, warnings=warnings
        )
    if hasattr(given, "kernel"):
        return Source(label or given.name, given.current(), given.parameters)
    if not isinstance(given, str | PathLike):
        raise InputError(f"fit_many takes models, fits or specifications, not a {type(given).__name__}.")
    try:
        specification = read_specification(Path(given))
        return Source(label or str(given), *_built(specification, data, read), build=_rebuilder(specification))
    except InputError as error:
        if alone:
            raise
        return Source(label or str(given), problem=str(error))


@shown()
def fit_many(
    models: Any,
    *,
    data: Sequence[Any] | None = None,
    start: Any = None,
    fixed: Any = None,
    free: Collection[str] = (),
    history: bool = False,
    strategy: str | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
) -> xr.Dataset:
    """Fit many variants of one or more models. Each fit has its own `status`, and a bad one harms no other.

    Parameters
    ----------
    models
        A model, a specification's path or name, or a `Fit`; or a list of them, or a dict that labels them. A fit
        lends its parameter table, and its estimates and covariance as a start, which makes refits much faster.
    data, start, fixed
        The variants. `data` is a list of tables, or of DataFrames for your own model; `start` and `fixed` are dicts
        or DataFrames of values by parameter. Each has one entry for all variants, or one for each. Every model is
        fitted to every variant.
    free
        Parameters to release in all fits.
    history
        Whether to keep the derived series, with their errors.
    strategy
        "single", "loop" or "vector", to override the choice for the device.
    client
        A Dask Client, or the address of a scheduler.
    checkpoint
        A folder for finished fits. The same call resumes from it.
    """
    if isinstance(models, Mapping) and not isinstance(models, Data):
        labelled: list[tuple[Any, Any]] = [(str(label), given) for label, given in models.items()]
    else:
        labelled = [(None, given) for given in (models if isinstance(models, list | tuple) else [models])]
    data = None if data is None else [data] if isinstance(data, Data | pd.DataFrame) else list(data)
    read: dict[Any, Any] = {}
    sources = [_source(label, given, data, read, len(labelled) == 1) for label, given in labelled]
    jobs = Jobs.of(sources, data, start, fixed, free)
    folder = None if checkpoint is None else Path(checkpoint).expanduser()
    return run_batch(jobs, history=history, strategy=strategy, client=client, folder=folder)
