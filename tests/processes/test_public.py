"""`bf.processes`, called as the manual says: with plain numbers, in any unit."""

from math import exp

import numpy as np
import pytest

import bifrost_fit as bf

CASES = {
    "aged": ((np.array([3.0, 2.0, 1.0]), 5.0), [5, 3, 3]),
    "baranov_catch": ((1000.0, 0.3, 0.2), 600 * (1 - exp(-0.5))),
    "beverton_holt": ((300.0, 100.0), 0.75),
    "capped_catch": ((700.0, 1000.0), 700),
    "deaths": ((1000.0, 0.5), 1000 * (1 - exp(-0.5))),
    "maturing_share": ((15.0, 0.5, 14.0), 1 / (1 + exp(-2))),
    "pella_tomlinson": ((250.0, 0.4, 1000.0), 325),
    "saturation": ((300.0, 100.0), 0.75),
}


@pytest.mark.parametrize("name", dir(bf.processes))
def test_each_gives_its_hand_calculation(name):
    arguments, expected = CASES[name]
    np.testing.assert_allclose(getattr(bf.processes, name)(*arguments), expected, rtol=1e-14)
