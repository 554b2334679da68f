"""A lab's table, and the column that has each role in it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.layout import Layout
from survres.lab.tables.names import HINTS_AT_A_MEASUREMENT, USUAL
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Sheet
from survres.sheets.decimals import MARKS
from survres.sheets.headings import Wanted, key, listing
from survres.sheets.reading import NoHeaderError, only_column, read_sheet
from survres.sheets.times import Times, column_times, stated_unit

#: Far more than a lab tracks, and few enough to be fitted in 4 GB of memory.
MAX_CELLS = 1_000_000
#: A column with more values is a measurement or a name, and does not sort the cells into groups.
FEW_VALUES = 12
_MOST_WORDS = 400  # The same for a column of words, such as the wells of a large plate.
_FIRST_ROWS = 1000  # which show most measurements, so that those need not be unpacked whole
_BY_AGE, _ON_CLOCK, _BY_FRAME = ("duration", "fate"), ("birth", "end"), ("track", "time")
_IN_PART = [("edge_end",), ("summary",), ("duration",), ("time",)]
#: The Cell Tracking Challenge's track file has these numbers on each line, and no header. Some
#: trackers add a fifth.
_CHALLENGE = ("label", "first_frame", "last_frame", "parent", "column 5")


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet and what the user says of it. Reading it adds to `notes` and `warnings`.

    `edges` holds the links between its spots, if its own file has those too.
    """

    sheet: Sheet
    layout: Layout
    edges: Sheet | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.sheet)

    @property
    def name(self) -> str:
        return self.sheet.name

    def take(self, rows: Indices) -> "Table":
        """The table of some rows, which shares this one's notes."""
        return replace(self, sheet=self.sheet.take(rows))

    def read_as(self, **options: object) -> "Table":
        """The table, as if the user had given these options too."""
        return replace(self, layout=replace(self.layout, **options))  # type: ignore[arg-type]

    def column(self, name: str) -> Column:
        """The column of a name."""
        return self.sheet.column(self.sheet.index(name))

    @cached_property
    def free_headings(self) -> list[str]:
        """The headings, with "" for the columns that the user has given a role or has ignored."""
        layout = self.layout
        names = [*_named(layout).values(), *layout.daughter, *layout.film, *layout.ignore]
        taken = set(map(self.sheet.index, names))
        return ["" if n in taken else name for n, name in enumerate(self.sheet.headings)]

    @cached_property
    def _sought(self) -> Wanted:
        return _wanted(self.layout)

    def places(self, role: str) -> list[int]:
        """The columns that the user has named for a role, or else those with its usual names."""
        if given := getattr(self.layout, role, None):
            return list(map(self.sheet.index, [given] if isinstance(given, str) else given))
        return self._sought.matches(self.free_headings, role)

    def every(self, role: str) -> list[Column]:
        """The columns at those `places`."""
        return list(map(self.sheet.column, self.places(role)))

    def guess(self, role: str) -> Column | None:
        """The first column for a role."""
        return next(map(self.sheet.column, self.places(role)), None)

    def find(self, role: str) -> Column | None:
        """The only column for a role, if there is one."""
        if len(self.places(role)) > 1:
            only_column(replace(self.sheet, headings=self.free_headings), self._sought, role)
        return self.guess(role)

    def need(self, role: str) -> Column:
        """The only column for a role."""
        if (column := self.find(role)) is None:
            raise InputError(
                f"{self.name} has no {role} column: it has {listing(self.sheet.headings)}. "
                f"Name it with --{role}."
            )
        return column

    def others(self, *roles: str) -> list[int]:
        """The places of the columns that have no role from the user, and none of these by name."""
        taken = {place for role in roles for place in self.places(role)}
        return [n for n, name in enumerate(self.free_headings) if name and n not in taken]

    def with_few_values(self, places: list[int]) -> Iterator[Column]:
        """Those of some columns that can sort the cells into groups, and are no measurements."""
        top = self.sheet.take(np.arange(min(len(self), _FIRST_ROWS)))
        for place in places:
            if HINTS_AT_A_MEASUREMENT.search(key(self.sheet.headings[place])):
                continue
            if _has_few_values(top.passing_column(place)):
                column = self.sheet.passing_column(place)
                yield from [column] * _has_few_values(column)

    @cached_property
    def _times(self) -> dict[Column, Times]:
        return {}

    def _read_times(self, column: Column) -> Times:
        if column not in self._times:
            # A clock that has started again at 0 shows by itself, in lives that end before birth.
            clocks = self.every("birth") + self.every("end") if self.layout.is_on_clock else []
            check_days = column.name not in {clock.name for clock in clocks}
            self._times[column] = column_times(
                self.sheet, column, self.notes, check_days=check_days
            )
        return self._times[column]

    def numbers(self, column: Column) -> Floats:
        """Each row's number or time. What is neither is NaN."""
        return column.by_row(self._read_times(column).values)

    def glance(self, column: Column) -> Floats:
        """`numbers` for a column that may not be used, which neither fails nor adds a note."""
        with suppress(InputError):
            return column.by_row(column_times(self.sheet, column, [], check_days=False).values)
        return np.full(len(self), np.nan)

    def unit(self, column: Column) -> str | None:
        """The unit of a column's `numbers`, if its values or its heading tell it."""
        return self._read_times(column).unit or stated_unit(self.sheet, column)

    def check_units(self, *columns: Column) -> None:
        """Refuse times that are used together, but are in different units."""
        units = {unit: column.name for column in columns if (unit := self.unit(column))}
        if len(units) > 1:
            each = " and ".join(f"{name!r} is in {unit}" for unit, name in units.items())
            raise InputError(f"In {self.name}, {each}. Give all times in one unit.")


