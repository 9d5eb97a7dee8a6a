"""The sampler against quadrature, and its draws in ArviZ. Run these under both ArviZ 0.23 and 1.x."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.studies.draws.export import arviz
from tests.estimation.known import ESTIMATE, RSS, UNSCALED, Known, N, codes
from tests.estimation.regression import X, Y
from tests.fits import barents_fit, example_data

# ArviZ 0.23 calls a function that Matplotlib has deprecated.
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")]
az = arviz()
pyplot.switch_backend("agg")
HELD = {"intercept": 1.5}


@pytest.fixture(scope="module")
def sampled():
    fit = bf.fit(Known(looks=(0, 1, 2, 1), polynomial=(0, 1, 0)), fixed=HELD)
    fit.sample(draws=800, warmup=200, chains=2, priors={"slope": "normal(1, 0.5)"})
    return fit


@pytest.mark.parametrize(
    ("bounds", "priors", "slope_prior", "sigma_prior"),
    [
        # Each prior is on the scale that its parameter is not estimated on, and is strong enough to show a Jacobian.
        (
            (1e-6, None),
            ("lognormal(-1, 0.7)", "normal(0.2, 1.5)"),
            stats.lognorm(0.7, 0, np.exp(-1)),
            stats.norm(0.2, 1.5),
        ),
        ((0.1, 0.9), ("normal(0, 1)", "lognormal(0, 0.5)"), stats.norm(0, 1), stats.lognorm(0.5)),
    ],
)
def test_the_posterior_matches_quadrature(bounds, priors, slope_prior, sigma_prior):
    x, y = 0.3 * X, 1.5 + 0.3 * X + 3 * (Y - 1.5 - 0.8 * X)
    fit = bf.fit(Known(x=x, y=y), fixed=HELD, bounds={"slope": bounds})
    study = fit.sample(draws=2500, warmup=200, chains=2, priors=dict(zip(("slope", "sigma"), priors, strict=True)))
    edges = np.linspace(bounds[0], bounds[1] or 6, 601)
    slope, sigma = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(0.2, 4, 400))
    likelihood = stats.norm.pdf(y, 1.5 + slope[..., None] * x, sigma[..., None]).prod(axis=-1)
    weight = likelihood * slope_prior.pdf(slope) * sigma_prior.pdf(sigma)
    for row, grid in zip(study.summary().itertuples(), (slope, sigma), strict=True):
        mean = np.average(grid, weights=weight)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
        assert row.mean == pytest.approx(mean, abs=4 * sd / np.sqrt(row.ess_bulk))
        assert row.sd == pytest.approx(sd, rel=0.08)
        assert row.ess_bulk > 1000
    assert study.trusted
    assert "assumed_priors" not in codes(study)


def test_every_prior_is_stated_and_an_assumed_one_is_marked(sampled):
    study = sampled.study("posterior")
    assert list(study.summary()["prior"]) == ["normal(1, 0.5)", "lognormal(0, 2) (assumed)"]
    assert "sigma" in dict(study.warnings)["assumed_priors"]


def test_a_chain_depends_on_the_seed_and_its_number_alone():
    fit = bf.fit(Known(), fixed=HELD)
    two, three, other = (
        fit.sample(draws=20, warmup=40, chains=chains, seed=seed).dataset["draws"].values
        for chains, seed in ((2, 1), (3, 1), (2, 2))
    )
    assert np.array_equal(two, three[:40])
    assert not np.array_equal(two, other)
    assert not np.array_equal(two[:20], two[20:])


def test_chains_that_diverge_or_disagree_are_not_trusted():
    walled = bf.fit(Known(hole=(ESTIMATE[1] + 0.08, 1e9)), fixed=HELD).sample(draws=200, warmup=100, chains=2)
    assert "diverged" in " ".join(message for _, message in walled.warnings)
    assert not walled.trusted
    short = bf.fit(Known(), fixed=HELD).sample(draws=20, warmup=40, seed=1)
    assert short.summary()["r_hat"].max() > 1.01
    assert "R-hat" in dict(short.warnings)["sampler_not_converged"]


def test_arviz_gets_each_observations_likelihood_and_predictions(sampled):
    data = sampled.to_arviz()
    slope, sigma = (data.posterior[name].values[..., None] for name in ("slope", "sigma"))
    line = data.observed_data["term"].values == "line"
    assert list(data.posterior.data_vars) == ["slope", "sigma"]
    assert data.observed_data["y"].values[line] == pytest.approx(Y)
    assert data.log_likelihood["y"].values[..., line] == pytest.approx(stats.norm.logpdf(Y, 1.5 + slope * X, sigma))
    errors = (data.posterior_predictive["y"].values[..., line] - 1.5 - slope * X) / sigma
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    assert data.sample_stats["diverging"].shape == (2, 800)
    assert data.attrs["draws_kind"] == data.posterior.attrs["draws_kind"] == "posterior"


def summarise_and_plot(data):
    """Returns ArviZ's R-hat, unrounded, and its LOO."""
    summary = az.summary(data, round_to="none")
    az.plot_trace(data)
    assert len(pyplot.gcf().axes) >= len(summary)
    pyplot.close("all")
    return summary["r_hat"], az.loo(data)


