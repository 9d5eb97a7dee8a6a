"""Saved fits: the round trip, files of earlier versions, and damage."""

import dataclasses
import errno
import json
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.analysis.fitting import fit_table
from bifrost_fit.analysis.outputs import FILES, report_of, write_outputs
from bifrost_fit.core.errors import Notice
from tests.fits import example_data

FORMATS = Path(__file__).parents[1] / "formats"
text = st.text(max_size=20)


def small_fit(source="", notes=(), **changes):
    data = example_data()
    tables = {
        "capelin_survey": data["capelin_survey"].query("replicate == 0 and 2 <= age <= 3 and year <= 2010"),
        "capelin_catch": data["capelin_catch"],
    }
    data = bf.Data(tables, source=source, notes=notes, simulated=True)
    return bf.fit(bf.Maturation(data), **{"fixed": {"maturation_slope": 0.6}} | changes)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    small_fit().save(path)
    return path


def assert_same(one, other):
    for part in ("summary", "history", "residuals", "covariance"):
        pd.testing.assert_frame_equal(getattr(one, part)(), getattr(other, part)(), check_exact=True)
    for part in ("parameters", "flags", "terms", "warnings", "versions", "specification", "max_gradient", "aic"):
        assert getattr(one, part) == getattr(other, part), part
    assert one.model.data == other.model.data
    assert (one.model.data.notes, one.model.data.simulated) == (other.model.data.notes, other.model.data.simulated)


@settings(max_examples=6)
@given(text, text, st.floats(0.1, 2), st.sampled_from(["", "normal(13, 2)"]), st.sampled_from([30.0, np.inf]))
def test_a_fit_comes_back_as_it_was_saved(tmp_path_factory, source, note, slope, prior, upper):
    changes = {"priors": {"length_at_maturity": prior}, "bounds": {"length_at_maturity": (None, upper)}}
    fit = small_fit(source, [note], fixed={"maturation_slope": slope}, **changes)
    fit = dataclasses.replace(fit, warnings=(*fit.warnings, Notice("code", note)))
    attributes = {"text": json.dumps(note), "blank": "", "seed": 2**63 - 1, "slope": slope, "none": np.nan, "å": "±"}
    variables = {"x": ("name", [1.5, np.nan]), "ok": ("name", [True, False])}
    fit.studies["own"] = xr.Dataset(variables, {"name": ["a", "æ"]}, attributes)
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fit.save(path)
    loaded = bf.load(path)
    assert_same(fit, loaded)
    xr.testing.assert_identical(loaded.studies["own"], fit.studies["own"])


def test_a_failed_fit_is_saved_as_failed(tmp_path):
    fit = small_fit(fixed={"length_at_maturity": 30.0}, start={"maturation_slope": 5})
    assert not fit.converged
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, bf.load(tmp_path))


def test_a_fit_without_derived_series_opens(saved, tmp_path):
    fit = bf.load(saved)
    dataclasses.replace(fit, _history=fit.history().iloc[:0]).save(tmp_path / "fit.nc")
    assert bf.load(tmp_path).history().shape == (0, 7)


def test_the_file_opens_in_xarray(saved):
    with xr.open_datatree(saved) as tree:
        assert tree.attrs["format_version"] == 1
        assert json.loads(tree.attrs["specification"])["options"] == {"ages": [2, 3]}
        assert tree["estimates"]["estimate"].sel(parameter="maturation_slope") == 0.6


def test_format_1_opens_whole_and_refits_to_the_same_result():
    old = bf.load(FORMATS / "fit-1.nc")
    assert old.converged
    assert old.estimates["length_at_maturity"] == pytest.approx(12.954818)
    assert old.model.data.hash == json.loads(xr.load_dataset(FORMATS / "fit-1.nc").attrs["data"])["hash"]
    again = fit_table(old.model, old.parameters)
    assert again.terms == pytest.approx(old.terms)
    pd.testing.assert_frame_equal(again.summary(), old.summary(), rtol=1e-5)
    pd.testing.assert_frame_equal(again.history(), old.history(), rtol=1e-4, atol=1e-9)


def test_the_studies_of_format_1_open_and_are_reported():
    old = bf.load(FORMATS / "fit-1.nc")
    assert old.study("profile_shape").interval == pytest.approx((6.309620, 19.415663))
    assert [name for name in old.studies if not old.study(name).trusted] == ["posterior"]
    assert old.to_arviz().posterior["shape"].shape == (2, 20)
    page = report_of(old)
    assert sum(f">{old.study(name).dataset.attrs['title']}<" in page for name in old.studies) == 12


def test_a_projection_and_an_advice_of_format_1_open_and_are_reported():
    old = bf.load(FORMATS / "fit-1-projected.nc")
    best = old.study("simulation").best("cod")
    assert best[["cod_f", "yield"]].to_numpy().tolist() == [pytest.approx([0.6, 0.491074], abs=1e-6)]
    assert old.study("advice_2010").summary()["median_ssb_kt"] == pytest.approx(80.636840)
    page = report_of(old)
    assert all(f">{heading}<" in page for heading in ("Harvest rules", "Sub-models", "Quota advice"))


