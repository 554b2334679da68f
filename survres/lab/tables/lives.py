"""One life for each cell of a table, and what every layout needs to make those."""

import re
from dataclasses import dataclass

import numpy as np

from survres.lab.tables.cells import Cells, Fault, with_widths
from survres.lab.tables.fates import Fates
from survres.lab.tables.films import Films, combined, find_films, labels
from survres.lab.tables.founders import Founders
from survres.lab.tables.names import AGES
from survres.lab.tables.table import Table, check_cell_count, no_number
from survres.lab.tables.trees import Tree, plain_ids, read_tree, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Mask
from survres.sheets.headings import key

_ROUNDING = 1e-9  # of the difference between two floats
_SAME_FRAME = 0.02  # the relative difference between two ways to say how long a frame is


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
        births: Their times of birth, if the table has a clock.
        tree: Their mothers, if it names those.
    """

    table: Table
    cells: Cells
    unit: str
    founders: list[Founders]
    unborn: Mask
    faults: list[Fault]
    births: Floats | None = None
    tree: Tree | None = None


def is_age(column: Column) -> bool:
    """Whether a column's name says that it counts from a cell's birth."""
    return any(re.fullmatch(pattern, key(column.name)) for pattern in AGES)


def counts_frames(table: Table, column: Column) -> bool:
    """Whether a column's name says that it counts frames, and its numbers are whole."""
    if not re.search("frame|slice|image", key(column.name)):
        return False
    numbers = table.numbers(column)
    return bool(np.all(np.isnan(numbers) | (numbers == np.rint(numbers))))


def family(table: Table) -> tuple[Tree | None, Films, Column | None]:
    """The tree, the films and the ids of a table with one row a cell, as far as it tells them."""
    check_cell_count(table, len(table))
    places = combined(len(table), *(column.codes for column in labels(table, "film")))
    if not (table.places("parent") or table.places("daughter")):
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


def ends_and_widths(table: Table, end: Column, fates: Fates) -> tuple[Floats, Floats | None]:
    """When each life ended, and with `--last-seen` how long before that its event may have been.

    A censored cell's interval may have no upper end, and a first one no lower end.
    """
    upper = table.numbers(end)
    if table.layout.last_seen is None:
        return upper, None
    table.check_units(end, column := table.need("last_seen"))
    table.notes.append(f"Each event fell between {column.name!r} and {end.name!r}.")
    lower = table.numbers(column)
    has_no_end = end.blanks() | end.by_row([key(x) in ("inf", "infinity") for x in end.texts])
    upper = np.where((fates == "censored") & has_no_end, lower, upper)
    has_no_start = column.blanks() | column.by_row([key(x) == "inf" for x in column.texts])
    return upper, np.where(fates == "censored", 0.0, np.where(has_no_start, np.inf, upper - lower))


def between_looks(table: Table, cells: Cells, widths: Floats) -> tuple[Cells, Fault]:
    """The cells with an interval for each event, and the rows in which that is none."""
    fault = Fault(
        ~(widths >= 0) & np.isfinite(cells.ages),
        lambda n: f"{table.layout.last_seen} must be a number that is not after the life's end.",
    )
    widths = np.nan_to_num(np.clip(widths, 0, cells.ages))
    happened = cells.fates != "censored"
    usual = float(np.median(widths[happened])) if happened.any() else 0.0
    check_frame(table.layout.frame, usual)
    is_usual = ~happened | np.isclose(widths, usual, rtol=_ROUNDING, atol=0)
    return with_widths(cells, np.where(is_usual, usual, widths)), fault


def check_frame(frame: float | None, step: float) -> None:
    """Refuse a `--frame` that is not the table's own."""
    if frame and abs(frame - step) > _SAME_FRAME * step:
        raise InputError(
            f"--frame is {frame:g}, but the table's looks or frames are {step:g} apart. Remove it. "
            f"To say how long a frame lasts in your unit of time, use --frame-time {frame:g}."
        )


def unit_of(table: Table, column: Column) -> str:
    """The unit of the ages that come from a column, in words."""
    if table.layout.frame_time:
        return "the unit of --frame-time"
    words = {"h": "hours", "min": "minutes", "s": "seconds", "days": "days"}
    unit = words.get(table.unit(column) or "")
    return unit or f"the unit of {column.name[:40]}"


def scale_of(table: Table, times: Column, step: float = 0.0) -> float:
    """What a column's times are multiplied by. `step` is the time between frames, if it shows."""
    if (frame_time := table.layout.frame_time) is None:
        return 1.0
    if re.search("frame|slice|image", key(times.name)):
        return frame_time
    if not step and (unit := table.unit(times)):
        raise InputError(
            f"{times.name} is in {unit} already, and not in frames. Remove --frame-time."
        )
    return frame_time / (step or 1.0)
