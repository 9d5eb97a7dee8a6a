"""The evacuation model fitted to simulated trials, and its use on stomachs."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bifrost_fit as bf
from bifrost_fit.models.stomachs.rates import Rates

TRUTH = {
    "capelin_constant": 90.0,
    "shrimp_constant": 170.0,
    "content_exponent": 0.55,
    "weight_exponent": 0.3,
    "temperature_coefficient": 0.12,
    "sigma": 0.06,
}


def curve(values, trials):
    capelin, shrimp, xi, delta, gamma, _ = values
    pace = np.log(2) * (1000 * trials["weight_kg"]) ** delta * np.exp(gamma * trials["temperature_c"])
    pace /= np.where(trials["prey"] == "capelin", capelin, shrimp)
    power = trials["meal_g"] ** (1 - xi) - (1 - xi) * pace * trials["hours"]
    return power.clip(0) ** (1 / (1 - xi)) / trials["meal_g"]


@pytest.fixture(scope="module")
def trials():
    random, size = np.random.default_rng(5), 300
    ranges = {"weight_kg": (0.2, 3), "temperature_c": (0, 8), "meal_g": (5, 60), "hours": (2, 120)}
    table = pd.DataFrame({name: random.uniform(*span, size) for name, span in ranges.items()})
    table = table.assign(year=1990, prey=random.choice(["capelin", "shrimp"], size))
    return table.assign(left_g=table["meal_g"] * random.normal(curve(TRUTH.values(), table), 0.06).clip(0))


@pytest.fixture(scope="module")
def fit(trials):
    return bf.fit(bf.Evacuation(bf.Data({"evacuation_trials": trials}, simulated=True)))


def test_the_fit_recovers_the_truth(fit):
    summary = fit.summary()
    assert fit.converged
    assert (abs(summary["estimate"] - pd.Series(TRUTH)) < 3 * summary["se"]).all()
    assert summary.loc["content_exponent", "se"] < 0.03
    rate = fit.history().set_index("quantity").loc["capelin_rate"]
    assert rate["value"] == pytest.approx(24 * np.log(2) * 20**0.55 * 1000**0.3 * np.exp(0.6) / 90, abs=3 * rate["se"])


def test_the_fit_is_scipys(fit, trials):
    share = trials["left_g"] / trials["meal_g"]
    assert (share == 0).sum() > 20

    def nll(logs):
        normal = stats.norm(curve(np.exp(logs), trials), np.exp(logs[-1]))
        return -np.where(share == 0, normal.logcdf(0), normal.logpdf(share)).sum()

    best = optimize.minimize(nll, np.log(list(TRUTH.values())), method="L-BFGS-B", options={"ftol": 1e-13})
    assert fit.nll == pytest.approx(best.fun, abs=1e-5)
    assert list(fit.estimates.values()) == pytest.approx(np.exp(best.x), rel=1e-3)


def test_replicates_have_the_errors_of_the_fit(fit):
    rates, random = Rates.fitted(fit), np.random.default_rng(1)
    draws = [rates.drawn(random) for _ in range(4000)]
    table = pd.DataFrame([(d.constant("capelin"), d.constant("shrimp"), *d.exponents) for d in draws])
    assert table.std()[:5].tolist() == pytest.approx(fit.summary()["se"].iloc[:5].tolist(), rel=0.06)
    covariance = fit.covariance().to_numpy()
    assert table[0].corr(table[3]) == pytest.approx(
        covariance[0, 3] / np.sqrt(covariance[0, 0] * covariance[3, 3]), abs=0.02
    )
    assert (table[5] == 0).all()


def test_stomachs_of_cod_that_feed_at_random_give_back_what_they_ate(fit, trials):
    """Meals and digestion are stepped through time, so nothing here assumes the steady-state formula."""
    random, content = np.random.default_rng(2), np.zeros(4000)
    for _ in range(2400):  # quarters of an hour; 20 g every 80 hours is 6 g a day
        content += 20 * random.poisson(0.25 / 80, len(content))
        content = (content - 0.25 * np.log(2) * content**0.55 * 1000**0.3 * np.exp(0.12 * 4) / 90).clip(0)
    same = {"date": "1990-02-01", "area": 3, "station": "1", "length_cm": 48, "weight_kg": 1, "temperature_c": 4}
    stomachs = pd.DataFrame({**same, "age": 4, "capelin_g": content, "cod_g": 0, "other_g": 1})
    data = bf.Data({"stomachs": stomachs, "evacuation_trials": trials})
    given, fitted = (
        bf.consumption_from_stomachs(data, table="daily_consumption", evacuation=model) for model in (fit, "laboratory")
    )
    assert given == fitted
    assert given["daily_consumption"]["g_per_day"][0] == pytest.approx(6, rel=0.06)
    assert any("assumed evacuation constants: other" in note for note in given.notes)
    assert (given.simulated, fitted.simulated) == (True, False)
    with pytest.raises(bf.InputError, match="meal_factor belongs to dos Santos"):
        bf.consumption_from_stomachs(data, evacuation=fit, meal_factor=1.5)


def test_trials_that_cannot_determine_the_model_are_refused(trials):
    one_temperature = bf.Evacuation(bf.Data({"evacuation_trials": trials.assign(temperature_c=4)}))
    assert [row.name for row in one_temperature.parameters if row.fixed] == ["temperature_coefficient"]
    tied = trials.assign(temperature_c=4 + np.log(trials["weight_kg"]))
    with pytest.raises(bf.InputError, match="has not converged"):
        Rates.fitted(bf.fit(bf.Evacuation(bf.Data({"evacuation_trials": tied}))))


def test_a_fit_is_saved_and_reported(fit, tmp_path):
    from bifrost_fit.analysis.outputs import write_outputs

    write_outputs(fit, tmp_path, overwrite=False)
    assert bf.load(tmp_path).estimates == fit.estimates
