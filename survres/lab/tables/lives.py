"""One life for each cell of a table, and what every layout needs to make those."""

import re
from dataclasses import dataclass

import numpy as np

from survres.lab.tables.cells import Cells, Fault
from survres.lab.tables.fates import Fates, unknown_fate
from survres.lab.tables.films import Films, combined, find_films, labels
from survres.lab.tables.founders import Founders
from survres.lab.tables.frames import CODES_OPTION
from survres.lab.tables.names import AGES
from survres.lab.tables.table import Table, check_cell_count, no_number
from survres.lab.tables.trees import Tree, plain_ids, read_tree, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Mask
from survres.sheets.headings import key, time_unit


@dataclass(frozen=True, eq=False)
class Lives:
    """A cell for each row of `table`, whether or not it can be fitted.

    Attributes:
        table: One row for each cell.
        cells: Their ages and fates, which mean nothing where a cell has a fault.
        unit: What the ages are measured in, in words.
        founders: The cells that seem to have been born before they were seen.
        unborn: Those for which the table gives no birth at all.
        faults: Rows that cannot be used.
    """

    table: Table
    cells: Cells
    unit: str
    founders: list[Founders]
    unborn: Mask
    faults: list[Fault]


def is_age(column: Column) -> bool:
    """Whether a column's name says that it counts from a cell's birth."""
    return any(re.fullmatch(pattern, key(column.name)) for pattern in AGES)


def family(table: Table) -> tuple[Tree | None, Films, Column | None]:
    """The tree, the films and the ids of a table with one row a cell, as far as it tells them."""
    check_cell_count(table, len(table))
    places = combined(len(table), *(column.codes for column in labels(table, "film")))
    if not (table.every("parent") or table.every("daughter")):
        return None, Films(places, places), None
    ids = (track := table.guess("track")) and plain_ids(table, track)
    if not ids or (films := find_films(table, ids.codes)) is None:
        ids, films = None, Films(places, places)  # which still tells founders and sisters
    parents = (parent := table.guess("parent")) and without_zero(plain_ids(table, parent), ids)
    return read_tree(table, ids, films, parents), films, ids


def entry_ages(table: Table, beside: Column) -> tuple[Floats, list[Fault]]:
    """The ages of entry, which are in the unit of the column `beside` them, and their faults."""
    if table.layout.entry is None:
        return np.zeros(len(table)), []
    table.check_units(beside, column := table.need("entry"))
    table.notes.append(f"Each cell counts from the age in {column.name!r} on.")
    return (entries := table.numbers(column)), [no_number(column, entries, "entry age")]


def no_fate(column: Column, fates: Fates) -> Fault:
    """The rows that state no fate, where no tree can give one."""
    return Fault(fates == "", lambda n: unknown_fate(column[n], CODES_OPTION))


def unit_of(table: Table, column: Column) -> str:
    """The unit of the ages that come from a column, in words."""
    if table.layout.frame_time:
        return "the unit of --frame-time"
    return "hours" if ":" in column[len(table) - 1] else f"the unit of {column.name[:40]}"


def scale_of(table: Table, times: Column, step: float = 0.0) -> float:
    """What a column's times are multiplied by. `step` is the time between frames, if it shows."""
    if (frame_time := table.layout.frame_time) is None:
        return 1.0
    if re.search("frame|slice", key(times.name)):
        return frame_time
    if not step and (unit := time_unit(times.name)):
        raise InputError(
            f"{times.name} is in {unit} already, and not in frames. Remove --frame-time."
        )
    return frame_time / (step or 1.0)
