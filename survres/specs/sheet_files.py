"""The rows of a file: text in any usual encoding, or the sheets of a workbook."""

import codecs
import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from survres.model.errors import InputError

MAX_BYTES = 1_000_000_000  # twice what a million of TrackMate's spots take
_MAX_SHEET_CELLS = 20_000_000
_LAST_EPOCH_YEAR = 1904  # a spreadsheet stores a duration as a date soon after 1900 or 1904

#: A row's line in the file or its row in the sheet, and its fields, which are not yet trimmed.
Row = tuple[int, list[str]]


def read_bytes(path: Path) -> bytes:
    """The whole file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB. Save only the columns you need.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked workbook. Save it as plain xlsx or CSV.")
    return data


def as_utf8(data: bytes, encoding: str | None, option: str, path: Path, notes: list[str]) -> bytes:
    """Text in one encoding. `option` is the word with which the user names the file's own."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and data[:2000].count(0) > len(data[:2000]) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown {option} {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding}. Save it as UTF-8.") from None
        # Numbers and ASCII read the same in every code page. Latin-1 keeps all bytes distinct.
        encoding = "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
        notes.append(f"The file is not UTF-8 and was read as {encoding}; see {option}.")
        text = data.decode(encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV, TSV or xlsx.")
    data = data if encoding is None else text.encode(errors="replace")
    return data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a")


def split_rows(text: bytes, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows of UTF-8 text, one at a time. The text may be cut off anywhere."""
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8", errors="ignore", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            yield line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def workbook_rows(data: bytes, path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet, by its title."""
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    size = 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state too few rows
                rows = sheets[sheet.title] = []
                for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                    rows.append((line, [_cell_text(value, book.epoch) for value in values]))
                    size += len(values) + 1
                    if size > _MAX_SHEET_CELLS:
                        raise ValueError(f"it has over {_MAX_SHEET_CELLS:,} cells")
    except Exception as error:  # a damaged archive fails in zip, XML and openpyxl's own ways
        raise InputError(f"Cannot read {path} as xlsx: {error}. Save the sheet as CSV.") from None
    return sheets


def _cell_text(value: Any, epoch: datetime.datetime) -> str:
    """A cell as text. A time cell gives its days too, which its format may hide."""
    is_long = isinstance(value, datetime.datetime) and value.year <= _LAST_EPOCH_YEAR
    if is_long or isinstance(value, datetime.time | datetime.timedelta):
        from openpyxl.utils.datetime import to_excel

        days, rest = divmod(round(to_excel(value, epoch) * 86400, 3), 86400)
        return f"{days:.0f} days {rest // 3600:02.0f}:{rest // 60 % 60:02.0f}:{rest % 60:06.3f}"
    return "" if value is None else str(value)
