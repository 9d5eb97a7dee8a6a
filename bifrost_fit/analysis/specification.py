"""Specifications: TOML files that state a whole analysis."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ConfigDict, StrictBool, StrictFloat, StrictInt

from bifrost_fit.analysis.ready_made import READY_MADE
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import one_file
from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.core.resources import shipped
from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.formats.any_table import holds_one_table, read_frame
from bifrost_fit.data.formats.text import read_text
from bifrost_fit.data.formats.toml import BadToml, TooDeep, parse_toml
from bifrost_fit.management.settings import read_table
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.models import model_class

if TYPE_CHECKING:
    from bifrost_fit.analysis.fit import Fit
    from bifrost_fit.management.result import Projection
    from bifrost_fit.modelling.protocol import Model


class _Row(Options):
    model_config = ConfigDict(allow_inf_nan=True)

    start: StrictFloat | list[StrictFloat] | None = None
    lower: StrictFloat | None = None
    upper: StrictFloat | None = None
    fixed: StrictBool | StrictFloat | list[StrictFloat] | None = None
    """True or false, or the value to fix it at. A list is for a vector."""
    prior: str | None = None


class _Content(Options):
    model: str
    data: str
    years: tuple[StrictInt, StrictInt] | None = None
    stomachs: dict[str, Any] | None = None
    """If present, the options with which consumption is calculated from single stomachs."""
    options: dict[str, Any] = {}
    parameters: dict[str, dict[str, Any]] = {}
    simulation: dict[str, Any] | None = None


def _names_code(model: Any) -> bool:
    return isinstance(model, str) and (":" in model or ".py" in model.lower())


@contextmanager
def _naming(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(frozen=True)
class Specification:
    """A checked specification. Names that belong to the model are checked when it is built."""

    path: Path
    content: _Content

    @property
    def names_code(self) -> bool:
        """Whether its model is made by a function in a Python file."""
        return _names_code(self.content.model)

    @cached_property
    def _builder(self) -> Callable[..., Any]:
        from bifrost_fit.analysis.own_code import builder

        return builder(self.content.model, self.path.parent)

    def read_data(self, instead: str | Path | None = None) -> Data | pd.DataFrame:
        """The tables that it names, or those in `instead`. A user's function gets a single table as a DataFrame."""
        name = self.content.data if instead is None else str(instead)
        path = Path(name) if instead is not None else self.path.parent / Path(name.replace("\\", "/")).expanduser()
        if name in READY_MADE:
            if path.exists():  # these may be edited tables, which must not be passed over in silence
                raise InputError(
                    f"'{name}' names both ready-made data and your own {path.absolute()}. "
                    f"Write ./{name} for yours, or rename it to use the ready-made data."
                )
            return READY_MADE[name]()
        if self.names_code and holds_one_table(path.expanduser()):
            return read_frame(path.expanduser(), needs_year=False)
        if instead is not None:
            return read_data(name)
        if not path.exists():
            raise InputError(
                f"{self.path}: data = {name!r}, but {path} does not exist. "
                f"Give {', '.join(map(repr, READY_MADE))}, or a path relative to this file."
            )
        return read_data(path)

    def build(self, data: Any) -> tuple["Model", tuple[Parameter, ...]]:
        """The model on these tables, and its parameter table."""
        content = self.content
        with _naming(self.path):
            if "years" in content.options or "data" in content.options:
                raise InputError("years and data are not options. Move them above [options].")
            if content.stomachs is not None:
                data = self._from_stomachs(data, content.stomachs)
            if self.names_code:
                model = self._builder(data, content.years, content.options)
            else:
                model = model_class(content.model)(data, years=content.years, **self._options(data))
            return model, self._table(model.parameters)

    def _options(self, data: Any) -> dict[str, Any]:
        """An assessment's configuration and weights lie beside this file, or among the data."""
        options = dict(self.content.options)
        folders = [self.path.parent, *filter(None, [getattr(data, "_folder", None)])]
        for key in ("configuration", "weights"):
            if isinstance(name := options.get(key), str) and self.content.model == "assessment":
                options[key] = one_file(Path(name.replace("\\", "/")), folders, key)
        return options

    def model_of(self, fit: "Fit") -> "Model":
        """Its model, on the tables and years that a saved fit holds."""
        model, stored = self.build(self.read_data())[0], fit.model
        with _naming(self.path):
            if model.name != stored.name:
                raise InputError(
                    f"it makes a {model.name} model, but the fit is of a {stored.name}. Give the fit's own."
                )
            return model.derive(data=stored.data, years=stored.years)

    def _from_stomachs(self, data: Data, options: dict[str, Any]) -> Data:
        from bifrost_fit.models.stomachs.consumption import consumption_from_stomachs

        if options.keys() & {"table", "data"}:
            raise InputError("[stomachs] takes no table or data: the model decides them. Leave that key out.")
        table = "daily_consumption" if self.content.model == "multspec" else "consumption"
        return consumption_from_stomachs(data, table=table, **options)

    def project(self, fit: "Fit") -> "Projection | None":
        """The projection that its table [simulation] states, if it has one."""
        if self.content.simulation is None:
            return None
        from bifrost_fit.analysis.projections.simulating import simulate_table

        with _naming(f"{self.path}, [simulation]"):
            return simulate_table(fit, read_table(self.content.simulation), self.path.parent)

    def _table(self, table: Parameters) -> Parameters:
        """Whole vectors are changed first, so that the entry of an element wins."""
        for name, given in sorted(self.content.parameters.items(), key=lambda entry: "[" in entry[0]):
            row = parse_options(_Row, given, f"key of [parameters.{name}]")
            changes: dict[str, Any] = {"bounds": {name: (row.lower, row.upper)}, "free": [name] * (row.fixed is False)}
            changes |= {key: {name: x} for key, x in (("start", row.start), ("priors", row.prior)) if x is not None}
            if row.fixed is True and name in table:
                rows = table[name]
                default = [x.start for x in rows] if isinstance(rows, Parameters) else rows.start
                changes["fixed"] = {name: default if row.start is None else row.start}
            elif not isinstance(row.fixed, bool | None):
                if row.start not in (None, row.fixed):
                    raise InputError(f"[parameters.{name}] is fixed at one value and starts at another. Keep one.")
                changes["fixed"] = {name: row.fixed}
            table = configure(table, **changes)
        return table


