"""Runs the fits of a batch in chunks, and gathers their results into one labelled data set."""

import logging
import time
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.batches import solving
from bifrost_fit.batches.checkpoint import Checkpoint, Rows, held
from bifrost_fit.batches.jobs import Chunk, Jobs
from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.errors import SUSPECT
from bifrost_fit.core.versions import code_versions
from bifrost_fit.data.dataset import Data
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.fitting import package_versions
from bifrost_fit.estimation.validity import uncertainty
from bifrost_fit.statespace.model import integral_terms
from bifrost_fit.storage.frames import json_text

log = logging.getLogger("bifrost_fit")

FORMAT_VERSION = 1
_FAILURES = {
    "not_finite": "finite",
    "inner_solve": "inner_solved",
    "gradient_large": "gradient_small",
    "flat_direction": "no_flat_direction",
    "not_a_minimum": "hessian_positive",
}
"""The status of a fit is the first of these whose flag fails."""
_MESSAGES = {
    "not_finite": "The likelihood or its derivatives are not numbers.",
    "inner_solve": "The states, or what else the model solves for, were not found.",
    "gradient_large": "The search ended before it reached an optimum.",
    "flat_direction": "The data do not determine some combination of the parameters.",
    "not_a_minimum": "The search ended at a point that is not a minimum.",
}
_VARIABLES: dict[str, tuple[tuple[str, ...], Any]] = {
    "status": ((), "bad_input"),
    "message": ((), ""),
    "converged": ((), False),
    "trusted": ((), False),
    "data_warnings": ((), ""),
    "nll": ((), np.nan),
    "aic": ((), np.nan),
    "max_gradient": ((), np.nan),
    "evaluations": ((), 0),
    "estimate": (("parameter",), np.nan),
    "se": (("parameter",), np.nan),
    "lower": (("parameter",), np.nan),
    "upper": (("parameter",), np.nan),
    "free": (("parameter",), False),
    "at_bound": (("parameter",), False),
    "term_nll": (("term",), np.nan),
}
"""Each variable of the result has its dimensions besides `fit`, and the value for a fit that gives it none."""


def fit_chunk(strategy: str, variants: int, size: int, history: bool, chunk: Chunk) -> Rows:
    """Fit a chunk, and keep only what the result holds. This is what a Dask worker runs.

    The model's whole number of `variants` decides the strategy, and the `size` of a full chunk the number of lanes.
    """
    strategy = solving.chosen_strategy(strategy, stacks.member(chunk.arrays, 0), variants)
    solution = solving.solve_chunk(chunk.spec, chunk.tasks, chunk.arrays, strategy, size, alone=True)
    errors, at = uncertainty(chunk.tasks, solution), solution.at
    failed = [~getattr(errors.flags, flag) for flag in _FAILURES.values()]
    free = np.broadcast_to(chunk.tasks.free, solution.values.shape)
    rows = {
        "fit": chunk.fits,
        "parameter": np.array(chunk.spec.names),
        "term": np.array(chunk.terms),
        "status": np.select(failed, list(_FAILURES), "converged"),
        "converged": errors.flags.converged,
        "trusted": errors.flags.converged & (np.strings.find(chunk.remarks, f"[{SUSPECT}]") < 0)[chunk.data_set],
        "remarks": chunk.remarks,
        "data_set": chunk.data_set,
        "nll": at.terms.sum(axis=-1) + at.prior,
        "aic": 2 * (at.terms.sum(axis=-1) + free.sum(axis=-1)),
        "max_gradient": errors.max_gradient,
        "evaluations": solution.evaluations,
        "estimate": solution.values,
        "se": errors.se,
        "lower": errors.lower,
        "upper": errors.upper,
        "free": free,
        "at_bound": solution.bound != 0,
        "term_nll": at.terms,
    }
    if history:
        shown = chunk.known.any(axis=0)
        rows["quantity"], rows["year"] = (labels[shown] for labels in chunk.series)
        for name, values in (("history", at.series), ("history_se", errors.series_se)):
            rows[name] = np.where(chunk.known, values, np.nan)[:, shown]
    return rows


