"""Advice and projections from input with a slip in it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.fits import barents_fit, example_fit

pytestmark = pytest.mark.long

FEW = {"replicates": 1000}


@pytest.fixture
def fit(sources):
    return replace(barents_fit(sources), studies={})


def changed(data, table, year, change):
    frame = data[table]
    own = frame["year"] == year
    return data.replace(**{table: pd.concat([frame[~own], change(frame[own])])})


def times(column, factor):
    return lambda rows: rows.assign(**{column: rows[column] * factor})


def test_every_real_survey_is_familiar(fit):
    assert all(bf.advise(fit, year, **FEW).trusted for year in range(2005, 2020))
    assert sorted(fit.studies) == [f"advice_{year}" for year in range(2005, 2020)]


def test_the_survey_in_millions_gets_no_advice(fit, tmp_path, capsys):
    changed(fit.model.data, "capelin_survey", 2019, times("number_billions", 1000)).write(tmp_path / "tables")
    fit.save(tmp_path / "fit.nc")
    assert main(["data", "check", str(tmp_path / "tables")]) == 0
    assert "biomass of 2019 is 411 Mt" in capsys.readouterr().out
    assert main(["advise", str(tmp_path), "--year", "2019", "--data", str(tmp_path / "tables")]) == 2
    assert "Check its unit" in capsys.readouterr().err
    assert not bf.load(tmp_path).studies


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("capelin_survey", times("number_billions", 10)),
        ("capelin_survey", times("number_billions", 0.001)),
        ("capelin_survey", times("weight_g", 2)),
        ("capelin_survey", lambda rows: rows[rows["age"] != 2]),
        ("capelin_survey", lambda rows: rows[rows["length_cm"] < 11]),
        ("capelin_survey", lambda rows: rows.assign(length_cm=rows["length_cm"] + 4)),
        ("cod", times("number_billions", 0.1)),
        ("cod", times("weight_kg", 0.001)),
        ("cod", times("f", 10)),
    ],
)
def test_other_slips_give_an_advice_that_is_not_trusted_and_replaces_none(fit, table, change):
    sound = bf.advise(fit, 2013, **FEW)
    advice = bf.advise(fit, 2013, data=changed(fit.model.data, table, 2013, change), overwrite=True, **FEW)
    assert not advice.trusted
    assert "do not use" in repr(advice)
    assert fit.studies["advice_2013"] is sound.dataset


def test_a_survey_of_females_alone_is_refused():
    fit = replace(example_fit(), studies={})
    year = fit.model.years[1] + 1
    data = changed(fit.model.data, "capelin_survey", year, lambda rows: rows[rows["sex"] == "female"])
    with pytest.raises(bf.InputError, match=f"{year} has no males"):
        bf.advise(fit, year, data=data, **FEW)


def test_advice_from_other_tables_is_kept_beside_the_stored_one(fit, example):
    stored, other = bf.advise(fit, 2011, **FEW), changed(fit.model.data, "capelin_survey", 2011, times("weight_g", 1.1))
    revised = bf.advise(fit, 2011, data=other, **FEW)
    bf.advise(fit, 2011, data=example, overwrite=True, **FEW)
    assert revised.trusted
    assert f"advice_2011_{other.hash[:8]}" in dict(revised.warnings)["kept_apart"]
    assert (len(fit.studies), fit.study("advice_2011").catch_kt) == (3, stored.catch_kt)
    bf.advise(fit, 2011, data=other, overwrite=True, **FEW)
    assert fit.study("advice_2011").catch_kt == revised.catch_kt != stored.catch_kt


def test_the_command_says_what_it_left_out_and_exits_with_3_on_doubt(fit, tmp_path, capsys):
    tables, cod = tmp_path / "tables", fit.model.data["cod"]
    changed(fit.model.data, "capelin_survey", 2017, times("weight_g", 2)).write(tables)
    forecast = cod[cod["year"] == 2017].assign(year=2018, f=np.nan, m=np.nan)
    forecast.to_csv(tables / "cod_2018.csv", index=False)
    fit.save(tmp_path / "fit.nc")
    assert (
        main(["advise", str(tmp_path), "--year", "2017", "--data", str(tables), "--json", "--replicates", "1000"]) == 3
    )
    printed = capsys.readouterr()
    assert json.loads(printed.out)["trusted"] is False
    assert all("2018, is left out because it lacks f or m" in text for text in printed)


def test_pools_draws_and_limits_in_another_unit():
    fit, short = replace(example_fit(), studies={}), {"replicates": 1, "years": 5, "discard": 0}
    pools = bf.pools(fit)
    name = next(column for column in pools if "capelin" in column and "weight" in column)
    assert bf.simulate(fit, pools=pools.assign(**{name: 1.2 * pools[name]}), **short).trusted
    draws = pd.DataFrame({"other_food": [fit.estimates["other_food"] / 100]})
    for slip in ({"pools": pools.assign(**{name: pools[name] / 1000})}, {"draws": draws}, {"limits": {"capelin": 99}}):
        result = bf.simulate(fit, **slip, **short)
        assert (result.trusted, "do not use" in repr(result)) == (False, True)
