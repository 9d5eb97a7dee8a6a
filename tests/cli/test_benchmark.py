import pytest

from bifrost_fit.cli import main
from bifrost_fit.cli.benchmark import table


def side(device, seconds, answer):
    return {"device": device, "jobs": {"job": {"first": 9.0, "again": seconds, "answer": answer}}}


def test_each_side_stands_beside_the_cpu_and_must_agree_with_it():
    lines, agree = table([side("CPU", 6.0, 100.0), side("made-up card", 1.5, 100.001)])
    assert agree
    assert [line.split()[-2] for line in lines[1:]] == ["1.0×", "4.0×"]
    assert not table([side("CPU", 6.0, 100.0), side("made-up card", 1.5, 101.0)])[1]
    assert main(["benchmark", "--fits", "0"]) == 2


@pytest.mark.long
def test_the_command_times_the_cpu(capsys):
    assert main(["benchmark", "--fits", "4", "--replicates", "2", "--loops", "2"]) == 0
    printed = capsys.readouterr().out
    assert "4 fits with errors" in printed
    assert printed.count("CPU, ") == 3
