"""The full report and the plots of studies."""

import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest
import xarray as xr
from IPython.core.formatters import DisplayFormatter
from matplotlib.image import imread

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from tests.estimation.known import ESTIMATE, Known, N, two_wells
from tests.fits import add_studies, example_data

pytestmark = pytest.mark.long

MARKUP = "<script>document.title = 'ran'</script> $x^$"


@pytest.fixture(scope="module")
def studied():
    fit = bf.fit(bf.Maturation(example_data(), years=(1972, 2010)), fixed={"maturation_slope": 0.6})
    add_studies(fit)
    bf.compare({"ours": fit, MARKUP: bf.fit(fit.model)})
    return fit


@pytest.fixture(scope="module")
def page(studied):
    return report_of(studied)


def test_the_verdict_comes_first_and_every_study_follows_with_its_warnings(studied, page):
    headings = [unescape(text) for text in re.findall("<h2[^>]*>(.*?)</h2>", page)]
    assert headings[0] == "Verdict"
    assert len(studied.studies) == 13
    verdict = page.split("<h2")[1]
    for name in studied.studies:
        study = studied.study(name)
        assert headings.count(study.dataset.attrs["title"]) == 1
        assert all(code in verdict and message in unescape(page) for code, message in study.warnings)


def test_the_page_is_self_contained_and_users_text_stays_text(studied, page):
    assert all(target.startswith(("data:image/png", "#")) for target in re.findall('(?:src|href)="([^"]*)"', page))
    for html in (page, studied.study("comparison")._repr_html_()):
        assert "<script" not in html
        assert MARKUP in unescape(html)


def test_every_study_comes_back_from_a_file_unchanged(studied, tmp_path):
    studied.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    for name, dataset in studied.studies.items():
        xr.testing.assert_identical(loaded.studies[name], dataset)
        assert repr(loaded.study(name)) == repr(studied.study(name))
    with pytest.raises(bf.InputError, match="Did you mean 'profile_shape'"):
        loaded.study("profile shape")


def test_a_profile_plot_draws_its_interval_and_shows_itself_in_a_notebook(studied):
    profile = studied.study("profile_shape")
    figure = profile.plot()
    assert [line.get_xdata()[0] for line in figure.axes[0].lines[-2:]] == list(profile.interval)
    assert figure.get_suptitle() == "Simulated data"
    assert "image/png" in DisplayFormatter().format(figure)[0]


def test_a_better_optimum_replaces_the_good_banner():
    fit = two_wells()
    assert "The fit converged" in report_of(fit)
    figure = fit.profile("slope").plot()
    assert "NOT TO BE TRUSTED" in figure.get_suptitle()
    page = report_of(fit)
    assert "A better optimum exists" in page
    assert "The fit converged" not in page


@pytest.mark.parametrize(
    ("model", "words"), [({"hole": (ESTIMATE[1] + 0.05, 1e9)}, "is unknown"), ({"x": np.ones(N)}, "no upper limit")]
)
def test_studies_with_failed_points_and_open_ends_are_drawn(model, words):
    fit = bf.fit(Known(**model))
    fit.profile("slope")
    fit.profile("intercept", "slope", points=5)
    fit.diagnose(["jitter", "leave_out"] if fit.converged else None, starts=5)
    assert words in report_of(fit)


@pytest.mark.notebooks
def test_chromium_shows_the_whole_report(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "This check needs Chromium."
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    # The page allows no script, so a second page holds it in a frame and measures it.
    (tmp_path / "frame.html").write_text(
        """<iframe src="report.html" width="1100" height="700" onload="
            const page = this.contentDocument, root = page.documentElement;
            const links = [...page.querySelectorAll('nav a')].filter(a => page.querySelector(a.hash));
            const images = [...page.images].filter(image => image.naturalWidth > 0);
            document.title = [page.title, images.length, links.length, root.scrollWidth - root.clientWidth].join('|');
        "></iframe>"""
    )
    flags = ["--headless", "--disable-background-networking", f"--user-data-dir={tmp_path / 'browser'}"]
    flags += ["--allow-file-access-from-files", "--window-size=1200,800", f"--screenshot={tmp_path / 'top.png'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=300).stdout
    measured = re.search("<title>(.*)</title>", shown)[1].split("|")
    assert measured == ["maturation fit, 1972–2010", str(page.count("<img")), str(page.count("<h2")), "0"]
    banner = (np.round(255 * imread(tmp_path / "top.png")[..., :3]) == (0xEB, 0xF6, 0xEF)).all(axis=-1)
    assert banner[:250].sum() > 10_000
