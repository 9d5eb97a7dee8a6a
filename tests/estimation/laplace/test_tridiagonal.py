"""The block factorisation, against the dense matrix."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.tridiagonal import Blocks, Factor


@Program
def used(_, blocks, vectors):
    factor = Factor.of(blocks)
    return factor.half_log_determinant(), factor.solve(vectors), factor.inverse()


@pytest.mark.parametrize("size", [1, 3])
def test_determinant_solution_and_selected_inverse(size):
    random, years = np.random.default_rng(size), 5
    own, back = random.normal(size=(2, years, size, size))
    own, back[0] = own @ own.mT + 6 * np.eye(size), 0
    below = np.roll(block_diag(*back), -size, axis=1)
    whole, vectors = block_diag(*own) + below + below.T, random.normal(size=(years, size))
    determinant, solution, inverse = used(None, Blocks(own, back), vectors)
    assert 2 * determinant == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-12)
    np.testing.assert_allclose(solution.ravel(), np.linalg.solve(whole, vectors.ravel()), rtol=1e-10)
    dense, places = np.linalg.inv(whole).reshape(years, size, years, size), np.arange(years)
    np.testing.assert_allclose(inverse.own, dense[places, :, places], rtol=1e-10)
    np.testing.assert_allclose(inverse.back[1:], dense[places[1:], :, places[:-1]], rtol=1e-10)
    assert np.isnan(used(None, Blocks(own - 20 * np.eye(size), back), vectors)[0])
