"""Files that R itself wrote, by the script beside them."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bifrost_fit import read_data
from bifrost_fit.data.formats.any_table import read_frame

FILES = Path(__file__).with_name("r")
DAYS = pd.to_datetime(["1984-01-01", "1984-07-01"]).tolist()


@pytest.fixture
def zone(monkeypatch):
    def move(name):
        monkeypatch.setitem(os.environ, "TZ", name)
        time.tzset()

    yield move
    monkeypatch.undo()
    time.tzset()


def test_integer64_and_difftime():
    assert read_data(FILES / "capelin_landings.rds")["capelin_landings"]["catch_kt"].tolist() == [410, 578, 3000]
    own = read_frame(FILES / "own.rds")
    np.testing.assert_array_equal(own[["index", "wait"]].T, [[5e9, np.nan, 7], [1.5, np.nan, 0.5]])


def test_an_integer64_that_another_program_misread_is_suspect():
    bits = np.array([410, 578]).view(float)
    data = read_data({"capelin_landings": pd.DataFrame({"year": [2000, 2001], "season": "annual", "catch_kt": bits})})
    assert [notice.code for notice in data.warnings if "integer64" in notice.message] == ["suspect_data"]


@pytest.mark.parametrize("here", ["UTC", "Europe/Oslo", "America/Halifax"])
@pytest.mark.parametrize("name", ["date", "zoned", "calendar", "midnight"])
def test_dates_keep_their_day_in_any_zone(zone, here, name):
    zone(here)
    data = read_data(FILES / f"{name}.rds")
    assert data["station_temperature"]["date"].tolist() == DAYS
    assert len(data.warnings) == (name == "midnight")


def test_times_of_day_without_a_zone_are_read_as_r_shows_them(zone):
    zone("Europe/Oslo")
    data = read_data(FILES / "clock.rds")
    assert data["station_temperature"]["date"].tolist() == DAYS
    assert "this computer's zone" in data.warnings[0].message
