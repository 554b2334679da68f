"""From a table in any layout to one life for each cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from survres.lab.tables.cells import Cells, Fault
from survres.lab.tables.exposure import are_framed, drug_times, on_clock
from survres.lab.tables.fates import Fates, unknown_fate
from survres.lab.tables.films import Films, combined, find_films, labels
from survres.lab.tables.founders import Founders, founders_by_age, founders_on_clock
from survres.lab.tables.frames import CODES_OPTION, read_frames, stated_fates
from survres.lab.tables.names import AGES
from survres.lab.tables.table import Table, blanks, no_number
from survres.lab.tables.trackmate import read_spots, time_column
from survres.lab.tables.tracks import STOPPED, Tracks
from survres.lab.tables.trees import Tree, lineages_of, plain_ids, read_tree, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.specs.columns import Column, Mask
from survres.specs.headings import key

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
    """

    table: Table
    cells: Cells
    unit: str
    founders: list[Founders]
    unborn: Mask
    faults: list[Fault]


def read_lives(table: Table, steady: Sequence[str]) -> Lives:
    """The lives in a table. The columns in `steady` must hold for whole lives."""
    layout = table.layout
    if layout.edges is not None:
        return _from_frames(read_spots(table, layout.edges, steady), time_column(table), len(table))
    if layout.is_by_frame:
        return _from_frames(read_frames(table, steady), table.need("time"), len(table))
    return _from_clock(table) if layout.is_on_clock else _from_ages(table)


def is_age(column: Column) -> bool:
    """Whether a column's name says that it counts from a cell's birth."""
    return any(re.fullmatch(pattern, key(column.name)) for pattern in AGES)


def family(table: Table) -> tuple[Tree | None, Films, Column | None]:
    """The tree, the films and the ids of a table with one row a cell, as far as it tells them."""
    places = combined(len(table), *(column.codes for column in labels(table, "film")))
    if not (table.every("parent") or table.every("daughter")):
        return None, Films(places, places), None
    ids = (track := table.guess("track")) and plain_ids(track)
    if not ids or (films := find_films(table, ids.codes)) is None:
        ids, films = None, Films(places, places)  # which still tells founders and sisters
    parents = (parent := table.guess("parent")) and without_zero(plain_ids(parent), ids)
    return read_tree(table, ids, films, parents), films, ids


def _entries(table: Table, beside: Column) -> tuple[Floats, list[Fault]]:
    if table.layout.entry is None:
        return np.zeros(len(table)), []
    table.check_units(beside, column := table.need("entry"))
    table.notes.append(f"Each cell counts from the age in {column.name!r} on.")
    return (entries := table.numbers(column)), [no_number(column, entries, "entry age")]


def _no_fate(column: Column, fates: Fates) -> Fault:
    return Fault(fates == "", lambda n: unknown_fate(column[n], CODES_OPTION))


def _unit(table: Table, column: Column) -> str:
    if table.layout.frame_time:
        return "the unit of --frame-time"
    return "hours" if ":" in column[len(table) - 1] else f"the unit of {column.name[:40]}"


def _from_ages(table: Table) -> Lives:
    layout, duration, fate = table.layout, table.need("duration"), table.need("fate")
    table.notes.insert(
        0, f"Read {len(table)} rows: ages from {duration.name!r}, fates from {fate.name!r}."
    )
    ages, (fates, _), scale = table.numbers(duration), stated_fates(table, fate), layout.frame_time
    if layout.frame and (last_seen := table.guess("last_seen")):
        ages = np.where((fates == "censored") & blanks(duration), table.numbers(last_seen), ages)
    entries, faults = _entries(table, duration)
    faults = [no_number(duration, ages, "duration"), _no_fate(fate, fates), *faults]
    tree = family(table)[0]
    cells = Cells(
        ages * (scale or 1),
        fates,
        entries * (scale or 1),
        lineages=lineages_of(table, tree),
        frame=layout.frame or 0.0,
    )
    founders = founders_by_age(table, cells, tree)
    return Lives(table, cells, _unit(table, duration), founders, np.zeros(len(table), bool), faults)


def _end_column(table: Table) -> tuple[Column, bool]:
    """The column that says when a life ended, and whether it counts from the birth."""
    layout, duration, end = table.layout, table.guess("duration"), table.guess("end")
    if duration and not layout.end and (layout.duration or is_age(duration) or end is None):
        return table.need("duration"), bool(layout.duration) or is_age(duration)
    return table.need("end"), False


