"""TOML, with one kind of error for all that is wrong with a text."""

import tomllib
from typing import Any

DEEPEST = 20
"""A specification nests its tables and lists five deep at most."""


class BadToml(ValueError):
    """The text is not TOML that can be used."""


class TooDeep(BadToml):
    """The text is nested so deeply that reading or checking it would overflow the stack."""

    def __init__(self) -> None:
        super().__init__(f"its lists or tables are nested more than {DEEPEST} deep")


def parse_toml(text: str) -> dict[str, Any]:
    """Return the top table of a text."""
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise TooDeep from None
    except ValueError as error:  # besides its own errors, the parser lets through that of a number with too many digits
        raise BadToml(str(error).split(";")[0]) from None
    level: list[Any] = [table]
    for _ in range(DEEPEST):
        containers = (x.values() if isinstance(x, dict) else x for x in level if isinstance(x, dict | list))
        level = [item for container in containers for item in container]
    if level:
        raise TooDeep
    return table
