"""A table by its columns, each of which is unpacked only if it is asked for."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain, compress, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.sheets.headings import listing, named

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: It joins the fields of a column into one text, and is refused in a file.
JOINT = "\0"
#: It stands for a workbook's formula that has no value, and is refused once its column is read.
UNCOMPUTED = "=uncomputed formula"
_TOP_ROWS = 200  # enough to meet a decimal, and quick for every column of a wide file
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-"}


def is_missing(text: str) -> bool:
    """Whether a field says that it has no value."""
    return text.casefold() in _MISSING


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct texts in the order of their first rows, and which one each row has."""

    name: str
    texts: list[str]
    codes: Indices

    @classmethod
    def of(cls, name: str, fields: Iterable[str]) -> "Column":
        """The column of these fields, trimmed."""
        numbers: dict[str, int] = defaultdict(count().__next__)  # a new text gets the next one
        codes = np.fromiter(map(numbers.__getitem__, map(str.strip, fields)), np.intp)
        return cls(name, list(numbers), codes)

    def __getitem__(self, row: int | np.integer) -> str:
        return self.texts[self.codes[row]]

    def by_row(self, values: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        """From a value for each text to a value for each row."""
        return np.asarray(values)[self.codes]

    def first_row(self, text: str) -> int:
        """The first row that has one of the texts."""
        return int(np.argmax(self.codes == self.texts.index(text)))

    def distinct(self, rows: Mask) -> list[str]:
        """The texts of some rows."""
        return [self.texts[code] for code in np.unique(self.codes[rows])]

    def blanks(self) -> Mask:
        """The rows that have no value."""
        return self.by_row([is_missing(text) for text in self.texts])


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows under a header.

    Attributes:
        name: The file's path, for messages.
        headings: Each column's name.
        units: What a row of units says of each column, or "".
        lines: Each row's line in the file.
        delimiter: What separates the fields, or "" for a workbook.
        notes: What was assumed or skipped in reading it.
        is_bare: Whether the file has no header, so that the headings were supplied.
        decimal: The decimal mark, if the user has said which it is.
        decimal_option: The word with which the user says so.
    """

    name: str
    headings: list[str]
    units: list[str]
    lines: Indices
    delimiter: str
    notes: tuple[str, ...]
    is_bare: bool
    _packed: list[list[bytes]]  # for each column, its fields in joined runs of UTF-8
    decimal: str | None = None
    decimal_option: str = "--decimal"
    _taken: Indices | None = None
    _unpacked: dict[int, Column] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, headings: Sequence[str], columns: Sequence[Sequence[str]]) -> "Sheet":
        """The sheet of columns of text, whose numbers have decimal points. Lines count from 1.

        >>> Sheet.of("spots", ["id", "frame"], [["7", "8"], ["0", "1"]]).column(1).texts
        ['0', '1']
        """
        lines = np.arange(1, len(columns[0]) + 1)
        packed = [[JOINT.join(column).encode()] if len(lines) else [] for column in columns]
        return cls(name, list(headings), [""] * len(headings), lines, "", (), False, packed, ".")

    def __len__(self) -> int:
        return len(self.lines)

    def index(self, name: str) -> int:
        """The place of a column, whatever its letter case and spacing."""
        found = named(self.headings, name)
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        if not found:
            near = get_close_matches(name, self.headings, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {listing(self.headings)}."
            raise InputError(f"{self.name} has no column {name!r}. {hint}")
        return found[0]

    def column(self, index: int) -> Column:
        """One column, which is the same object each time."""
        if index not in self._unpacked:
            self._unpacked[index] = self.passing_column(index)
        return self._unpacked[index]

    def passing_column(self, index: int) -> Column:
        """`column` for a loop over them all. Kept, they would take ten times the file's size."""
        if index in self._unpacked:
            return self._unpacked[index]
        fields: Iterable[str] = chain.from_iterable(
            run.decode().split(JOINT) for run in self._packed[index]
        )
        if self._taken is not None:
            is_taken = np.bincount(self._taken) > 0
            taken = list(compress(fields, is_taken.tobytes()))
            fields = map(taken.__getitem__, (np.cumsum(is_taken)[self._taken] - 1).tolist())
        column = Column.of(self.headings[index], fields)
        if not self.delimiter and UNCOMPUTED in column.texts:
            raise InputError(
                f"{self.place(column.first_row(UNCOMPUTED))}: the column {column.name!r} holds a "
                "formula that has not been computed. Open the workbook in a spreadsheet program, "
                "let it calculate, and save it."
            )
        return column

    def first_fields(self) -> set[str]:
        """The texts near the top of every column, which show how the file writes its numbers."""
        runs = (run for column in self._packed for run in column[:1])
        return {x.strip() for run in runs for x in run.decode().split(JOINT, _TOP_ROWS)[:_TOP_ROWS]}

    def take(self, rows: Indices) -> "Sheet":
        """The sheet of some rows, in the order given."""
        taken = rows if self._taken is None else self._taken[rows]
        return replace(self, lines=self.lines[rows], _taken=taken, _unpacked={})

    def place(self, row: int | np.integer) -> str:
        """Where a row is, for a message."""
        return f"{self.name}, line {self.lines[row]}"
