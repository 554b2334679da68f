"""Reading a table as labs save it: CSV, TSV or xlsx, with the header wherever it is."""

import io
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from survres.model.errors import InputError
from survres.sheets.columns import JOINT, Sheet
from survres.sheets.errors import UnsureError
from survres.sheets.files import (
    MAX_BYTES,
    MAX_FIELDS,
    SAVE_LESS,
    Row,
    as_text,
    first_characters,
    is_workbook,
    opened,
    split_rows,
)
from survres.sheets.headings import Wanted, continues_header, has_numbers, listing
from survres.sheets.workbooks import workbook_rows

_HEADER_WITHIN = 200  # rows
_HEAD_LENGTH = 100_000  # characters, in which the delimiter is looked for
_MORE_HEADINGS = 3  # rows under the header. TrackMate writes two of names, and one of units.
# Fields are separate objects, of 60 bytes each, until they are packed. So few rows are gone
# again before they start the garbage collector, which would take a third of the time.
_ROWS_AT_ONCE, _FIELDS_AT_ONCE = 300, 2_000_000
_MOST_LISTED = 5  # skipped lines


class NoHeaderError(InputError):
    """No row names all the columns that are wanted."""


def read_sheet(
    path: Path,
    wanted: Wanted,
    sheet: str | None = None,
    encoding: str | None = None,
    most_bytes: int = MAX_BYTES,
) -> Sheet:
    """Read a table. Its header is the first row that names a column for each role of a layout."""
    with opened(path, most_bytes) as file:
        return _read(file, path, wanted, sheet, encoding, most_bytes)


def _read(
    file: BinaryIO,
    path: Path,
    wanted: Wanted,
    sheet: str | None,
    encoding: str | None,
    most_bytes: int,
) -> Sheet:
    notes: list[str] = []
    if is_workbook(file, path):
        delimiter = beginning = ""
        rows = iter(_choose_sheet(workbook_rows(file, path, most_bytes), sheet, wanted, path))
    elif sheet is not None:
        raise InputError(
            f"{wanted.option('sheet')} is given, but {path} is not an xlsx workbook. Remove it."
        )
    else:
        text = as_text(file, encoding, wanted.option("encoding"), path, notes)
        beginning = first_characters(text, _HEAD_LENGTH, path)
        delimiter = _delimiter(beginning, wanted, path)
        rows = split_rows(text, delimiter, path)
    head = _filled(list(islice(rows, 2 * _HEADER_WITHIN)))
    found = _header(head[:_HEADER_WITHIN], wanted, delimiter)
    start = _bare_start(head, wanted) if found is None else found[1] + 1
    if start is None:
        raise _no_header(head, wanted, path)
    header = list(wanted.bare) if found is None else [x.strip() for x in head[start - 1][1]]
    if delimiter and found and _has_row_names(head[start:], header, beginning, delimiter):
        header = ["", *header]
        notes.append("Each row has one field more than the header. The first is its name, as in R.")
    body = _Body(path, header, delimiter, notes)
    body.pack(chain(body.past_headings(head[start:]), rows))
    if not body.lines:
        raise InputError(
            f"{path} has a header on line {head[start - 1][0]}, but no {wanted.noun}s under it."
        )
    return body.sheet(is_bare=found is None)


def only_column(sheet: Sheet, wanted: Wanted, role: str) -> int | None:
    """The column for a role, if there is one. Several are refused."""
    found = wanted.matches(sheet.headings, role)
    if len(found) > 1:
        names = [sheet.headings[index] for index in found]
        raise UnsureError(
            f"{sheet.name} has several {role} columns: {listing(names)}. "
            f"Give them different names, and choose one with {wanted.option(role)}.",
            *({role: name} for name in dict.fromkeys(names)),
        )
    return found[0] if found else None


def _filled(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(map(str.strip, row[1]))]


