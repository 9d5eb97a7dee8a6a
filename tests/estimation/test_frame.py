import jax
import numpy as np

import bifrost_fit as bf
from bifrost_fit.estimation.objective import Task
from bifrost_fit.estimation.optimiser.descent import Frame


def test_the_frame_keeps_the_correlations_of_the_metric_under_every_kind_of_bound():
    bounds = [{}, {"lower": -5}, {"upper": 5}, {"lower": -5, "upper": 5}]
    table = [bf.Parameter(f"x{at}", start=1.0, scale=1, **given) for at, given in enumerate(bounds)]
    metric = np.linalg.cholesky(0.1 * np.eye(4) + 0.9)
    frame = Frame.of(Task.of(table, 1)._replace(metric=metric))
    np.testing.assert_allclose(jax.jacfwd(frame.point)(np.zeros(4)), metric, atol=1e-12)
