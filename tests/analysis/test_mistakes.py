"""Calls that a new user may try. Each is refused with its remedy, and none is taken to mean something else."""

import pytest

import bifrost_fit as bf
from tests.fits import example_data, maturation_fit


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Data("data/example"), "use read_data"),
        (lambda: example_data().until("2000"), "Give a number"),
        (lambda: bf.fit(bf.Maturation(example_data()), free={"shape": 3}), "their values in start"),
        (lambda: bf.fit_many(bf.Maturation(example_data()), free={"shape": 3}), "their values in start"),
        (lambda: bf.advise(bf.Aggmult.appendix(), 1990), "give no quota advice"),
        (lambda: maturation_fit().save("."), "is a folder"),
    ],
)
def test_a_mistaken_call_is_refused(call, message):
    with pytest.raises(bf.InputError, match=message):
        call()


def test_a_missing_table_is_a_key_error_that_lists_the_tables():
    with pytest.raises(KeyError, match="They have: capelin_survey"):
        example_data()["capelin"]