def _from_clock(table: Table) -> Lives:
    (tree, films, ids), (end, is_duration) = family(table), _end_column(table)
    from_mothers = not table.every("birth") and ids is not None and not is_duration
    birth, fate = end if from_mothers else table.need("birth"), table.find("fate")
    table.check_units(birth, end)
    first, last = table.numbers(birth), table.numbers(end)
    faults, unborn = [no_number(end, last, "end"), no_number(birth, first, "birth")], blanks(birth)
    if from_mothers and tree is not None:
        unborn = ~tree.is_linked
        first = np.where(unborn, np.nan, last[np.where(unborn, 0, tree.mothers)])
    last = first + last if is_duration else last
    fates, unknown = stated_fates(table, fate)
    if ids is None:
        unknown = [_no_fate(table.need("fate"), fates)]
    faults += [*unknown, _ends_first(first, last)]
    # Both the first and the last frame belong to a life, where the tree does not show otherwise.
    is_span = re.search("first.*frame|frame.*first", key(birth.name)) and not is_duration
    tracks = Tracks(table, first, last, fates, tree, films.films, ids, float(bool(is_span)), faults)
    starts = "the mothers' ends" if from_mothers else repr(birth.name)
    table.notes.insert(0, f"Read {len(table)} rows: lives from {starts} to {end.name!r}.")
    tracks = _checked(tracks)
    lives = _from_tracks(tracks, end, 1.0, founders_on_clock(tracks, birth))
    return replace(lives, unborn=unborn if tracks.table is table else np.isnan(tracks.first))


def _ends_first(first: Floats, last: Floats) -> Fault:
    return Fault(
        last < first,
        lambda n: (
            f"the life ends at {last[n]:g}, before its birth at {first[n]:g}. If that is its "
            "length, name the column with --duration."
        ),
    )


def _from_frames(tracks: Tracks, time: Column, rows: int) -> Lives:
    table = tracks.table
    if tracks.tree is None and not table.every("fate"):
        raise InputError(
            f"{table.name} does not say which tracks divided. Name the column of each track's "
            "mother with --parent, or that of its fate with --fate."
        )
    table.notes.insert(
        0, f"Read {rows} rows as {len(table)} tracks, with times from {time.name!r}."
    )
    if is_age(time):
        return _from_aged_frames(tracks, time)
    tracks = _checked(tracks)
    one_frame = 1.0 if re.search("frame|slice", key(time.name)) else tracks.step
    return _from_tracks(tracks, time, one_frame, founders_on_clock(tracks, None))


def _from_aged_frames(tracks: Tracks, age: Column) -> Lives:
    """Tracks whose rows give the cell's age, and so need no clock."""
    table, layout = tracks.table, tracks.table.layout
    if layout.drug_start is not None or layout.drug_end is not None:
        raise InputError(f"{age.name} is an age. For the drug's times, give the clock with --time.")
    scale = layout.frame_time / tracks.step if layout.frame_time else 1.0
    is_late = tracks.first > 1.5 * tracks.step  # the first frame of a life has the age 0 or 1 step
    cells = Cells(
        tracks.last * scale,
        tracks.inferred_fates(has_clock=False),
        np.where(is_late, tracks.first, 0.0) * scale,
        lineages=lineages_of(table, tracks.tree),
        frame=layout.frame or 0.0,
    )
    table.notes.append(f"A life lasts until the {age.name} of its last row.")
    founders, unborn = founders_by_age(table, cells, tracks.tree), np.zeros(len(table), bool)
    return Lives(table, cells, _unit(table, age), founders, unborn, tracks.faults)


def _checked(tracks: Tracks) -> Tracks:
    table = tracks.table
    if tracks.tree is not None and tracks.tree.lineages() is None:
        raise InputError(f"In {table.name}, a cell descends from itself. Check its parents' ids.")
    # The Challenge's own measures count a division only where there are several daughters.
    if (table.layout.one_daughter or ("same" if table.sheet.is_bare else "divided")) == "same":
        tracks = tracks.joined()
    if tracks.ids is not None:
        tracks.report_oddities()
    return tracks


def _from_tracks(tracks: Tracks, time: Column, one_frame: float, founders: list[Founders]) -> Lives:
    """`one_frame` is a frame's length in the table's own unit."""
    table, layout = tracks.table, tracks.table.layout
    scale = layout.frame_time / one_frame if layout.frame_time else 1.0
    fates, gap, frame = (
        tracks.inferred_fates(has_clock=True),
        tracks.gap() * scale,
        layout.frame or 0.0,
    )
    if gap:
        table.notes.append(
            f"A life lasts from its first time to its last, and {gap:g} more, which is the time "
            "from a mother's last frame to her daughters' first."
        )
        _check_frame(frame, (tracks.step or tracks.gap()) * scale)
    births, ages = tracks.first * scale, (tracks.last * scale - tracks.first * scale) + gap
    if frame:  # an event is recorded in the first frame that shows it
        ages = ages - gap * (np.where(fates == STOPPED, layout.ends_are or "", fates) == "censored")
    else:
        births = births - gap / 2
    entries, faults = _entries(table, time)
    cells = Cells(
        ages, fates, entries * scale, lineages=lineages_of(table, tracks.tree), frame=frame
    )
    if framed := bool(frame and (gap or layout.is_by_frame or are_framed(births, frame))):
        table.notes.append(f"Births too fell within {frame:g} before their recorded times.")
    cells = on_clock(cells, births, drug_times(layout.drug_start, layout.drug_end), framed)
    unborn = np.zeros(len(table), bool)
    return Lives(table, cells, _unit(table, time), founders, unborn, tracks.faults + faults)


def _check_frame(frame: float, step: float) -> None:
    if frame and abs(frame - step) > _SAME_FRAME * step:
        raise InputError(
            f"--frame is {frame:g}, but the frames are {step:g} apart. To say how long a frame "
            f"lasts in your unit of time, use --frame-time {frame:g}."
        )
