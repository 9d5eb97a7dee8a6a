"""The commands that study a saved fit, as a user runs them."""

import json
import shutil
from pathlib import Path

import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.fits import example_data

pytestmark = pytest.mark.long

SLOPE = {"maturation_slope": 0.6}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Fits to small tables, which are quick to write and read."""
    folder, data = tmp_path_factory.mktemp("fits"), example_data()
    survey = data["capelin_survey"].query("replicate <= 2 and age in (2, 3)")
    model = bf.Maturation(
        bf.Data({"capelin_survey": survey, "capelin_catch": data["capelin_catch"]}), years=(1972, 2010)
    )
    bf.fit(model, fixed=SLOPE).save(folder / "run" / "fit.nc")
    bf.fit(model, fixed=SLOPE | {"length_at_maturity": 14}).save(folder / "held.nc")
    bf.fit(model.derive(years=(1972, 2009)), fixed=SLOPE).save(folder / "short.nc")
    # From here every fish stays immature, and the search cannot leave.
    bf.fit(model, fixed={"maturation_slope": 5}, start={"length_at_maturity": 28}).save(folder / "stuck.nc")
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(saved, tmp_path / "fits"))


def test_studies_add_up_in_the_file_and_the_report(capsys):
    assert main(["profile", "run", "capelin_maturing:1990", "--level", "0.8"]) == 0
    printed = capsys.readouterr().out
    assert main(["compare", "run", "held.nc"]) == 0
    assert main(["diagnose", "run", "--check", "jitter", "--check", "peels", "--starts", "3", "--peels", "2"]) == 0
    fit = bf.load("run")
    assert set(fit.studies) == {"profile_capelin_maturing_1990", "comparison", "jitter", "peels"}
    stored = fit.study("profile_capelin_maturing_1990").interval
    assert stored == pytest.approx(fit.profile("capelin_maturing:1990", level=0.8).interval)
    assert f"{stored[1]:.5g}" in printed
    assert len(fit.study("jitter").details()) == 3
    assert "held.nc" in set(fit.study("comparison").summary()["against"])
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert all(
        title in page for title in ("Profile of capelin_maturing:1990", "Comparison", "Jittered", "Retrospective")
    )


def test_the_commands_that_draw_parameters():
    assert main(["bootstrap", "held.nc", "--refits", "5", "--seed", "3"]) == 0
    assert main(["replicates", "held.nc"]) == 0
    fit = bf.load("held.nc")
    assert [fit.studies[name].sizes["draw"] for name in ("bootstrap", "replicates")] == [5, 2]
    assert fit.studies["bootstrap"].attrs["seed"] == 3
    assert Path("held.html").exists()


def test_chains_too_short_to_agree_exit_with_3_and_keep_their_priors():
    prior = ["--prior", "shape = lognormal(2, 1)"]
    assert main(["sample", "run", "--draws", "20", "--warmup", "40", *prior]) == 3
    assert bf.load("run").study("posterior").summary()["prior"].iloc[-1] == "lognormal(2, 1)"


def test_a_better_optimum_exits_with_3_and_heads_the_report(capsys):
    Path("stuck.nc").replace("run/fit.nc")
    Path("run/summary.json").write_text("{}")
    assert main(["profile", "run", "length_at_maturity"]) == 3
    assert json.loads(Path("run/summary.json").read_text())["warnings"][0]["code"] == "better_optimum"
    assert "[better_optimum]" in capsys.readouterr().out
    assert "A better optimum exists" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["profile", "run", "shap"], "Did you mean 'shape'"),
        (["profile", "run", "shape", "capelin_maturing:1990"], "two different parameters"),
        (["profile", "absent.nc", "shape"], "absent.nc"),
        (["diagnose", "run", "--check", "peel"], "Did you mean 'peels'"),
        (["bootstrap", "stuck.nc"], "needs a fit that has converged"),
        (["sample", "run", "--prior", "shape"], "name=normal(mean, sd)"),
        (["compare", "run", "short.nc"], "run and short.nc cannot be compared"),
        (["compare", "run", "run"], "two or more different fits"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(arguments, words, capsys):
    before = Path("run/fit.nc").read_bytes()
    assert main(arguments) == 2
    (message,) = (line for line in capsys.readouterr().err.splitlines() if line.startswith("error:"))
    assert words in message
    assert Path("run/fit.nc").read_bytes() == before
    assert not list(Path().rglob("*.html"))
