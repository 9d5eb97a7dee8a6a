"""On a linear normal model the Laplace approximation is exact, so all that it gives must equal a Kalman filter's."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import norm

import bifrost_fit as bf
from tests.estimation.laplace.kalman import TRUTH, YEARS, fit, frame, kalman, model
from tests.own import codes


def series(found, column):
    return found.history().pivot(index="year", columns="quantity", values=column)[["x[0]", "x[1]", "sum"]].to_numpy()


def smoothed(p):
    """The means and variances of the three series."""
    _, means, variances, _ = kalman(p)
    mix = np.array([[1, 0], [0, 1], [p["keep"], p["keep"]]])
    return means @ mix.T, np.einsum("si,yij,sj->ys", mix, variances, mix)


def best(table=None, **fixed):
    """The minimum of the filter's likelihood, and where it is."""
    free = [name for name in TRUTH if name not in fixed]

    def nll(values):
        return kalman(dict(zip(free, values, strict=True)) | fixed, table)[0]

    found = minimize(nll, [TRUTH[name] for name in free], method="BFGS", jac="3-point")
    return found.fun, dict(zip(free, found.x, strict=True))


def test_likelihood_states_and_one_step_residuals_at_given_parameters():
    given = bf.fit(model(), fixed=TRUTH)
    (nll, _, _, ahead), (means, variances) = kalman(TRUTH), smoothed(TRUTH)
    assert given.nll == pytest.approx(nll, abs=1e-8)
    np.testing.assert_allclose(series(given, "value"), means, rtol=0, atol=1e-8)
    np.testing.assert_allclose(series(given, "se"), np.sqrt(variances), rtol=0, atol=1e-8)
    rows = given.residuals()
    assert len(rows) == 2 * len(YEARS) - 6
    centre, sd = np.array([ahead[row.year, row.term] for row in rows.itertuples()]).T
    np.testing.assert_allclose(rows["residual"], (rows["observed"] - centre) / sd, rtol=0, atol=1e-8)


def test_the_estimates_minimise_the_filters_likelihood():
    nll, estimates = best()
    assert fit().converged
    assert fit().nll == pytest.approx(nll, abs=1e-8)
    assert fit().estimates == pytest.approx(estimates, abs=1e-5)


def test_the_errors_of_series_include_those_of_the_parameters():
    p = fit().estimates
    moved = [[smoothed(p | {name: p[name] + h})[0] for h in (1e-5, -1e-5)] for name in p]
    slopes = np.array([(up - down) / 2e-5 for up, down in moved])
    carried = np.einsum("iys,ij,jys->ys", slopes, fit().covariance().to_numpy(), slopes)
    assert (carried / smoothed(p)[1]).max() > 0.1
    np.testing.assert_allclose(series(fit(), "se"), np.sqrt(smoothed(p)[1] + carried), rtol=1e-4)


def test_draws_of_the_history_have_those_errors():
    drawn = fit().draw_histories(draws=4000, seed=1)["x"].to_numpy()
    se = series(fit(), "se")[:, :2]
    assert np.abs((drawn.mean(axis=0) - series(fit(), "value")[:, :2]) / se).max() < 0.07
    np.testing.assert_allclose(drawn.std(axis=0), se, rtol=0.05)


def test_a_profile_interval_is_the_filters():
    upper = brentq(lambda value: best(keep=value)[0] - fit().nll - 1.9207294, fit().estimates["keep"], 1.5, xtol=1e-4)
    assert fit().profile("keep", points=9).interval[1] == pytest.approx(upper, abs=2e-3)


