"""An own model in files, specifications, batches and commands."""

import json
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import FILES, report_of
from bifrost_fit.cli import main
from tests.fits import maturation_fit
from tests.own import LINE, POINTS, codes, least_squares, line, surplus, write_analysis

pytestmark = pytest.mark.long

OLD = Path(__file__).parents[1] / "formats" / "fit-2-own.nc"
ODD = "<b>y</b> (t/year) $x^$"


def line_model(evaluate=line, data=POINTS, parameters=LINE, **more):
    return bf.Custom(evaluate, data=data, parameters=parameters, **more)


@pytest.fixture
def saved(tmp_path):
    bf.fit(line_model()).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_opens_whole_without_its_code_and_keeps_odd_names_as_text(tmp_path):
    def evaluate(p, d):
        return {ODD: line(p, d)["y"], "row": bf.Normal(p["a"], 9), "=mean/2": line(p, d)["mean"] / 2}

    frame = POINTS.rename(columns={"y": ODD}).assign(row=[np.nan, *range(11)])
    fit = bf.fit(line_model(evaluate, frame, units={ODD: "<i>"}, simulated=True))
    fit.profile("=mean/2:2003", points=5)
    fit.diagnose(["leave_out", "residuals"])
    fit.save(tmp_path / "first.nc")
    bf.load(tmp_path / "first.nc").save(tmp_path / "second.nc")
    loaded = bf.load(tmp_path / "second.nc")
    for part in ("summary", "history", "residuals", "covariance"):
        pd.testing.assert_frame_equal(getattr(loaded, part)(), getattr(fit, part)(), check_exact=True)
    for part in ("parameters", "terms", "warnings", "specification"):
        assert getattr(loaded, part) == getattr(fit, part)
    assert loaded.model.data == fit.model.data
    assert f"rise_{ODD}" in loaded.study("profile__mean_2_2003").details()
    page = report_of(loaded)
    assert page == report_of(fit)
    assert ("<b>" in page, "<i>" in page, ODD in unescape(page), "Simulated data" in page) == (False, False, True, True)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.profile("a"),
        lambda fit: fit.diagnose("peels"),
        lambda fit: fit.sample(),
        lambda fit: bf.fit(fit.model),
        bf.fit_many,
        bf.Fit.bootstrap,
    ],
)
def test_a_new_study_asks_for_the_model(saved, call):
    with pytest.raises(bf.InputError, match=r"function, line, .* load\(path, model=model\)"):
        call(bf.load(saved))


def test_with_its_model_a_saved_fit_gives_the_studies_of_a_fresh_one(saved):
    loaded = bf.load(saved, model=line_model(data=POINTS.assign(more=1)))
    assert loaded.model.data == bf.load(saved).model.data
    assert loaded.profile("b").interval == pytest.approx(bf.fit(line_model()).profile("b").interval)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: line_model(lambda p, d: line(p, {"x": 1.001 * d["x"]})), "it gives an nll of"),
        (lambda: line_model(data=POINTS.assign(y=POINTS["y"] + 0.01)), "it gives an nll of"),
        (lambda: line_model(lambda p, d: line(p, d) | {"mean": d["x"]}), "another mean in 2000"),
        (lambda: line_model(lambda p, d: {"y": line(p, d)["y"]}), "mean among its series"),
        (lambda: line_model(parameters=LINE[::-1]), "in another order"),
        (lambda: maturation_fit().model, "not of a Maturation"),
        (lambda: line, "not of a function"),
    ],
)
def test_another_model_is_refused(saved, model, message):
    with pytest.raises(bf.InputError, match=message):
        bf.load(saved, model=model())


def test_format_2_opens_with_every_study_and_takes_its_model_back():
    old = bf.load(OLD)
    assert xr.load_dataset(OLD).attrs["format_version"] == 2
    assert old.estimates == pytest.approx(surplus()["fit"].estimates, rel=1e-6)
    assert old.study("profile_msy").interval == pytest.approx((15.464, 21.165), abs=1e-3)
    assert old.to_arviz().log_likelihood["y"].shape == (2, 20, 23)
    assert old.to_arviz(draws="bootstrap").posterior["k"].shape == (1, 5)
    page = report_of(old)
    assert sum(f">{old.study(name).dataset.attrs['title']}<" in page for name in old.studies) == 11
    assert bf.load(OLD, model=surplus()["model"]).profile("msy").interval == pytest.approx((15.464, 21.165), abs=1e-3)


def test_fits_are_compared_if_they_score_the_same_observations(saved):
    level = bf.fit(line_model(), fixed={"b": 0})
    other = bf.fit(line_model(lambda p, d: line(p, {"x": d["z"]}), POINTS.assign(z=POINTS["x"] ** 2)))
    rows = bf.compare({"line": bf.load(saved), "level": level, "other": other}).summary().set_index("fit")
    assert rows["against"].to_dict() == {"line": "level", "level": "", "other": ""}
    assert rows["likelihood_ratio"]["line"] == pytest.approx(-12 * np.log(1 - POINTS["x"].corr(POINTS["y"]) ** 2))
    with pytest.raises(bf.InputError, match="the observations of the term 'y' differ"):
        bf.compare([level, bf.fit(line_model(data=POINTS.assign(y=POINTS["y"] + 1)))])