def shipped_specifications() -> list[str]:
    """The names of the ready-made analyses."""
    return sorted(path.stem for path in shipped("fits").glob("*.toml"))


def _tidy(text: str) -> str:
    """Undo what editors and word processors do to TOML: old line ends, and odd spaces and quotes around values."""
    lines = []
    for line in re.split(r"\r\n|\r|\n", text.rstrip("\x1a")):
        if '"' not in line and "'" not in line:
            line = re.sub("[“”„«»]", '"', re.sub("[‘’]", "'", line))
        pieces = re.split(r"""("(?:[^"\\]|\\.)*"|'[^']*')""", line)
        pieces[::2] = [re.sub("[\u00a0\u202f\u2009]", " ", piece).replace("−", "-") for piece in pieces[::2]]
        lines.append("".join(pieces))
    return "\n".join(lines)


def _syntax_error(path: Path, text: str, error: BadToml) -> InputError:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
    remedy = 'Write each line as name = value, with text in "quotes"'
    if re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write decimals with a point"
    elif "\\" in line:
        remedy = "Write a path with / or inside 'single quotes'"
    elif "overwrite" in str(error) or "twice" in str(error):
        remedy = "Keep one of the two"
    elif re.search(r"=\s*(true|false|t|f)\b", line, re.IGNORECASE):
        remedy = "Write true and false in lower case"
    return InputError(f"{path}: {error}: {line[:80]!r}. {remedy}.")


def _lower_keys(table: Any, depth: float = math.inf) -> Any:
    if not (isinstance(table, dict) and depth):
        return table
    lowered = {key.strip().lower(): _lower_keys(value, depth - 1) for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"Two of the keys {', '.join(table)} differ only in case or spaces. Keep one.")
    return lowered


def _with_own_names(table: dict[str, Any]) -> dict[str, Any]:
    """As `_lower_keys`, but the names of a user's own options and parameters keep their case."""
    table = _lower_keys(table, 1)
    table |= {key: _lower_keys(value) for key, value in table.items() if key not in ("options", "parameters")}
    if isinstance(table.get("parameters"), dict):
        table["parameters"] = {name.strip(): _lower_keys(row) for name, row in table["parameters"].items()}
    return table


def read_specification(name: str | Path) -> Specification:
    """Read a specification from a path, or by the name of a shipped one."""
    path = Path(name).expanduser()
    if not path.is_file():
        if str(name) not in shipped_specifications() and (path / "fit.toml").is_file():
            raise InputError(f"{name} is a folder. Give the specification in it: {path / 'fit.toml'}")
        if str(name) not in shipped_specifications():
            raise InputError(
                f"{name}: no such specification. Give the path of a TOML file, or one of: "
                f"{', '.join(shipped_specifications())}."
            )
        path = shipped("fits", f"{name}.toml")
    text = _tidy(read_text(path))
    try:
        table = parse_toml(text)
    except TooDeep as error:
        raise InputError(f"{path}: {error}. Remove the surplus brackets or dots.") from None
    except BadToml as error:
        raise _syntax_error(path, text, error) from None
    with _naming(path):
        own = _names_code(_lower_keys(table, 1).get("model"))
        table = _with_own_names(table) if own else _lower_keys(table)
        if isinstance(table.get("model"), str) and not own:
            table["model"] = table["model"].strip().lower()
        if isinstance(table.get("data"), str) and re.search(r"[\x00-\x1f]", table["data"]):
            raise InputError("data has a backslash that TOML reads as an escape. Write the path with /.")
        content = parse_options(_Content, table, "key")
        if content.simulation is not None:
            read_table(content.simulation)
        return Specification(path, content)
