"""The tuned VPA, on stocks whose truth is known."""

import jax
import numpy as np
import pytest

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.fishing.tuned_vpa import Records, laurec_shepherd

AGES, YEARS = 15, 20
CATCHABILITY = np.linspace(0.3, 2.0, AGES)
assess = jax.jit(laurec_shepherd)


def stock(level=0.4, *, continuous=False, failed=()):
    """True numbers and F, and their exact records. Selection is flat from age 7; recruits, F and M vary."""
    random = np.random.default_rng(3)
    f = level * np.minimum(np.arange(1, AGES + 1) / 7, 1)[:, None] * random.uniform(0.6, 1.4, YEARS)
    m = random.uniform(0.1, 0.3, (AGES, YEARS))
    number = np.zeros((AGES, YEARS + 1))
    number[:, 0], number[0] = np.exp(-0.4 * np.arange(AGES)), random.lognormal(0, 0.7, YEARS + 1)
    number[0, list(failed)] = 0
    for year in range(YEARS):
        left = number[:, year] * np.exp(-f[:, year] - m[:, year])
        number[1:, year + 1] = left[:-1]
        number[-1, year + 1] += left[-1]
    share = f / (f + m) * (1 - np.exp(-f - m)) if continuous else np.exp(-m / 2) * (1 - np.exp(-f))
    return number, f, Records(number[:, :-1] * share, m, CATCHABILITY[:, None] * number)


@pytest.mark.parametrize("guess", [-1.0, 0.0, 1.5])
def test_exact_data_give_the_true_stock_from_any_guess(guess):
    number, f, records = stock()
    found = assess(records, np.full(AGES, guess), np.inf, 1e-12)
    np.testing.assert_allclose(found.number, number, rtol=1e-9)
    np.testing.assert_allclose(found.f, f, rtol=1e-9)
    np.testing.assert_allclose(np.exp(found.log_catchability), CATCHABILITY, rtol=1e-9)


def test_fishing_through_the_year_costs_only_popes_approximation():
    number, _, records = stock(continuous=True)
    np.testing.assert_allclose(assess(records, np.zeros(AGES)).number, number, rtol=0.03)


def test_year_classes_that_failed_do_not_disturb_the_others():
    number, _, records = stock(failed=(2, 3, 4, 12))
    np.testing.assert_allclose(assess(records, np.zeros(AGES), np.inf, 1e-12).number, number, rtol=1e-8, atol=1e-12)


def test_the_last_survey_passes_whole_into_the_last_stock():
    number, _, records = stock()
    records.survey[-1, -1] *= 1.3
    assert assess(records, np.zeros(AGES), np.inf, 1e-12).number[-1, -1] == pytest.approx(1.3 * number[-1, -1])


def test_unreported_catches_scale_the_stock_down():
    number, _, records = stock()
    found = assess(records._replace(catch=0.8 * records.catch), np.zeros(AGES), np.inf, 1e-12)
    np.testing.assert_allclose(found.number, 0.8 * number, rtol=1e-9)


def test_with_no_catch_the_guess_stands():
    number, _, records = stock(0.0)
    found = assess(records, np.log(CATCHABILITY * 2))
    np.testing.assert_allclose(found.number, number / 2, rtol=1e-9)


def test_the_limit_holds_an_assessment_that_would_run_away():
    number, _, records = stock(0.02)
    wrong = records._replace(m=records.m + 0.1, survey=number)
    free, held = (assess(wrong, np.zeros(AGES), limit).number[:, -1] / number[:, -1] for limit in (np.inf, 1.5))
    assert (free.max() > 100, held.max()) == (True, pytest.approx(1.5))
