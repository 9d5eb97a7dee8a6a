"""The studies work for the other models too, through the protocol alone."""

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.fitting import fit_table
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.analysis.specification import read_specification
from tests.fits import example_data


def multspec():
    specification = read_specification("multspec")
    return fit_table(*specification.build(specification.read_data()))


def evacuation():
    return bf.fit(bf.Evacuation(example_data()))


@pytest.mark.slow
@pytest.mark.parametrize("make", [evacuation, multspec])
def test_each_study_runs_is_saved_and_is_reported(make, tmp_path):
    fit = make()
    row = fit.summary().query("status == 'estimated'").iloc[0]
    lower, upper = fit.profile(row.name, points=9).interval
    assert lower < row["estimate"] < upper
    assert len(fit.diagnose(starts=4, peels=1, refits=10)) == 6
    fit.bootstrap(refits=10)
    fit.sample(draws=20, warmup=40, chains=2)
    for kind in ("bootstrap", "posterior"):
        likelihood = fit.to_arviz(draws=kind).log_likelihood["y"]
        assert likelihood.shape[-1] == len(fit.residuals())
        assert np.isfinite(likelihood).all()
    fit.save(tmp_path / "fit.nc")
    page = report_of(bf.load(tmp_path / "fit.nc"))
    for name in fit.studies:
        print(fit.study(name))
        assert fit.study(name).dataset.attrs["title"] in page
