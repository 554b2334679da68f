"""Tables at the limits, under a cap of 4 GB: python -m tests.benchmarks.large_tables [NAME ...]

Each is written to a temporary folder, of up to 1 GB. Tables of cells are read, but not fitted.
"""

import resource
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from random import Random

import openpyxl

import survres as sr
from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from survres.lab.tables.table import MAX_CELLS
from survres.sheets.files import MAX_BYTES, MAX_LINES
from survres.sheets.workbooks import MAX_WORKBOOK_BYTES

CAP = 4 * 10**9  # bytes of address space, as `ulimit -v` counts them
ROWS = MAX_LINES - 10
FATES = ("divided", "died", "censored")
number = Random(1).random


def written(path, header, row, count):
    with path.open("w", encoding="utf-8") as file:
        file.write(f"{header}\n")
        file.writelines(f"{row(n)}\n" for n in range(count))
    return path


def cell(n):
    return f"{20 + 9 * number():.7f},{FATES[n % 3]}"


def narrow(folder):
    """Too many cells, which shows only when the rows have been found not to be frames."""
    row = lambda n: f"c{n + 2},c{n // 2 + 1},{cell(n)}"  # noqa: E731
    return written(folder / "a.csv", "id,parent,time,fate", row, ROWS), Layout()


def wide(folder):
    """Cells with measurements that differ in every row."""
    width = MAX_BYTES // MAX_CELLS // 7 - 4
    header = "duration,fate" + "".join(f",x{n}" for n in range(width))
    row = lambda n: cell(n) + f",{n % 10**6:06}" * width  # noqa: E731
    return written(folder / "a.csv", header, row, MAX_CELLS), Layout()


def frames(folder):
    """A row a frame, with as many tracks as there may be."""
    length = -(-ROWS // MAX_CELLS)

    def row(n):
        track = n // length + 2
        frame = track.bit_length() * length + n % length
        return f"{track},{frame},{track // 2},{'divided' * (n % length == length - 1)}"

    path = written(folder / "a.csv", "track,frame,mother,fate", row, ROWS)
    return path, Layout(track="track", time="frame", parent="mother")


def trackmate(folder):
    """Spots and their edges, at the limits of both size and lines."""
    header = "ID,TRACK_ID,POSITION_T,FRAME" + "".join(f",X{n}" for n in range(5))
    more = f",{number():.16f}" * 5
    spot = lambda n: f"{n},{n // 50},{n % 50},{n % 50}{more}"  # noqa: E731
    edge = lambda n: f"{n - n % 50 + max(n % 50 - 1, 0)},{n + (n % 50 == 0)}{more[:57]}"  # noqa: E731
    edges = written(folder / "b.csv", "SPOT_SOURCE_ID,SPOT_TARGET_ID,A,B,C", edge, ROWS - 40)
    layout = Layout(edges=edges, keep_founders=True)
    return written(folder / "a.csv", header, spot, ROWS - 40), layout


def workbook(folder):
    """The sheet's XML is written directly, since openpyxl would take minutes."""
    openpyxl.Workbook().save(empty := folder / "empty.xlsx")
    text = '<c t="inlineStr"><is><t>{}</t></is></c>'.format
    header = "".join(map(text, ["duration", "fate", *"abcdefghijk"]))
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(folder / "a.xlsx", "w") as book:
        for name in set(source.namelist()) - {sheet := "xl/worksheets/sheet1.xml"}:
            book.writestr(name, source.read(name))
        with book.open(sheet, "w") as file:
            space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
            file.write(f'<worksheet xmlns="{space}"><sheetData><row>{header}</row>'.encode())
            for n in range(MAX_WORKBOOK_BYTES // 330):
                value = f"<c><v>{20 + 9 * number():.5f}</v></c>"
                file.write(f"<row>{value}{text(FATES[n % 3])}{value * 11}</row>".encode())
            file.write(b"</sheetData></worksheet>")
    return folder / "a.xlsx", Layout()


def levels(folder):
    """The most rows that a file of levels can hold, of which there are too many."""
    return written(folder / "a.csv", "time,level", lambda n: "1,1", ROWS), None


def measure(path, layout):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    began = time.process_time()
    try:
        if layout is None:
            drugs = {"drug": {"kind": "table", "file": str(path)}}
            sr.load_model({"types": {"cell": []}, "drugs": drugs})
        said = f"{len(read_cells(path, layout, Selection()).cells):,} cells"
    except sr.InputError as error:
        said = str(error)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return f"{time.process_time() - began:.0f} s, peak {peak:.0f} MB: {said}"


def main():
    for write in (narrow, wide, frames, trackmate, workbook, levels):
        if write.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                path, layout = write(Path(folder))
                with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                    result = fresh.submit(measure, path, layout).result()
                size = path.stat().st_size / 1e6
                print(f"{write.__name__:<10} {size:.0f} MB: {result}", flush=True)


if __name__ == "__main__":
    main()
