"""The rows of an xlsx workbook's sheets, as a spreadsheet shows them.

openpyxl's streaming reader gives the values. It tells neither merged cells nor formulas without a
value from empty cells, and its other reader holds an object for every cell. So those two are
looked up in the sheet's XML (ECMA-376, part 1, section 18.3).
"""

import datetime
import posixpath
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

from survres.model.errors import InputError
from survres.sheets.columns import UNCOMPUTED
from survres.sheets.files import MAX_LINES, Row

# See tests/benchmarks/large_tables.py for the memory that these limits allow.
MAX_WORKBOOK_BYTES = 300_000_000  # unzipped. Every sheet is held, at up to three times this size.
_MAX_SHEET_CELLS = 20_000_000  # with the empty ones, which take no room in the file
_LAST_EPOCH_YEAR = 1904  # a spreadsheet stores a duration as a date soon after 1900 or 1904
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ANY_FORMULA = re.compile(rb"[<:]f[\s>]")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^<>]*)>\s*"
    rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?(?:v|is)\b[^<>/]*>(?P<value>[^<]*))?"
)
_PLACE = re.compile(rb"""\br=["']([A-Z]+\d+)""")
_HOLDS_TEXT = re.compile(rb"""\bt=["'](str|inlineStr)""")
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def workbook_rows(file: BinaryIO, path: Path, most_bytes: int) -> dict[str, list[Row]]:
    """The rows of each sheet, by its title."""
    most_bytes = min(most_bytes, MAX_WORKBOOK_BYTES)
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(part.file_size for part in archive.infolist()) > most_bytes:
                raise ValueError(f"unzipped, it is over the limit of {most_bytes // 10**6} MB")
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                return _sheets(file, archive)
    except Exception as error:  # a damaged archive fails in zip, XML and openpyxl's own ways
        raise InputError(f"Cannot read {path} as xlsx: {error}. Save the sheet as CSV.") from None


def _sheets(file: BinaryIO, archive: zipfile.ZipFile) -> dict[str, list[Row]]:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    settings, parts = _parts(archive)
    sheets: dict[str, list[Row]] = {}
    size = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state too few rows
        rows = sheets[sheet.title] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            rows.append((line, [_cell_text(value, book.epoch) for value in values]))
            _check_size(size := size + len(values) + 1, line)
        xml = archive.read(parts[sheet.title])
        _mark_formulas(rows, xml, zero_is_none=bool(_NEVER_COMPUTED.search(settings)))
        size = _fill_merged(rows, xml, size)
    return sheets


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that one refers to, by its id (ECMA-376, part 2)."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in links
    }


def _parts(archive: zipfile.ZipFile) -> tuple[bytes, dict[str, str]]:
    """The workbook's own XML, and the name of the part that holds each sheet."""
    book = dict(_related(archive, "").values())["officeDocument"]
    settings, related, parts = archive.read(book), _related(archive, book), {}
    for sheet in ElementTree.fromstring(settings).iterfind("{*}sheets/{*}sheet"):
        for name in (name for name in sheet.attrib if name.endswith("}id")):
            parts[sheet.attrib["name"]] = related[sheet.attrib[name]][1]
    return settings, parts


def _check_size(cells: int, line: int) -> None:
    if cells > _MAX_SHEET_CELLS or line > MAX_LINES:
        raise ValueError(f"it has over {_MAX_SHEET_CELLS:,} cells or {MAX_LINES:,} rows")


def _mark_formulas(rows: list[Row], xml: bytes, zero_is_none: bool) -> None:
    """Mark the formulas that have no value. XlsxWriter stores 0 for those, and openpyxl nothing."""
    from openpyxl.utils.cell import coordinate_to_tuple

    for cell in _FORMULA.finditer(xml) if _ANY_FORMULA.search(xml) else ():
        is_empty = not cell["value"] and not _HOLDS_TEXT.search(cell["attributes"])
        if is_empty or (zero_is_none and cell["value"] == b"0"):
            if (place := _PLACE.search(cell["attributes"])) is None:
                raise ValueError("it has a formula without a value")
            line, column = coordinate_to_tuple(place[1].decode())
            rows[line - 1][1][column - 1] = UNCOMPUTED


def _fill_merged(rows: list[Row], xml: bytes, size: int) -> int:
    """Repeat each merged cell's value down its first column, and return the new count of cells.

    A cell that spans columns is a title or a heading, and so is not repeated sideways. A row
    that has no value of its own is only the lower part of the one above, and stays empty.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    for merged in _MERGED.finditer(xml):
        (top, left), (bottom, _) = map(coordinate_to_tuple, merged[1].decode().split(":"))
        if top > len(rows) or left > len(rows[top - 1][1]):
            continue
        for line, fields in rows[top:bottom]:
            _check_size(size := size + 1 + max(left - len(fields), 0), line)
            if any(fields):
                fields.extend([""] * (left - len(fields)))
                fields[left - 1] = rows[top - 1][1][left - 1]
    return size


def _cell_text(value: Any, epoch: datetime.datetime) -> str:
    """A cell as text. A time cell gives its days too, which its format may hide."""
    is_long = isinstance(value, datetime.datetime) and value.year <= _LAST_EPOCH_YEAR
    if is_long or isinstance(value, datetime.time | datetime.timedelta):
        from openpyxl.utils.datetime import to_excel

        days, rest = divmod(round(to_excel(value, epoch) * 86400, 3), 86400)
        return f"{days:.0f} days {rest // 3600:02.0f}:{rest // 60 % 60:02.0f}:{rest % 60:06.3f}"
    return "" if value is None else str(value)
