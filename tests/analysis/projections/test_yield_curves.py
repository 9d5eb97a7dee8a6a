"""One grid of F through several fits, on the toy model, whose yields are known."""

import numpy as np
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.management.protocol import ManagedStock
from tests.management import toy

SETTINGS = {"stock": "ling", "replicates": 2, "years": 80, "discard": 40, "order": "cyclic", "draws": None}


class TwoStocks(toy.Projector):
    """Its F has other ages, and it has a stock that the toy lacks."""

    class Dynamics(toy.Dynamics):
        def step(self, *arguments):
            state, found = super().step(*arguments)
            return state, found | {f"tusk_{name}": found["gain"] for name in ("yield", "ssb", "biomass")}

    dynamics = Dynamics()
    fisheries = {"ling": ManagedStock("f", 4.0, 0.4, f_ages="ages 4–8"), "tusk": ManagedStock("f", 1.0, 0.2)}
    quantities = toy.Projector.quantities | {
        f"tusk_{name}": toy.Projector.quantities["gain"] for name in ("yield", "ssb", "biomass")
    }


def both():
    other = toy.toy_fit()
    other.model.projector = TwoStocks
    return {"one": toy.toy_fit(), "two": other}


def test_the_curves_have_the_known_yields_and_say_what_f_means():
    fits, f = both(), np.array([0.1, 0.5, 1.0])
    fits["one"].studies["simulation"] = own = xr.Dataset()
    curves = bf.yield_curves(fits, f=f[::-1], **SETTINGS)
    known = toy.GAINS.mean() / (1 - np.exp(-f) / 2) * (1 - np.exp(-f))
    np.testing.assert_allclose(curves.summary()["yield"], np.tile(known, 2), rtol=1e-9)
    assert curves.best()[["f", "f_ages"]].to_numpy().tolist() == [[1.0, "not stated"], [1.0, "ages 4–8"]]
    assert {"f_differs", "best_at_edge"} <= dict(curves.warnings).keys()
    assert fits["one"].studies["simulation"] is own
    assert not fits["two"].studies

    figure = curves.plot()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[f, known], rtol=1e-9)
    assert figure.legends[0].texts[1].get_text() == "two (simulated data): best F 1 (ages 4–8)"


def test_the_range_of_good_f_and_a_best_f_beyond_history():
    flat = bf.yield_curves(toy.toy_fit(), f=[1, 2, 2.5, 5], **SETTINGS)  # 77%, 93%, 96% and 100% of the gain
    assert flat.best()[["f_lower", "f_upper"]].to_numpy().tolist() == [[2.5, 5]]
    assert not {"flat_yield", "best_extrapolated"} & dict(flat.warnings).keys()
    closed = bf.yield_curves(toy.toy_fit(), f=[0.01, 0.02], **SETTINGS)
    assert "at most 5.5" in dict(closed.warnings)["best_extrapolated"]


def test_a_fit_takes_the_part_of_the_rule_that_is_for_its_stocks():
    def rules(rule):
        curves = bf.yield_curves(both(), f=[0.3], rule=rule, **SETTINGS)
        return [projection.rules().iloc[0].to_dict() for projection in curves.projections.values()]

    assert rules(None) == [{"ling_f": 0.3}, {"ling_f": 0.3, "tusk_relative_f": 1}]
    shared = {"ling_f": 0.3, "ling_cv": 0.2}
    assert rules(bf.HarvestRule(tusk_f=0.1, ling_cv=0.2)) == [shared, shared | {"tusk_f": 0.1}]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rule": bf.HarvestRule(ling_f=0.2)}, "leaves the F of ling to the grid"),
        ({"rule": bf.HarvestRule(tusc_f=0.2)}, "Did you mean 'tusk'"),
        ({"stock": "tusk"}, "one: Unknown stock 'tusk'"),
        ({"f": []}, "ling_f has no values"),
        ({"replicate": 3}, "Did you mean 'replicates'"),
        ({"options": {"three": {}}}, "Unknown fit 'three'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(bf.InputError, match=words):
        bf.yield_curves(both(), **SETTINGS | arguments)


def test_fits_that_cannot_be_told_apart_or_looked_ahead_are_refused():
    with pytest.raises(bf.InputError, match="both be named 'maturation'"):
        bf.yield_curves(list(both().values()), **SETTINGS)
    with pytest.raises(bf.InputError, match="The fits cannot be used"):
        bf.yield_curves("results/cod")
    with pytest.raises(bf.InputError, match="no one-year outlook"):
        bf.quota_risks(both(), stock="ling")
