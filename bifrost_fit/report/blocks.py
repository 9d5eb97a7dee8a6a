"""What a report is made of: sections of paragraphs, tables and figures. All text is escaped when it is rendered."""

import base64
import hashlib
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bifrost_fit.core.display import figure
from bifrost_fit.core.errors import Notice, by_weight
from bifrost_fit.core.kept import kept

_HEADINGS = {
    "se": "Standard error",
    "sd": "Standard deviation",
    "nll": "Negative log-likelihood",
    "aic": "AIC",
    "delta_aic": "AIC above the best",
    "rmse": "RMSE",
    "naive_rmse": "RMSE of the last value",
    "mase": "MASE",
    "mohns_rho": "Mohn's rho",
    "bias_in_sd": "Bias, in standard deviations",
    "r2": "R²",
    "r2_log": "R² of logarithms",
    "yield": "Yield, Mt",
    "yield_cv": "CV of the yield",
    "ssb": "Spawning stock, Mt",
    "risk": "Risk",
    "trigger": "Trigger, Mt",
    "relative_f": "F, relative",
    "cv": "CV",
    "collapse_length": "Mean collapse, years",
    "p_mean": "p, of a mean of 0",
    "p_normal": "p, of a normal shape",
    "p_correlation": "p, of no correlation",
}
_ENDINGS = {
    "_se_kt": ", error, kt",
    "_kt": ", kt",
    "_cm": ", cm",
    "_se": ", error",
    "_cv": " CV",
    "_relative_f": " F, relative",
}
_ENDINGS |= {"_f": " F", "_target": " target, Mt", "_trigger": " trigger, Mt", "_yield": " yield, Mt"}
_WIDTH_OF_PAGE, _WIDTH_OF_PROSE, _LONGEST_LINE = 124, 28, 40
"""In characters. A cell that is longer than a line is prose."""
_NAMES_OF_ROWS = ("Stock", "Term", "Year", "Rule", "Quantity", "Label", "Parameter")


class Table(NamedTuple):
    """Cells as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    kind: str = "table"

    def _width(self, column: int) -> int:
        """The characters that a column needs, with its margins. Text and headings wrap, and numbers do not."""
        cells = [row[column] for row in self.rows]
        if not self.numeric[column] and any(len(cell) > _LONGEST_LINE for cell in cells):
            return _WIDTH_OF_PROSE
        words = cells if self.numeric[column] else " ".join(cells).split()
        return max(map(len, ["", *words, *self.header[column].split()])) + 3

    def parts(self) -> list["Table"]:
        """Return the table in as many parts as the page needs. Each repeats the first columns, which name the rows."""
        columns = range(len(self.header))
        widths = [self._width(column) for column in columns]
        if sum(widths) <= _WIDTH_OF_PAGE:
            return [self]
        names = [0, *takewhile(lambda k: self.header[k] in _NAMES_OF_ROWS, columns[1:])]
        room = max(_WIDTH_OF_PAGE - sum(widths[: len(names)]), 1)
        share: float = room
        if self.numeric[-1]:  # then the parts are made about equally wide
            rest = sum(widths[len(names) :])
            share = min(rest / math.ceil(rest / room) + 10, room)
        groups: list[list[int]] = [[]]
        for column in columns[len(names) :]:
            if groups[-1] and sum(widths[k] for k in [*groups[-1], column]) > share:
                groups.append([])
            groups[-1].append(column)
        return [self._with_columns([*names, *group]) for group in groups]

    def _with_columns(self, kept: list[int]) -> "Table":
        rows = [[row[k] for k in kept] for row in self.rows]
        return Table([self.header[k] for k in kept], rows, [self.numeric[k] for k in kept])


class Picture(NamedTuple):
    """A figure as a data address."""

    source: str
    caption: str
    kind: str = "picture"


class Folded(NamedTuple):
    """Blocks that show when their summary is clicked."""

    summary: str
    blocks: Sequence[Any]
    kind: str = "folded"


class Section(NamedTuple):
    """A heading, over paragraphs (plain strings), tables and pictures."""

    title: str
    blocks: Sequence[str | Table | Picture | Folded]


def cell_text(value: Any, digits: int = 4) -> str:
    """A value for a table. NaN is blank."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return figure(value, digits)
    return str(value)


def heading(column: object) -> str:
    """A column's name as words, with its unit. A name that is words already stays as it is."""
    if (name := str(column)) in _HEADINGS:
        return _HEADINGS[name]
    if not re.fullmatch(r"[a-z0-9_]+", name):
        return name
    for ending, words in _ENDINGS.items():
        if name.endswith(ending):
            return heading(name.removesuffix(ending)) + words
    return name.replace("_", " ").capitalize().replace("ssb", "spawning stock")


def in_unit(text: str, unit: str) -> str:
    """Return a heading with a model's own unit in place of million tonnes."""
    return text.replace(", Mt", f", {unit}" if unit else "")


def table(frame: pd.DataFrame, digits: int = 4) -> Table:
    """A frame's columns, without its index. A column of text that is blank throughout is left out."""
    if len(frame):
        frame = frame.loc[:, ~(frame.astype(object) == "").all().to_numpy()]
    rows = [[cell_text(value, digits) for value in row] for row in frame.itertuples(index=False)]
    return Table([heading(name) for name in frame.columns], rows, [dtype.kind in "iuf" for dtype in frame.dtypes])


def notice_blocks(notices: Iterable[Notice]) -> list[Table | Folded]:
    """The warnings that may change a decision, and the rest folded away."""
    matter, minor = (table(pd.DataFrame(x, columns=["warning", "message"])) for x in by_weight(notices))
    folded = Folded(f"Notes on assumptions and methods: {len(minor.rows)}", [minor])
    return [*[matter] * bool(matter.rows), *[folded] * bool(minor.rows)]


def _content(x: Any) -> Any:
    """All that a picture is drawn from, as something whose repr is the same in every process."""
    if isinstance(x, xr.Dataset):
        return _content(dict(x.attrs)), _content({str(name): array.to_numpy() for name, array in x.variables.items()})
    if isinstance(x, pd.DataFrame | pd.Series):
        return x.to_csv()
    if isinstance(x, np.ndarray | np.generic):
        return (x.shape, hashlib.sha256(x.tobytes()).hexdigest()) if x.ndim and x.dtype.kind in "biuf" else x.tolist()
    if isinstance(x, Mapping):
        return [(name, _content(x[name])) for name in sorted(x)]
    return [_content(item) for item in x] if isinstance(x, list | tuple) else x


def _png(figure: Figure) -> bytes:
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():  # savefig would draw the whole figure once more to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


def picture(caption: str, draw: Callable[..., Figure], *arguments: Any) -> Picture:
    """The figure of ``draw(*arguments)``, embedded. It is kept, so that a new study redraws only its own."""
    key = draw.__module__, draw.__name__, matplotlib.__version__, _content(arguments)
    image = kept(lambda: _png(draw(*arguments)), key)
    return Picture(f"data:image/png;base64,{base64.b64encode(image).decode()}", caption)


def rendered(template: str, **values: Any) -> str:
    """A page, with all text escaped."""
    pages = Environment(loader=PackageLoader("bifrost_fit.report", "."), autoescape=True, undefined=StrictUndefined)
    return pages.get_template(template).render(**values)
