"""The small assessment of docs/state-space.md, which uses public names only, beside the built-in one."""

import re
from pathlib import Path

import numpy as np
import pytest

import bifrost_fit as bf
from tests.own import run

pytestmark = pytest.mark.long

PAGE = (Path(__file__).parents[2] / "docs" / "state-space.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def fits(sources):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIFROST_SOURCES", str(sources))
        names = run(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0])
    data = bf.read_data({f"stock_{name}": names[name] for name in ("catch", "biology", "survey")})
    fleets = {"FLT16:NorBarLofAcSur": {"catchabilities": list(range(9))}}
    return names["own_cod"], bf.fit(
        bf.Assessment(data, f_states=names["f_of_age"].tolist(), fbar_ages=(3, 9), fleets=fleets)
    )


def test_it_gives_the_assessments_likelihood_and_spawning_stock(fits):
    own, built_in = fits
    assert own.converged
    assert own.nll == pytest.approx(built_in.nll, abs=1e-6)
    ours, theirs = (fit.history().query("quantity == 'ssb'")[["value", "se"]] for fit in fits)
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


def test_it_projects_as_the_assessment_does_until_the_recruits_differ(fits):
    """The assessment draws its recruits from the pools, and this model's walk on. They mature after three years."""
    rules = bf.HarvestRule.grid(f=[0.0, 0.3])
    settings = {"replicates": 1, "years": 3, "discard": 0, "draws": None, "options": {"process_noise": False}}
    own, built_in = (bf.simulate(x, rules, pools=bf.pools(x).loc[[2023]], **settings).trajectories for x in fits)
    for name in ("ssb", "yield"):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-4)
    assert (own["yield"].sel(rule=0) == 0).all()