def _has_few_values(column: Column) -> bool:
    if len(column.texts) > _MOST_WORDS:
        return False
    has_words = 2 * sum(text[:1].isalpha() for text in column.texts) > len(column.texts)
    return has_words or len(column.texts) <= FEW_VALUES


def check_cell_count(table: Table, count: float) -> None:
    """Refuse a table that describes more cells than can be fitted."""
    if count > MAX_CELLS:
        raise InputError(
            f"{table.name} has {count:,.0f} cells, and the limit is {MAX_CELLS:,}. Save only those "
            "that you need. If a row is one frame of a track, say so with --track and --time."
        )


def no_number(column: Column, numbers: Floats, role: str) -> Fault:
    """The rows that lack a number."""

    def reason(row: int) -> str:
        text = f"the {role} {column[row][:40]!r} is not a number."
        if column[row].startswith((">", "≥")) or column[row].endswith("+"):
            text += " Keep such a cell: give the number alone, and the fate censored."
        return text

    return Fault(np.isnan(numbers), reason)


def _named(layout: Layout) -> dict[str, str]:
    given = {role: getattr(layout, role, None) for role in USUAL}
    return {role: name for role, name in given.items() if isinstance(name, str)}


def _wanted(layout: Layout, bare_width: int = 4) -> Wanted:
    given = _named(layout)
    first = _BY_FRAME if layout.is_by_frame else _ON_CLOCK if layout.is_on_clock else _BY_AGE
    usual = [first, _BY_AGE, _ON_CLOCK, _BY_FRAME, *[()] * (len(given) > 1), *_IN_PART]
    layouts = dict.fromkeys(tuple(dict.fromkeys([*given, *roles])) for roles in usual)
    return Wanted(USUAL, given, "cell", _option, list(layouts), _CHALLENGE[:bare_width])


def _option(role: str) -> str:
    return f"--{role.replace('_', '-')}"


def open_table(path: Path, layout: Layout) -> Table:
    """Read a table. Its header is the first row that names the columns of a known layout."""
    try:
        sheet = read_sheet(path, _wanted(layout), layout.sheet, layout.encoding)
    except NoHeaderError:
        sheet = read_sheet(path, _wanted(layout, len(_CHALLENGE)), layout.sheet, layout.encoding)
    return Table(replace(sheet, decimal=MARKS.get(layout.decimal or "")), layout)
