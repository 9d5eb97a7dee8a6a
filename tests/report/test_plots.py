"""The plots of a fit, and the top of its report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.intervals import with_intervals
from bifrost_fit.modelling.protocol import Series
from bifrost_fit.report import blocks
from tests.fits import example_fit, maturation_fit


def titles(figure):
    return [panel.get_title("left") for panel in figure.axes]


def test_the_main_panels_of_bifrost_hold_the_history_the_data_and_their_bands():
    fit = example_fit()
    figure, history = fit.plot(), fit.history().pivot(index="year", columns="quantity", values="value")
    names = ["capelin_biomass", "capelin_ssb", "capelin_eaten", "capelin_recruits"]
    assert titles(figure) == [fit.model.series[name].title for name in names]
    assert figure.get_suptitle() == "Simulated data"
    for panel, name in zip(figure.axes, names, strict=True):
        assert panel.lines[0].get_ydata() == pytest.approx(history[name].dropna())
        assert panel.collections[0].get_paths()[0].vertices[:, 1].max() <= panel.get_ylim()[1]
    survey = fit.model.data["capelin_survey"].query("replicate == 0 and year == @fit.model.years[0]")
    assert figure.axes[0].lines[1].get_ydata()[0] == pytest.approx(
        survey.eval("number_billions * weight_g").sum() / 1000
    )
    assert list(figure.axes[1].lines[1].get_ydata()) == [0.068, 0.068]
    landed = fit.model.data["capelin_landings"].query("year == @fit.model.years[0]")["catch_kt"].sum()
    assert figure.axes[2].patches[0].get_height() == pytest.approx(landed / 1000)


def test_named_plots_and_a_panel_of_ones_own():
    fit, figure = example_fit(), Figure()
    left, middle, right = figure.subplots(1, 3)
    assert fit.plot("stock_recruits", ax=left) is figure
    history = fit.history().set_index(["quantity", "year"])["value"]
    assert tuple(left.lines[0].get_xydata()[0]) == (history["capelin_ssb"].iloc[0], history["capelin_recruits"].iloc[2])
    fit.plot("residuals", term="consumption_capelin", ax=middle)
    assert len(middle.collections[0].get_offsets()) == (fit.residuals()["term"] == "consumption_capelin").sum()
    fit.plot("capelin_ssb", ax=right)
    assert right.texts[0].get_text() == "Simulated data"
    assert len(fit.plot("fit").axes) == len(fit.model.cells)
    for given, words in (
        ({"ax": left}, "has 4"),
        ({"name": "resid"}, "Did you mean 'residuals'"),
        ({"term": "survey"}, "no term"),
    ):
        with pytest.raises(bf.InputError, match=words):
            fit.plot(**given)


def test_several_fits_over_each_other():
    figure = bf.plot({"_one $x^$": example_fit(), "other": maturation_fit()}, "capelin_maturing")
    assert [text.get_text().strip() for text in figure.axes[0].get_legend().get_texts()] == ["_one $x^$", "other"]
    assert figure._repr_png_()


def test_an_interval_stays_finite_where_the_error_is_far_above_the_value():
    history = pd.DataFrame({"quantity": ["x", "x", "x", "y"], "value": [2.0, 1e-9, 0, 1], "se": [0.5, 0.01, 0, 1]})
    series = {name: Series(name, "", None, None, positive=name == "x") for name in "xy"}
    expected = [[1.2253, 3.2646], [0, 1.1926], [0, 0], [-0.96, 2.96]]
    np.testing.assert_allclose(with_intervals(history, series)[["lower", "upper"]], expected, atol=1e-4)


def test_the_report_opens_with_the_answer_and_folds_the_notes_away():
    notices = (Notice("pinned", "a small thing"), Notice("at_bound", "a grave thing"))
    page = report_of(replace(maturation_fit(), warnings=notices, studies={}))
    places = [
        page.index(x) for x in ("The fit converged", "<img", "a grave thing", "<details>", "a small thing", "<nav>")
    ]
    assert places == sorted(places)
    assert not [name for name in re.findall("<th[^>]*>(.*?)</th>", page) if "_" in name]


def test_a_picture_is_drawn_again_only_for_other_content(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
    drawn = []

    def draw(table):
        drawn.append(table)
        (figure := Figure((1, 1))).add_subplot().plot(table)
        return figure

    pictures = [blocks.picture("", draw, pd.Series([1.0, x])).source for x in (2.0, 2.0, 0.5)]
    assert len(drawn) == 2
    assert pictures[0] == pictures[1] != pictures[2]
