"""The folder of an ICES assessment: which table and column each of its Lowestoft files holds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bifrost_fit.data.formats.assessments.lowestoft import is_lowestoft
from bifrost_fit.data.formats.text import read_text
from bifrost_fit.data.problems import Unreadable
from bifrost_fit.data.tables.names import LOWESTOFT

_BY_NAME = {name: held for names, held in LOWESTOFT.items() for name in names.split()}
_SUFFIXES = ("", ".dat", ".txt")


def _with_prefix(files: Sequence[Path], prefix: str) -> dict[Path, str]:
    names = {path: path.stem.lower() for path in files if path.suffix.lower() in _SUFFIXES}
    rests = {path: name.removeprefix(prefix) for path, name in names.items()}
    return {path: _BY_NAME[rest] for path, rest in rests.items() if rest in _BY_NAME}


def refuse_several_fleets(files: Sequence[Path]) -> None:
    """Refuse a folder whose catches are given by fishing fleet only, in files that SAM names like cn_00001.dat."""
    by_fleet = [
        path for path in files if re.fullmatch(r".*?(?:cn|canum)_(?:\d{5}|sum)\.(?:dat|txt)", path.name.lower())
    ]
    if by_fleet:
        message = f"The catches are given by fleet ({', '.join(path.name for path in by_fleet)})."
        remedy = "Several fishing fleets are not supported. Add the catches up in cn.dat, with their weights in cw.dat."
        raise Unreadable(by_fleet[0].parent, message, remedy)


def assessment_files(files: Sequence[Path]) -> dict[Path, str]:
    """What each file holds, if the folder has catch numbers in the Lowestoft format. All may share a prefix."""
    for path in sorted(files, key=lambda path: len(path.stem)):
        found = re.fullmatch(r"(.*?)(?:cn|canum)", path.stem.lower())
        if found and path.suffix.lower() in _SUFFIXES and len(held := _with_prefix(files, found[1])) > 2:
            with suppress(Unreadable):
                if path.suffix.lower() == ".dat" or is_lowestoft(read_text(path)):
                    return held
    return {}
