"""Reading a table as labs save it: CSV, TSV or xlsx, with the header wherever it is."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from survres.model.errors import InputError

MAX_BYTES = 200_000_000
_MAX_SHEET_CELLS = 20_000_000
_HEADER_WITHIN = 200  # rows
#: What may follow the name of a column of times, once `key` has spelt it.
TIME_UNIT = r"(_in)?(_(h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?|d|days?|frames?))?"


class Row(NamedTuple):
    """A row's trimmed fields, and its line in the file or its row in the sheet."""

    line: int
    fields: list[str]


@dataclass(frozen=True)
class Wanted:
    """The table that is looked for.

    Attributes:
        usual: For each role of a column, patterns of its usual names, the most telling first.
        named: For each role, the column that the user has named, if any.
        noun: What one row stands for.
        option: From a role, `sheet` or `encoding` to the words with which the user sets it.
    """

    usual: Mapping[str, Sequence[str]]
    named: Mapping[str, str | None]
    noun: str
    option: Callable[[str], str]

    def matches(self, fields: list[str], role: str) -> list[int]:
        """The fields that name the column for a role."""
        keys, name = [key(field) for field in fields], self.named[role]
        for pattern in self.usual[role] if name is None else [re.escape(key(name))]:
            if found := [index for index, text in enumerate(keys) if re.fullmatch(pattern, text)]:
                return found
        return []


class NoHeaderError(InputError):
    """No row names all the columns that are wanted."""


@dataclass(frozen=True)
class Sheet:
    """The rows under the header, each as wide as it. `delimiter` is "" for a workbook."""

    name: str
    columns: list[str]
    rows: list[Row]
    roles: dict[str, int]
    delimiter: str
    notes: tuple[str, ...]


def key(name: str) -> str:
    """One spelling for a column's name: "Duration (h)" and "duration_h" agree."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def listing(values: Sequence[str], most: int = 15) -> str:
    """The first few values, quoted."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(repr(value[:40]) for value in values[:most]) + more


def read_sheet(
    path: Path, wanted: Wanted, sheet: str | None = None, encoding: str | None = None
) -> Sheet:
    """Read a table. Its header is the first row that names a column for each role."""
    data = _read_bytes(path, wanted)
    notes: list[str] = []
    if data.startswith(b"PK\x03\x04"):
        delimiter, rows = "", _choose_sheet(_sheets(data, path), sheet, wanted, path)
    elif sheet is not None:
        raise InputError(
            f"{wanted.option('sheet')} is given, but {path} is not an xlsx workbook. Remove it."
        )
    else:
        text = _decode(data, encoding, wanted.option("encoding"), path, notes)
        delimiter = _delimiter(text, wanted, path)
        rows = list(_split(text, delimiter, path))
    start = _header_index(rows, wanted)
    if start is None:
        raise _no_header(rows, wanted, path)
    header = rows[start].fields
    roles = {role: _only_column(header, role, wanted, path) for role in wanted.usual}
    body = list(_body(rows[start + 1 :], header, delimiter, path, notes))
    if not body:
        raise InputError(
            f"{path} has a header on line {rows[start].line}, but no {wanted.noun}s under it."
        )
    return Sheet(str(path), header, body, roles, delimiter, tuple(notes))


def _read_bytes(path: Path, wanted: Wanted) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB. Give one row a {wanted.noun}.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked workbook. Save it as plain xlsx or CSV.")
    return data


def _decode(data: bytes, encoding: str | None, option: str, path: Path, notes: list[str]) -> str:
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
    return text.replace("\ufeff", "").rstrip("\x1a")


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            yield Row(line, [field.strip() for field in fields])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def _delimiter(text: str, wanted: Wanted, path: Path) -> str:
    """The delimiter under which a header shows, or else the commonest."""
    head = text[:100_000]
    delimiters = sorted(",;\t|", key=head.count, reverse=True)
    for delimiter in delimiters:
        rows = list(islice(_split(head, delimiter, path), _HEADER_WITHIN))
        if _header_index(rows, wanted) is not None:
            return delimiter
    return delimiters[0]


def _sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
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
                    rows.append(Row(line, ["" if v is None else str(v).strip() for v in values]))
                    size += len(values) + 1
                    if size > _MAX_SHEET_CELLS:
                        raise ValueError(f"it has over {_MAX_SHEET_CELLS:,} cells")
    except Exception as error:  # a damaged archive fails in zip, XML and openpyxl's own ways
        raise InputError(f"Cannot read {path} as xlsx: {error}. Save the sheet as CSV.") from None
    return sheets


def _choose_sheet(
    sheets: dict[str, list[Row]], name: str | None, wanted: Wanted, path: Path
) -> list[Row]:
    if name is None:
        titles = [title for title in sheets if _header_index(sheets[title], wanted) is not None]
        if not titles:
            return max(sheets.values(), key=len, default=[])
    else:
        titles = [title for title in sheets if title.strip().casefold() == name.strip().casefold()]
    if len(titles) != 1:
        problem = f"several sheets of {wanted.noun}s" if titles else f"no sheet {name!r}"
        choice = listing(titles or list(sheets))
        raise InputError(
            f"{path} has {problem}. Choose one of {choice} with {wanted.option('sheet')}."
        )
    return sheets[titles[0]]


def _header_index(rows: list[Row], wanted: Wanted) -> int | None:
    for index, row in enumerate(rows[:_HEADER_WITHIN]):
        if all(wanted.matches(row.fields, role) for role in wanted.usual):
            return index
    return None


def _no_header(rows: list[Row], wanted: Wanted, path: Path) -> InputError:
    filled = [row for row in rows[:_HEADER_WITHIN] if any(row.fields)]
    if not filled:
        return InputError(f"{path} is empty.")
    widest = max(filled, key=lambda row: sum(map(bool, row.fields)))
    role = next(role for role in wanted.usual if not wanted.matches(widest.fields, role))
    missing = f"{role} column" if (name := wanted.named[role]) is None else f"column {name!r}"
    options = " and ".join(map(wanted.option, wanted.usual))
    return NoHeaderError(
        f"{path} has no {missing}: line {widest.line} holds {listing(widest.fields)}. "
        f"Give the table a header, and name its columns with {options}."
    )


def _only_column(header: list[str], role: str, wanted: Wanted, path: Path) -> int:
    found = wanted.matches(header, role)
    if len(found) > 1:
        raise InputError(
            f"{path} has several {role} columns: {listing([header[index] for index in found])}. "
            f"Give them different names, and choose one with {wanted.option(role)}."
        )
    return found[0]


def _body(
    rows: list[Row], header: list[str], delimiter: str, path: Path, notes: list[str]
) -> Iterator[Row]:
    width = len(header)
    for line, fields in rows:
        if not any(fields):
            continue
        if fields == header or (fields[0].startswith("#") and not any(fields[1:])):
            notes.append(f"Line {line} is a comment or repeats the header, and was skipped.")
            continue
        if delimiter and any(fields[width:]):
            raise InputError(
                f"{path}, line {line}: it has more fields than the header's {width}. "
                f"Put quotes around any value that holds {delimiter!r}."
            )
        if delimiter and any(_holds_rows(field, delimiter, width) for field in fields):
            raise InputError(f"{path}, line {line}: a quote takes in the next rows. Close it.")
        yield Row(line, (fields + [""] * width)[:width])


def _holds_rows(field: str, delimiter: str, width: int) -> bool:
    return any(part.count(delimiter) >= width - 1 for part in field.splitlines()[1:])
