"""Where the shipped tables and specifications are, in a wheel and in a checkout."""

from pathlib import Path


def shipped(*parts: str) -> Path:
    """The path of a shipped file, such as ``shipped("fits", "example.toml")``."""
    package = Path(__file__).parents[1]
    installed = package / "_shipped"
    return (installed if installed.is_dir() else package.parent).joinpath(*parts)
