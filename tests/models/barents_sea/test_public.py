"""The whole sea on the public data."""

import numpy as np
import pytest

import bifrost_fit as bf

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def data(sources):
    return bf.datasets.barents_sea(sources=sources)


@pytest.fixture(scope="module")
def fit(data):
    """The tables of the assessed stocks are taken out, to show that the model needs none."""
    return bf.fit(bf.BarentsSea(data.replace(cod=None, herring=None)))


def test_the_tables(data):
    young = data["cod_survey"].query("fleet == 'winter_young' and age == 1").set_index("year")["abundance"]
    assert young[[1999, 2010, 2019]].tolist() == pytest.approx([480, 1035, 1290], abs=0.5)
    herring = data["herring_survey"].set_index(["fleet", "year", "age"])["abundance"]
    cells = [("barents_may", 1993, 1), ("barents_may", 1993, 2), ("zero_group", 1983, 0), ("ecosystem", 2003, 1)]
    assert herring[cells].tolist() == pytest.approx([102.7, 25.8, 40557, 99.9])
    catch = data["herring_catch"].set_index(["year", "age"])["number_billions"]
    assert catch[[(1987, 4), (1988, 5)]].tolist() == pytest.approx([0.501393, 0.550367])
    assert not data.warnings


def test_the_fit(fit, data):
    assert fit.converged
    assert fit.nll == pytest.approx(2698.1727, abs=1e-3)
    assert fit.estimates["shielding"] == pytest.approx(2.208, abs=0.002)
    ssb = fit.history().query("quantity == 'cod_ssb'").set_index("year")["value"]
    alone = data["cod"].eval("number_billions * weight_kg * maturity").groupby(data["cod"]["year"]).sum()
    assert np.abs(np.log(ssb / alone).dropna()).max() < 0.15


def test_it_passes_the_replay(fit):
    assert fit.diagnose("replay")["replay"].summary()["passed"].all()


def test_with_all_links_off_it_is_the_three_separate_fits(data):
    model = bf.BarentsSea(data, without=bf.BarentsSea.links)
    separate = {name: bf.fit(one) for name, one in model.separate().items()}
    together = bf.fit(model)
    assert all(one.converged for one in (together, *separate.values()))
    assert separate["capelin"].nll == pytest.approx(806.965609, abs=1e-4)
    assert together.nll == pytest.approx(sum(one.nll for one in separate.values()), abs=1e-4)

    rules = bf.HarvestRule.grid(cod_f=0.4, herring_f=0.125, capelin_target=[0.0, 0.5])
    found = bf.simulate(together, rules, replicates=2, years=20, discard=0, draws=None).summary()
    assert found.query("stock == 'cod'")["yield"].nunique() == 1
    assert found.query("stock == 'capelin'")["yield"].nunique() == 2
