"""A table of cultures with one row for each value, whether it was saved so or as a wide plate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from survres.lab.tables.layout import Layout
from survres.lab.tables.names import OF_CULTURES
from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets import conditions
from survres.sheets.columns import Column, Indices, Sheet
from survres.sheets.decimals import MARKS
from survres.sheets.headings import Wanted, key, listing, named
from survres.sheets.reading import NoHeaderError, read_sheet
from survres.specs.data_tables import Cultures

#: An imager's 1,536 wells at 300 times, and few enough for a likelihood that takes milliseconds.
MAX_VALUES = 500_000
_MAX_BYTES = 100_000_000
_WELL = re.compile(r"(?:well_?)?([a-z]{1,2})_?0*(\d{1,2})")


@dataclass(frozen=True)
class Long:
    """Sheets of equal length, side by side. A wide table's values are a sheet of their own."""

    sheets: tuple[Sheet, ...]

    def __len__(self) -> int:
        return len(self.sheets[0])

    @property
    def name(self) -> str:
        return " with ".join(dict.fromkeys(sheet.name for sheet in self.sheets))

    @property
    def headings(self) -> list[str]:
        return [name for sheet in self.sheets for name in sheet.headings if name]

    def take(self, rows: Indices) -> "Long":
        return Long(tuple(sheet.take(rows) for sheet in self.sheets))

    def has(self, name: str) -> bool:
        """Whether any sheet has such a column."""
        return bool(key(name) and named(self.headings, name))

    def find(self, name: str) -> tuple[Sheet, Column]:
        """The column of a name, with its sheet."""
        owners = [sheet for sheet in self.sheets if named(sheet.headings, name)]
        if len(owners) > 1:
            raise InputError(f"{self.name} both have a column {name!r}. Rename one.")
        if not owners:  # which says so, and what was perhaps meant
            replace(self.sheets[0], name=self.name, headings=self.headings).index(name)
        return owners[0], owners[0].column(owners[0].index(name))

    def condition(self, text: str) -> tuple[Floats, Sheet, Column]:
        """Whether each row meets a condition, and the column that it is about."""
        sheet, column = self.find(conditions.heading_of(text, self.headings))
        return conditions.meets([text], sheet), sheet, column

    def tables(self) -> list[Table]:
        """The sheets, for the checks that films have too."""
        return [Table(sheet, Layout()) for sheet in self.sheets]


def _option(role: str) -> str:
    return f"`{role}:`"


def _read(path: Path, entry: Cultures, wanted: Wanted, sheet: str | None) -> Sheet:
    found = read_sheet(path, wanted, sheet, entry.encoding, _MAX_BYTES)
    return replace(found, decimal=MARKS.get(entry.decimal or ""), decimal_option="decimal:")


def wanted_of(entry: Cultures, roles: Sequence[Sequence[str]]) -> Wanted:
    """The header of a table of cultures, which has the columns for one of some sets of `roles`."""
    usual = {**OF_CULTURES, "value": OF_CULTURES[entry.kind]}
    return Wanted(usual, {"time": entry.time, "value": entry.value}, "value", _option, roles)


def open_cultures(entry: Cultures) -> tuple[Long, list[str]]:
    """The table without the columns under `ignore`, and what was assumed in reading it."""
    long, notes = _open_long(entry) if entry.plate is None else _open_wide(entry, entry.plate)
    ignored = {long.find(name)[1].name for name in entry.ignore}
    sheets = (
        replace(x, headings=[y * (y not in ignored) for y in x.headings]) for x in long.sheets
    )
    return Long(tuple(sheets)), notes


def _open_long(entry: Cultures) -> tuple[Long, list[str]]:
    both = ("time", "value")
    layouts = [both, ("value",), ("time",)] if entry.kind != "wells" else [("value",), ("of",)]
    sheet = _read(entry.file, entry, wanted_of(entry, layouts), entry.sheet)
    _check_size(sheet.name, len(sheet))
    return Long((sheet,)), list(sheet.notes)


def _check_size(name: str, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{name} has {count:,} values, and the limit is {MAX_VALUES:,}. Save fewer times or "
            "wells."
        )


def well_name(text: str) -> str:
    """One spelling for a well.

    >>> well_name("B02"), well_name("Well b2"), well_name("trial 1")
    ('b2', 'b2', 'trial_1')
    """
    return "".join(found.groups()) if (found := _WELL.fullmatch(key(text))) else key(text)


def _open_map(entry: Cultures, path: Path) -> tuple[Sheet, Column]:
    wanted = Wanted(OF_CULTURES, {}, "well", _option, [("well",)])
    try:
        plate = _read(path, entry, wanted, None)
    except NoHeaderError:
        raise InputError(
            f"{path} has no column named well. A plate map has a row for each well: its name under "
            "`well`, and a column for each thing that differs between wells, such as the dose."
        ) from None
    wells = plate.column(wanted.matches(plate.headings, "well")[0])
    plate = plate.take(np.flatnonzero(~wells.blanks()))
    wells = plate.column(plate.index(wells.name))
    names = wells.by_row(list(map(well_name, wells.texts)))
    _, first, counts = np.unique(names, return_index=True, return_counts=True)
    for row in first[counts > 1]:
        raise InputError(f"{plate.place(row)}: the well {wells[row]} has several rows. Keep one.")
    return plate, wells


def _open_wide(entry: Cultures, path: Path) -> tuple[Long, list[str]]:
    plate, wells = _open_map(entry, path)
    rows = {well_name(wells[row]): row for row in range(len(plate))}
    # The header is the row that names a well of the map, so that a table needs no times.
    patterns = [re.sub(r"^([a-z]{1,2})(\d+)$", r"(well_?)?\1_?0*\2", re.escape(x)) for x in rows]
    wanted = wanted_of(entry, [("time", "well"), ("well",)])
    wanted = replace(wanted, usual={**wanted.usual, "well": ["|".join(patterns)]})
    try:
        wide = _read(entry.file, entry, wanted, entry.sheet)
    except NoHeaderError:
        raise InputError(
            f"No column of {entry.file} is named after a well of {path}, which has "
            f"{listing(wells.texts)}. Make the names agree, or for a table with one row for each "
            "value, remove `plate`."
        ) from None
    names = list(map(well_name, wide.headings))
    places = [n for n, name in enumerate(names) if name in rows]
    for place in (n for n in places if names.index(names[n]) != n):
        raise InputError(
            f"{wide.name} has several columns for the well {wide.headings[place]}. Keep one."
        )
    _check_size(wide.name, len(wide) * len(places))
    notes = [*wide.notes, *plate.notes]
    if extra := [
        x for x, y in zip(wide.headings, names, strict=True) if _WELL.fullmatch(y) and y not in rows
    ]:
        notes.append(f"Left out the wells {listing(extra)}, which the plate map lacks.")
    if absent := [wells[row] for name, row in rows.items() if name not in names]:
        notes.append(f"The table has no column for the wells {listing(absent)} of the plate map.")
    columns = [wide.passing_column(place) for place in places]
    fields = [text for column in columns for text in column.by_row(column.texts).tolist()]
    others = replace(wide, headings=[x * (n not in places) for n, x in enumerate(wide.headings)])
    others = others.take(np.tile(np.arange(len(wide)), len(places)))
    values = Sheet.of(wide.name, [entry.value or "value"], [fields])
    about = {x: getattr(others, x) for x in ("lines", "delimiter", "decimal", "decimal_option")}
    of_wells = plate.take(np.repeat([rows[names[place]] for place in places], len(wide)))
    return Long((replace(values, **about), others, of_wells)), notes