def _delimiter(text: str, wanted: Wanted, path: Path) -> str:
    """The delimiter under which the likeliest header shows, or else the commonest."""
    unquoted = re.sub('"[^"\r\n]*"', "", text)
    usual = sorted(filter(unquoted.count, ",;\t|"), key=unquoted.count, reverse=True) or [","]
    ranks: dict[str, int] = {}
    for delimiter in [*usual, " "]:
        lines = io.StringIO(text, newline="")
        rows = _filled(list(islice(split_rows(lines, delimiter, path), _HEADER_WITHIN)))
        if found := _header(rows, wanted, delimiter):
            if delimiter != " " or not ranks:
                ranks[delimiter] = found[0]
        elif _bare_start(rows, wanted) is not None:
            ranks[delimiter] = len(wanted.layouts)
    return min(ranks, key=ranks.__getitem__, default=usual[0])


def _header(rows: list[Row], wanted: Wanted, delimiter: str) -> tuple[int, int] | None:
    if delimiter == " ":  # which also parts the words of a title
        rows = [row if _heads_numbers(rows[n:]) else (row[0], []) for n, row in enumerate(rows)]
    return wanted.header(rows)


def _heads_numbers(rows: list[Row]) -> bool:
    width = sum(map(bool, rows[0][1]))
    below = (fields for _, fields in rows[1 : 2 + _MORE_HEADINGS])
    return any(has_numbers(x) and sum(map(bool, x)) in (width, width + 1) for x in below)


def _bare_start(rows: list[Row], wanted: Wanted) -> int | None:
    """The first row of a table that is all whole numbers, but for a title in words."""
    filled = [[field.strip() for field in fields if field.strip()] for _, fields in rows]
    whole = [len(x) == len(wanted.bare) and all(map(str.isdecimal, x)) for x in filled]
    if not any(whole):
        return None
    start = whole.index(True)
    is_headed = start > 0 and len(filled[start - 1]) == len(wanted.bare)
    return start if 2 * sum(whole[start:]) > len(whole[start:]) and not is_headed else None


def _has_row_names(rows: list[Row], header: list[str], text: str, delimiter: str) -> bool:
    """Whether the first column has no heading at all, as R's write.table leaves it.

    An unquoted decimal comma adds a field too, but its whole part is not quoted and does not count
    the rows.
    """
    rows = [row for row in rows if len(row[1]) > 1]
    width, names = len(header) + 1, [fields[0].strip() for _, fields in rows]
    if not rows or any(len(fields) < width or any(fields[width:]) for _, fields in rows):
        return False
    if len(set(names)) < len(names) or not any(fields[width - 1].strip() for _, fields in rows):
        return False
    quoted = re.search(f'[\r\n]"{re.escape(names[0])}"{re.escape(delimiter)}', text)
    counted = names[0] == "1" and all(map(str.isdecimal, names))
    counted = counted and all(int(x) < int(y) for x, y in pairwise(names))
    return bool(quoted) or counted or not has_numbers(names)


def _choose_sheet(
    sheets: dict[str, list[Row]], name: str | None, wanted: Wanted, path: Path
) -> list[Row]:
    if name is None:
        headers = {title: wanted.header(rows[:_HEADER_WITHIN]) for title, rows in sheets.items()}
        ranks = {title: found[0] for title, found in headers.items() if found}
        if not ranks:
            return max(sheets.values(), key=len, default=[])
        titles = [title for title in ranks if ranks[title] == min(ranks.values())]
    else:
        titles = [title for title in sheets if title.strip().casefold() == name.strip().casefold()]
    if len(titles) != 1:
        problem = f"several sheets of {wanted.noun}s" if titles else f"no sheet {name!r}"
        choice = listing(titles or list(sheets))
        raise UnsureError(
            f"{path} has {problem}. Choose one of {choice} with {wanted.option('sheet')}.",
            *({"sheet": title} for title in titles),
        )
    return sheets[titles[0]]


def _no_header(rows: list[Row], wanted: Wanted, path: Path) -> InputError:
    if not rows:
        return InputError(f"{path} is empty.")
    line, fields = max(rows[:_HEADER_WITHIN], key=_likeness_to_header)
    fields, roles = [field.strip() for field in fields], wanted.layouts[0]
    role = next((role for role in roles if not wanted.matches(fields, role)), roles[0])
    missing = f"{role} column" if (name := wanted.named.get(role)) is None else f"column {name!r}"
    return NoHeaderError(
        f"{path} has no {missing}: line {line} holds {listing(fields)}. Name the columns with "
        f"{' and '.join(map(wanted.option, roles))}. If the table has no header, give it one."
    )