class Results:
    """This holds the arrays of a batch's result, which are filled as chunks come in."""

    def __init__(self, jobs: Jobs, history: bool) -> None:
        models = [source.model for source in jobs.sources if source.model]
        labels: dict[str, Any] = {
            "parameter": [row.name for model in models for row in model.parameters],
            "term": [name for model in models for name in [*model.cells, *integral_terms(model)]],
        }
        variables = dict(_VARIABLES)
        if history:
            labels["quantity"] = [name for model in models for name in model.series]
            labels["year"] = sorted(int(year) for model in models for s in model.series.values() for year in s.year)
            variables |= dict.fromkeys(("history", "history_se"), (("quantity", "year"), np.nan))
        self._index = {name: pd.Index(list(dict.fromkeys(values))) for name, values in labels.items()}
        self._dimensions = {name: dimensions for name, (dimensions, _) in variables.items()}
        self.arrays = {
            name: np.full(
                (len(jobs), *(len(self._index[d]) for d in dimensions)),
                blank,
                object if isinstance(blank, str) else None,
            )
            for name, (dimensions, blank) in variables.items()
        }
        self.done = np.zeros(len(jobs), bool)
        self._jobs = jobs

    def add(self, rows: Rows) -> None:
        """Enter the results of one chunk."""
        places = {name: index.get_indexer(rows[name]) for name, index in self._index.items()}
        for name in self.arrays.keys() & rows.keys():
            columns = [places[dimension] for dimension in self._dimensions[name]]
            self.arrays[name][rows["fit"][:, None] if columns else rows["fit"], *columns] = rows[name]
        self.arrays["data_warnings"][rows["fit"]] = rows["remarks"].astype(object)[rows["data_set"]]
        self.done[rows["fit"]] = True

    def dataset(self) -> xr.Dataset:
        """Return the results as a labelled data set."""
        jobs = self._jobs
        coordinates: dict[str, Any] = {name: index.tolist() for name, index in self._index.items()}
        coordinates["fit"] = np.arange(len(jobs))
        coordinates["model"] = ("fit", np.repeat(np.array([s.label for s in jobs.sources], object), jobs.variants))
        coordinates["variant"] = ("fit", coordinates["fit"] % jobs.variants)
        tables = [x for x in jobs.data or () if isinstance(x, Data)]
        tables = tables or [source.model.data for source in jobs.sources if source.model]
        attributes = {
            "format": "bifrost-fit batch",
            "format_version": FORMAT_VERSION,
            "simulated_data": int(any(data.simulated for data in tables)),
            "fingerprint": json_text(jobs.fingerprint() | {"version of bifrost-fit": code_versions()["bifrost-fit"]}),
            "versions": json_text(package_versions()),
        }
        variables = {name: (("fit", *self._dimensions[name]), array) for name, array in self.arrays.items()}
        dataset = xr.Dataset(variables, coordinates, attributes)
        if dataset.sizes.get("year"):  # a model's arrays may be padded with years that it does not have
            last = max(source.model.years[1] for source in jobs.sources if source.model)
            has_values = dataset["history"].notnull().any(["fit", "quantity"])
            dataset = dataset.isel(year=((dataset["year"] <= last) | has_values).to_numpy())
        return dataset


def run_batch(jobs: Jobs, *, history: bool, strategy: str | None, client: Any, folder: Path | None) -> xr.Dataset:
    """Fit every job that the checkpoint in `folder` does not hold already."""
    strategy = solving.checked_strategy(strategy)
    with held(folder, jobs.fingerprint() | {"choice of history": str(history)}) if folder else nullcontext() as kept:
        return _resumed(jobs, history, strategy, client, kept)


def _resumed(jobs: Jobs, history: bool, strategy: str, client: Any, checkpoint: Checkpoint | None) -> xr.Dataset:
    results, problems = Results(jobs, history), dict[int, str]()
    for rows in checkpoint.finished() if checkpoint else ():
        results.add(rows)
    here = [solving.chosen_strategy(strategy, s.model.arrays if s.model else (), jobs.variants) for s in jobs.sources]

    def chunks(chosen: str, size: int) -> Iterator[Chunk]:
        for number, left in enumerate(~results.done.reshape(-1, jobs.variants)):
            if here[number] == chosen:
                variants = np.flatnonzero(left)
                for first in range(0, len(variants), size):
                    yield from jobs.chunks(number, variants[first : first + size], problems)

    if results.done.any():
        log.info("Resuming: the checkpoint holds %d of the %d fits", results.done.sum(), len(jobs))
    else:
        log.info("Starting %d fits (the first ones compile their models)", len(jobs))
    told = time.monotonic()
    for chosen in dict.fromkeys(here):  # one thread feeds the accelerators; the other strategies take every core
        size = solving.chunk_size(chosen, jobs.variants, parted=bool(client or checkpoint))
        work = partial(fit_chunk, strategy, jobs.variants, size, history)
        for rows in as_finished(work, chunks(chosen, size), client, threads=1 if chosen == "vector" else None):
            if checkpoint:
                checkpoint.keep(rows)
            results.add(rows)
            if time.monotonic() - told > 2:
                log.info("%d of %d fits done", results.done.sum(), len(jobs))
                told = time.monotonic()
    for status, message in _MESSAGES.items():
        results.arrays["message"][results.arrays["status"] == status] = f"{message} For details, fit this one alone."
    results.arrays["message"][list(problems)] = list(problems.values())
    return results.dataset()
