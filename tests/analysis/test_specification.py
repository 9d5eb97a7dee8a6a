import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.specification import read_specification, shipped_specifications
from tests.fits import example_data

pytestmark = pytest.mark.long

CLEAN = """\
# Lodde: modning og dødelighet
model = "maturation"
data = "example"
years = [1975, 2000]
[options]
ages = [3, 4]
[parameters.shape]
fixed = 5
[parameters.maturation_slope]
start = 0.5
fixed = true
[parameters.length_at_maturity]
lower = 14.5
prior = "normal(15, 1)"
"""


def built(tmp_path, content):
    path = tmp_path / "spec.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    specification = read_specification(path)
    model, table = specification.build(specification.read_data())
    return model.name, model.years, model.settings(), table


def test_every_key_reaches_its_place(tmp_path):
    name, years, options, table = built(tmp_path, CLEAN)
    rows = {row.name: row for row in table}
    assert (name, years, options) == ("maturation", (1975, 2000), {"ages": [3, 4]})
    assert [(rows[key].fixed, rows[key].start) for key in ("shape", "maturation_slope")] == [(True, 5), (True, 0.5)]
    length = rows["length_at_maturity"]
    assert (length.start, length.lower, length.upper, length.prior) == (14.5, 14.5, 30, "normal(15, 1)")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("modning og dødelighet", "мойва и треска").encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.replace('"maturation"', "“Maturation”"),
        CLEAN.replace("model", "Model").replace("[options]", "[OPTIONS]").replace("start", "Start"),
    ],
    ids=["bom", "utf-16", "cp1252", "cp1251", "crlf", "cr", "no-break spaces", "curly quotes", "capitals"],
)
def test_ordinary_ways_of_saving_change_nothing(tmp_path, content):
    assert built(tmp_path, content) == built(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("start = 0.5", "start = 0,5", "line 10.*decimals with a point"),
        ("fixed = true", "fixed = TRUE", "line 11.*lower case"),
        ("start = 0.5", 'start = "0.5"', "start = '0.5' cannot be used"),
        ("start = 0.5", "strat = 0.5", "Did you mean 'start'"),
        ("fixed = 5", "fixed = 5\nstart = 6", "fixed at one value and starts at another"),
        ("fixed = 5", "fixed = 5\nfixed = 6", "Keep one"),
        ("parameters.shape", "parameters.shap", "Did you mean 'shape'"),
        ("[options]", "[option]", "Did you mean 'options'"),
        ("ages = [3, 4]", "years = [1980, 1990]", "Move them above"),
        ('"maturation"', '"maturaton"', "Did you mean 'maturation'"),
        ('model = "maturation"', "", "'model' is missing"),
        ('"example"', '"nowhere"', "does not exist"),
        ('"example"', r'"C:\data"', "Write a path with /"),
        ('"example"', r'"my\tables"', "backslash"),
        ("2000]", "19844]", "1975 to 19844 cannot be used"),
    ],
)
def test_a_mistake_gets_the_file_and_a_remedy(tmp_path, old, new, message):
    with pytest.raises(bf.InputError, match=rf"spec\.toml: .*{message}"):
        built(tmp_path, CLEAN.replace(old, new))


def test_data_are_found_relative_to_the_specification(tmp_path):
    data = example_data().replace(consumption=None)
    data.write(tmp_path / "tables")
    (tmp_path / "spec.toml").write_text(CLEAN.replace('"example"', '"tables"'), encoding="utf-8")
    assert read_specification(tmp_path / "spec.toml").read_data() == data


def test_shipped_specifications_are_found_by_name():
    assert {"example", "barents", "maturation"} <= set(shipped_specifications())
    assert all(read_specification(name).content.model for name in shipped_specifications())
    with pytest.raises(bf.InputError, match=r"no such specification.*barents"):
        read_specification("barent")
