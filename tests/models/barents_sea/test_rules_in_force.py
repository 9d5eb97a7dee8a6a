"""The rules in force in the simulated sea, with a manager who knows the truth and with one who refits."""

from unittest import mock

import jax
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.cli import main
from bifrost_fit.management.advice import tables
from bifrost_fit.management.protocol import OfficialMethod
from bifrost_fit.models.barents_sea.projection import official
from bifrost_fit.stocks.cod.meal import Cod
from tests.fits import sea_data, sea_fit

pytestmark = pytest.mark.long

IN_FORCE = bf.HarvestRule.in_force()
FEW = {"replicates": 6, "years": 12, "discard": 0}


def test_the_capelins_manager_gives_what_advise_does_by_the_official_method():
    fit, projector = sea_fit(), projector_of(sea_fit())
    history = projector._best
    maturing = history.series["capelin_maturing"][:-1]
    for at in np.argsort(maturing)[[-1, -3, 0]]:
        year = int(projector.years[at])
        with mock.patch.object(tables, "Quota", wraps=tables.Quota) as quota:
            advised = bf.advise(fit, year, replicates=20_000).summary()["official_catch_kt"]
        known = quota.call_args_list[0].args[0].arrays
        state, row, _ = history.fitted.position(at, None)
        number, weight, maturity, *_ = (x[:, 0] for x in known.next_cod.stock)
        cod = Cod(known.next_cod.ages, number, weight, maturity, 0 * number, 0 * number)
        young_cod = fit.model.kernel.linked_years(history.fitted.shared, state, row)["capelin"].rows.young_cod
        fish = official.surveyed_fish(
            known.fish.number[0], row.rows.members["capelin"].fish, history.cut_over_maturing[at]
        )
        np.testing.assert_allclose(fish.biomass[0, 0], known.fish.biomass[0].sum(axis=0)[:, :2], atol=1e-12)

        def in_the_loop(key, fish=fish, cod=cod, young_cod=young_cod):
            rule = OfficialMethod(0.2, 0.95, 0.2, 0.3, True)
            return official.official_quota(rule, projector._official, fish, cod, young_cod, key)

        quotas = 1000 * jax.vmap(in_the_loop)(jax.random.split(jax.random.key(0), 40))
        assert quotas.mean() == pytest.approx(advised, rel=0.03, abs=5)
        assert (advised == 0) == (at == maturing.argmin())


def test_quotas_keep_their_limits_and_are_taken():
    runs = bf.simulate(sea_fit(), [IN_FORCE, bf.HarvestRule.in_force(capelin_target=0.6)], **FEW | {"replicates": 30})
    paths = runs.trajectories.isel(rule=0)
    for stock, most, trigger in (("cod", 1.2, 0.46), ("herring", 1.25, 3.177)):
        quota = paths[f"{stock}_quota"].to_numpy()
        np.testing.assert_allclose(paths[f"{stock}_yield"], quota, rtol=0.02)
        ratios = (quota[:, 1:] / quota[:, :-1])[paths[f"{stock}_ssb"].to_numpy()[:, 1:] > 1.6 * trigger]
        assert ratios.min() == pytest.approx(0.8)
        assert np.isclose(ratios, most).any()
        assert ratios.max() == pytest.approx(most) or stock == "cod"  # its floor under F may ask for more
    capelin = runs.comparison().query("stock == 'capelin' and term == 'medium'")
    assert capelin["closed"].is_monotonic_increasing
    assert capelin["yield"].iloc[1] < capelin["yield"].iloc[0]
    caught, left = (paths[name].to_numpy()[:, 5:10] for name in ("capelin_yield", "capelin_surveyed_ssb"))
    assert capelin["target_missed"].iloc[0] == pytest.approx((left[caught > 0] < 0.2).mean())
    assert runs.dataset["limit"].to_series().to_dict() == {"capelin": 0.068, "cod": 0.22, "herring": 2.286}


def test_a_rules_f_of_herring_is_weighted_by_the_numbers_of_the_year():
    fit = bf.fit(sea_fit().model.assessment_of("herring"))
    settings = {"replicates": 1, "years": 1, "discard": 0, "draws": None}
    path = bf.simulate(fit, bf.HarvestRule(f=0.14), options={"f_by_numbers": True}, **settings).trajectories
    at_age = bf.at_age(fit).query("5 <= age <= 12")
    recent = at_age.query("year >= 2021").groupby("age")["f"].mean()
    weighted = np.average(recent, weights=at_age.query("year == 2023")["number"])
    assert path["fbar"].item() == pytest.approx(0.14 * recent.mean() / weighted)
    assert abs(path["fbar"].item() / 0.14 - 1) > 1e-3


def test_the_manager_assesses_cod_and_herring_alone_and_may_assume_another_m():
    biology = sea_data()["herring_biology"]
    wrong = bf.BarentsSea(sea_data().replace(herring_biology=biology.assign(m=1.6 * biology["m"])), age1_from=1972)
    usual = bf.simulate(sea_fit(), IN_FORCE, assessment="refit", **FEW)
    other = bf.simulate(sea_fit(), IN_FORCE, assessment={"herring": wrong.assessment_of("herring")}, **FEW)
    refits = usual.refits().set_index("stock")
    assert refits[["refits", "failed"]].to_numpy().tolist() == [[72, 0], [72, 0]]
    assert refits["ssb_sd"].between(0.03, 0.4).all()
    assert refits["ssb_bias"].abs().max() < 0.15
    assert other.refits().set_index("stock")["ssb_bias"]["herring"] > refits["ssb_bias"]["herring"] + 0.1
    assert any("model of cod differs from the truth in m" in notice.message for notice in usual.warnings)
    with pytest.raises(bf.InputError, match="say which stock"):
        bf.simulate(sea_fit(), IN_FORCE, assessment=wrong.assessment_of("herring"), **FEW)


def test_the_command_starts_from_the_rules_in_force(tmp_path, capsys):
    sea_fit().save(tmp_path / "fit.nc")
    flags = ["--years", "12", "--discard", "0", "--replicates", "3"]
    assert main(["simulate", str(tmp_path), "--in-force", "--rule", "cod_f=0.4,0.5", *flags]) == 0
    assert "in force, but cod_f=0.5" in capsys.readouterr().out
    assert "Risk 3, no fishing" in (tmp_path / "report.html").read_text()
