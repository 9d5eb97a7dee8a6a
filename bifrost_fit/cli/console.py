"""Printing. Results go to standard output; progress and errors go to standard error. No text is read as markup."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.text import Text

DONE, BAD_INPUT, NOT_TRUSTED = 0, 2, 3


def say(text: object = "", stream: TextIO | None = None) -> None:
    """Print, also to a console whose code page lacks some of the characters."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(str(text).replace("\u202f", " ").encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough; the work goes on
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(message: str) -> None:
    """Print the one message that a failed command leaves."""
    say(f"error: {message}", sys.stderr)


@contextmanager
def progress() -> Iterator[None]:
    """Show what the package logs: beside a spinner on a terminal, and else as lines with the seconds passed."""
    console, began = Console(stderr=True), time.monotonic()
    status = console.status("")

    class Shown(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if console.is_terminal:
                status.update(Text(record.getMessage()))
                status.start()
            else:
                say(f"[{time.monotonic() - began:4.0f} s] {record.getMessage()}", sys.stderr)

    logger, handler = logging.getLogger("bifrost_fit"), Shown()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        status.stop()
        logger.removeHandler(handler)
        logger.setLevel(level)
