import numpy as np

from bifrost_fit.models.common.survey_misfit import survey_misfit

YEAR, FITTED = np.arange(2001, 2005), np.full(4, 100.0)


def warnings(*observed):
    return survey_misfit("surveys", YEAR, np.array(observed), FITTED, (np.array(observed) - FITTED) / 10)


def test_the_limit_is_the_99th_percentile_of_chi_squared():
    assert not warnings(118, 82, 118, 82)  # 12.96; the limit for four surveys is 13.28
    ((code, message),) = warnings(119, 81, 119, 81)
    assert code == "poor_fit"
    assert "14.4 for 4 surveys" in message
    assert "misses a" not in message


def test_a_step_is_named_with_its_direction():
    assert (
        "drop after 2001: the counts are 150% of the fitted values until then, and 80%"
        in warnings(150, 80, 80, 80)[0][1]
    )
    assert "rise after 2002" in warnings(60, 70, 130, 140)[0][1]


def test_a_wrong_level_is_no_step():
    assert "misses a" not in warnings(150, 150, 150, 150)[0][1]
