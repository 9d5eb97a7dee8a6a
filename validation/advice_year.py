"""Prints the figures of the manual's page on an ICES advice year, and draws its pictures. The sheet needs Chromium."""

import subprocess
import tempfile
from functools import cache
from typing import Any

import pandas as pd
from _shared import PICTURES, SOURCES, keep, run_parts, show

import bifrost_fit as bf
from tests.models.assessment.sam import COD_FORECAST, SAITHE_SETTINGS


@cache
def cod() -> Any:
    folder = SOURCES / "sam-tests" / "north-sea-cod"
    data = bf.Data(bf.read_data(folder), source="North Sea cod (ICES WGNSSK), from SAM's tests")
    return bf.fit(bf.Assessment(data, configuration=folder / "conf.cfg", number_unit="thousands"))


def saithe() -> None:
    points = bf.reference_points(SOURCES / "reference-points" / "north-sea-saithe.csv", **SAITHE_SETTINGS)
    print(points)
    keep(points.plot(), "reference-points")


def forecast() -> None:
    study = bf.forecast(cod(), f={2016: 0.31, 2017: 0.31}, f_noise=True, biology_years=5, draws=20_000)
    ours = study.summary().set_index(["quantity", "year"])[["median", "lower", "upper"]]
    sams = pd.DataFrame({key: dict(zip(ours.columns, x, strict=False)) for key, x in COD_FORECAST.items()}).T
    show("Our forecast over SAM's, less 1", ours.loc[sams.index] / sams - 1)
    show("Per recruit", bf.reference_points(cod(), biology_years=(2001, 2014)).summary().tail(3))


def sheet() -> None:
    cod().diagnose(["one_step", "peels"])
    bf.catch_options(cod(), {"blim": 118_000, "bpa": 165_000, "msy_btrigger": 165_000, "fmsy": 0.31})
    with tempfile.TemporaryDirectory() as folder:
        page, picture = bf.advice_sheet(cod(), folder), PICTURES / "advice-sheet.png"
        flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,785", f"--screenshot={picture}"]
        subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    run_parts(saithe, forecast, sheet)
