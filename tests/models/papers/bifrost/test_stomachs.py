"""From the example's simulated stomachs to a Bifrost fit with the t/Poisson likelihood."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.cli import main
from bifrost_fit.estimation.cells import residual_table
from bifrost_fit.models.examples.generate import TRUTH, generate
from bifrost_fit.models.examples.stomachs import TRIAL_EXPONENTS

pytestmark = pytest.mark.long

T_POISSON = {"consumption_likelihood": "t_poisson"}


def scores(fit):
    rows = fit.summary().query("status != 'fixed'").drop(fit.summary().filter(like="error_scale", axis=0).index)
    return rows.assign(truth=pd.Series(TRUTH), z=(rows["estimate"] - pd.Series(TRUTH)) / rows["se"])


@pytest.mark.slow
def test_recovery_from_the_examples_stomachs(tmp_path):
    assert main(["run", "example-stomachs", "--out", str(tmp_path)]) == 0
    fit = bf.load(tmp_path)
    rows = scores(fit)
    print(rows[["truth", "estimate", "se", "z"]])
    assert len(rows) == 15
    assert rows["z"].abs().max() < stats.norm.isf(0.025 / len(rows))
    assert rows["se"]["max_consumption"] < 0.1 * TRUTH["max_consumption"]
    assert fit.model.data["consumption"]["replicate"].max() == 5
    assert "consumption_cod" in dict(fit.warnings)["few_prey"]


@pytest.mark.slow
def test_recovery_over_many_simulated_systems():
    fits = [bf.fit(bf.Bifrost(bf.consumption_from_stomachs(generate(seed)), **T_POISSON)) for seed in range(2, 22)]
    assert all(fit.converged for fit in fits)
    rows = pd.concat(map(scores, fits))
    means, covered = rows.groupby(level=0)[["truth", "estimate", "z"]].mean(), (rows["z"].abs() < 1.96).mean()
    print(means, covered)
    assert means["z"].abs().max() < 1
    assert covered > 0.9


def test_a_quarter_is_scored_as_scipy_scores_it_and_the_truth_fits_the_stomachs(example):
    data = read_specification("example-stomachs").build(example)[0].data
    table = data["consumption"].query("replicate == 0")
    empty = table.eval("year == 1990 and quarter == 3 and prey == 'capelin'")
    table.loc[empty, ["kg_per_cod", "sd_kg"]] = 0.0
    model = bf.Bifrost(data.replace(consumption=table), **T_POISSON)
    values = {row.name: row.start for row in model.parameters} | TRUTH | {"error_scale_consumption_capelin": 2.0}
    cells = residual_table(model, jax.device_get(jax.jit(model.kernel.evaluate)(values, model.arrays).terms))
    for name in ("consumption_capelin", "consumption_cod", "consumption_other"):
        means, term = model.arrays.observed[name], cells.query("term == @name and observed > 0")
        error = np.linalg.norm(means.error[means.mask & (means.value > 0)])
        assert abs((term["observed"] - term["fitted"]).sum()) < 3 * error, name
    cells = cells.query("term == 'consumption_capelin' and group == 'quarter 3'").set_index("year")

    rows = table.query("quarter == 3 and prey == 'capelin'").merge(data["cod"].rename(columns={"age": "cod_age"}))
    cod = rows["number_billions"] * np.exp(-(rows["f"] + rows["m"]) * 2.5 / 4)
    rows = rows.assign(cod=cod, total=cod * rows["kg_per_cod"], variance=(cod * rows["sd_kg"]) ** 2 / rows["stomachs"])
    sums = rows.groupby("year")[["cod", "total", "variance", "stomachs"]].sum()
    full, none = sums.loc[1984], sums.loc[1990]
    t = stats.t(full["stomachs"] - 1, cells["fitted"][1984], 2 * np.sqrt(full["variance"]))
    grams_a_month = 1000 * cells["fitted"][1990] / none["cod"] * 30 / 91.3125
    expected = [t.logpdf(full["total"]), stats.poisson(grams_a_month / 20 * none["stomachs"] / 4).logpmf(0)]
    assert cells["log_likelihood"][[1984, 1990]].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_the_examples_trials_give_their_true_evacuation_model(example):
    rows = bf.fit(bf.Evacuation(example)).summary().iloc[2:5]
    assert (abs(rows["estimate"] - list(TRIAL_EXPONENTS[:3])) < 3 * rows["se"]).all()


def test_the_likelihood_needs_counts_and_refuses_options_without_effect(example):
    with pytest.raises(bf.InputError, match="needs the number of stomachs"):
        bf.Bifrost(example.replace(consumption=example["consumption"].drop(columns="stomachs")), **T_POISSON)
    for options in ({"weight_by_stomachs": True, **T_POISSON}, {"empty_hours": 85}):
        with pytest.raises(bf.InputError, match="has no effect"):
            bf.Bifrost(example, **options)


@pytest.mark.parametrize(("line", "message"), [("replicate = 2", "Did you mean"), ("table = 'x'", "takes no table")])
def test_a_fault_in_the_stomachs_section_names_the_specification(example, tmp_path, line, message):
    (path := tmp_path / "mine.toml").write_text(f"model = 'bifrost'\ndata = 'example'\n[stomachs]\n{line}\n")
    with pytest.raises(bf.InputError, match=rf"mine\.toml: .*{message}"):
        read_specification(path).build(example)
