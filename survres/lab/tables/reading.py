"""From a file and the user's options to cells, or to the options that are still needed."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from survres.lab.tables.by_age import lives_by_age
from survres.lab.tables.by_clock import lives_of_frames, lives_on_clock
from survres.lab.tables.cells import Cells
from survres.lab.tables.frames import read_frames
from survres.lab.tables.layout import Layout, UnsureError
from survres.lab.tables.lives import Lives
from survres.lab.tables.pooling import treatment_columns
from survres.lab.tables.recognising import recognised
from survres.lab.tables.selection import Selection, select_cells
from survres.lab.tables.table import Table, open_table
from survres.lab.tables.trackmate import read_spots, time_column
from survres.model.errors import InputError
from survres.sheets.conditions import parse
from survres.sheets.files import MAX_BYTES, SAVE_LESS


@dataclass(frozen=True)
class Reading:
    """The cells to fit, the unit of their ages in words, and how they were read."""

    cells: Cells
    unit: str
    founders: int
    notes: list[str]
    warnings: list[str]


def read_cells(path: Path, layout: Layout, selection: Selection) -> Reading:
    """Read a table. An UnsureError holds every option that a reading of it needs."""
    files = filter(os.path.isfile, (path, layout.edges)) if layout.edges else ()
    if sum(map(os.path.getsize, files)) > MAX_BYTES:  # both are held at once
        raise InputError(
            f"{path} and {layout.edges} are together larger than the limit of "
            f"{MAX_BYTES // 10**6:,} MB. {SAVE_LESS}"
        )
    table = open_table(path, layout)
    try:
        return _read(table, selection)
    except UnsureError as error:
        raise _with_later_questions(error, table, selection) from None


def _read(table: Table, selection: Selection) -> Reading:
    table = recognised(table, selection.where)
    steady = [parse(text, table.sheet)[0].name for text in selection.conditions]
    treatments = [column.name for column in treatment_columns(table)]
    pooled = {table.column(name).name for name in selection.pool}
    lives = _lives(table, steady + [name for name in treatments if name not in pooled])
    cells, founders = select_cells(lives, selection)
    notes = list(dict.fromkeys([*table.notes[:1], *table.sheet.notes, *table.notes[1:]]))
    return Reading(cells, lives.unit, founders, notes, list(dict.fromkeys(table.warnings)))


def _lives(table: Table, steady: Sequence[str]) -> Lives:
    """The columns in `steady` must hold for whole lives."""
    layout = table.layout
    if layout.edges is not None:
        tracks = read_spots(table, layout.edges, steady)
        return lives_of_frames(tracks, time_column(table), len(table))
    if layout.is_by_frame:
        return lives_of_frames(read_frames(table, steady), table.need("time"), len(table))
    return lives_on_clock(table) if layout.is_on_clock else lives_by_age(table)


def _with_later_questions(error: UnsureError, table: Table, selection: Selection) -> UnsureError:
    """Try the only reading that was proposed, so that the user is asked everything at once."""
    if len(error.readings) > 1:
        return error
    changes: Mapping[str, Any] = error.readings[0]
    own = {name: value for name, value in changes.items() if name != "where"}
    selection = replace(selection, where=[*selection.where, *changes.get("where", ())])
    try:
        table = Table(table.sheet, replace(table.layout, **own))
        _read(table, selection)
    except UnsureError as later:
        later = _with_later_questions(later, table, selection)
        return UnsureError(f"{error}\n{later}", *({**changes, **x} for x in later.readings))
    except InputError:  # it is reported when the user has confirmed the reading
        pass
    return error
