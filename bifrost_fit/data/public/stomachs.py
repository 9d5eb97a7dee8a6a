"""The public cod stomachs: the winter survey of 2020, and the ecosystem surveys of 2021 and 2022."""

import os

from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.public.sources import fetch

FILES = ("stomachs/cod_20.zip", "stomachs/ecosystemsurvey_example.rda")


def added_to(sea: Data, sources: str | os.PathLike[str] | None) -> Data:
    """Return the tables of the whole sea, with the table `stomachs`."""
    read = read_data({"stomachs": list(fetch(FILES, sources).values())})
    table = read["stomachs"]
    table["mature"] = table["mature"].where(table["date"].dt.quarter == 1)
    note = (
        "stomachs: maturity is kept for January-March alone. In autumn all cod meet capelin, and most are not staged."
    )
    warned = {notice.message for notice in sea.warnings}
    notes = [*(x for x in sea.notes if x not in warned), *read.notes, note]
    return Data({**sea, "stomachs": table}, source=f"{sea.source}, with single stomachs", notes=notes)
