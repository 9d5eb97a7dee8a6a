"""The commands that fit and handle tables, as a user runs them."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import FILES
from bifrost_fit.cli import main
from tests.fits import example_data

pytestmark = pytest.mark.long

SPEC = 'model = "maturation"\ndata = "example"\nyears = [1972, 2010]\n'


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.toml").write_text(SPEC)


def test_run_writes_its_files_and_keeps_them_from_a_second_run(tmp_path, capsys):
    assert main(["run", "quick.toml"]) == 0
    printed, folder = capsys.readouterr(), tmp_path / "results" / "quick"
    assert all(word in printed.out for word in ("length_at_maturity", "report.html", "simulated"))
    assert "Fitting" in printed.err
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    estimates = pd.read_csv(folder / "estimates.csv")
    assert list(estimates) == ["parameter", "estimate", "se", "lower", "upper", "unit", "status"]
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["converged"]
    assert summary["nll"] == sum(summary["terms"].values()) == bf.load(folder).nll
    assert "simulated_data" in [warning["code"] for warning in summary["warnings"]]

    before = (folder / "fit.nc").stat().st_mtime_ns
    assert main(["run", "quick.toml"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (folder / "fit.nc").stat().st_mtime_ns == before
    assert main(["run", "quick.toml", "--overwrite"]) == 0


def test_a_fit_that_is_not_to_be_trusted_exits_with_3_and_says_so(tmp_path):
    flat = "[parameters.length_at_maturity]\nfixed = 30.0\n[parameters.maturation_slope]\nstart = 5.0\n"
    (tmp_path / "flat.toml").write_text(SPEC + flat)
    assert main(["run", "flat.toml", "--out", "out"]) == 3
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["converged"] is False
    assert "Do not use its numbers" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_users_text_stays_text_in_the_report(tmp_path):
    data, hostile = example_data(), "<script>alert(1)</script> {{ 7 * 7 }}"
    bf.Data(data, source=hostile, notes=[hostile]).write(tmp_path / "tables")
    assert main(["run", "quick.toml", "--data", "tables", "--out", "out"]) == 0
    assert main(["report", "out", "--out", "page.html"]) == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count("&lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}") == 2
    assert 'src="data:image/png' in page
    assert "://" not in page


@pytest.mark.parametrize(
    "arguments",
    [
        ["run"],
        ["rum", "example"],
        ["run", "none.toml"],
        ["run", "quick.toml", "--colour"],
        ["run", "quick.toml", "--data", "nowhere"],
        ["run", "quick.toml", "--out", "quick.toml/under"],
        ["report", "quick.toml"],
        ["data", "barents", "out", "--sources", "nowhere"],
    ],
    ids=" ".join,
)
def test_bad_usage_and_input_exit_with_2_and_one_message(arguments, capsys):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert printed.err.startswith("error: ")
    assert not printed.out


def test_init_gives_tables_and_a_specification_that_names_them(tmp_path):
    from bifrost_fit.analysis.specification import read_specification

    assert main(["init", "mine"]) == 0
    specification = read_specification(tmp_path / "mine" / "fit.toml")
    assert specification.content.data == "data"
    assert specification.read_data() == example_data()
    assert main(["init", "mine"]) == 2


def test_the_results_of_an_analysis_from_init_are_named_after_its_folder(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "fit.toml").write_text('model = "maturation"\ndata = "example"\nyears = [1972, 2010]\n')
    main(["run", "mine/fit.toml"])
    assert (tmp_path / "results" / "mine" / "fit.nc").is_file()


def test_edited_tables_are_not_mistaken_for_the_ready_made_data_of_that_name(tmp_path, capsys):
    from bifrost_fit.analysis.specification import read_specification

    assert main(["data", "multspec", "example"]) == 0
    (tmp_path / "own.toml").write_text('model = "maturation"\ndata = "example"\n')
    for arguments in (["own.toml"], ["maturation", "--data", "example"]):
        assert main(["run", *arguments]) == 2
        assert "Write ./example for yours" in capsys.readouterr().err
    assert read_specification("maturation").read_data("./example") == bf.datasets.multspec()


def test_check_lists_every_problem(tmp_path, capsys):
    assert main(["data", "example", "tables"]) == 0
    assert main(["data", "check", "tables"]) == 0
    assert "Errors: 0. Warnings: 0." in capsys.readouterr().out
    (tmp_path / "tables" / "cannibalism.csv").write_text("year,prey_age,number_billions\n1990,1,-2\n19844,1,2\n")
    assert main(["data", "check", "tables"]) == 2
    printed = capsys.readouterr().out
    assert "row 2, column number_billions" in printed
    assert "row 3, column year" in printed


def test_help_and_checks_do_not_load_jax():
    program = (
        "import sys; from bifrost_fit.cli import main; main(['--help']); main(['init', 'mine']);"
        "assert main(['data', 'check', 'mine/data']) == 0; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


def test_a_reader_that_stops_early_causes_no_traceback():
    command = [sys.executable, "-m", "bifrost_fit", "init", "mine"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == (b"", 0)


def test_a_run_prints_one_screen_and_verbose_prints_the_rest(tmp_path, capsys):
    (tmp_path / "whole.toml").write_text('model = "bifrost"\ndata = "example"\n')
    assert main(["run", "whole.toml"]) == 0
    short = capsys.readouterr().out.splitlines()
    assert main(["run", "whole.toml", "--overwrite", "--verbose"]) == 0
    whole, fit = capsys.readouterr().out, bf.load("results/whole")
    assert len(short) <= 30
    assert "converged" in short[0]
    assert short[-1].endswith("report.html")
    assert "sigma_ration" not in "".join(short)
    assert all(text in whole for text in ("sigma_ration", *(notice.message for notice in fit.warnings)))
