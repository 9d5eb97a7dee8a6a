"""An ordinary text file gives the same table as a clean one, and an ambiguous one says why it is refused."""

import csv
import re

import pandas as pd
import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import check, read_data
from bifrost_fit.data.formats.text import read_text
from bifrost_fit.data.tables.schema import TABLES

STOMACHS = "date,area,station,length_cm,weight_kg,temperature_c,capelin_g,cod_g,other_g\n"


def plain(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


FORMS = {
    "bom": lambda f: plain(f).encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: plain(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda f: plain(f).encode("utf-16-be"),
    "norwegian excel": lambda f: plain(f, sep=";", decimal=",").encode("cp1252"),
    "quoted decimal commas": lambda f: plain(f, decimal=","),
    "old mac": lambda f: plain(f, lineterminator="\r"),
    "write.csv": lambda f: plain(f, index=True, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC),
    "write.table": lambda f: plain(f, index=True, index_label=False, sep=" ", na_rep="NA"),
    "titles": lambda f: 'sep=,\n"Tokt 1984\nyear,1984\n\n' + plain(f) + ",,,\n\n# end, of; table\n",
    "headings as words": lambda f: plain(f.rename(columns=lambda name: f" {name.replace('_', ' ').title()} ")),
    "dashes and spaces": lambda f: plain(f, na_rep="–").replace(",", ", "),
    "trailing separators": lambda f: plain(f).replace("\n", ",\n"),
    "extra column and total": lambda f: plain(f.assign(remark="ok")) + "Total,12\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_table_in_an_ordinary_form(small, save, tmp_path, form):
    for name in TABLES:
        save(f"{name}.csv", FORMS[form](small[name]))
    assert read_data(tmp_path) == small


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("høst på Bjørnøya, 5 °C", "cp1252"), ("Её самка;ж;м;1", "cp1251"), ("# encoding: cp866\nмойва", "cp866")],
)
def test_code_pages(save, text, encoding):
    assert read_text(save("a.toml", text, encoding)) == text


def test_one_legacy_byte_in_utf8(save):
    assert read_text(save("a.txt", "Bjørn".encode() + "øya".encode("cp1252"))) == "Bjørnøya"


def test_an_inferred_code_page_is_reported_where_labels_depend_on_it(save, only_problem):
    problem = only_problem(save("stomachs.csv", STOMACHS + "1984-02-03,2,博戈,45,1,3,1,1,1", "gbk"))
    assert (problem.severity, "not UTF-8" in problem.message) == ("warning", True)


def test_russian_words(save):
    text = "Год;Возраст;Пол;length_cm;number_billions;weight_g\n1984;5+;Самка;14,25;1,5;12\n1984;age2;м;12,25;3;8"
    frame = read_data(save("capelin_survey.csv", text, "cp1251"))["capelin_survey"]
    assert frame.to_numpy().tolist() == [[1984, 2, 12.25, 3, 8, "male"], [1984, 5, 14.25, 1.5, 12, "female"]]


def landings(save, *values, top=""):
    rows = "".join(f"{1984 + index};winter;{value}\n" for index, value in enumerate(values))
    return save("capelin_landings.csv", f"{top}year;season;catch_kt\n{rows}")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1\xa0477,5", "868"], [1477.5, 868]),
        (["1.477,5", "1.123"], [1477.5, 1123]),
        (["1,477.5", "1,123"], [1477.5, 1123]),
        (["1,477", "86,8"], [1.477, 86.8]),
        (["1.477", "0.868"], [1.477, 0.868]),
        (["1,4775E3", "８６８"], [1477.5, 868]),
        (["147.700", "868"], [147.7, 868]),  # 147 700 kt is beyond the column's limit
    ],
)
def test_number_spellings(save, cells, expected):
    assert read_data(landings(save, *cells))["capelin_landings"]["catch_kt"].tolist() == expected


@pytest.mark.parametrize("cells", [["1,477", "868"], ["1.477", "868"], ["1.477", "86,8"]])
def test_ambiguous_numbers_are_refused(save, only_problem, cells):
    problem = only_problem(landings(save, *cells))
    assert (problem.row, problem.column, "ambiguous" in problem.message) == (2, "catch_kt", True)


@pytest.mark.parametrize(("mark", "expected"), [("comma", 1.477), ("point", 1477)])
def test_a_setting_settles_the_decimal_mark(save, mark, expected):
    data = read_data(landings(save, "1,477", top=f"# decimal: {mark};;\n"))
    assert data["capelin_landings"]["catch_kt"].item() == expected


