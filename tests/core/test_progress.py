import logging
import time

from bifrost_fit.core import progress

log = logging.getLogger("bifrost_fit")


def work(capsys, text):
    """What shows while a step goes on: it ends when something has, or after a second."""
    with progress.shown(), progress.shown():
        log.info(text)
        log.warning("No workers")
        for _ in range(100):
            time.sleep(0.01)
            if text in (seen := capsys.readouterr().err):
                break
    return seen


def test_a_long_step_shows_only_to_someone_who_watches_and_the_log_gains_nothing(capsys, caplog, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.02)
    monkeypatch.setattr(progress, "_watched", lambda: False)
    assert work(capsys, "No workers") == ""
    monkeypatch.setattr(progress, "_watched", lambda: True)
    assert " s] No workers" in work(capsys, "No workers")
    assert capsys.readouterr().err.endswith(" \r")
    assert [record.levelname for record in caplog.records] == ["WARNING"] * 2
    assert (log.level, log.filters) == (logging.NOTSET, [])


def test_a_short_step_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr(progress, "PATIENCE", 600)
    with progress.shown():
        log.info("Fitting")
    assert capsys.readouterr().err == ""
