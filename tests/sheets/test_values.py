"""What a cell's text stands for: thousands, times with units, merged cells and formulas."""

import zipfile

import numpy as np
import openpyxl
import pytest

from survres.model.errors import InputError
from survres.sheets.decimals import column_numbers
from survres.sheets.headings import Wanted
from survres.sheets.reading import read_sheet
from survres.sheets.times import column_times

WANTED = Wanted({"age": ["age.*|hours"]}, {}, "cell", "--{}".format, [("age",)])


@pytest.fixture
def sheet_of(tmp_path):
    def read(text):
        (tmp_path / "cells.csv").write_text(text)
        return read_sheet(tmp_path / "cells.csv", WANTED)

    return read


def table(delimiter, ages, other="x"):
    return "".join(f"{age}{delimiter}{other}\n" for age in ages.split())


@pytest.mark.parametrize(
    ("delimiter", "ages", "other", "numbers"),
    [
        (",", "23.450 19.125", "x", [23.45, 19.125]),
        (",", "23.450 72", "x", [23.45, 72]),
        (",", "23.450 19.125", '"2,3"', [23.45, 19.125]),
        ("\t", "23.450 19.125", "x", [23.45, 19.125]),
        (";", "23,450 19,125", "x", [23.45, 19.125]),
        (";", "23.450 19.125", "0.5", [23.45, 19.125]),
        ("\t", "863 1.897 2.5", "x", [863, 1.897, 2.5]),
        ("\t", "863 1.897 1.200,5", "x", [863, 1897, 1200.5]),
        ("\t", "863 1.897", "0,5", [863, 1897]),
        ("\t", "863 1,897", "0.5", [863, 1897]),
        (";", "1.500 1.200", "0,5", [1500, 1200]),
        (",", '"1,500" 20', "0.5", [1500, 20]),
        ("\t", "863 1.897", "x", None),
        (",", "863 1.897", "x", None),
        (";", "1.500 1.200 0", "x", None),
        (";", "1.500 1.200", "x", None),
        ("\t", "1.500 1.200 0", "x", None),
        ("\t", "23.450 19.125", "2,3", None),
        ("\t", "1.500 1,200", "x", None),
    ],
)
def test_other_numbers_and_the_delimiter_tell_thousands_from_decimals(
    sheet_of, delimiter, ages, other, numbers
):
    sheet = sheet_of(f"age{delimiter}other\n" + table(delimiter, ages, other))
    if numbers is None:
        with pytest.raises(InputError, match="--decimal point or --decimal comma"):
            column_numbers(sheet, sheet.column(0))
    else:
        assert column_numbers(sheet, sheet.column(0)).tolist() == numbers


def times(sheet_of, heading, texts):
    sheet = sheet_of(f"{heading};fate\n" + "".join(f"{text};died\n" for text in texts))
    found = column_times(sheet, column := sheet.column(0), [])
    return column.by_row(found.values).tolist(), found.unit


@pytest.mark.parametrize(
    ("heading", "texts", "values", "unit"),
    [
        ("age", ["12", "1,5"], [12, 1.5], None),
        ("age_min", ["24:30", "19:15.6"], [24.5, 19.26], "min"),
        ("age (mm:ss)", ["24:30"], [24.5], "min"),
        ("age;fate\nmin", ["24:30"], [24.5], "min"),
        ("age_min", ["0:24:30", "1:05:00"], [24.5, 65], "min"),
        ("age", ["24:30"], [24.5], "h"),
        ("age_days", ["36:00:00"], [1.5], "days"),
        ("age", ["0:25:00", "0:45:00"], [25 / 60, 0.75], "h"),
        ("age", ["12 h", "1,5h", "0"], [12, 1.5, 0], "h"),
        ("age", ["90 min", "20 mins"], [90, 20], "min"),
        ("age", ["90 min", "1 d 2 h", "1h30", "2 Hours, 15 min"], [1.5, 26, 1.5, 2.25], "h"),
        ("age_min", ["2 h", "45"], [120, 45], "min"),
    ],
)
def test_times_are_read_in_their_headings_unit(sheet_of, heading, texts, values, unit):
    assert times(sheet_of, heading, texts) == (pytest.approx(values), unit)


@pytest.mark.parametrize(
    ("heading", "texts", "words"),
    [
        ("age", ["2 h", "45"], "line 3: age '45' has no unit"),
        ("age_min", ["24:30:00", "19:15:00"], "typed 24:30"),
        ("age_min", ["58:30", "01:15"], "lost their hours"),
    ],
)
def test_times_of_a_doubtful_unit_are_refused(sheet_of, heading, texts, words):
    with pytest.raises(InputError, match=words):
        times(sheet_of, heading, texts)


@pytest.mark.parametrize("mean", [0.4, 2, 10, 20, 24, 30, 36, 48, 60])
def test_clock_times_are_refused_if_they_lost_their_days(sheet_of, mean):
    minutes = np.random.default_rng(1).gamma(50, mean * 60 / 50, 150).astype(int)
    texts = [f"{x // 60 % 24}:{x % 60:02}:00" for x in minutes]
    if minutes.max() < 24 * 60:
        assert times(sheet_of, "age", texts)[0] == pytest.approx(minutes / 60)
    else:
        with pytest.raises(InputError, match="lost their days"):
            times(sheet_of, "age", texts)


def test_a_bar_within_quotes_is_no_delimiter(sheet_of):
    assert sheet_of('"id","age|a|b|c|d"\n1,2\n').headings == ["id", "age|a|b|c|d"]


def test_a_word_in_every_row_is_not_taken_for_a_heading(sheet_of):
    with pytest.raises(InputError, match="line 1 holds 'AFRLT', 'RRLTU'"):
        sheet_of("AFRLT,RRLTU\n0,Hours\n1,Hours\n2,Hours\n")


def workbook(folder, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "cells.xlsx")
    return folder / "cells.xlsx"


def test_a_merged_cell_holds_its_value_in_every_row(tmp_path):
    rows = [["Film 3"], ["well", "age"], [None, "h"], ["A", 1], [None, 2], ["B", 3], [], [None, 4]]
    path = workbook(tmp_path, rows, ["A1:B1", "A2:A3", "A4:A5", "A6:A8", "B6:B7"])
    sheet = read_sheet(path, WANTED)
    assert (sheet.headings, sheet.units[1]) == (["well", "age"], "h")
    assert [sheet.column(0)[n] + sheet.column(1)[n] for n in range(len(sheet))] == [
        *("A1", "A2", "B3", "B4")
    ]


@pytest.mark.parametrize(
    ("stored", "texts"),
    [
        ('"B2"><f>A2</f><v></v>', None),
        ('"B2"><f>A2</f><v/>', None),
        ('"B2"><f t="shared" si="0"/>', None),
        ('"B2"><f>A2</f><v>0</v>', None),
        ('"B2"><f>A2</f><v>5</v>', ["5"]),
        ('"B2" t="str"><f>""</f><v></v>', [""]),
    ],
)
def test_a_formula_without_a_value_is_named_once_its_column_is_read(tmp_path, stored, texts):
    plain = workbook(tmp_path, [["age", "twice"], [5, 7]])
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"B2" t="n"><v>7</v>', stored.encode()))
    sheet = read_sheet(tmp_path / "new.xlsx", WANTED)
    assert sheet.column(0).texts == ["5"]
    if texts is None:
        with pytest.raises(InputError, match="line 2: the column 'twice' holds a formula"):
            sheet.column(1)
    else:
        assert sheet.column(1).texts == texts
