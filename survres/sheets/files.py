"""The rows of a text file, in any usual encoding."""

import csv
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from survres.model.errors import InputError
from survres.sheets.text import UNICODE, UNICODE_OR_WESTERN, encoding_of

# Within all these limits, a table is read in 4 GB of memory: see tests/benchmarks/large_tables.py.
MAX_BYTES = 1_000_000_000  # twice what a million of TrackMate's spots take
MAX_LINES = 5_000_000
MAX_FIELDS = 200_000_000  # rows times columns, since short rows are filled up
_LONGEST_ROW = 250_000  # characters: room for all 16,384 columns of a spreadsheet
SAVE_LESS = "Save only the rows and columns that you need."

#: A row's line in the file or its row in the sheet, and its fields, which are not yet trimmed.
Row = tuple[int, list[str]]


@contextmanager
def opened(path: Path, most_bytes: int) -> Iterator[BinaryIO]:
    """A file that can be read more than once, and is not too large."""
    try:
        with path.open("rb") as source:
            # Only a regular file knows its size. A pipe has to be read.
            file = source if path.is_file() else io.BytesIO(source.read(most_bytes + 1))
            if file.seek(0, os.SEEK_END) > most_bytes:
                raise InputError(
                    f"{path} is larger than the limit of {most_bytes // 10**6:,} MB. {SAVE_LESS}"
                )
            file.seek(0)
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def is_workbook(file: BinaryIO, path: Path) -> bool:
    """Whether a file is xlsx, whatever its name."""
    start = file.read(4)
    file.seek(0)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or a locked workbook. Save it as plain xlsx or CSV.")
    return start == b"PK\x03\x04"


def as_text(
    file: BinaryIO, encoding: str | None, option: str, path: Path, notes: list[str]
) -> TextIO:
    """A file's text. `option` is the word with which the user names its `encoding`."""
    data = file.read()
    file.seek(0)
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise InputError(f"{path} is longer than the limit of {MAX_LINES:,} lines. {SAVE_LESS}")
    if (used := encoding or encoding_of(data, UNICODE_OR_WESTERN)) is None:
        raise _not_text(path)
    if encoding is None and used not in UNICODE:
        notes.append(f"The file is not UTF-8 and was read as {used}; see {option}.")
    try:
        return io.TextIOWrapper(file, used, newline="")
    except LookupError:
        raise InputError(f"Unknown {option} {encoding!r}. Try utf-8 or cp1252.") from None


def first_characters(text: TextIO, count: int, path: Path) -> str:
    """The start of a text, which is then ready to be read again."""
    with _decoding(text, path):
        start = text.read(count)
    text.seek(0)
    return start


def split_rows(text: TextIO, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows of a text, one at a time. The text may be cut off anywhere."""
    line, room = 1, _LONGEST_ROW

    def lines() -> Iterator[str]:
        nonlocal room
        while part := text.readline(room + 1):
            if (room := room - len(part)) < 0:
                raise csv.Error(f"the row is longer than the limit of {_LONGEST_ROW:,} characters")
            if "\0" in part:
                raise _not_text(path)
            # Files that were joined have a byte-order mark each, and `copy` ends them in Ctrl-Z.
            yield part.replace("\ufeff", "").rstrip("\x1a")

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        with _decoding(text, path):
            for fields in reader:
                yield line, fields
                line, room = reader.line_num + 1, _LONGEST_ROW
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Is a quote left open?") from None


@contextmanager
def _decoding(text: TextIO, path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(f"{path} is not valid {text.encoding}. Save it as UTF-8.") from None


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is not a text table. Save it as CSV, TSV or xlsx.")
