"""Tables that the cohort analysis must read as they were meant."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from tests.models.papers.cod.sea import sea


def pooled(survey, fleets, age):
    chosen = survey["fleet"].isin(fleets) & (survey["age"] >= age)
    survey = survey.assign(age=survey["age"].astype(str).mask(chosen, f"{age}+"))
    return survey.groupby(["year", "fleet", "age", "time_of_year"], as_index=False)["abundance"].sum()


def test_each_fleet_keeps_the_plus_group_that_its_table_marks(tmp_path):
    truth = sea()
    data = truth.data.replace(cod_survey=pooled(truth.data["cod_survey"], ["autumn"], 8))
    data.write(tmp_path)
    assert bf.read_data(tmp_path) == data
    fit = bf.fit(bf.Cod(data))
    assert fit.residuals().groupby("term")["group"].last().to_dict() == {"autumn": "age 8+", "winter_trawl": "age 12+"}
    assert fit.estimates["sigma_autumn"] == pytest.approx(0.002, rel=0.3)
    np.testing.assert_allclose(fit.history().query("quantity == 'cod_ssb'")["value"], truth.ssb, rtol=0.01)


def test_a_plus_group_across_the_top_and_in_mid_series():
    survey = sea().data["cod_survey"]
    long = pooled(survey, ["autumn", "Winter trawl"], 10)
    wide = long.pivot(index=["year", "fleet", "time_of_year"], columns="age", values="abundance")
    assert bf.Data({"cod_survey": wide}) == bf.Data({"cod_survey": long})
    with pytest.raises(bf.InputError, match=r"10\+ is a plus group, but the ages of this fleet run to 12"):
        bf.Data({"cod_survey": pd.concat([long[long["year"] < 1990], survey[survey["year"] >= 1990]])})


def test_an_index_of_biomass_is_said_to_be_left_out():
    data = sea().data
    eggs = pd.DataFrame({"year": [2000, 2001], "fleet": "Eggs", "age": -1, "abundance": 5.0, "time_of_year": 0.3})
    model = bf.Cod(data.replace(cod_survey=pd.concat([data["cod_survey"], eggs])))
    assert any(code == "survey_left_out" and "Eggs" in message for code, message in model.notices)
    assert list(model.cells) == list(bf.Cod(data).cells)


@pytest.mark.parametrize("weight", [0, np.nan])
def test_no_catch_needs_no_weight(weight):
    data = sea().data
    catch = data["cod_catch"]
    cell = (catch["year"] == 1995) & (catch["age"] == 3)
    mean = catch["catch_weight_kg"][(catch["age"] == 3) & ~cell].mean()
    catch.loc[cell, ["number_billions", "catch_weight_kg"]] = 0, weight
    data = data.replace(cod_catch=catch)
    assert not data.warnings
    assert bf.Cod(data)._catch_weight[0, 1995 - 1981] == pytest.approx(mean)