def _likeness_to_header(row: Row) -> float:
    """A row's width. A row of words may be one short, as it is over R's row names."""
    width = sum(map(bool, row[1]))
    return width + 1.5 if width > 1 and not has_numbers(row[1]) else width


class _Body:
    """The rows under a header, as they are gathered into columns."""

    def __init__(self, path: Path, header: list[str], delimiter: str, notes: list[str]) -> None:
        self._path, self._header, self._delimiter, self._notes = path, header, delimiter, notes
        self._headings, self._units = [header], [""] * len(header)
        self._packed: list[list[bytes]] = [[] for _ in header]
        self._skipped, self.lines = array("q"), array("q")

    def past_headings(self, rows: list[Row]) -> list[Row]:
        """The rows that are left after any further names of the columns, and their units."""
        wordy = list(takewhile(lambda row: not has_numbers(row[1]), rows[:_MORE_HEADINGS]))
        while wordy and not continues_header(wordy[-1][1], self._header):
            wordy.pop()
        for line, fields in wordy:
            self._units = self._fitted(fields)
            self._headings.append(self._units)
            self._notes.append(f"Line {line} gives units or more headings, and was skipped.")
        return rows[len(wordy) :]

    def pack(self, rows: Iterator[Row]) -> None:
        """Add all of these rows."""
        width, doubtful = len(self._header), {"", *(row[0] for row in self._headings)}
        while batch := list(islice(rows, min(_ROWS_AT_ONCE, _FIELDS_AT_ONCE // width))):
            lines, table = [], []
            for line, fields in batch:
                first = fields[0].strip() if len(fields) == width else ""
                if first in doubtful or first[0] == "#":  # few rows need the slower look
                    if not self._is_data(line, fields):
                        continue
                    fields = self._fitted(fields)
                lines.append(line)
                table.append(fields)
            runs = [JOINT.join(column) for column in zip(*table, strict=True)]
            if self._delimiter and any("\n" in run or "\r" in run for run in runs):
                self._check_quotes(lines, table)
            for column, run in zip(self._packed, runs, strict=False):
                column.append(run.encode(errors="replace"))
            self.lines.extend(lines)
            if len(self.lines) * width > MAX_FIELDS:
                raise InputError(
                    f"{self._path} is past the limit of {MAX_FIELDS:,} fields. {SAVE_LESS}"
                )

    def sheet(self, is_bare: bool) -> Sheet:
        """All that has been added."""
        notes = self._notes + [
            f"Line {line} is a comment or repeats the header, and was skipped."
            for line in self._skipped[:_MOST_LISTED]
        ]
        if (more := len(self._skipped) - _MOST_LISTED) > 0:
            notes.append(f"So were {more} more lines.")
        lines = np.array(self.lines, np.intp)
        about = self._header, self._units, lines, self._delimiter, tuple(notes), is_bare
        return Sheet(str(self._path), *about, self._packed)

    def _fitted(self, fields: list[str]) -> list[str]:
        width = len(self._header)
        return [field.strip() for field in fields[:width]] + [""] * (width - len(fields))

    def _is_data(self, line: int, fields: list[str]) -> bool:
        if not any(fields := [field.strip() for field in fields]):
            return False
        if self._fitted(fields) in self._headings or (fields[0][:1] == "#" and not any(fields[1:])):
            self._skipped.append(line)
            return False
        if self._delimiter and any(fields[len(self._header) :]):
            raise InputError(
                f"{self._path}, line {line}: it has more fields than the header's "
                f"{len(self._header)}. Put quotes around any value that holds {self._delimiter!r}."
            )
        return True

    def _check_quotes(self, lines: list[int], table: list[list[str]]) -> None:
        for line, fields in zip(lines, table, strict=True):
            later = (part for field in fields for part in field.splitlines()[1:])
            if any(part.count(self._delimiter) >= len(self._header) - 1 for part in later):
                raise InputError(
                    f"{self._path}, line {line}: a quote takes in the next rows. Close it."
                )