@pytest.mark.parametrize("cell", ["12 kt", "(12)", "12-", "1_000", "inf", "1e999", "#DIV/0!", "01.mai", "1 2", "TRUE"])
def test_what_is_not_a_number_is_refused(save, only_problem, cell):
    problem = only_problem(landings(save, "5.5", cell))
    assert (problem.severity, problem.row, cell in problem.message) == ("error", 3, True)


def dated(save, *dates, top=""):
    return save("stomachs.csv", top + STOMACHS + "".join(f'"{date}",2,7,45,1,3,1,1,1\n' for date in dates))


@pytest.mark.parametrize(
    "dates",
    [
        ["03.02.1984"],
        ["1984/2/3"],
        ["19840203"],
        ["1984-02-03T23:30:00+01:00"],
        ["3 Feb 1984"],
        ["February 3, 1984"],
        ["3 февраля 1984 г."],
        ["30715"],
        ["03/02/1984", "21/03/1984"],
        ["2/3/1984 1:00 PM", "3/21/1984"],
    ],
)
def test_date_spellings(save, dates):
    assert read_data(dated(save, *dates))["stomachs"]["date"][0] == pd.Timestamp("1984-02-03")


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["03/02/1984"], "either way round"),
        (["21/03/1984", "03/21/1984"], "both orders"),
        (["03.02.84"], "four-digit year"),
        (["5146"], "four-digit year"),
        (["1984-02-30"], "not a date in the calendar"),
        (["2984-02-03"], "outside the years"),
        (["03.02.1984"] * 5000 + ["03.21.1984"], "both orders"),
    ],
)
def test_doubtful_dates_are_refused(save, dates, cause):
    with pytest.raises(InputError, match=cause):
        read_data(dated(save, *dates))


def test_a_setting_settles_the_order_of_dates(save):
    data = read_data(dated(save, "03/02/1984", top="# dates: month-first\n"))
    assert data["stomachs"]["date"][0] == pd.Timestamp("1984-03-02")


@pytest.mark.parametrize(
    ("text", "row", "cause"),
    [
        ("year,month,temperature_c\n1984,1,4,5\n1984,2,4,1\n", 2, "has 4 values"),
        ("year,month,temperature_c\n1984,1,4.5\n1984,2", 3, "has 2 values"),
        ('year,month,temperature_c,remark\n1984,1,4.5,"cold\n1984,2,4.1,ok\n', 2, "quotation mark"),
        ("year,month,temperature_c\n,,°F\n1984,1,4.5\n", 2, "holds units"),
        ("1984,1,4.5\nyear,month,temperature_c\n1984,2,4.5\n", 1, "above the header"),
        ("year,,month,temperature_c\n1984,7,2,4.5\n", 1, "no name"),
        ("year,month,Year,temperature_c\n1984,1,1985,4.5\n", 1, "Two columns"),
        ("# decimal: dot\nyear,month,temperature_c\n1984,1,4.5\n", 1, "not a setting"),
        ("year,month,temperature_c\n1984,1,4\0\n", 2, "NUL"),
        ("1984,1,4.5\n", None, "No row names the columns"),
        ("year,month,temperature_c\n", None, "no usable rows"),
        ("", None, "empty"),
    ],
)
def test_broken_structure_is_named(save, text, row, cause):
    first = check(save("temperature.csv", text))[0]
    assert (first.severity, first.row) == ("error", row)
    assert re.search(cause, first.message)


def test_rows_are_numbered_as_in_an_editor(save, only_problem):
    text = 'Kola\n\nyear,month,temperature_c,\n1984,1,4.5,"\n"\n\n# a remark\n1984,13,4.1,\n'
    assert only_problem(save("temperature.csv", text)).row == 8


def test_a_long_file_keeps_every_row_and_finds_a_late_fault(save, only_problem):
    rows = "".join(f"1984-02-03,2,{index},45,,3.5,{index / 8},NA,1\n" for index in range(7500)).replace("NA", "0")
    frame = read_data(save("stomachs.csv", STOMACHS + rows))["stomachs"]
    assert (frame["capelin_g"] * 8 == frame["station"].astype(int)).sum() == 7500
    assert only_problem(save("stomachs.csv", STOMACHS + rows + "1984-02-03,2,1,45,,3.5,x,0,1")).row == 7502
