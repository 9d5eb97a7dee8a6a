"""Input that would exhaust the stack, the memory or the user's patience gets one error at once."""

import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.models.assessment.made_up import fit, tables

BILLION = "1000000000"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    fit(tables()).save(file := tmp_path_factory.mktemp("run") / "fit.nc")
    return str(file)


@pytest.mark.parametrize(
    "arguments",
    [
        ["forecast", "--f", "0.4", "--draws"],
        ["sample", "--draws"],
        ["sample", "--warmup"],
        ["sample", "--chains"],
        ["bootstrap", "--refits"],
        ["diagnose", "--starts"],
        ["diagnose", "--refits"],
        ["diagnose", "--peels"],
        ["profile", "f_correlation", "--points"],
        ["profile", "f_correlation", "sigma_recruits", "--points"],
    ],
    ids=" ".join,
)
def test_a_huge_count(arguments, saved, capsys):
    assert main([arguments[0], saved, *arguments[1:], BILLION]) == 2
    assert f"= {BILLION} cannot be used. Give a whole number from" in capsys.readouterr().err


def test_draws_that_the_memory_cannot_hold(saved, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 50_000)  # 2.5 GB
    with pytest.raises(bf.InputError, match=r"2000000 draws would need \d+ GB of memory, and there are 2\."):
        bf.load(saved).draw_histories(draws=2_000_000)


def test_a_huge_grid_of_rules():
    with pytest.raises(bf.InputError, match="That grid has 1000000000 rules"):
        bf.HarvestRule.grid(cod_f=[0.1] * 1000, herring_f=[0.1] * 1000, capelin_target=[0.1] * 1000)


@pytest.mark.parametrize(
    "line",
    [
        "years = " + "[" * 5000 + "]" * 5000,
        "years = " + "{a=" * 5000 + "1" + "}" * 5000,
        "options" + ".a" * 2000 + " = 1",
        "years = " + "1" * 5000,
    ],
    ids=["lists", "tables", "dots", "digits"],
)
def test_deep_toml(line, tmp_path, capsys):
    for name in ("deep.toml", "about.toml"):
        (tmp_path / name).write_text(f'model = "assessment"\n{line}\n')
    assert main(["run", str(tmp_path / "deep.toml")]) == 2
    assert "deep.toml" in capsys.readouterr().err
    with pytest.raises(bf.InputError, match=r"about\.toml: This is not valid TOML"):
        bf.read_data(tmp_path)
