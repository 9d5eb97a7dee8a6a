"""Random effects that are not years, and plain tables. All data here are simulated."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of, write_outputs
from bifrost_fit.modelling.random_effects import independence
from tests import mixed
from tests.analysis.test_saving import FORMATS

RANDOM = np.random.default_rng(3)
STATION = RANDOM.integers(0, 24, 200)
FISH = pd.DataFrame({"station": STATION, "vessel": np.array(["Sars", "Hjort", "Helmer", "Ruud"])[STATION // 6]})
FISH["weight"] = (
    2 + RANDOM.normal(0, 0.6, 24)[STATION] + np.array([1, -1, 0.5, -0.5])[STATION // 6] + RANDOM.normal(0, 0.5, 200)
)
MEAN, SD, SIGMA = (
    bf.Parameter("a", start=0),
    bf.Parameter("sd", start=1, lower=0),
    bf.Parameter("sigma", start=1, lower=0),
)
U = bf.Parameter("u", start=0, shape=24, random=True)


def by_station(p, d):
    return {"u": bf.Normal(0, p["sd"]), "weight": bf.Normal(p["a"] + p["u"][d["station"]], p["sigma"])}


def nested(p, d):
    mean = p["a"] + p["u"][d["station"]] + p["v"][d["vessel"]]
    densities = {"u": bf.Normal(0, p["sd"]), "v": bf.Normal(0, p["sd_vessel"])}
    return densities | {"weight": bf.Normal(mean, p["sigma"]), "mean": mean, "first": p["v"][0]}


@cache
def nested_fit():
    more = [bf.Parameter("sd_vessel", start=1, lower=0), bf.Parameter("v", start=0, shape=4, random=True)]
    return bf.fit(bf.Custom(nested, FISH, [MEAN, SD, SIGMA, U, *more], simulated=True))


@cache
def counts_fit(*size):
    return bf.fit(mixed.model_of(mixed.counts(*size)))


def test_a_nested_normal_model_has_the_exact_likelihood_effects_and_errors():
    fit = nested_fit()
    design = np.hstack([np.eye(24)[STATION], pd.get_dummies(FISH["vessel"]).to_numpy(float)])

    def exact(a, sd, sigma, sd_vessel):
        prior = np.diag([sd**2] * 24 + [sd_vessel**2] * 4)
        covariance = design @ prior @ design.T + sigma**2 * np.eye(200)
        gain = prior @ design.T @ np.linalg.inv(covariance)
        nll = -stats.multivariate_normal.logpdf(FISH["weight"], np.full(200, a), covariance)
        return nll, gain @ (FISH["weight"] - a), prior - gain @ design @ prior

    values = np.array(list(fit.estimates.values()))
    nll, effects, covariance = exact(*values)
    assert fit.converged
    assert fit.model.arrays.blocks.shape == (4, 7)
    assert fit.nll == pytest.approx(nll, abs=1e-9)
    slopes = np.array([exact(*(values + x))[1] - exact(*(values - x))[1] for x in 1e-5 * np.eye(4)]) / 2e-5
    table, of_parameters = fit.random_effects(), fit.covariance().to_numpy()
    np.testing.assert_allclose(table["estimate"], effects, atol=1e-9)
    np.testing.assert_allclose(table["se"] ** 2, np.diag(covariance + slopes.T @ of_parameters @ slopes), rtol=1e-5)
    assert table.index[-4:].tolist() == ["v[Helmer]", "v[Hjort]", "v[Ruud]", "v[Sars]"]
    history, moves = fit.history(), slopes @ design.T + np.eye(4)[:, :1]
    wanted = np.diag(design @ covariance @ design.T + moves.T @ of_parameters @ moves)
    np.testing.assert_allclose(history.query("quantity == 'mean'")["se"] ** 2, wanted, rtol=1e-5)
    assert history.query("quantity == 'first'")["se"].item() == pytest.approx(table.loc["v[Helmer]", "se"])


@pytest.mark.parametrize(
    ("size", "nll", "errors"),
    [
        ((300, 30), 622.303450, [0.137567, 0.025161, 0.142081, 0.295043, 0.215487, 0.211748]),
        ((300, 30, 8), 617.505056, [0.195937, 0.029884, 0.142617, 0.270142, 0.179132, 0.186574]),
    ],
)
def test_poisson_and_crossed_models_equal_tmb(size, nll, errors):
    """TMB's numbers are from benchmarks/random_effects.py, which also compares all the other errors."""
    fit = counts_fit(*size)
    assert fit.nll == pytest.approx(nll, abs=1e-5)
    np.testing.assert_allclose(mixed.errors_on_tmbs_scale(fit)[:6], errors, rtol=1e-4)