def test_peels_and_hindcasts_are_those_of_the_filter_on_shorter_data():
    checks = fit().diagnose(["peels", "hindcast"], peels=2)
    rows = checks["hindcast"].details().query("peel == 2 and term == 'y'").set_index("year")
    estimates = best(frame()[:-2])[1]
    assert checks["peels"].dataset["estimates"].sel(peel=2).to_series().to_dict() == pytest.approx(estimates, abs=1e-4)
    blind = frame().copy()
    blind.loc[blind.index[-2:], ["y", "z"]] = np.nan
    for year in YEARS[-2:]:
        centre, sd = kalman(estimates, blind)[3][year, "y"]
        assert rows["predicted"][year] == pytest.approx(centre, abs=0.1 * sd)
        width = (rows["upper"] - rows["lower"])[year] / (2 * norm.ppf(0.95) * sd)
        assert 0.95 < width < 1.2  # the errors of the parameters add a little
    assert (rows["naive"] == frame()["y"].iloc[-3]).all()

    summary = checks["hindcast"].summary().query("term == 'y' and years_ahead == 1").iloc[0]
    ahead = checks["hindcast"].details().query("term == 'y' and years_ahead == 1")
    ours, naive = (
        np.log(ahead[x] / ahead["observed"]) if summary["scale"] == "log" else ahead[x] - ahead["observed"]
        for x in ("predicted", "naive")
    )
    assert summary["rmse"] == pytest.approx(np.sqrt(np.mean(ours**2)))
    assert summary["mase"] == pytest.approx(ours.abs().mean() / naive.abs().mean())


def test_importance_sampling_finds_no_error():
    check = fit().diagnose("laplace")["laplace"]
    row = check.summary().iloc[0]
    assert (row["gap"], row["effective_sample"], codes(check)) == (pytest.approx(0, abs=1e-8), pytest.approx(1e4), [])


def test_the_self_test_draws_new_states_and_covers_them():
    summary = fit().diagnose("self_test", refits=60)["self_test"].summary().set_index("parameter")
    assert summary["coverage"][["x[0]", "x[1]", "sum"]].between(0.9, 0.98).all()
    assert summary["coverage"][list(TRUTH)].mean() > 0.88
    # With the fitted states, which are smoother than true ones, this would come back far too low.
    assert abs(summary["bias_in_sd"]["process_sd"]) < 0.7


def test_one_step_residuals_show_a_shifted_series_and_pass_a_sound_one():
    assert codes(fit().diagnose("one_step")["one_step"]) == []
    shifted = bf.fit(model().derive(data=frame().assign(z=frame()["z"] + 4)), fixed=TRUTH)
    assert "residuals_biased" in codes(shifted.diagnose("one_step")["one_step"])


def test_leaving_a_term_out_is_a_fit_without_its_data():
    held = {"process_sd": TRUTH["process_sd"]}  # y alone would put it at 0
    rows = bf.fit(model(), fixed=held).diagnose("leave_out")["leave_out"].details()
    found = rows[rows["term"] == "z"].set_index("parameter")["estimate"].to_dict()
    assert found == pytest.approx(best(frame().assign(z=np.nan), **held)[1], abs=1e-3)


def test_a_batch_gives_the_single_fits():
    batch = bf.fit_many([model(), model(years=(1990, 2015))])
    assert batch["converged"].all()
    np.testing.assert_allclose(batch["nll"], [fit().nll, best(frame()[:-3])[0]], atol=1e-7)


def test_a_saved_fit_opens_whole_and_takes_its_model_again(tmp_path):
    fit().save(tmp_path / "fit.nc")
    plain, whole = bf.load(tmp_path / "fit.nc"), bf.load(tmp_path / "fit.nc", model=model())
    assert plain.history().equals(fit().history())
    assert plain.residuals().equals(fit().residuals())
    assert whole.draw_histories(draws=5).equals(fit().draw_histories(draws=5))
    with pytest.raises(bf.InputError, match="model="):
        plain.profile("keep")


@pytest.mark.slow
def test_the_posterior_and_the_bootstrap_agree_with_the_hessian():
    se = fit().summary()["se"]
    for study in (fit().bootstrap(refits=200), fit().sample(draws=500, warmup=300, chains=2)):
        assert study.summary().set_index("parameter")["sd"]["push"] == pytest.approx(se["push"], rel=0.25)
    assert "log_likelihood" in fit().to_arviz()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["loop", "vector"])
def test_the_strategies_of_a_batch_agree(strategy):
    assert bf.fit_many([model()], strategy=strategy)["nll"].item() == pytest.approx(fit().nll, abs=1e-7)
