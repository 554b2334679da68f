"""A lab's table, and the column that has each role in it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.layout import Layout
from survres.lab.tables.names import USUAL
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Sheet
from survres.sheets.headings import Wanted, listing, time_unit
from survres.sheets.reading import only_column, read_sheet
from survres.sheets.times import column_times

#: Far more than a lab tracks, and few enough to be fitted in 4 GB of memory.
MAX_CELLS = 1_000_000
MAX_FRAMED_CELLS = 250_000  # With --frame, a cell takes several times as much.
_BY_AGE, _ON_CLOCK, _BY_FRAME = ("duration", "fate"), ("birth", "end"), ("track", "time")
_TRACKMATE = [("source", "target"), ("summary",)]
#: The Cell Tracking Challenge's track file has these four numbers on each line, and no header.
_CHALLENGE = ("label", "first_frame", "last_frame", "parent")


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet and what the user says of it. Reading it adds to `notes` and `warnings`."""

    sheet: Sheet
    layout: Layout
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

    def every(self, role: str) -> list[Column]:
        """The columns that the user has named for a role, or else those with its usual names."""
        if given := getattr(self.layout, role, None):
            return list(map(self.column, [given] if isinstance(given, str) else given))
        found = self._sought.matches(self.free_headings, role)
        return [self.sheet.column(index) for index in found]

    def guess(self, role: str) -> Column | None:
        """The first column for a role."""
        return next(iter(self.every(role)), None)

    def find(self, role: str) -> Column | None:
        """The only column for a role, if there is one."""
        if len(self.every(role)) > 1:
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

    def numbers(self, column: Column) -> Floats:
        """Each row's number, with clock times in hours. What is neither is NaN."""
        return column.by_row(column_times(self.sheet, column, self.notes).values)

    def check_units(self, *columns: Column | None) -> None:
        """Refuse times that are used together, but are said to be in different units."""
        sheet, units = self.sheet, {}
        for column in filter(None, columns):
            said = time_unit(sheet.units[sheet.headings.index(column.name)])
            if unit := said or time_unit(column.name):
                units[unit] = column.name
        if len(units) > 1:
            each = " and ".join(f"{name!r} is in {unit}" for unit, name in units.items())
            raise InputError(f"In {self.name}, {each}. Give all times in one unit.")


def check_cell_count(table: Table, count: int) -> None:
    """Refuse a table that describes more cells than can be fitted."""
    most, when = (MAX_FRAMED_CELLS, " with --frame") if table.layout.frame else (MAX_CELLS, "")
    if count > most:
        raise InputError(
            f"{table.name} has {count:,} cells, and the limit{when} is {most:,}. Save only those "
            "that you need. If a row is one frame of a track, say so with --track and --time."
        )


def no_number(column: Column, numbers: Floats, role: str) -> Fault:
    """The rows that lack a number."""
    return Fault(np.isnan(numbers), lambda n: f"the {role} {column[n][:40]!r} is not a number.")


def _named(layout: Layout) -> dict[str, str]:
    given = {role: getattr(layout, role, None) for role in USUAL}
    return {role: name for role, name in given.items() if isinstance(name, str)}


def _wanted(layout: Layout) -> Wanted:
    given = _named(layout)
    first = _BY_FRAME if layout.is_by_frame else _ON_CLOCK if layout.is_on_clock else _BY_AGE
    usual = [first, _BY_AGE, _ON_CLOCK, _BY_FRAME, *_TRACKMATE, *[()] * (len(given) > 1)]
    layouts = dict.fromkeys(tuple(dict.fromkeys([*given, *roles])) for roles in usual)
    return Wanted(USUAL, given, "cell", "--{}".format, list(layouts), _CHALLENGE)


def open_table(path: Path, layout: Layout) -> Table:
    """Read a table. Its header is the first row that names the columns of a known layout."""
    sheet = read_sheet(path, _wanted(layout), layout.sheet, layout.encoding)
    return Table(replace(sheet, decimal=layout.decimal), layout)
