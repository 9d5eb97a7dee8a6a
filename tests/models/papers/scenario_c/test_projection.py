"""Scenario C through `simulate`: its management, its mammals, its options and its report."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.models.papers.scenario_c.mammals import seal_year
from bifrost_fit.models.papers.scenario_c.values import appetites, drawn_values, stated_values

pytestmark = pytest.mark.long

DEFAULT = {"cod_f": 0.45, "herring_f": 0.2, "capelin_target": 0.2}
EXACT = {f"{name}_survey_cv": 0 for name in ("capelin", "cod", "herring", "mammal")}


def paths(fit, rule=None, *, years=40, replicates=1, draws=None, **options):
    rule = bf.HarvestRule(**(DEFAULT | (rule or {})))
    runs = bf.simulate(fit, rule, replicates=replicates, years=years, discard=0, draws=draws, options=options)
    return runs.trajectories.isel(rule=0).squeeze()


def test_all_five_species_persist_for_a_century_in_their_historic_range(seal_fit):
    runs = bf.simulate(seal_fit, replicates=4, years=120, discard=20)
    late = runs.trajectories.isel(year=slice(-30, None)).mean("year")
    ranges = {"capelin_biomass": (0.1, 7.8), "cod_ssb": (0.1, 2.7), "herring_ssb": (0.02, 14.9)}
    for name, (low, high) in ranges.items():
        assert low < late[name].min() <= late[name].max() < high, name
    for name in ("minke_total", "seal_total"):
        np.testing.assert_allclose(late[name], runs.trajectories[name].isel(year=0), rtol=0.1)
    assert runs.rules().loc[0, "cod_relative_f"] == 1
    assert set(runs.summary()["stock"]) == {"capelin", "cod", "herring"}


def test_with_exact_surveys_the_manager_finds_the_stock_and_the_f(seal_fit):
    found = paths(seal_fit, values=EXACT).isel(year=slice(10, None))
    for name in ("cod", "herring"):
        np.testing.assert_allclose(found[f"{name}_assessed_ssb"], found[f"{name}_ssb"], rtol=0.1)
        assert found[f"{name}_f"].mean() == pytest.approx(DEFAULT[f"{name}_f"], rel=0.1)


def test_noisy_surveys_reach_the_fishery(seal_fit):
    exact, noisy = (paths(seal_fit, values=values) for values in (EXACT, {}))
    errors = [np.log(run["cod_assessed_ssb"] / run["cod_ssb"]).std() for run in (exact, noisy)]
    assert errors[1] > 3 * errors[0]
    assert noisy["cod_f"].std() > exact["cod_f"].std()


def test_the_capelin_quota_is_the_survey_less_deaths_cod_and_the_target(seal_fit, world):
    """With no overlap, nothing is set aside for cod; each day of it sets aside the same amount."""
    first = [
        paths(seal_fit, {"capelin_target": 0.1}, years=1, values=EXACT | {"overlap_days": days})["capelin_yield"].item()
        for days in (0, 2, 4)
    ]
    assert first[0] == pytest.approx(world().state.capelin_autumn[1] * np.exp(-0.592 / 4) - 0.1, rel=1e-4)
    assert first[0] - first[1] == pytest.approx(first[1] - first[2], rel=1e-3)
    assert first[0] > first[1] + 0.01


def test_a_stock_that_no_rule_names_is_not_fished(seal_fit):
    runs = bf.simulate(seal_fit, bf.HarvestRule(), replicates=1, years=60, discard=0)
    assert (runs.summary()["closed"] == 1).all()
    assert any("spawning stock of cod is above" in warning.message for warning in runs.warnings)


def test_a_small_f_stays_small(seal_fit):
    found = paths(seal_fit, {"cod_f": 0.05, "herring_f": 0.02}, years=120)
    assert found["cod_f"].mean() < 0.075
    assert found["herring_f"].mean() < 0.03


def test_overfishing_is_not_landed_and_raises_the_true_f(seal_fit):
    fleets = ("norwegian_trawl", "russian_trawl", "other_trawl", "gill_net", "hand_line", "seine")
    honest = paths(seal_fit, years=2, values=EXACT)
    found = paths(seal_fit, years=2, values=EXACT, overfishing={f"cod_{fleet}": 0.25 for fleet in fleets})
    np.testing.assert_allclose(found["cod_unreported"], 0.25 * found["cod_yield"])
    assert found["cod_yield"][0] == pytest.approx(honest["cod_yield"][0].item())
    assert found["cod_f"][0] > 1.25 * honest["cod_f"][0]
    assert found["herring_unreported"].max() < 1e-12


def test_the_first_seal_strategy_keeps_the_adults_constant(world):
    made = world()
    adults = made.state.seals
    for _ in range(5):
        herd = seal_year(made.arrays, adults, np.nan, 1.0, 1.0)
        assert herd.catch > 1e4
        assert herd.next.sum() == pytest.approx(made.state.seals.sum())
        adults = herd.next


def test_the_second_takes_a_share_of_the_estimated_adults_with_four_pups_to_each(world):
    made = world()
    adults, v = made.state.seals, made.arrays.values
    herd, pups = seal_year(made.arrays, adults, 0.05, 1.0, 1.2), 0.4 * adults[5:].sum()
    assert (herd.catch, herd.total) == pytest.approx((0.06 * adults.sum(), adults.sum() + pups))
    assert herd.next[0] == pytest.approx((pups - 0.8 * herd.catch) * np.exp(-v["seal_pup_mortality"]))
    assert herd.next[1:].sum() == pytest.approx((adults.sum() - 0.2 * herd.catch) * np.exp(-v["seal_mortality"]))


def test_whales_follow_their_rule(seal_fit):
    halved = paths(seal_fit, {"minke_level": 0.5}, years=60, values=EXACT)["minke_total"]
    np.testing.assert_allclose(halved, 42_500 * (1 + 0.9 ** np.arange(60)))
    found = paths(seal_fit, {"minke_rate": 0.01}, years=2, values=EXACT)
    surplus = 0.03 * 85_000 * (1 - (85 / 120) ** 2.39)
    np.testing.assert_allclose([found["minke_catch"][0], found["minke_total"][1]], [850, 85_000 + surplus - 850])


def test_whales_can_be_supplied_and_are_kept_with_the_fit(tables, tmp_path):
    whales = pd.DataFrame({"year": [2021, 2023], "animals": [8e4, 0]})
    bf.fit(bf.ScenarioC(tables.replace(minke_whales=whales))).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    found = paths(fit, years=5)
    np.testing.assert_allclose(found["minke_total"], [8e4, 8e4, 4e4, 0, 0])
    assert (found["herring_eaten_by_minke"] > 0).values.tolist() == [True, True, True, False, False]
    with pytest.raises(bf.InputError, match="no use for the setting 'minke_level'"):
        paths(fit, {"minke_level": 1})


def test_rules_meet_the_same_random_numbers(seal_fit):
    rules = bf.HarvestRule.grid(**DEFAULT, seal_level=[1, 0.5])
    runs = bf.simulate(seal_fit, rules, replicates=2, years=30, discard=10).trajectories
    np.testing.assert_array_equal(*runs["minke_catch"].transpose("rule", ...))
    kept, culled = runs["cod_eaten_by_seal"].mean(["replicate", "year"])
    assert culled < 0.9 * kept


def test_draws_have_the_published_errors_and_leave_a_set_value_alone():
    values, random = stated_values({"cod_diet_log": 0.3}), np.random.default_rng(0)
    draws = pd.DataFrame([drawn_values(values, {"cod_diet_log": 0.3}, random) for _ in range(400)])
    assert draws["seal_diet_cod"].agg(["mean", "std"]).tolist() == pytest.approx([0.8226, 0.2153], rel=0.1)
    assert (draws.nunique() > 1).sum() == 15
    assert (draws["cod_diet_log"] == 0.3).all()
    needs = pd.DataFrame([{name: row[5] for name, row in appetites(random).items()} for _ in range(400)])
    assert needs.std().tolist() == pytest.approx([0.287, 0.81, 0.976 / 20**0.5], rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {"seal_wieght": 80}}, "seal_weight"),
        ({"values": {"minke_weight": 5}}, "from 500 to 10000 kg"),
        ({"values": {"herring_harmless": 5}}, "not below herring_harmful"),
        ({"values": {"herring_growth_rate": 2}}, "Lower herring_growth_rate"),
        ({"overfishing": {"cod_trawl": 0.1}}, "overfishing: .*fleet"),
        ({"quota_shares": {"cod_seine": 0.5}}, "add up to 1.42"),
        ({"discard_below": {"herring_russian": 45}}, "would discard all"),
    ],
)
def test_bad_options_are_refused(seal_fit, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(seal_fit, options=options)


def test_what_the_model_cannot_do_is_refused(seal_fit):
    for call, message in (
        (lambda: bf.simulate(seal_fit, "history"), "cannot replay"),
        (lambda: bf.simulate(seal_fit, pools=pd.DataFrame({"year": [2000]})), "has no pools"),
        (lambda: bf.HarvestRule(seal_level=1, seal_rate=0.1), "Keep one"),
    ):
        with pytest.raises(bf.InputError, match=message):
            call()


def test_a_distribution_must_be_whole(tables):
    rows = tables["distribution"]
    with pytest.raises(bf.InputError, match="do not add up to 1"):
        tables.replace(distribution=rows.assign(region_8=0.0))
    with pytest.raises(bf.InputError, match="one distribution for all their ages"):
        tables.replace(distribution=rows.assign(from_age=rows["from_age"] + 1))
    with pytest.raises(bf.InputError, match="cod has no row with mature = 1, from_age = 1 and month = 3"):
        bf.ScenarioC(tables.replace(distribution=rows.query("not (species == 'cod' and mature == 1 and month == 3)")))


def test_seals_that_a_user_moves_out_of_the_sea_eat_nothing(tables):
    rows = tables["distribution"]
    rows.loc[rows["species"] == "seal", "region_1":"assumed"] = [0] * 7 + [1, 0]
    runs = bf.simulate(bf.fit(bf.ScenarioC(tables.replace(distribution=rows))), replicates=1, years=2, discard=0)
    assert runs.trajectories["cod_eaten_by_seal"].max() == 0
    assert "of capelin, cod, herring, minke are assumptions" in " ".join(x.message for x in runs.warnings)


def test_the_shipped_specification_projects_a_saved_fit_and_reports_it(seal_fit, tmp_path):
    seal_fit.save(tmp_path / "fit.nc")
    flags = ["--spec", "scenario-c", "--replicates", "2", "--years", "4", "--discard", "1"]
    assert main(["simulate", str(tmp_path), *flags]) == 0
    assert len(bf.load(tmp_path).study("simulation").rules()) == 9
    assert "Only the seals are fitted" in (tmp_path / "report.html").read_text()


def test_the_projector_can_be_sent_to_a_worker(seal_fit):
    projector = seal_fit.model.projector(seal_fit.estimates, {})
    sent = pickle.loads(pickle.dumps(projector))
    assert sent.dynamics == projector.dynamics
    np.testing.assert_array_equal(sent.replicate(2019).state.seals, projector.replicate(2019).state.seals)
