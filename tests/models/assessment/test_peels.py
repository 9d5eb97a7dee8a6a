"""A peel is a fresh fit to the tables as they stood."""

import jax
import numpy as np
import pandas as pd
import pytest

from tests.models.assessment.made_up import changed, fit, model, tables, value

CLEAN = changed(tables(), "stock_catch", "catch_weight", "year % 3 == 0", 1.2)
CLEAN = changed(CLEAN, "stock_biology", "weight", "year % 2 == 0", 1.1)


def cut(given, survey="year > 0", catch="year > 0", biology="year > 0"):
    queries = {"stock_survey": survey, "stock_catch": catch, "stock_biology": biology}
    return {name: given[name].query(query) for name, query in queries.items()}


def in_spring(given, year):
    """As an assessment has them after the spring survey of a year."""
    return cut(given, f"year < {year} or (year == {year} and fleet == 'spring')", f"year < {year}", f"year < {year}")


def after(given, year):
    return cut(given, *[f"year <= {year}"] * 3)


def blank_in_2020(fleet):
    return changed(CLEAN, "stock_survey", "abundance", f"year == 2020 and fleet == '{fleet}'", np.nan)


def without_the_last_catch(given, year):
    return cut(given, f"year <= {year}", f"year < {year}", f"year <= {year}")


@pytest.mark.parametrize(
    ("whole", "as_it_stood"),
    [
        (cut(CLEAN, "fleet != 'autumn' or year % 2 == 1"), after),
        (cut(CLEAN, "fleet != 'autumn' or year % 2 == 1"), without_the_last_catch),
        (cut(CLEAN, "fleet != 'autumn' or year <= 2017"), without_the_last_catch),
        (cut(CLEAN, "fleet != 'spring' or year <= 2019"), without_the_last_catch),
        (cut(CLEAN, "fleet != 'autumn' or year <= 2019"), after),
        (blank_in_2020("autumn"), without_the_last_catch),
        (CLEAN, in_spring),
        (cut(CLEAN, "fleet != 'autumn' or year <= 2017"), in_spring),
        (CLEAN, lambda given, year: cut(given, f"year <= {year}", f"year < {year - 1}", f"year <= {year}")),
    ],
    ids=[
        *("every second year", "the same, with a late catch", "ended", "cancelled in spring", "cancelled in autumn"),
        *("listed as blank", "late", "ended, and late", "a catch two years late"),
    ],
)
@pytest.mark.parametrize("years", [1, 3])
def test_a_peel_has_the_arrays_of_a_fresh_model(whole, as_it_stood, years):
    peel, fresh = model(as_it_stood(whole, 2020)).peeled(years), model(as_it_stood(whole, 2020 - years))
    assert peel.years == fresh.years
    for ours, theirs in zip(*(jax.tree.leaves(x.arrays) for x in (peel, fresh)), strict=True):
        if np.shape(ours)[1:] != (len(peel.cells),):  # the time of a survey that is absent does not matter
            np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_a_peel_has_the_estimates_of_a_fresh_fit():
    whole = cut(CLEAN, "fleet != 'autumn' or year % 2 == 1")
    details = fit(whole).diagnose(["peels"], peels=3)["peels"].details()
    peel = details.query("peel == 3 and year == 2017").set_index("quantity")["value"]
    fresh = fit(after(whole, 2017))
    pd.testing.assert_series_equal(peel, pd.Series({x: value(fresh, x, 2017) for x in peel.index}), check_names=False)
