"""The North Sea cod from its folder to the advice sheet, beside SAM 0.12.0."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.report.stock_sheet import options_text
from tests.models.assessment import stock
from tests.models.assessment.sam import COD_FORECAST
from tests.own import codes

POINTS = {"blim": 107_000, "bpa": 150_000, "msy_btrigger": 150_000, "fmsy": 0.31}


@pytest.fixture(scope="module")
def folder(sources):
    return sources / "sam-tests" / "north-sea-cod"


@pytest.fixture(scope="module")
def cod(folder):
    return bf.fit(bf.Assessment(folder, configuration="conf.cfg", number_unit="thousands"))


def options(fit, points=POINTS, **asked):
    return bf.catch_options(fit, points, draws=1000, **asked)


def test_the_forecast_is_sams(cod):
    study = bf.forecast(cod, f={2016: 0.31, 2017: 0.31}, f_noise=True, biology_years=5, draws=20_000)
    rows = study.summary().set_index(["quantity", "year"])
    for key, (median, *interval) in COD_FORECAST.items():
        assert rows["median"][key] == pytest.approx(median, rel=0.02)
        assert not interval or list(rows.loc[key, ["lower", "upper"]]) == pytest.approx(interval, rel=0.05)


def test_a_catch_and_then_a_stock_to_leave_take_sams_f(cod):
    study = bf.catch_options(cod, POINTS, intermediate_catch=50_000)
    assert study.tables()["intermediate"]["f"].item() == pytest.approx(0.352, rel=0.02)
    assert list(study.summary().loc["Next SSB = Bpa", ["f", "catch"]]) == pytest.approx([0.717, 101_754], rel=0.02)


@pytest.mark.parametrize("f_noise", [True, False])
def test_each_option_meets_its_aim(cod, f_noise):
    asked = {"f": np.array([0.2]), "multiples": 0.5, "catch": [40_000], "ssb": [190_000, 1e6]}
    rows = options(cod, intermediate_f=0.3, last_quota=50_000, f_noise=f_noise, **asked).summary()
    assert rows["f"]["F = 0.2"] == pytest.approx(0.2)
    assert rows["f"]["F = 0.5 times that of the intermediate year"] == pytest.approx(0.15)
    assert list(rows.loc["Catch = 40000", ["catch", "quota_change"]]) == pytest.approx([40_000, -0.2])
    assert rows["next_ssb"]["Next SSB = 190000"] == pytest.approx(190_000)
    assert rows["catch"]["Next SSB = 1000000 (out of reach)"] == 0
    assert rows["risk"]["Next SSB = Blim"] == pytest.approx(0.5, abs=0.002)
    np.testing.assert_allclose(rows["landings"] + rows["discards"], rows["catch"])
    np.testing.assert_allclose(rows["ssb"] * (1 + rows["ssb_change"]), rows["next_ssb"])


def test_the_advice_rule_lowers_f_below_the_trigger_and_for_blim(cod):
    assert options(cod).summary()["f"]["Advice rule"] == pytest.approx(0.31)
    assert options(cod, POINTS | {"fp05": 0.25}).summary()["f"]["Advice rule"] == pytest.approx(0.25)
    below = options(cod, POINTS | {"msy_btrigger": 300_000}).summary().loc["Advice rule"]
    assert below["f"] == pytest.approx(0.31 * below["ssb"] / 300_000)
    rebuilding = options(cod, {"blim": 240_000, "msy_btrigger": 250_000, "fmsy": 0.31})
    assert rebuilding.summary()["next_ssb"]["Advice rule"] == pytest.approx(240_000)
    assert "under_blim" in codes(rebuilding)
    assert options(cod, {"blim": 400_000, "msy_btrigger": 500_000, "fmsy": 0.31}).summary()["catch"].iloc[0] == 0


def test_amounts_in_the_wrong_unit_are_not_trusted(cod):
    assert not options(cod, POINTS | {"blim": 107}).trusted
    assert not options(cod, intermediate_catch=50).trusted


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"points": {"fmsy": 0.3}}, 'needs "blim"'),
        ({"points": POINTS | {"Fmsy": 0.3}}, "Did you mean 'fmsy'"),
        ({"points": POINTS | {"fpa": 0.3}}, "under the name fp05"),
        ({"points": 3}, "must come from reference_points"),
        ({"intermediate_f": 0.3, "intermediate_catch": 1}, "both"),
        ({"intermediate_catch": 5e7}, "cannot give"),
        ({"f": [-1]}, "f = "),
    ],
)
def test_bad_input_is_named(cod, asked, said):
    with pytest.raises(bf.InputError, match=said):
        options(cod, **asked)


def test_a_number_of_years_in_place_of_a_span_is_named(cod):
    with pytest.raises(bf.InputError, match=r"biology_years = 5 .* the first and the last"):
        bf.reference_points(cod, biology_years=5)


def test_the_sheet_asks_for_the_fit_and_not_its_options(cod, tmp_path):
    with pytest.raises(bf.InputError, match="give the fit itself"):
        bf.advice_sheet(options(cod), tmp_path)


@pytest.fixture(scope="module")
def herring(sources):
    """This stock once collapsed, and is fished before it spawns."""
    folder = sources / "sam-tests" / "north-sea-herring"
    return bf.fit(bf.Assessment(folder, configuration="conf.cfg", number_unit="thousands"))


@pytest.mark.long
def test_a_collapse_in_history_hides_no_wrong_unit(herring):
    assert options(herring, {"blim": 800_000}, intermediate_catch=490_000).trusted
    assert not options(herring, {"blim": 800_000}, intermediate_catch=490).trusted
    assert not options(herring, {"blim": 800_000, "msy_btrigger": 1500}).trusted
    assert not bf.forecast(herring, catch={2016: 490}, draws=100).trusted


@pytest.mark.long
def test_the_change_in_ssb_can_be_checked_from_the_sheet(herring, cod):
    rows = options_text(options(herring, {"blim": 800_000})).replace({"[\u202f%]": "", "−": "-"}, regex=True)
    now, later, change = (rows[name].astype(float) for name in ("SSB 2016", "SSB 2017", "SSB change"))
    assert now.nunique() > 1
    np.testing.assert_allclose(100 * (later / now - 1), change, atol=0.51)
    assert "SSB 2016" not in options_text(options(cod))


@pytest.mark.long
def test_a_batch_has_the_models_own_years_and_says_why_a_fit_failed(cod):
    batch = bf.fit_many(cod, start={"sigma_recruits": [0.7, 0.8]}, history=True)
    assert batch["year"].to_numpy().tolist() == list(range(1963, 2016))
    assert batch["message"].to_numpy().tolist() == ["", ""]
    parameters = [bf.Parameter("a", 1.0), bf.Parameter("b", 1.0)]
    flat = bf.Custom(lambda p, d: {"y": bf.Normal(p["a"] + p["b"], 1.0)}, data={"y": [1.0, 2.0]}, parameters=parameters)
    assert "do not determine" in bf.fit_many(flat)["message"].item()


def test_a_fit_and_its_table_give_the_same_points(cod):
    landings = cod.model.data["stock_landings"].rename(columns={"landing_weight": "landing_weight_kg"})
    table = bf.stock_table(cod).merge(landings).eval("number_thousands = 1e6 * number_billions")
    same = {"blim": 107_000, "ssb_sigma": 0.2, "replicates": 100, "fbar_ages": (2, 4)}
    of_table, of_fit = (bf.reference_points(x, **same) for x in (table.drop(columns="number_billions"), cod))
    np.testing.assert_allclose(of_table.summary()["value"], of_fit.summary()["value"], rtol=1e-3)
    other = bf.reference_points(table.drop(columns="number_billions"), **same | {"fbar_ages": (3, 5)})
    with pytest.raises(bf.InputError, match="the same fbar_ages"):
        options(cod, other)


def test_the_points_per_recruit_are_near_sams(cod):
    """SAM has a grid of 0.01, and weights each year's selection by its F."""
    found = bf.reference_points(cod, biology_years=(2001, 2014), replicates=10).summary()["value"]
    assert list(found[["f01", "fmax", "f35spr"]]) == pytest.approx([0.20, 0.28, 0.24], abs=0.02)


