"""From a file and the user's options to cells, or to the options that are still needed."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from survres.lab.tables.by_age import lives_by_age
from survres.lab.tables.by_clock import lives_of_frames, lives_on_clock
from survres.lab.tables.cells import Cells, check_events
from survres.lab.tables.layout import Layout, changed
from survres.lab.tables.lives import Lives
from survres.lab.tables.pooling import treatment_columns
from survres.lab.tables.recognising import recognised
from survres.lab.tables.repeats import one_row_a_cell
from survres.lab.tables.selection import Selection, select_cells
from survres.lab.tables.spots import read_tracks
from survres.lab.tables.table import Table, open_table
from survres.lab.tables.trackmate import is_xml, open_xml
from survres.lab.tables.trees import NO_MOTHER
from survres.model.errors import InputError
from survres.sheets.columns import Indices
from survres.sheets.conditions import parse
from survres.sheets.errors import UnsureError
from survres.sheets.files import MAX_BYTES, SAVE_LESS

_MOST_COMMANDS = 6  # that one refusal proposes

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Reading:
    """The cells to fit, the unit of their ages in words, and how they were read.

    Attributes:
        founders: The number of those that are left out.
        table: One row for each cell.
        mothers: A number that sisters share, and NO_MOTHER for a cell whose mother is unknown.
    """

    cells: Cells
    unit: str
    founders: int
    notes: list[str]
    warnings: list[str]
    table: Table
    mothers: Indices


def read_cells(path: Path, layout: Layout, selection: Selection) -> Reading:
    """Read a table. An UnsureError holds every option that a reading of it needs."""
    files = filter(os.path.isfile, (path, layout.edges)) if layout.edges else ()
    if sum(map(os.path.getsize, files)) > MAX_BYTES:  # both are held at once
        raise InputError(
            f"{path} and {layout.edges} are together larger than the limit of "
            f"{MAX_BYTES // 10**6:,} MB. {SAVE_LESS}"
        )
    opened: dict[tuple[str | None, str | None], Table] = {}

    def read(options: Options) -> Reading:
        layout, selection = split_options(options)
        if (same := (layout.sheet, layout.decimal)) not in opened:
            opened.clear()  # so that only one large table is held
            opened[same] = open_xml(path, layout) if is_xml(path) else open_table(path, layout)
        return _read(Table(opened[same].sheet, layout, opened[same].edges), selection)

    options = vars(layout) | vars(selection)
    try:
        return read(options)
    except UnsureError as error:
        raise _with_later_questions(error, lambda x: read(changed(options, x))) from None


def split_options(options: Options) -> tuple[Layout, Selection]:
    """Those of the options of `survres fit` that say how to read its table."""
    layout, selection = (
        {x.name: options[x.name] for x in fields(kind) if options.get(x.name) is not None}
        for kind in (Layout, Selection)
    )
    return Layout(**layout), Selection(**selection)


def _read(table: Table, selection: Selection) -> Reading:
    table = recognised(table, selection.where)
    steady = [parse(text, table.sheet)[0].name for text in selection.conditions]
    steady += [table.column(name).name for name in selection.by]
    treatments = [column.name for column in treatment_columns(table)]
    pooled = {table.column(name).name for name in selection.pool}
    lives = _lives(table, steady + [name for name in treatments if name not in pooled])
    cells, rows, founders = select_cells(lives, selection)
    notes = list(dict.fromkeys([*table.notes[:1], *table.sheet.notes, *table.notes[1:]]))
    warnings = list(dict.fromkeys(table.warnings))
    mothers = np.full(len(rows), NO_MOTHER) if lives.tree is None else lives.tree.mothers[rows]
    return Reading(cells, lives.unit, founders, notes, warnings, lives.table.take(rows), mothers)


def _lives(table: Table, steady: Sequence[str]) -> Lives:
    """The columns in `steady` must hold for whole lives."""
    if table.layout.is_by_frame:
        return lives_of_frames(*read_tracks(table, steady), len(table))
    table = one_row_a_cell(table)
    return lives_on_clock(table) if table.layout.is_on_clock else lives_by_age(table)


def _with_later_questions(error: UnsureError, read: Callable[[Options], Reading]) -> InputError:
    """Try the proposed readings, so that the user is asked everything at once.

    Only those that read the table are kept. If none does, the error says what else is wrong.
    """
    questions, obstacles = [str(error)], list[str]()

    def completed(readings: Sequence[Options], before: Options) -> Iterator[Options]:
        for changes in (changed(before, reading) for reading in readings):
            try:
                check_events(read(changes).cells)
            except UnsureError as later:
                if later.readings != readings:
                    questions.append(str(later))
                    yield from completed(later.readings, changes)
            except InputError as obstacle:
                obstacles.append(str(obstacle))
            else:
                yield changes

    found = list(islice(completed(error.readings, {}), _MOST_COMMANDS))
    text = "\n".join(dict.fromkeys(questions))
    return UnsureError(text, *found) if found else InputError("\n".join([text, *obstacles[:1]]))
