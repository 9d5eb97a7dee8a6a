"""Tables to arrays, and fits."""

from functools import cache

import jax
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.fitting import fit_table
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.models.papers.aggmult.groups import CAPELIN, HERRING
from tests.fits import barents_data, example_data


def edited(data, **tables):
    return bf.read_data({name: tables.get(name, data[name]) for name in data})


@cache
def real_fit(sources):
    return fit_table(*read_specification("aggmult").build(barents_data(sources)))


def test_the_tables_reach_the_right_year_and_age(example):
    history, at = bf.Aggmult(example, years=(1980, 2000)).arrays.history, 10
    cod, herring = (example[name].set_index(["year", "age"]) for name in ("cod", "herring"))
    for row, fish in ((5, cod.loc[1990, 5]), (HERRING.start + 2, herring.loc[1990, 2])):
        assert history.number[row, at] == pytest.approx(fish["number_billions"] * np.exp(-0.75 * (fish.f + fish.m)))
    weight = cod.loc[(1990, 5), "weight_kg"] ** 0.25 * cod.loc[(1991, 6), "weight_kg"] ** 0.75
    assert history.size[:, 5, at] == pytest.approx([(1000 * weight / 0.009) ** (1 / 3), weight])
    assert 4 * history.fishing.f[:2, 5, at] == pytest.approx([cod.loc[(year, 5), "f"] for year in (1990, 1991)])
    survey = example["capelin_survey"].query("year == 1991 and age == 3")
    survey = survey.query("replicate == 0") if "replicate" in survey else survey
    assert history.next_number[CAPELIN.start + 3, at] == pytest.approx(survey["number_billions"].sum())
    assert history.next_size[0, CAPELIN.start + 3, at] == pytest.approx(
        np.average(survey["length_cm"], weights=survey["number_billions"])
    )
    catch = example["capelin_catch"].query("year == 1982 and age == 3 and month <= 3")["number_billions"].sum()
    assert history.fishing.immature_catch[1, CAPELIN.start + 3, 1] == pytest.approx(catch)
    assert catch > 0


def test_fewer_years_use_nothing_later(example):
    short, cut = (bf.Aggmult(data, years=(1972, 2000)).arrays for data in (example, example.until(2000)))
    jax.tree.map(np.testing.assert_array_equal, short, cut)


def test_a_missing_survey_is_masked(example):
    model = bf.Aggmult(edited(example, capelin_survey=example["capelin_survey"].query("year != 1995")))
    for name, lost in (("capelin_ssb", {1995, 1996}), ("capelin_recruits", {1993, 1994, 1995, 1996})):
        labels = model.series[name]
        assert set(range(1980, 2005)) - set(labels.year[labels.known]) == lost
    assert not model.arrays.observed["capelin_length"].mask[:, [1994 - 1972, 1995 - 1972]].any()
    assert "missing_survey" in dict(model.notices)


def test_the_sweeps_settle_where_herring_eat_nearly_all_larvae(example):
    model = bf.Aggmult(example)
    starts = {row.name: np.asarray(row.start) for row in model.parameters}
    assert Program(lambda kernel, *given: kernel.evaluate(*given).residual)(model.kernel, starts, model.arrays) < 1e-12


def test_bad_input(example):
    herring = example["herring"]
    gone = herring.assign(number_billions=herring["number_billions"].mask(herring.eval("year == 1990 & age == 1"), 0))
    for call, message in [
        (lambda: bf.Aggmult(example, years=(1990, 1994)), "8 years or more"),
        (lambda: bf.Aggmult(example, predator_prey_ratio=1), "predator_prey_ratio"),
        (lambda: bf.Aggmult(edited(example, herring=gone)), "table herring: no fish of age 1 or 2 in 1990"),
        (lambda: bf.Aggmult(edited(example, cod=example["cod"].query("age < 9"))), "Give ages up to 10"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            call()


@pytest.mark.slow
def test_simulated_observations_give_back_the_parameters():
    summary = bf.fit(bf.Aggmult(example_data())).diagnose(["self_test"], refits=20)["self_test"].summary()
    assert (summary["bias_in_sd"].abs() < 1).all()
    assert summary["coverage"].mean() > 0.88


@pytest.mark.slow
def test_the_derivatives_through_the_sweeps_equal_differences(sources):
    fit = real_fit(sources)
    model, values = fit.model, fit.estimates

    @jax.jit
    def recruits(scaling):
        return model.kernel.evaluate(values | {"plankton_scaling": scaling}, model.arrays).series["cod_recruits"].sum()

    difference = (recruits(2.0001) - recruits(1.9999)) / 2e-4
    np.testing.assert_allclose(jax.jit(jax.grad(recruits))(2.0), difference, rtol=1e-6)


@pytest.mark.slow
def test_the_shipped_analysis_runs_is_profiled_batched_and_is_reported(sources, tmp_path):
    fit = real_fit(sources)
    assert fit.converged
    lower, upper = fit.profile("cod_weight_exponent", points=7).interval
    row = fit.summary().loc["cod_weight_exponent"]
    assert (lower, upper) == pytest.approx((row["lower"], row["upper"]), abs=0.1 * row["se"])
    batch = bf.fit_many(fit, fixed={"plankton_scaling": [2, 5]})
    assert (batch["status"] == "converged").all()
    assert batch["nll"].to_numpy().flat[0] == pytest.approx(fit.nll)
    runs = bf.simulate(fit, bf.HarvestRule.grid(cod_f=[0.2, 0.4]), replicates=3, years=30, discard=5)
    assert (runs.summary().query("stock == 'cod'")["ssb"].diff().dropna() < 0).all()
    fit.save(tmp_path / "fit.nc")
    assert "cod_half_value" in report_of(bf.load(tmp_path / "fit.nc"))


@pytest.mark.slow
def test_the_half_values_are_regressed_as_by_least_squares(sources):
    fit = real_fit(sources)
    half = fit.history().query("quantity == 'cod_half_value'").set_index("year")["value"]
    september = fit.model.data["temperature"].query("month == 9").set_index("year")["temperature_c"][half.index]
    row = bf.submodels(fit).set_index(["submodel", "parameter"]).loc["cod_half_value", "temperature"]
    assert row["estimate"] == pytest.approx(np.polyfit(september, half, 1)[0], rel=1e-5)
    assert row["r2"] == pytest.approx(half.corr(september) ** 2, rel=1e-5)


@pytest.mark.slow
def test_a_projected_year_continues_the_historic_run(sources):
    """1994 had no capelin fishery, so its own scenario year must give its capelin spawners."""
    fit = real_fit(sources)
    history, pools = fit.history().set_index(["quantity", "year"])["value"], bf.pools(fit).loc[[1994]]
    rule, options = bf.HarvestRule(cod_relative_f=1), {"recent_years": [1995, 1995]}
    runs = bf.simulate(fit, rule, pools=pools, start=1994, years=2, discard=0, draws=None, options=options)
    found = runs.trajectories.isel(replicate=0, rule=0).sel(year=1995)
    for name in ("capelin_ssb", "capelin_recruits", "cod_ssb", "cod_recruits"):
        assert found[name] == pytest.approx(history[name, 1995], rel=0.03)  # only the autumn's F differs
