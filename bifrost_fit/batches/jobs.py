"""The fits of a batch: which model, data, starts and fixed values each one has."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice, unknown_name
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.own import content_hash
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.inheritance import input_notices
from bifrost_fit.estimation.objective import StaticSpec, Task, program_key
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.configuring import configure, freed
from bifrost_fit.modelling.own.base import OwnModel
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.statespace.model import term_names


class Source(NamedTuple):
    """A source is a model with its parameter table and the metric to start from, or the reason why there is none."""

    label: str
    model: Model | None = None
    table: tuple[Parameter, ...] = ()
    metric: np.ndarray | None = None
    problem: str = ""
    build: Callable[[Any], Model] | None = None
    """This makes the model from other data, where that takes more than `Model.derive`."""
    warnings: tuple[Notice, ...] = ()
    """These are the warnings on the input of the fit that it comes from. They hold for every variant on that data."""

    def notices(self, model: Model) -> list[Notice]:
        """Return the warnings about the input of one of its models."""
        same_data = bool(self.warnings) and content_hash(model.data) == content_hash(self.on(None).data)
        return list(dict.fromkeys([*input_notices(model), *(self.warnings if same_data else ())]))

    def on(self, data: Any) -> Model:
        """Return the model on other data, or on its own data if `data` is None."""
        if self.model is None:
            raise InputError(self.problem)
        if data is None:
            return self.model
        return self.build(data).derive(years=self.model.years) if self.build else self.model.derive(data=data)


class Chunk(NamedTuple):
    """A chunk holds fits that share a compiled program and the labels of their results."""

    fits: np.ndarray
    spec: StaticSpec
    tasks: Task
    arrays: Any
    terms: tuple[str, ...]
    series: tuple[np.ndarray, np.ndarray]
    """These are the quantity and the year of each entry of the flat series."""
    known: np.ndarray
    """This marks, for each fit, the entries of the flat series that are not padding."""
    remarks: np.ndarray
    """These are the warnings about each data set, as one text with a line for each warning."""
    data_set: np.ndarray
    """This gives each fit the index of its entry in `remarks`."""


def _columns(argument: str, given: Any) -> dict[str, np.ndarray]:
    if given is not None and not hasattr(given, "keys"):
        raise InputError(f"{argument} takes names with their values. Give a dict or a DataFrame.")
    columns = {}
    for name, values in ({} if given is None else dict(given)).items():
        try:
            (_,) = (column := np.atleast_1d(np.asarray(values, dtype=float))).shape
        except (TypeError, ValueError):
            raise InputError(f"{argument}['{name}'] cannot be read. Give a number, or one for each fit.") from None
        columns[name] = column
    return columns


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass
class Jobs:
    """Every source is fitted once for each variant. A variant is one row of data, starts and fixed values."""

    sources: Sequence[Source]
    data: Sequence[Data | pd.DataFrame] | None
    start: dict[str, np.ndarray]
    fixed: dict[str, np.ndarray]
    free: tuple[str, ...]
    variants: int

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        data: Sequence[Data | pd.DataFrame] | None,
        start: Any,
        fixed: Any,
        free: Collection[str],
    ) -> "Jobs":
        """Check what applies to the whole batch. What is wrong with a single fit is left to that fit."""
        start, fixed, free = _columns("start", start), _columns("fixed", fixed), freed(free)
        known = dict.fromkeys(row.name for source in sources for row in source.table)
        free = tuple(row for name in free for row in [x for x in known if vectors.split(x)[0] == name] or [name])
        for name in (*start, *fixed, *free):
            if known and name not in known:
                raise InputError(unknown_name("parameter", name, known))
            if name in fixed and (name in free or name in start):
                raise InputError(f"Parameter '{name}' is in fixed, and in start or free as well. Choose one.")
        own = any(source.build or source.problem or isinstance(source.model, OwnModel) for source in sources)
        if data is not None and not all(isinstance(tables, Data | pd.DataFrame if own else Data) for tables in data):
            raise InputError("data takes a list of checked tables, from read_data; or, for own models, of DataFrames.")
        lengths = {name: len(column) for name, column in (start | fixed).items()}
        lengths |= {} if data is None else {"data": len(data)}
        variants = max(lengths.values(), default=1)
        if not sources or 0 in lengths.values() or set(lengths.values()) - {1, variants}:
            listed = ", ".join(f"{name} has {length}" for name, length in {"models": len(sources), **lengths}.items())
            raise InputError(f"The batch is empty or uneven: {listed}. Give each one value, or one for every fit.")
        return cls(sources, data, start, fixed, free, variants)

    def __len__(self) -> int:
        return len(self.sources) * self.variants

    def fingerprint(self) -> dict[str, str]:
        """Return digests of all that the results depend on besides the code. Each key names its part in a message."""
        models = [source.model for source in self.sources if source.model]
        tables = [[source.label, source.problem, *map(asdict, source.table)] for source in self.sources]
        columns = [{name: column.tolist() for name, column in given.items()} for given in (self.start, self.fixed)]
        return {
            "specifications": _digest([tables, [[m.name, m.years, m.settings(), m.replicate] for m in models]]),
            "data": _digest([content_hash(tables) for tables in [*(m.data for m in models), *(self.data or ())]]),
            "starts or fixed values": _digest([columns, self.free]),
        }

    def _tasks(self, source: Source, model: Model, variants: np.ndarray) -> tuple[Task, dict[int, str]]:
        """Return the stack of tasks for some variants, and the reasons why some of them cannot be fitted."""
        names = [row.name for row in source.table]
        if names != [row.name for row in model.parameters] or model.series.keys() != source.on(None).series.keys():
            raise InputError("These tables give the model other likelihood terms. Pass them as a model of their own.")
        task = Task.of(configure(source.table, free=self.free), len(model.cells))
        values, problems = np.tile(task.values, (len(variants), 1)), {}
        free = task.free & ~np.isin(names, list(self.fixed))
        for name, column in (self.start | self.fixed).items():
            if name not in names:
                raise InputError(unknown_name("parameter", name, names))
            at = names.index(name)
            values[:, at] = column = column[variants % len(column)]
            usable = np.isfinite(column) & (task.lower[at] <= column) & (column <= task.upper[at])
            for row in np.flatnonzero(~usable | (free[at] & (task.scale[at] == 0) & (column == 0))):
                bounds = f"{task.lower[at]:g} to {task.upper[at]:g}"
                problems[int(row)] = f"Parameter '{name}': {column[row]:g} is not inside its bounds, {bounds}."
        task = task._replace(free=free, metric=task.metric if source.metric is None else source.metric)
        return stacks.shared(task)._replace(values=values), problems

    def chunks(self, number: int, variants: np.ndarray, problems: dict[int, str]) -> Iterator[Chunk]:
        """Yield these variants of one source, grouped by program. The fits that cannot be made go into `problems`."""
        source, first = self.sources[number], number * self.variants
        alike: dict[Any, list[tuple[np.ndarray, Model, Task]]] = {}
        for some in [variants] if len(self.data or ()) <= 1 else variants[:, None]:
            try:
                model = source.on(self.data[some[0] % len(self.data)] if self.data else None)
                tasks, refused = self._tasks(source, model, some)
            except InputError as error:
                problems |= dict.fromkeys((first + some).tolist(), str(error))
                continue
            problems |= {first + int(some[row]): reason for row, reason in refused.items()}
            kept = np.delete(np.arange(len(some)), list(refused))
            if kept.size:
                member = (first + some[kept], model, tasks._replace(values=tasks.values[kept]))
                alike.setdefault(program_key(model), []).append(member)
        for (spec, *_), members in alike.items():
            fits, models, parts = zip(*members, strict=True)
            tasks = parts[0]._replace(values=np.concatenate([part.values for part in parts]))
            yield _chunk(np.concatenate(fits), spec, tasks, models, source)


def _chunk(fits: np.ndarray, spec: StaticSpec, tasks: Task, models: Sequence[Model], source: Source) -> Chunk:
    def flat(series: Mapping[str, Any], field: str, kind: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, kind), *(getattr(series[name], field) for name in sorted(series))])

    series = models[0].series
    quantities = np.array([name for name in sorted(series) for _ in series[name].year], dtype=str)
    known = np.stack([flat(model.series, "known", bool) for model in models])
    arrays = stacks.stack([model.arrays for model in models])
    texts = ["\n".join(f"[{code}] {message}" for code, message in source.notices(model)) for model in models]
    remarks, data_set = np.unique(texts, return_inverse=True)
    terms, labels = tuple(term_names(models[0])), (quantities, flat(series, "year", int))
    return Chunk(fits, spec, tasks, arrays, terms, labels, known, remarks, np.broadcast_to(data_set, fits.shape))
