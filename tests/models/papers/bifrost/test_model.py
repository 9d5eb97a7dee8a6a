"""From tables to arrays. Nothing here is compiled."""

import jax
import numpy as np
import pytest

import bifrost_fit as bf
from tests.fits import example_data


def free(model):
    return {row.name for row in model.parameters if not row.fixed}


def test_a_term_without_its_table_is_left_out_with_its_parameters():
    model = bf.Bifrost(example_data().replace(cannibalism=None, consumption=None))
    assert list(model.cells) == ["survey", "ration", "residual_mortality"]
    assert [code for code, _ in model.notices].count("term_left_out") == 2
    assert not free(model) & {"cod1_suitability", "other_food", "cod_overlap_half"}


def test_the_papers_form_fixes_availability_at_one():
    model = bf.Bifrost(example_data(), residual_mortality="unconstrained")
    availability = next(row for row in model.parameters if row.name == "immature_availability")
    assert (availability.fixed, availability.start) == (True, 1.0)


def test_only_annual_landings_take_the_winter_share():
    data = example_data()
    landings = data["capelin_landings"]
    seasons = np.where(landings["year"] < 1990, "annual", "winter")
    model = bf.Bifrost(data.replace(capelin_landings=landings.assign(season=seasons)), winter_share=0.3)
    expected = (landings["catch_kt"] * np.where(seasons == "annual", 0.3, 1) / 1000)[
        landings["year"].between(1973, 2014)
    ]
    np.testing.assert_allclose(model.arrays.history.winter_catch[:42], expected)
    assert any(code == "assumption" and "30%" in message for code, message in model.notices)


def test_peels_and_replicates_keep_the_shapes_of_their_parent():
    model = bf.Bifrost(example_data(), zeros="drop")
    peel, replicate = model.derive(data=model.data.until(2004), years=(1972, 2004)), model.derive(replicate=2)
    for other in (peel, replicate):
        assert jax.tree.map(np.shape, other.arrays) == jax.tree.map(np.shape, model.arrays)
        assert other.settings() == model.settings()
    assert peel.arrays.surveyed.sum() == 32
    assert (replicate.arrays.history.next_age2 != model.arrays.history.next_age2).all()


def without(table, query):
    data = example_data()
    return data.replace(**{table: data[table].query(f"not ({query})")})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bf.Bifrost(example_data().replace(cod=None)), "needs the table cod"),
        (lambda: bf.Bifrost(dict(example_data())), "needs checked tables"),
        (lambda: bf.Bifrost(example_data(), years=(1950, 2000)), "cod allows 1972 to 2017"),
        (lambda: bf.Bifrost(example_data(), years=(1990, 19844)), "cod allows 1972 to 2017"),
        (lambda: bf.Bifrost(example_data(), years=1990), "the first and the last year"),
        (lambda: bf.Bifrost(example_data(), winter_shar=0.4), "Did you mean 'winter_share'"),
        (lambda: bf.Bifrost(example_data(), winter_share=40), "winter_share = 40 cannot be used"),
        (lambda: bf.Bifrost(example_data(), survey_years=(1980, 1973)), "runs backwards"),
        (lambda: bf.Bifrost(without("cod", "year == 1990")), "no number_billions for age 3 in 1990"),
        (lambda: bf.Bifrost(without("capelin_survey", "year == 1980"), years=(1980, 2000)), "1980 has no fish"),
        (lambda: bf.Bifrost(without("capelin_survey", "year == 1980 and replicate == 0")), "1980 has replicates only"),
    ],
)
def test_bad_input_names_its_place(build, message):
    with pytest.raises(bf.InputError, match=message):
        build()