def test_a_random_walk_and_a_flat_effect_give_the_restricted_likelihood():
    frame = pd.DataFrame(
        {"year": range(2000, 2030), "y": np.cumsum(RANDOM.normal(0, 0.5, 30)) + RANDOM.normal(0, 0.4, 30)}
    )

    def walk(p, d):
        before = jnp.append(0.0, p["u"][:-1])
        return {"u": bf.Normal(before, p["sd"]), "a": bf.Flat(), "y": bf.Normal(p["a"] + p["u"], p["sigma"])}

    effects = [bf.Parameter("u", start=0, shape=30, random=True), bf.Parameter("a", start=0, random=True)]
    fit = bf.fit(bf.Custom(walk, frame, [SD, SIGMA, *effects]))
    steps = np.arange(1, 31)
    covariance = fit.estimates["sd"] ** 2 * np.minimum.outer(steps, steps) + fit.estimates["sigma"] ** 2 * np.eye(30)
    change = np.diff(np.eye(30), axis=0)
    assert fit.nll == pytest.approx(
        -stats.multivariate_normal.logpdf(change @ frame["y"], cov=change @ covariance @ change.T)
    )
    checks = fit.diagnose(["peels", "self_test"], peels=1, refits=30)
    assert checks["self_test"].summary().set_index("parameter").loc["sd", "mean"] == pytest.approx(
        fit.estimates["sd"], rel=0.25
    )


def test_a_positive_effect_is_integrated_as_its_logarithm():
    def as_factor(p, d):
        mean = p["u"][d["station"]] * jnp.exp(p["a"] + p["b"] * d["x"])
        return {"u": bf.LogNormal(1.0, p["sd"]), "count": bf.Poisson(mean)}

    parameters = [MEAN, bf.Parameter("b", start=0), SD, bf.Parameter("u", start=1, lower=0, shape=30, random=True)]
    fit, plain = bf.fit(bf.Custom(as_factor, mixed.counts(300, 30), parameters)), counts_fit(300, 30)
    assert fit.nll == pytest.approx(plain.nll, abs=1e-8)
    np.testing.assert_allclose(fit.random_effects()["upper"], np.exp(plain.random_effects()["upper"]), rtol=1e-5)


def test_the_studies_work_and_those_of_years_say_why_not():
    fit = counts_fit(300, 30)
    checks = fit.diagnose(starts=3, refits=40)
    assert set(checks) == {"identifiability", "residuals", "jitter", "leave_out", "self_test"}
    assert (checks["self_test"].summary()["coverage"] > 0.8).all()
    assert checks["residuals"].summary()["sd"].item() == pytest.approx(1, abs=0.1)
    assert fit.profile("b", points=7).interval == pytest.approx(
        tuple(fit.summary().loc["b", ["lower", "upper"]]), abs=2e-3
    )
    batch = bf.fit_many(fit.model, data=[mixed.counts(300, 30), mixed.counts(300, 30)[::-1]])
    np.testing.assert_allclose(batch["nll"], fit.nll)
    assert fit.to_arviz()["log_likelihood"]
    assert fit.residuals()["row"].tolist() == list(range(1, 301))
    for check in ("peels", "hindcast"):
        with pytest.raises(bf.InputError, match="no column year"):
            fit.diagnose(check)
    with pytest.raises(bf.InputError, match="'u' is a random effect"):
        bf.fit(fit.model, fixed={"u": 0})


