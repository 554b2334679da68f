"""A table's encoding, and the limits on its size."""

import os
import tracemalloc
import zipfile

import openpyxl
import pytest

import survres as sr
from survres.lab.tables.layout import Layout
from survres.lab.tables.table import open_table
from tests.cli.helpers import survres

HEADER = "duration,fate,note\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cells.csv"


def refusal(path, *options):
    outcome = survres("fit", path, *options)
    assert outcome.code == 2
    return outcome.err


def peak_bytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_short_table_keeps_its_signs_and_accents(encoding, path):
    for word in ("plain", "µM", "37 °C", "é", "contrôle", "Zellgröße µm²", "“a” – €"):
        path.write_bytes(f"{HEADER}20,died,{word}".encode(encoding))
        sheet = open_table(path, Layout()).sheet
        assert (sheet.headings[0], sheet.column(2).texts) == ("duration", [word])
        assert bool(sheet.notes) == (encoding == "cp1252" and word != "plain")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_sign_in_the_last_row_of_a_long_table_is_kept(encoding, path):
    path.write_bytes((HEADER + "20,died,a\n" * 40_000 + "20,died,5 µM\n").encode(encoding))
    assert open_table(path, Layout()).sheet.column(2).texts == ["a", "5 µM"]


@pytest.mark.parametrize(("word", "encoding"), [("доза", "cp1251"), ("対照、", "cp932")])
def test_another_code_page_is_pointed_out_and_can_be_named(word, encoding, path):
    path.write_bytes(f"{HEADER}20,died,{word}\n".encode(encoding))
    assert "--encoding" in open_table(path, Layout()).sheet.notes[0]
    assert open_table(path, Layout(encoding=encoding)).sheet.column(2).texts == [word]
    assert "not valid utf-8" in refusal(path, "--encoding", "utf-8")
    assert "Unknown --encoding" in refusal(path, "--encoding", "hex")


def test_a_table_may_come_through_a_pipe(path):
    reading, writing = os.pipe()
    os.write(writing, f"{HEADER}20,died,a\n".encode())
    os.close(writing)
    path.symlink_to(f"/dev/fd/{reading}")
    assert len(open_table(path, Layout())) == 1
    os.close(reading)


def test_a_file_that_is_too_large_is_refused_unread(path):
    path.touch()
    os.truncate(path, 10**9 + 1)  # which takes no room on the disk
    assert "limit of 1,000 MB" in refusal(path)
    assert peak_bytes(refusal, path) < 10**7
    os.truncate(path, 6 * 10**8)
    assert "together larger than the limit" in refusal(path, "--edges", path)
    os.truncate(path, 2 * 10**7 + 1)
    with pytest.raises(sr.InputError, match="limit of 20 MB"):
        sr.load_model({"types": {}, "drugs": {"drug": {"kind": "table", "file": str(path)}}})


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_too_many_lines_are_refused(end, path):
    path.write_text(f"duration,fate{end}" + f"1,div{end}" * 5_000_000, newline="")
    assert "limit of 5,000,000 lines" in refusal(path)


def test_too_long_a_row_is_refused(path):
    path.write_text(HEADER + "20,died,a\n" + "1," * 200_000)
    assert "line 3: the row is longer than the limit" in refusal(path)


def test_a_workbook_is_measured_unzipped(tmp_path):
    openpyxl.Workbook().save(path := tmp_path / "levels.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet2.xml", bytes(2 * 10**7))
    with pytest.raises(sr.InputError, match="unzipped, it is over the limit of 20 MB"):
        sr.load_model({"types": {}, "drugs": {"drug": {"kind": "table", "file": str(path)}}})


def test_too_many_cells_are_refused_whether_as_rows_or_as_tracks(path, monkeypatch):
    monkeypatch.setattr("survres.lab.tables.table.MAX_CELLS", 3)
    monkeypatch.setattr("survres.lab.likelihood.film.MAX_FRAMED_LIVES", 2)
    path.write_text(HEADER + "20,died,a\n" * 4)
    assert "has 4 cells, and the limit is 3" in refusal(path)
    path.write_text(HEADER + "20,died,a\n21,died,a\n22,died,a\n")
    assert "with frames the limit is 2" in refusal(path, "--frame", 1)
    path.write_text("track,frame,fate\n" + "".join(f"{n // 2},{n},died\n" for n in range(8)))
    assert "has 4 cells" in refusal(path, "--track", "track", "--time", "frame")