@pytest.mark.parametrize("strategy", ["single", "loop", "vector"])
def test_a_batch_takes_frames_and_a_bad_one_harms_no_other(strategy):
    frames = [POINTS.assign(y=POINTS["y"] * k) for k in (1, 2, 3)]
    batch = bf.fit_many(line_model(), data=[*frames, POINTS.drop(columns="x")], history=True, strategy=strategy)
    assert list(batch["status"]) == ["converged"] * 3 + ["bad_input"]
    assert "Unknown column 'x'" in batch["message"][3].item()
    np.testing.assert_allclose(batch["estimate"][:3, :2], [least_squares(frame) for frame in frames], rtol=1e-6)
    assert batch["history"].sel(fit=1, quantity="mean", year=2000).item() == pytest.approx(
        -np.diff(least_squares(frames[1]))[0]
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_analysis(tmp_path)
    return tmp_path


def test_the_pages_commands_run_and_only_a_specification_runs_code(folder, capsys):
    with (folder / "albacore.py").open("a", encoding="utf-8") as file:
        file.write("\nopen('ran', 'w').close()\n")
    assert main(["run", "albacore.toml"]) == 0
    results = folder / "results" / "albacore"
    assert sorted(path.name for path in results.iterdir()) == sorted(FILES)
    expected = bf.fit(surplus()["model"], priors={"r": "lognormal(-1.2, 0.5)"})
    assert json.loads((results / "summary.json").read_text())["nll"] == pytest.approx(expected.nll)

    (folder / "ran").unlink()
    assert bf.load(results).model.data.source == "albacore.csv"
    assert main(["report", str(results)]) == 0
    assert main(["profile", str(results), "msy"]) == 2
    assert "--spec" in capsys.readouterr().err
    assert not (folder / "ran").exists()

    assert main(["profile", str(results), "msy", "--spec", "albacore.toml"]) == 0
    assert bf.load(results).study("profile_msy").interval == pytest.approx(expected.profile("msy").interval)
    code = (folder / "albacore.py").read_text(encoding="utf-8")
    (folder / "albacore.py").write_text(code.replace("grown - catch", "grown - 0.9 * catch"), encoding="utf-8")
    assert main(["bootstrap", str(results), "--spec", "albacore.toml"]) == 2
    assert "not the model that made the fit" in capsys.readouterr().err


BUILD = """
import bifrost_fit as bf
from my_neighbour import SD

def Build(frame, Factor=1):
    frame = frame if hasattr(frame, "columns") else frame["temperature"].query("month == 1").assign(x=0, y=1)
    def evaluate(p, d):
        return {"y": bf.Normal(p["K"] + p["c"].sum() * d["x"], SD)}
    parameters = [bf.Parameter("K", start=1), bf.Parameter("c", start=0, labels=[3, 4])]
    return bf.Custom(evaluate, data=frame.assign(y=Factor * frame["y"]), parameters=parameters)
"""
SPEC = """
Model = "Code/Mine.py:Build"
data = "points.csv"
years = [2001, 2010]
[options]
Factor = 2
[parameters."c[4]"]
Fixed = false
[parameters.c]
fixed = [0.0, 0.5]
"""


@pytest.fixture
def mine(folder):
    (folder / "Code").mkdir()
    (folder / "Code" / "Mine.py").write_text(BUILD)
    (folder / "Code" / "my_neighbour.py").write_text("SD = 0.3")
    (folder / "mine.toml").write_text(SPEC)
    POINTS.to_csv(folder / "points.csv", index=False)
    return folder / "mine.toml"


def test_a_specification_keeps_the_users_case_and_takes_options_years_and_vectors(mine):
    assert main(["run", "mine.toml"]) == 0
    intercept, slope = 2 * np.array(least_squares(POINTS[1:11]))
    assert bf.load("results/mine").estimates == pytest.approx({"K": intercept, "c[3]": 0, "c[4]": slope})


def test_the_data_of_a_batch_pass_through_the_specifications_function(mine):
    POINTS.assign(y=POINTS["y"] + 1).to_csv("higher.csv", index=False)
    assert main(["batch", "mine.toml", "--data", "points.csv", "--data", "higher.csv"]) == 0
    intercept = least_squares(POINTS[1:11])[0]
    assert list(pd.read_csv("results/batch/batch.csv")["K"]) == pytest.approx([2 * intercept, 2 * intercept + 2])


def test_checked_tables_reach_the_function_and_stay_marked_as_simulated(mine):
    assert main(["run", "mine.toml", "--data", "example"]) == 3  # x is 0, so its slope is flat
    assert "simulated_data" in codes(bf.load("results/mine"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (":Build", "", "Name a file and a function"),
        (":Build", ":build", "Did you mean 'Build'"),
        ("Mine.py", "Yours.py", "Yours.py does not exist"),
        ("Factor = 2", "factors = 2", "unexpected keyword argument 'factors'"),
        ("[parameters.c]", "[parameters.k]", "Did you mean 'K'"),
        ("[0.0, 0.5]", "[0.0]", "1 values for 2 elements"),
        ("    return bf.Custom", "    bf.Custom", "returns NoneType, not a model"),
        ("import SD", "import SD,", "SyntaxError"),
        ('p["K"]', 'float(p["K"])', "Mine.py, line 8, in evaluate"),
    ],
)
def test_a_mistake_in_a_specification_or_its_file_exits_with_2(mine, capsys, old, new, message):
    for path in (mine, mine.parent / "Code" / "Mine.py"):
        path.write_text(path.read_text().replace(old, new))
    assert main(["run", "mine.toml"]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("line ") <= 1