def test_leaving_out_a_fleet_gives_sams_trajectory(cod):
    study = cod.diagnose("leave_out")["leave_out"]
    ssb = study.tables()["history"].query("quantity == 'ssb' and year == 2015").set_index("left_out")["value"]
    assert ssb["ibts_q3_gam"] == pytest.approx(136_276, rel=1e-4)
    assert [line.get_label() for line in study.plot().axes[0].lines][1:] == [f"without {x}" for x in ssb.index[1:]]


def test_a_plot_sets_the_thousands_apart(cod):
    figure = cod.plot("ssb")
    figure.draw_without_rendering()
    assert "200 000" in [text.get_text() for text in figure.axes[0].get_yticklabels()]


@pytest.fixture(scope="module")
def year(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("year")
    stated = [x for name, value in POINTS.items() for x in ("--point", f"{name}={value}")]
    asked = ["--number-unit", "thousands", "--intermediate-f", "0.4", "--last-quota", "50000", "--peels", "3"]
    assert main(["assess", str(folder), *stated, *asked, "--out", str(out)]) == 0
    return out


@pytest.mark.long
def test_one_command_writes_the_sheet_and_its_tables(year, cod, sources):
    rows = pd.read_csv(year / "catch_options.csv", index_col="option")
    pd.testing.assert_frame_equal(
        rows, bf.catch_options(cod, POINTS, intermediate_f=0.4, last_quota=50_000).summary(), rtol=1e-4
    )
    pd.testing.assert_frame_equal(rows, bf.load(year).study("catch_options").summary())
    assert f"{rows['catch'].iloc[0]:,.0f} t".replace(",", "\u202f") in (year / "advice.html").read_text()
    assert all(title in (year / "report.html").read_text() for title in ("Reference points", "Catch options for 2016"))
    graphs = pd.read_csv(year / "standard_graphs.csv").set_index("Year", drop=False)
    official = pd.read_csv(sources / "ices" / "SAG_summary_2021.csv", nrows=1)
    assert set(official) - set(graphs) == {"fishstock", "StockPublishNote", "Purpose", "AssessmentKey"}
    catch = cod.model.data["stock_catch"].query("year == 2014")
    assert graphs["catches"][2014] == pytest.approx(catch["number"] @ catch["catch_weight"])
    assert graphs.loc[2015, ["catches", "F"]].isna().all()
    assert graphs["SSB"][2015] == pytest.approx(147_243, rel=1e-4)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_every_table(year):
    script = (
        'for (x in list.files(pattern="csv$")) { t <- read.csv(x); cat(x, dim(t), sum(sapply(t, is.numeric)), "\\n") }'
    )
    printed = subprocess.run(["Rscript", "-e", script], cwd=year, capture_output=True, text=True, check=True).stdout
    for name, *counts in map(str.split, printed.splitlines()):
        table = pd.read_csv(year / name)
        numeric = table.dropna(axis=1, how="all").select_dtypes("number")
        assert list(map(int, counts)) == [*table.shape, numeric.shape[1]], name
    assert len(printed.splitlines()) > 15


@pytest.mark.long
def test_the_command_takes_a_specification_and_keeps_the_fit_if_the_advice_fails(tmp_path, capsys):
    stock.write(tmp_path / "files")
    (tmp_path / "fit.toml").write_text('model = "assessment"\ndata = "files"\n')
    command = ["assess", str(tmp_path / "fit.toml"), "--out", str(tmp_path / "out"), "--overwrite", "--seed", "1"]
    assert main([*command, "--blim", "lowest", "--trigger", "9000", "--verbose"]) == 0
    assert bf.load(tmp_path / "out").study("reference_points").summary()["value"]["msy_btrigger"] == 9000
    assert main([*command, "--intermediate-catch", "1e9"]) == 2
    assert "cannot give" in capsys.readouterr().err
    assert bf.load(tmp_path / "out").converged
    assert not [*(tmp_path / "out").glob("advice.html"), *(tmp_path / "out").glob("catch_options*")]
    assert main([*command, "--weights", "weights.csv", "--configuration", "conf.cfg"]) == 2
