"""The public interface, against the listing of what has been promised."""

import re
from pathlib import Path
from typing import get_type_hints

import bifrost_fit as bf
from tests.fits import example_data
from tests.interface import offered, promised


def test_all_that_was_promised_is_still_offered():
    assert sorted(promised() - offered()) == [], "Users rely on these. Put them back."


def test_nothing_is_offered_by_accident():
    assert sorted(offered() - promised()) == [], "Make these private, or promise them: python -m tests.interface"


def test_the_reference_names_every_function_member_command_and_flag():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    names = {re.sub(r"\(.*| (=|at) .*", "", line) for line in promised() if not line.startswith(("table", "spec"))}
    last_words = {re.split(r"[ .]", name.removesuffix("..."))[-1] for name in names}
    assert sorted(last_words - set(re.findall(r"[\w-]+", page))) == []


def test_a_model_keeps_its_data_and_years():
    model = bf.Maturation(example_data(), years=[1975, 2000])
    assert (model.data, model.years) == (example_data(), (1975, 2000))


def test_editors_and_type_checkers_are_told_of_a_whole_fit():
    assert [get_type_hints(function)["return"] for function in (bf.fit, bf.load)] == [bf.Fit, bf.Fit]
