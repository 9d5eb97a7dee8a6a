"""Wide tables, tables in several files, and the layouts of ICES and the institute."""

import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, check, read_data

CAP = "length.group 1 2 3 4 5 sum(10e9) biomass(10e3t) meanweight(g) meanlength(cm) year\n"


def matrix(frame, column, across="age"):
    return frame.pivot(index="year", columns=across, values=column)


@pytest.mark.parametrize("labels", [["0", "1", "2+"], ["age0", "Age 1", "age_2+"], ["X0", "X1", "X2."]])
def test_ages_across(small, save, labels):
    wide = matrix(small["cannibalism"], "number_billions", "prey_age").set_axis(labels, axis=1)
    data = read_data(save("cannibalism.csv", wide.to_csv()))
    assert data["cannibalism"].equals(small["cannibalism"])
    assert "read as number_billions" in data.notes[-1]


def test_months_across_and_years_across(small, save):
    wide = matrix(small["temperature"], "temperature_c", "month")
    months = ["jan", "feb", "mars", "apr", "mai", "jun", "jul", "aug", "sep", "okt", "nov", "des"]
    for text in (wide.set_axis(months, axis=1).to_csv(), wide.T.to_csv(), wide.rename_axis(None).to_csv()):
        assert read_data(save("temperature.csv", text))["temperature"].equals(small["temperature"])


def test_seasons_across(small, save):
    text = matrix(small["capelin_landings"], "catch_kt", "season").to_csv()
    assert read_data(save("capelin_landings.csv", text))["capelin_landings"].equals(small["capelin_landings"])


@pytest.mark.parametrize(
    ("name", "header"), [("cannibalism.number_billions", "0,1,2-3"), ("temperature.temperature_c", "Jun,Jul,Agust")]
)
def test_an_odd_heading_across_is_not_left_out(save, only_problem, name, header):
    assert "not understood" in only_problem(save(f"{name}.csv", f"year,{header}\n1984,1,2,3")).message


def test_one_matrix_per_quantity(small, save, tmp_path):
    for name in small["cod"].columns[2:]:
        save(f"cod.{name}.csv", matrix(small["cod"], name).to_csv())
    data = read_data(tmp_path)
    assert data["cod"].equals(small["cod"])
    assert data.notes == ()
    (tmp_path / "cod.f.csv").unlink()
    assert check(tmp_path)[0].message == "No file gives f."


def test_a_quantity_given_twice_is_refused(small):
    with pytest.raises(InputError, match="do not fit together, in: f"):
        read_data({"cod": small["cod"], "cod.f": matrix(small["cod"], "f")})


def test_a_matrix_must_say_what_it_holds(small, only_problem):
    assert "does not say what it holds" in only_problem({"cod": matrix(small["cod"], "f")}).message


@pytest.mark.parametrize(
    ("text", "row", "column"),
    [("year,0,1\n1984,1,-1", 2, "1"), ("year,0+,1\n1984,1,1", 1, "0+"), ("year,0,77\n1984,1,1", 1, "77")],
)
def test_faults_in_a_wide_table_name_its_own_column(save, only_problem, text, row, column):
    problem = only_problem(save("cannibalism.number_billions.csv", text))
    assert (problem.row, problem.column) == (row, column)


def test_other_units_are_converted_when_named(save):
    data = read_data(save("cannibalism.csv", "year,prey_age,number_millions\n1984,1,444.5"))
    assert data["cannibalism"]["number_billions"].item() == 0.4445


def test_this_autumns_survey_is_added_to_a_history(small, save, tmp_path):
    history = small["capelin_survey"].query("sex == 'male' and replicate == 0").drop(columns=["sex", "replicate"])
    Data({"capelin_survey": history}).write(tmp_path)
    save("cap2020.dat", CAP + "15 2 3 0 0 0 5 40 8 12.25 1987\n20 0 0 0 0 0 0 0 0 0 1987\n")
    added = read_data(tmp_path)["capelin_survey"].query("year == 1987")
    assert added.to_numpy().tolist() == [[1987, 1, 12.25, 2, 8], [1987, 2, 12.25, 3, 8]]
    save("cap2020.dat", CAP + "15 0 3 0 0 0 3 24 8 12.25 1986\n")
    with pytest.raises(InputError, match=r"Duplicate of row 2 of .*cap2020\.dat"):
        read_data(tmp_path)


def test_a_year_in_two_files_is_refused_even_if_no_row_repeats(small, save):
    history = small["capelin_survey"].query("sex == 'male' and replicate == 0").drop(columns=["sex", "replicate"])
    revised = save("cap.dat", CAP + "16 0 3 0 0 0 3 24 8 12.75 1986\n")
    with pytest.raises(InputError, match="1986 is in more than one file"):
        read_data({"capelin_survey": [history, revised]})


def test_other_length_groups_are_refused(save, only_problem):
    assert only_problem(save("cap.dat", CAP + "9 2 0 0 0 0 2 4 2 8.5 1987\n")).column == "meanlength(cm)"


def test_catch_columns_run_from_october(save):
    header = "age year winter05 winter03 winter02 spring01 spring05 spring04 fill0 fill1 fill2 fill3 autumn08 autumn02"
    frame = read_data(save("catch.dat", f"{header}\n2 1984 10 11 12 1 2 3 4 5 6 7 8 9"))["capelin_catch"]
    assert frame["month"].tolist() == frame["number_billions"].tolist() == list(range(1, 13))
