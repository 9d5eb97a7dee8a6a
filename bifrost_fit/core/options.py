"""Checked, immutable option sets, with errors in the user's terms."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from bifrost_fit.core.errors import InputError, unknown_name


class Options(BaseModel):
    """A set of options. Unknown names and values that are not finite are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Parsed = TypeVar("Parsed", bound=BaseModel)


def parse_options(kind: type[Parsed], given: Mapping[str, Any], noun: str) -> Parsed:
    """Check `given` against `kind`. `noun` says what a key is, as in "option of the bifrost model"."""
    for name in given:
        if name not in kind.model_fields:
            raise InputError(unknown_name(f"{noun}:", name, kind.model_fields))
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise InputError(f"{reason}.") from None
        name = str(first["loc"][0])
        if name not in given:
            raise InputError(f"The {noun} '{name}' is missing. Add it.") from None
        for one in (x for x in error.errors() if x["loc"][0] == name and x["type"] == "extra_forbidden"):
            reason = f"It has no key '{one['loc'][-1]}'"
        if first["type"] == "missing":
            reason = f"{reason}. " * reason.startswith("It has") + f"Add '{first['loc'][-1]}'"
        raise InputError(f"{name} = {given[name]!r} cannot be used ({noun}). {reason}.") from None
