"""From tables to what drives Bifrost with survey error."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation.objective import program_key
from bifrost_fit.models.bifrost_state_space.inputs import monthly_weights
from bifrost_fit.models.examples.state_space import generate
from tests.fits import state_space_data


def only_by_age():
    data = state_space_data()
    return data.replace(capelin_survey=data["capelin_survey"].query("year < 2020"))


@pytest.mark.slow
def test_the_shipped_example_is_what_its_generator_makes():
    made, shipped = generate()[0], state_space_data()
    for name in shipped:
        pd.testing.assert_frame_equal(made[name], shipped[name], rtol=2e-3)


def test_a_year_by_age_alone_has_the_stated_biomasses():
    data = only_by_age()
    arrays, rows = (
        bf.BifrostStateSpace(data).arrays.at(2022 - 1972),
        data["capelin_survey_by_age"].query("year == 2022"),
    )
    number, sizes = arrays.observed["survey"], arrays.rows.sizes
    assert number == pytest.approx(rows["number_billions"].to_numpy())
    by_length = (sizes.biomass * number[:, None]).sum(axis=(0, 1)) * 1000
    assert by_length.sum() == pytest.approx(rows["total_biomass_kt"].iloc[0])
    long_enough = np.clip((sizes.length - 14) / np.diff(sizes.length[:2]) + 0.5, 0, 1)
    assert by_length @ long_enough == pytest.approx(rows["maturing_biomass_kt"].iloc[0])


def test_a_maturing_biomass_that_no_lengths_give_is_refused():
    data = only_by_age()
    table = data["capelin_survey_by_age"].assign(maturing_biomass_kt=lambda x: 0.999 * x["total_biomass_kt"])
    with pytest.raises(bf.InputError, match=r"capelin_survey_by_age, 2020: no likely lengths.*Check the numbers"):
        bf.BifrostStateSpace(data.replace(capelin_survey_by_age=table))


@pytest.mark.parametrize("by_season", [True, False])
def test_every_landed_tonne_is_taken_once(by_season):
    data = state_space_data()
    landed = data["capelin_landings"].groupby("year", as_index=False)["catch_kt"].sum()
    model = bf.BifrostStateSpace(data if by_season else data.replace(capelin_landings=landed.assign(season="annual")))
    assert model.parameters["winter_share"].fixed == by_season
    p = {row.name: row.start for row in model.parameters}
    catches = model.kernel.prepare(p, model.arrays)[1].catches
    young = (catches.immature[:, 3] * monthly_weights(model.arrays.rows.sizes)[:, 10]).sum(axis=1)
    taken = catches.winter[:51].sum(axis=1) + young[:51] + catches.autumn[1:52]
    assert 1000 * np.asarray(taken) == pytest.approx(landed["catch_kt"][:51].to_numpy(), rel=2e-3, abs=0.2)


def test_an_autumn_catch_belongs_to_the_next_survey_and_age():
    data = state_space_data()
    catch = pd.DataFrame({"year": 1980, "month": [10, 12, 2], "age": [2, 2, 5], "number_billions": [3.0, 1.0, 0.5]})
    found = bf.BifrostStateSpace(data.replace(capelin_catch=catch)).arrays.rows.catch
    assert np.argwhere(found.immature).tolist() == [[8, 1, 3], [9, 0, 2]]
    assert (found.immature[9, 0, 2], found.elapsed[9, 0]) == pytest.approx((4, (3 / 6 + 5 / 6) / 4))


def test_age_1_of_the_early_surveys_and_a_missing_survey_are_masked():
    data = state_space_data()
    model = bf.BifrostStateSpace(data.replace(capelin_survey=data["capelin_survey"].query("year != 1990")))
    mask = model.arrays.mask["survey"][:52]
    assert np.flatnonzero(~mask[:, 0]).tolist() == [*range(9), 18]
    assert np.flatnonzero(~mask[:, 1]).tolist() == [18]
    assert "missing_survey" in [notice.code for notice in model.notices]
    with pytest.raises(bf.InputError, match="start and end with a survey"):
        model.derive(years=(1990, 2000))


def test_without_stomachs_predation_is_assumed():
    data = state_space_data()
    model = bf.BifrostStateSpace(bf.read_data({name: data[name] for name in data if name != "consumption"}))
    assert list(model.cells) == ["survey"]
    assert model.parameters["max_consumption"].fixed
    assert "Predation is assumed" in model.notices[-1].message


def test_a_peel_shares_the_compiled_program():
    model = bf.BifrostStateSpace(state_space_data())
    earlier = model.derive(data=model.data.until(2005), years=(1972, 2005))
    assert program_key(earlier) == program_key(model)