def test_summary_loo_and_trace_plot_work(sampled):
    r_hat, loo = summarise_and_plot(sampled.to_arviz())
    assert list(r_hat) == pytest.approx(list(sampled.study("posterior").summary()["r_hat"]))
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(-sampled.aic / 2, abs=1.5)


def test_other_draws_say_what_they_are():
    fit = bf.fit(Known(), bounds={"sigma": (None, 0.35)})
    normal = fit.to_arviz()
    assert normal.attrs["draws_kind"] == "normal"
    assert not hasattr(normal, "sample_stats")
    assert float(normal.posterior["slope"].std()) == pytest.approx(np.sqrt(RSS / N * UNSCALED[1, 1]), rel=0.1)
    assert float(normal.posterior["sigma"].max()) < 0.35
    with pytest.raises(bf.InputError, match=r"fit\.bootstrap\(\)"):
        fit.to_arviz(draws="bootstrap")
    draws = fit.bootstrap(refits=10).dataset["draws"].sel(parameter="slope")
    exported = fit.to_arviz(draws="bootstrap").posterior
    assert np.array_equal(exported["slope"][0], draws)
    assert "not a posterior" in exported.attrs["draws_meaning"]


def test_a_sampled_fits_file_opens_in_arviz_and_loads_whole(tmp_path):
    fit = bf.fit(bf.Maturation(example_data(), years=(1972, 2010)), fixed={"maturation_slope": 0.6})
    fit.save(tmp_path / "plain.nc")
    assert az.from_netcdf(tmp_path / "plain.nc").attrs["format"] == "bifrost-fit"
    fit.sample(draws=400, warmup=150, chains=2)
    fit.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert az.summary(opened).equals(az.summary(fit.to_arviz()))
    assert np.array_equal(opened.log_likelihood["y"], fit.to_arviz().log_likelihood["y"])
    assert list(opened.observed_data["term"].values) == list(fit.residuals()["term"])
    xr.testing.assert_identical(bf.load(tmp_path / "fit.nc").studies["posterior"], fit.studies["posterior"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"slop": "normal(0, 1)"}}, "Did you mean 'slope'"),
        ({"priors": {"spread": "normal(0, 1)"}}, "is fixed, so it is not sampled"),
        ({"priors": {"slope": "uniform(0, 1)"}}, "cannot be read"),
        ({"priors": {"slope": "lognormal(0, 1)"}}, "needs a positive value"),
        ({"chains": 1}, "chains = 1"),
        ({"target_accept": 90}, "target_accept"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(bf.InputError, match=words):
        bf.fit(Known()).sample(**options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")  # ArviZ's advice on single observations
def test_the_chains_of_bifrost_on_the_public_data_agree(sources):
    fit = replace(barents_fit(sources), studies={})
    study = fit.sample()
    with az.rc_context({"plot.max_subplots": 100}):
        r_hat, loo = summarise_and_plot(fit.to_arviz())
    print(f"ArviZ {az.__version__}: largest R-hat {r_hat.max():.4f}", study, loo, sep="\n")
    assert r_hat.max() < 1.01
    assert study.trusted
    assert (loo.p_loo if hasattr(loo, "p_loo") else loo.p) == pytest.approx(len(r_hat), rel=0.3)
