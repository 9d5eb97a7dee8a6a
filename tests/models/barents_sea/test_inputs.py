"""From tables to the model of the whole sea. Nothing is compiled here."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from tests.fits import sea_data, sea_model, state_space_data


def known_years(model, name):
    series = model.series[name]
    return tuple(series.year[series.known][[0, -1]])


def names(model):
    return {row.name for row in model.parameters}


def test_each_stock_starts_when_its_data_do():
    spans = [known_years(sea_model(), name) for name in ("cod_ssb", "herring_ssb", "capelin_biomass", "capelin_ssb")]
    assert spans == [(1960, 2023), (1968, 2023), (1972, 2023), (1973, 2023)]
    later = bf.BarentsSea(sea_data(), years=(1970, 2010))
    assert [known_years(later, name) for name in ("herring_ssb", "capelin_biomass")] == [(1970, 2010), (1972, 2010)]


def test_the_capelin_keep_their_names():
    alone = bf.BifrostStateSpace(state_space_data())
    assert alone.series.keys() < sea_model().series.keys()
    assert names(alone) < names(sea_model())


@pytest.mark.parametrize(
    ("link", "parameter", "terms"),
    [
        ("spent_capelin", "spent_availability", set()),
        ("young_capelin", "young_availability", set()),
        ("cannibalism", "suitability[1]", {"cannibalism", "consumption_cod"}),
        ("shared_meal", "other_food", {"ration", "consumption_other"}),
        ("growth", "growth_food_effect", {"growth"}),
        ("temperature", "temperature_effect", set()),
        ("recruit_persistence", "recruit_persistence", set()),
    ],
)
def test_a_link_takes_its_parameters_and_terms_with_it(link, parameter, terms):
    model = bf.BarentsSea(sea_data(), without=[link])
    assert parameter in names(sea_model()) - names(model)
    assert sea_model().cells.keys() - model.cells.keys() == terms


def test_without_shielding_the_data_are_the_same():
    model = bf.BarentsSea(sea_data(), without=["shielding"])
    assert model.cells.keys() == sea_model().cells.keys()
    assert (model.parameters["shielding"].fixed, model.parameters["shielding"].start) == (True, 0)


def test_the_observations_are_those_of_the_tables():
    model, data = sea_model(), sea_data()
    seen, masks = (model.kernel.by_term(x) for x in (model.arrays.observed, model.arrays.mask))
    at = 2000 - 1960
    assert (
        seen["growth"][at].tolist() == data["cod_biology"].query("year == 2001 and 3 <= age <= 9")["weight_kg"].tolist()
    )
    assert seen["cannibalism"][at].tolist() == data["cannibalism"].query("year == 2000")["number_billions"].tolist()
    assert (
        seen["annual_consumption"][at] == data["annual_consumption"].query("year == 2000")["capelin_kt"].item() / 1000
    )
    assert (1960 + np.flatnonzero(masks["growth"][:, 0]))[[0, -1]].tolist() == [1983, 2022]
    assert (1960 + np.flatnonzero(masks["ration"][:, 0])).tolist() == [2003]
    ration = model.arrays.rows.members["feeding"].of_terms["ration"]
    assert (ration.share.sum(), ration.goes_on.sum()) == pytest.approx((1, 19))


def test_a_peel_shares_the_programs_and_knows_nothing_later():
    model, peeled = sea_model(), sea_model().peeled(5)
    assert peeled.kernel == model.kernel
    assert peeled.years == (1960, 2018)
    masks = peeled.kernel.by_term(peeled.arrays.mask)
    assert not any(mask[2019 - 1960 :].any() for mask in masks.values())
    assert not masks["growth"][2018 - 1960].any()


def test_the_settings_give_the_same_model_again():
    model = bf.BarentsSea(sea_data(), cod={"fleets": {"winter": {"sigmas": 0}}}, without=["temperature"])
    assert "cod_sigma_winter[4]" in names(sea_model()) - names(model)
    assert "cod_correlation_winter[3]" in names(model)
    assert bf.BarentsSea(sea_data(), **model.settings()).kernel == model.kernel


def test_a_link_without_data_is_left_out_with_a_notice():
    model = bf.BarentsSea(sea_data().replace(temperature=None), cod_surveyed_from=2020)
    left_out = [notice.message for notice in model.notices if notice.code == "link_left_out"]
    assert [message.split("'")[1] for message in left_out] == ["temperature", "growth"]
    assert not {"temperature_effect", "growth_food_effect"} & names(model)


def test_priors_stand_in_for_a_table_of_cod_eaten():
    model = bf.BarentsSea(sea_data().replace(cannibalism=None, ration=None, consumption=None))
    assert not sea_model().parameters["suitability[1]"].prior
    assert model.parameters["suitability[1]"].prior == "lognormal(-1.6, 0.7)"
    assert model.parameters["other_food"].fixed
    assert all(any(words in x.message for x in model.notices) for words in ("priors set its level", "other_food is"))


def without(**rows):
    return sea_data().replace(**{name: sea_data()[name].query(kept) for name, kept in rows.items()})


OVERLAPPING = pd.DataFrame({"first_year": [1984, 1990], "last_year": [1995, 2000], "cod_age": 4, "kg_per_cod": 2.0})


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (lambda: sea_data().replace(herring_survey=None), {}, "needs the table herring_survey"),
        (sea_data, {"without": ["sheilding"]}, "without = .*'shielding'"),
        (sea_data, {"without": ["predation"]}, "without the link 'predation' needs the table cod"),
        (sea_data, {"without": ["herring"]}, "recruitment in 1972 to 2022 needs the table herring"),
        (lambda: without(herring_catch="year >= 1988"), {}, "recruitment in 1972 to 1987 needs the table herring"),
        (lambda: without(herring_survey="age >= 2"), {}, 'herring start at age 2.*without = \\["herring"\\]'),
        (lambda: without(cod_biology="age > 1"), {}, "The cod: .*table cod_biology.*no weight for age 1"),
        (lambda: sea_data().replace(cod_biology=sea_data()["cod_biology"].drop(columns="m")), {}, "no column m"),
        (lambda: sea_data().replace(ration=OVERLAPPING), {}, "1990–2000 overlaps another"),
        (sea_data, {"cod": {"recruitmnt": "ricker"}}, "option of the cod.*recruitment"),
        (sea_data, {"herring": {"number_unit": "millions"}}, "takes no number_unit"),
        (sea_data, {"cod": {"configuration": "conf.cfg"}}, "takes no configuration"),
        (sea_data, {"years": (1960, 2030)}, "years 1960 to 2030 cannot be used"),
        (sea_data, {"years": (1960, 1970)}, "1960 to 1970"),
    ],
)
def test_what_cannot_be_used_is_named(data, options, words):
    with pytest.raises(bf.InputError, match=words):
        bf.BarentsSea(data(), **options)
