"""What a report is made of: sections of paragraphs, tables and figures. All text is escaped when it is rendered."""

import base64
import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure


class Table(NamedTuple):
    """Cells as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    kind: str = "table"


class Picture(NamedTuple):
    """A figure as a data address."""

    source: str
    caption: str
    kind: str = "picture"


class Section(NamedTuple):
    """A heading, over paragraphs (plain strings), tables and pictures."""

    title: str
    blocks: Sequence[str | Table | Picture]


def cell_text(value: Any, digits: int = 4) -> str:
    """A value for a table. NaN is blank."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return str(value)


def table(frame: pd.DataFrame, digits: int = 4) -> Table:
    """A frame's columns, without its index."""
    rows = [[cell_text(value, digits) for value in row] for row in frame.itertuples(index=False)]
    return Table([str(name) for name in frame.columns], rows, [dtype.kind in "iuf" for dtype in frame.dtypes])


def picture(figure: Figure, caption: str) -> Picture:
    """A figure, embedded."""
    figure.set_dpi(130)
    if engine := figure.get_layout_engine():  # savefig would draw the whole figure once more to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return Picture(f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}", caption)