def test_a_fit_is_saved_with_its_labels_and_effects(tmp_path):
    fit = nested_fit()
    write_outputs(fit, tmp_path, overwrite=False)
    loaded = bf.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.random_effects(), fit.random_effects())
    assert loaded.model.data == fit.model.data
    assert "200 rows" in repr(loaded)
    assert pd.read_csv(tmp_path / "random_effects.csv")["label"].iloc[-1] == "Sars"
    assert pd.read_csv(tmp_path / "history.csv").columns[0] == "row"
    assert loaded.plot("random_effects").axes[1].get_title("left") == "v"
    assert bf.load(tmp_path, model=fit.model).model.kernel == fit.model.kernel


def test_the_stored_format_opens():
    old = bf.load(FORMATS / "fit-4-effects.nc")
    assert old.nll == pytest.approx(622.303450)
    assert old.random_effects().index[0] == "u[st 0]"
    assert "Random effects" in report_of(old)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_plain_table_is_read_from_a_file_and_keeps_its_order(tmp_path, separator):
    FISH.assign(age=0.5, replicate=7).to_csv(tmp_path / "fish.txt", sep=separator, index=False)
    table = bf.Custom(by_station, tmp_path / "fish.txt", [MEAN, SD, SIGMA, U]).data["frame"]
    np.testing.assert_allclose(table[["station", "weight", "age"]], FISH[["station", "weight"]].assign(age=0.5))


def test_labels_name_the_elements_of_a_fixed_effect_in_any_order():
    def by_vessel(p, d):
        return {"weight": bf.Normal(p["mean"][d["vessel"]], p["sigma"])}

    wanted = FISH.groupby("vessel")["weight"].mean()
    for layout in ({"shape": 4}, {"labels": ["Sars", "Ruud", "Hjort", "Helmer"]}):
        fit = bf.fit(bf.Custom(by_vessel, FISH, [bf.Parameter("mean", start=0, **layout), SIGMA]))
        np.testing.assert_allclose([fit.estimates[f"mean[{x}]"] for x in wanted.index], wanted, rtol=1e-6)


def test_whole_numbers_are_labels_where_the_effect_has_them():
    serial = bf.Parameter("u", start=0, labels=range(124, 100, -1), random=True)
    model = bf.Custom(by_station, FISH.assign(station=STATION + 101), [MEAN, SD, SIGMA, serial])
    np.testing.assert_array_equal(model.arrays.inputs["station"], 23 - STATION)


def test_two_columns_that_index_one_effect_share_its_labels():
    games = pd.DataFrame({"home": ["b", "c", "c"], "away": ["a", "a", "b"], "lead": [1.0, 2, 1]})

    def played(p, d):
        return {"u": bf.Normal(0, 1.0), "lead": bf.Normal(p["u"][d["home"]] - p["u"][d["away"]], p["sigma"])}

    inputs = bf.Custom(played, games, [SIGMA, bf.Parameter("u", start=0, shape=3, random=True)]).arrays.inputs
    assert (inputs["home"].tolist(), inputs["away"].tolist()) == ([1, 2, 2], [0, 0, 1])


