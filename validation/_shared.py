"""What the scripts share."""

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import bifrost_fit as bf

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
SOURCES = Path(os.environ.get("BIFROST_SOURCES") or Path(__file__).parents[2] / "shared" / "sources")


@cache
def bifrost_to(last: int) -> bf.Fit:
    """The public fit of Bifrost, up to this survey."""
    return bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, last)))


def show(title: str, table: Any) -> None:
    """Print a table, or a dict of its rows, under a title."""
    table = pd.DataFrame(table).T if isinstance(table, dict) else table
    text = table.to_string(float_format="{:.4g}".format) if hasattr(table, "to_string") else table
    print(f"\n== {title}\n{text}", flush=True)


def yearly(fit: Any, column: str = "value") -> pd.DataFrame:
    """The history of a fit, with a column for each quantity."""
    return fit.history().pivot(index="year", columns="quantity", values=column)


def keep(figure: Any, name: str) -> None:
    """Save a picture of the manual."""
    figure.savefig(PICTURES / f"{name}.png", dpi=100, metadata={"Software": None})


def run_parts(*parts: Callable[[], None]) -> None:
    """Those that the command line names, or all."""
    if unknown := set(sys.argv[1:]) - {part.__name__ for part in parts}:
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {' '.join(part.__name__ for part in parts)}")
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
