"""Row names, clock times, rows of units, and signs in headings."""

import datetime

import openpyxl
import pandas as pd
import pytest

from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from survres.model.errors import InputError
from tests.lab.films import INPUTS, fitted, law, saved

CELLS = pd.read_csv(INPUTS / "rownames.csv")
AGES, FATES = CELLS["duration_h"].tolist(), CELLS["fate"].tolist()
ROW_NAMES = (INPUTS / "rownames.csv").read_text()


def read(path, *where):
    return read_cells(path, Layout(), Selection(where=where))


def is_the_table(path):
    cells = read(path).cells
    return (cells.ages.tolist(), cells.fates.tolist()) == (pytest.approx(AGES, abs=1e-9), FATES)


@pytest.mark.parametrize("name", ["rownames", "hms"])
def test_row_names_and_clock_times_give_the_laws_of_an_independent_fit(name):
    result = fitted(INPUTS / f"{name}.csv")
    assert law(result, "division") == pytest.approx((24.686, 0.10499), rel=5e-5)
    assert law(result, "death") == pytest.approx((25.943, 0.087041), rel=5e-5)


@pytest.mark.parametrize(
    "text",
    [
        ROW_NAMES.replace(",", " "),
        ROW_NAMES.replace(",", "\t").replace('"', ""),
        ROW_NAMES.replace(",", ";").replace(".", ","),
        CELLS.rename(index="cell{}".format).to_csv(index_label=False),
        CELLS.to_csv(),
        "Cells with their time and fate\n" + CELLS.to_string(index=False),
    ],
    ids=["R's own spaces", "unquoted", "write.csv2", "words", "empty heading", "aligned"],
)
def test_every_way_in_which_r_writes_a_table_reads_alike(tmp_path, text):
    assert is_the_table(saved(text, tmp_path))


def test_an_unquoted_decimal_comma_is_not_taken_for_a_row_name(tmp_path):
    with pytest.raises(InputError, match="more fields"):
        read(saved("duration,fate\n19,5,died\n21,37,divided\n24,2,died\n", tmp_path))


@pytest.mark.parametrize(
    "spelt",
    [
        str,
        lambda x: str(pd.Timedelta(x)),
        lambda x: f"{x.days}.{datetime.timedelta(seconds=x.seconds)}",
        lambda x: f"{x.days * 24 + x.seconds // 3600}:{x.seconds // 60 % 60}:{x.seconds % 60},0",
    ],
    ids=["Python", "pandas", "days first", "decimal comma"],
)
def test_clock_text_is_read_in_hours_with_its_days(tmp_path, spelt):
    texts = [spelt(datetime.timedelta(hours=age)) for age in AGES]
    assert is_the_table(saved(CELLS.assign(duration_h=texts), tmp_path))


@pytest.mark.parametrize("epoch", [1899, 1904])
@pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm:ss", "hh:mm", "mm:ss"])
def test_a_time_cell_keeps_the_days_that_its_format_hides(tmp_path, shown_as, epoch):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1) if epoch == 1904 else book.epoch
    book.active.append(["duration", "fate"])
    for age, fate in zip(AGES, FATES, strict=True):
        book.active.append([age / 24, fate])
        book.active.cell(book.active.max_row, 1).number_format = shown_as
    book.save(tmp_path / "cells.xlsx")
    assert is_the_table(tmp_path / "cells.xlsx")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("21:22:12,died\n20:31,died\n", "line 3: duration '20:31' may be hours and minutes"),
        ("21:22:12,died\n22:00:00,died\n20.5,died\n", "line 4: the duration '20.5'"),
        ("21:22:12,died\n22:00:00,died\n20:75:00,died\n", "line 4: the duration '20:75:00'"),
        ("21.5,died\n22,died\n20:30:00,died\n", "line 4: the duration '20:30:00'"),
    ],
)
def test_a_column_that_mixes_ways_to_write_a_time_is_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(saved(f"duration,fate\n{rows}", tmp_path))


@pytest.mark.parametrize("units", ["h,", "(hours),-", "[h],[]", "in min,text", "hh:mm:ss,"])
def test_a_row_of_units_is_passed_over_and_named(tmp_path, units):
    path = saved(CELLS.to_csv(index=False).replace("\n", f"\n{units}\n", 1), tmp_path)
    assert is_the_table(path)
    assert "Line 2 gives units" in read(path).notes[1]


def test_a_bad_first_row_is_not_taken_for_units(tmp_path):
    with pytest.raises(InputError, match="line 2: the duration 'n/a'"):
        read(saved("duration,fate\nn/a,died\n20,died\n", tmp_path))


@pytest.mark.parametrize(
    ("condition", "ages"),
    [
        ("state (PC9=0; H1299 = 1)=1", [2, 3]),
        ("state (PC9=0; H1299 = 1) >= 1", [2, 3]),
        ("size<5=yes", [1]),
        ("size>5=yes", [3]),
        ("size<5", [1]),
        ("size>=5", [2, 3]),
        ("note=<5", [2]),
        ("note=a=b", [3]),
    ],
)
def test_a_heading_may_hold_the_signs_of_a_condition(tmp_path, condition, ages):
    text = (
        "age,fate,state (PC9=0; H1299 = 1),size,size<5,size>5,note\n"
        "1,died,0,4,yes,no,x\n2,died,1,5,no,no,<5\n3,died,1,6,no,yes,a=b\n"
    )
    assert read(saved(text, tmp_path), condition).cells.ages.tolist() == ages