def with_mean(mean, **more):
    return lambda p, d: {"u": bf.Normal(0, p["sd"]), "weight": bf.Normal(p["a"] + mean(p, d), p["sigma"])} | more


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": FISH.assign(station=STATION + 1)}, "station runs from 1 to 24. Places count from 0"),
        ({"data": FISH.assign(station=STATION + 1000)}, "from 1000 to 1023.* has 24 of them. Give 'u' the numbers"),
        ({"data": FISH.assign(station=STATION - 1)}, "negative in rows"),
        ({"data": FISH.assign(station=np.where(FISH.index == 4, np.nan, STATION))}, "is empty in row 5"),
        ({"data": FISH.assign(station=STATION / 2)}, "whole numbers or labels"),
        ({"data": FISH.assign(u=1)}, "both a random effect and a column"),
        ({"evaluate": with_mean(lambda p, d: p["u"][d["vessel"]])}, "4 labels, but 'u' has 24 places"),
        ({"evaluate": with_mean(lambda p, d: p["u"][d["station"]] * d["vessel"])}, "'vessel' does not hold numbers"),
        (
            {"evaluate": with_mean(lambda p, d: p["u"][d["vessel"]] * d["vessel"])},
            "can index a vector and nothing else",
        ),
        ({"evaluate": with_mean(lambda p, d: p["u"])}, r"table has 200 rows.*p\['u'\]\[d"),
        ({"evaluate": with_mean(lambda p, d: 0)}, "'u' acts on no observation"),
        ({"evaluate": with_mean(lambda p, d: p["u"][d["station"]] if p["sd"] else 0)}, "jnp.where"),
        ({"evaluate": with_mean(lambda p, d: p["u"][d["station"]], u=bf.Poisson(1))}, "takes its distribution"),
        ({"evaluate": with_mean(lambda p, d: p["u"][d["station"]], u=bf.Gamma(1, 1))}, "Declare it with lower=0"),
        (
            {"evaluate": with_mean(lambda p, d: p["u"][d["station"]], u=bf.Normal(np.zeros(200), 1))},
            "not one for each row",
        ),
        ({"evaluate": lambda p, d: {"weight": by_station(p, d)["weight"]}}, "'u' has no distribution"),
        ({"parameters": [MEAN, SD, SIGMA, bf.Parameter("u", start=0, shape=24)]}, "Declare it with random=True"),
        ({"parameters": [MEAN, SD, SIGMA, bf.Parameter("u", start=0, random=True)]}, "give it a shape"),
        ({"parameters": [U]}, "All the parameters are random"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Custom(**{"evaluate": by_station, "data": FISH, "parameters": [MEAN, SD, SIGMA, U]} | arguments)


@pytest.mark.parametrize("fault", [{"fixed": True}, {"prior": "normal(0, 1)"}, {"upper": 3}, {"lower": 0}])
def test_a_random_parameter_takes_no_bounds_or_priors(fault):
    with pytest.raises(bf.InputError, match="Parameter 'u'"):
        bf.Parameter("u", start=0, shape=3, random=True, **fault)


def test_a_deviation_of_zero_at_the_start_is_named():
    with pytest.raises(bf.InputError, match=r"'u' has no density\. Its sigma is 0"):
        bf.fit(bf.Custom(by_station, FISH, [MEAN, bf.Parameter("sd", start=0), SIGMA, U]))


def test_too_many_crossed_effects_are_refused():
    with pytest.raises(bf.InputError, match="random effects in u and v depend on each other, and the limit is 1000"):
        mixed.model_of(mixed.counts(6000, 1500, 20))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 200), st.floats(0, 4), st.integers(0, 100))
def test_the_groups_are_the_connected_parts_of_any_hessian(count, neighbours, seed):
    links = sparse.random(count, count, min(neighbours / count / 2, 1), random_state=seed).toarray()
    hessian = links + links.T + np.eye(count)
    group, wanted = independence.groups(lambda x: hessian @ x, count), sparse.csgraph.connected_components(hessian)[1]
    np.testing.assert_array_equal(group[:, None] == group, wanted[:, None] == wanted)
    places = independence.packed(group)
    assert sorted(places[places < count]) == list(range(count))
    block = np.nonzero(places < count)[0][np.argsort(places[places < count])]
    assert (block[:, None] == block)[hessian != 0].all()
