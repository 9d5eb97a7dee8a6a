import numpy as np
import pytest

from bifrost_fit.models.common.regression import fit_submodels
from bifrost_fit.models.papers.bifrost.projection import crowding

NUMBER = np.linspace(100, 1100, 11)
WOBBLE = 0.01 * np.array([5, -5, 0, 0, 0, 0, 0, 0, 0, -5, 5])  # it has no mean and no slope


@pytest.fixture(scope="module")
def curves():
    line = WOBBLE - NUMBER / 1000
    sizes = {
        crowding.SHARE: 1 / (1 + np.exp(-2 * line[None])),
        "capelin_end_weight": 0.01 * np.exp([line, WOBBLE]),
        crowding.INDEX: line,
    }
    found = fit_submodels(crowding.size_cases(sizes, NUMBER, NUMBER > 0), crowding.SUBMODELS, ())
    return crowding.size_curves({name: x.curve for name, x in found.items()})


def moved(curves, name, drawn, number):
    return np.ravel(crowding.crowded(curves, name, np.array(drawn), np.array([200.0]), np.array([number])))


def test_sizes_move_along_their_lines_by_hand(curves):
    assert moved(curves, "capelin_end_weight", [[0.02], [0.03]], 700.0) == pytest.approx([0.02 / np.e**0.5, 0.03])
    assert moved(curves, crowding.SHARE, [[0.5]], 700.0) == pytest.approx(1 / (1 + np.e))
    assert moved(curves, crowding.INDEX, [0.1], 700.0) == pytest.approx(-0.4)


def test_nothing_moves_beyond_history_or_without_a_line_and_a_share_stays_one(curves):
    assert moved(curves, crowding.INDEX, [0.1], 1e6) == pytest.approx(-0.8)
    assert moved(curves, "capelin_immature_weight", [[0.02]], 700.0) == 0.02
    assert moved(curves, crowding.SHARE, [[0.0], [1.0]], 700.0).tolist() == [0, 1]
