"""One line of progress for whoever waits at a terminal or a notebook. A script's log is left as it is."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 2.0
"""Seconds of silence."""
LONGEST_SILENCE = 10.0
"""After so many seconds, a long job says how far it has come."""

log = logging.getLogger("bifrost_fit")


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def shown() -> Iterator[None]:
    """Show the latest step and the seconds passed, and wipe the line at the end. It also serves as a decorator.

    It does nothing where the steps are logged already: by the command line, by an outer call, or by the user.
    """
    if log.isEnabledFor(logging.INFO) or threading.current_thread() is not threading.main_thread() or not _watched():
        yield
        return
    latest, ended, began, level = ["Working"], threading.Event(), time.monotonic(), log.level
    least = log.getEffectiveLevel()

    def note(record: logging.LogRecord) -> bool:
        latest[0] = record.getMessage()
        return record.levelno >= least

    def draw() -> None:
        width, pause = 0, PATIENCE
        while not ended.wait(pause):
            line = f"[{time.monotonic() - began:4.0f} s] {latest[0]}"[:79]
            width, pause = max(width, len(line)), PATIENCE / 2
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

    log.addFilter(note)
    log.setLevel(logging.INFO)
    (drawing := threading.Thread(target=draw, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        drawing.join()
        log.setLevel(level)
        log.removeFilter(note)


def _in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 2 * 3600 else f"{seconds / 3600:.1f} hours"


class Countdown:
    """It logs each quarter of a job, and more often in a long one, with the time that is left."""

    def __init__(self, verb: str, things: str, total: int, done: int = 0) -> None:
        self._words, self._total, self._done = (verb, things), total, done
        self._began = self._logged = time.monotonic()
        self._done_before = done

    def advance(self, count: int) -> None:
        """Note that so many more are done."""
        before, now = self._done, time.monotonic()
        self._done += count
        if 4 * self._done // self._total == 4 * before // self._total and now - self._logged < LONGEST_SILENCE:
            return
        left = (now - self._began) / (self._done - self._done_before) * (self._total - self._done)
        ending = f"; about {_in_words(left)} left" if left >= LONGEST_SILENCE else ""
        log.info("%s %d of %d %s%s", self._words[0], self._done, self._total, self._words[1], ending)
        self._logged = now
