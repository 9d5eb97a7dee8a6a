"""No table of any model's report is cut off, on a screen of 1100 pixels or on A4 paper."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.fitting import fit_table
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.report.blocks import table
from tests.analysis.test_saving import FORMATS

PAPER = round((210 - 2 * 12) / 25.4 * 96)
"""The pixels between the margins of the page."""
MEASURE = """
    const page = this.contentDocument, cut = [];
    page.querySelectorAll('details').forEach(fold => fold.open = true);
    for (const table of page.querySelectorAll('table'))
        if (table.offsetWidth > table.parentElement.clientWidth + 1) cut.push(table.rows[0].innerText);
    found.push([this.src.split('/').pop(), page.querySelectorAll('table').length, cut]);
    document.title = JSON.stringify(found);
"""


def measured(pages, folder):
    """For each page and medium: the number of its tables, and the headings of those that are wider than their place."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "This check needs Chromium."
    frames = []
    for name, page in pages.items():
        for medium, width, text in (
            ("screen", 1100, page),
            ("paper", PAPER, page.replace("@media print", "@media all")),
        ):
            (folder / f"{name}-{medium}.html").write_text(text, encoding="utf-8")
            frames.append(
                f'<iframe src="{name}-{medium}.html" width="{width}" scrolling="no" onload="{MEASURE}"></iframe>'
            )
    (folder / "frames.html").write_text("<script>found = []</script>" + "".join(frames), encoding="utf-8")
    flags = ["--headless", "--disable-background-networking", f"--user-data-dir={folder / 'browser'}"]
    flags += ["--allow-file-access-from-files", *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    command = [browser, *flags, "--dump-dom", (folder / "frames.html").as_uri()]
    shown = subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=600).stdout
    return {name: (count, cut) for name, count, cut in json.loads(unescape(re.search("<title>(.*)</title>", shown)[1]))}


@pytest.mark.notebooks
def test_every_table_of_every_stored_fit_is_whole(tmp_path):
    pages = {path.stem: report_of(bf.load(path)) for path in sorted(FORMATS.glob("*.nc"))}
    too_wide = pages["fit-1"].replace("<table>", '<table style="min-width: 1200px">', 1)
    found = measured(pages | {"too-wide": too_wide}, tmp_path)
    assert len(found) == 2 * len(pages) + 2
    assert all(count > 3 for count, _ in found.values())
    assert {name: cut for name, (_, cut) in found.items() if cut}.keys() == {
        "too-wide-screen.html",
        "too-wide-paper.html",
    }, found


@pytest.mark.notebooks
def test_every_table_of_the_papers_models_is_whole(tmp_path, sources, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    pages = {}
    for name in ("aggmult", "cod", "harp-seal", "maturation", "multspec", "scenario-c"):
        specification = read_specification(name)
        pages[name] = report_of(fit_table(*specification.build(specification.read_data())))
    found = measured(pages, tmp_path)
    assert len(found) == 2 * len(pages)
    assert all(count > 3 and not cut for count, cut in found.values()), found


def test_a_wide_table_is_shown_in_parts_that_each_name_their_rows():
    frame = pd.DataFrame({"stock": ["cod"], **{f"quantity_{k}": [123456.0 + k] for k in range(20)}})
    parts = table(frame).parts()
    assert len(parts) > 1
    assert all(part.rows[0][0] == "cod" for part in parts)
    assert [cell for part in parts for cell in part.rows[0][1:]] == [f"123\u202f{456 + k}" for k in range(20)]


def test_a_forecast_shows_years_down_and_whole_numbers():
    shown = repr(bf.load(FORMATS / "fit-3-assessment.nc").study("forecast")).splitlines()
    assert shown[2].split()[:2] == ["Year", "SSB"]
    assert not re.search(r"\de[+-]\d", "".join(shown))