@pytest.mark.parametrize(
    ("file", "study", "name", "value"),
    [
        ("fit-1-projected.nc", "advice_2010", "catch_kt", 100.0),
        ("fit-1.nc", "posterior", "trusted", 1),
        ("fit-1.nc", "posterior", "warnings", "[]"),
    ],
)
def test_a_changed_attribute_of_a_study_is_refused(tmp_path, file, study, name, value):
    (path := tmp_path / file).write_bytes((FORMATS / file).read_bytes())
    with h5netcdf.File(path, "a") as content:
        content[f"study_{study}"].attrs[name] = value
    with pytest.raises(bf.InputError, match="not a whole bifrost-fit file"):
        bf.load(path)


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    path = tmp_path / "new.nc"
    path.write_bytes(saved.read_bytes())
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bf.InputError, match=r"new\.nc: it has format version 99.*Upgrade"):
        bf.load(path)


def changed_estimate(content):
    number = np.float64(0.6).tobytes()
    assert number in content
    return content.replace(number, np.float64(0.7).tobytes())


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda _: b"year,age\n", lambda content: content[: len(content) // 2], changed_estimate],
    ids=["empty", "text", "cut", "one number"],
)
def test_a_damaged_file_is_refused(saved, tmp_path, damage):
    path = tmp_path / "bad.nc"
    path.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(bf.InputError, match=r"bad\.nc: this is not a whole bifrost-fit file"):
        bf.load(path)


def test_another_netcdf_file_and_a_missing_one_are_refused(tmp_path):
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bf.InputError, match="not a whole bifrost-fit file"):
        bf.load(tmp_path / "other.nc")
    with pytest.raises(bf.InputError, match="cannot be read"):
        bf.load(tmp_path / "none.nc")


def test_a_full_disk_leaves_the_earlier_result_whole(saved, tmp_path, monkeypatch):
    for name in FILES:
        (tmp_path / name).write_text("earlier")
    write = Path.write_bytes

    def fill_up(path, content):
        if path.name.endswith("history.csv"):
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(bf.InputError, match="No space left on device"):
        write_outputs(bf.load(saved), tmp_path, overwrite=True)
    (spare,) = tmp_path.glob("unsaved-*.nc")
    assert {x.name: x.read_text() for x in tmp_path.iterdir() if x != spare} == dict.fromkeys(FILES, "earlier")


@pytest.mark.parametrize(("name", "study"), [("fit-3-own.nc", "laplace"), ("fit-3-assessment.nc", "forecast")])
def test_format_3_opens_with_its_states_and_studies(name, study):
    old = bf.load(FORMATS / name)
    assert xr.load_dataset(FORMATS / name).attrs["format_version"] == 3
    assert old.converged
    assert old._states.shape == (24, len(old.model.state_names))
    assert old.study(study).dataset.attrs["title"] in report_of(old)


def test_a_search_a_replay_and_an_advice_sheet_of_format_3_open_and_are_reported(tmp_path):
    old = bf.load(FORMATS / "fit-3-bifrost.nc")
    assert old.study("rule_search").rule["cod_f"] == pytest.approx(0.404419)
    assert old.study("advice_2022").catch_kt == pytest.approx(1004.9197)
    assert "at most 1004 kt" in bf.advice_sheet(old.study("advice_2022"), tmp_path).read_text(encoding="utf-8")
    page = report_of(old)
    assert all(f">{heading}<" in page for heading in ("The best harvest rule", "Replay of history", "Quota advice"))
    assert all("Advise again" in text for text in (page, repr(old.study("advice_2022"))))


def test_an_advice_by_two_methods_opens_and_is_reported(tmp_path):
    old = bf.load(FORMATS / "fit-3-two-methods.nc")
    advice = old.study("advice_2022")
    assert (advice.catch_kt, advice.summary()["official_catch_kt"]) == pytest.approx((739.46008, 1002.53386))
    for page in (bf.advice_sheet(advice, tmp_path).read_text(encoding="utf-8"), report_of(old)):
        assert "comes from our method" in page
        assert "Advise again" not in page


def test_the_projection_of_an_assessment_opens_and_is_reported():
    old = bf.load(FORMATS / "fit-3-managed.nc")
    table = old.study("simulation").summary()
    assert table[["f", "max_change"]].to_numpy().tolist() == [[0.2, 0.2], [0.4, 0.2]]
    assert table["yield"].tolist() == pytest.approx([88076.147, 120958.210])
    assert ">Replay of history<" in report_of(old)


def test_a_fit_of_the_whole_sea_opens_with_its_states_and_is_reported():
    old = bf.load(FORMATS / "fit-3-sea.nc")
    assert old.estimates["shielding"] == pytest.approx(1.345091, abs=1e-6)
    assert old._states.shape == old.model.arrays.start.shape
    assert old.study("simulation").summary()["yield"].tolist() == pytest.approx(
        [0.087298, 0.705801, 0.753237], abs=1e-6
    )
    assert "Cod: spawning stock" in report_of(old)


@pytest.mark.slow
def test_an_assessment_of_format_3_refits_to_the_same_result():
    old = bf.load(FORMATS / "fit-3-assessment.nc")
    assert bf.fit(old.model).nll == pytest.approx(old.nll, abs=1e-7)


def test_a_stored_advice_year_opens_whole(tmp_path):
    old = bf.load(FORMATS / "fit-3-advice-year.nc")
    points, options = old.study("reference_points").summary(), old.study("catch_options").summary()
    assert options["f"]["F = Fmsy"] == pytest.approx(points["value"]["fmsy"])
    assert old.study("simulation").refits()["refits"].item() == 10
    assert "Catch options" in report_of(old)
    assert "Simulated data" in bf.advice_sheet(old, tmp_path).read_text()
    assert bf.fit(old.model).nll == pytest.approx(old.nll, abs=1e-6)
