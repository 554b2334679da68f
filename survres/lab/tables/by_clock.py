"""Lives from times on a film's clock: births and ends, or the frames of tracks."""

import re
from dataclasses import replace

import numpy as np

from survres.lab.tables.by_age import lives_of_aged_frames
from survres.lab.tables.cells import Cells, Fault
from survres.lab.tables.exposure import are_framed, drug_times, on_clock
from survres.lab.tables.founders import Founders, founders_on_clock
from survres.lab.tables.frames import stated_fates
from survres.lab.tables.lives import Lives, entry_ages, family, is_age, no_fate, scale_of, unit_of
from survres.lab.tables.table import Table, no_number
from survres.lab.tables.tracks import STOPPED, Tracks
from survres.lab.tables.trees import lineages_of, plain_ids, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column
from survres.sheets.headings import key

_SAME_FRAME = 0.02  # the relative difference between two ways to say how long a frame is


def _end_column(table: Table) -> tuple[Column, bool]:
    """The column that says when a life ended, and whether it counts from the birth."""
    layout, duration, end = table.layout, table.guess("duration"), table.guess("end")
    if duration and not layout.end and (layout.duration or is_age(duration) or end is None):
        return table.need("duration"), bool(layout.duration) or is_age(duration)
    return table.need("end"), False


def lives_on_clock(table: Table) -> Lives:
    """From a birth and an end in each row. Without births, a life starts at its mother's end."""
    (tree, films, ids), (end, is_duration) = family(table), _end_column(table)
    from_mothers = not table.every("birth") and ids is not None and not is_duration
    birth, fate = end if from_mothers else table.need("birth"), table.find("fate")
    table.check_units(birth, end)
    first, last = table.numbers(birth), table.numbers(end)
    faults, unborn = [no_number(end, last, "end"), no_number(birth, first, "birth")], birth.blanks()
    if from_mothers and tree is not None:
        unborn = ~tree.is_linked
        first = np.where(unborn, np.nan, last[np.where(unborn, 0, tree.mothers)])
    last = first + last if is_duration else last
    fates, unknown = stated_fates(table, fate)
    if ids is None:
        unknown = [no_fate(table.need("fate"), fates)]
    for daughters in table.every("daughter"):  # even of daughters that have no row
        named = without_zero(plain_ids(table, daughters), ids)
        fates[(fates == "") & ~named.blanks()] = "divided"
    faults += [*unknown, _ends_first(first, last)]
    # Both the first and the last frame belong to a life, where the tree does not show otherwise.
    is_span = re.search("first.*frame|frame.*first", key(birth.name)) and not is_duration
    tracks = Tracks(table, first, last, fates, tree, films.films, ids, float(bool(is_span)), faults)
    starts = "the mothers' ends" if from_mothers else repr(birth.name)
    table.notes.insert(0, f"Read {len(table)} rows: lives from {starts} to {end.name!r}.")
    tracks = _checked(tracks)
    lives = _from_tracks(tracks, end, founders_on_clock(tracks, birth))
    unborn = unborn if tracks.table is table else np.isnan(tracks.first)
    has_end = np.isfinite(tracks.last) | is_duration  # a row without one is no founder, but a fault
    founders = [x._replace(cells=x.cells & has_end) for x in lives.founders]
    return replace(lives, founders=founders, unborn=unborn & has_end)


def _ends_first(first: Floats, last: Floats) -> Fault:
    return Fault(
        last < first,
        lambda n: (
            f"the life ends at {last[n]:g}, before its birth at {first[n]:g}. If that is its "
            "length, name the column with --duration."
        ),
    )


def lives_of_frames(tracks: Tracks, time: Column, rows: int) -> Lives:
    """From tracks that were made of so many rows."""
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
        return lives_of_aged_frames(tracks, time)
    tracks = _checked(tracks)
    return _from_tracks(tracks, time, founders_on_clock(tracks, None))


def _checked(tracks: Tracks) -> Tracks:
    table = tracks.table
    if tracks.tree is not None and tracks.tree.lineages() is None:
        raise InputError(f"In {table.name}, a cell descends from itself. Check its parents' ids.")
    if (tree := tracks.tree) is not None and (tracks.fates == "").any():
        absent = np.flatnonzero(tree.has_mother & ~tree.is_linked)
        if len(absent) > tree.is_linked.sum():
            raise InputError(
                f"{table.sheet.place(absent[0])}: the mother is no track of the table, like those "
                f"of most tracks, so no fates follow from the tree. --parent must give her id as "
                "--track spells it."
            )
    # The Challenge's own measures count a division only where there are several daughters.
    if (table.layout.one_daughter or ("same" if table.sheet.is_bare else "divided")) == "same":
        tracks = tracks.joined()
    if tracks.ids is not None:
        tracks.report_oddities()
    return tracks


def _from_tracks(tracks: Tracks, time: Column, founders: list[Founders]) -> Lives:
    table, layout, step = tracks.table, tracks.table.layout, tracks.step or tracks.gap()
    scale, fates = scale_of(table, time, step), tracks.inferred_fates(has_clock=True)
    gap, frame = tracks.gap() * scale, layout.frame or 0.0
    if gap:
        table.notes.append(
            f"A life lasts from its first time to its last, and {gap:g} more, which is the time "
            "from a mother's last frame to her daughters' first."
        )
        _check_frame(frame, step * scale)
    births, ages = tracks.first * scale, (tracks.last * scale - tracks.first * scale) + gap
    if frame:  # an event is recorded in the first frame that shows it
        ages = ages - gap * (np.where(fates == STOPPED, layout.ends_are or "", fates) == "censored")
    else:
        births = births - gap / 2
    entries, faults = entry_ages(table, time)
    cells = Cells(
        ages, fates, entries * scale, lineages=lineages_of(table, tracks.tree), frame=frame
    )
    if framed := bool(frame and (gap or layout.is_by_frame or are_framed(births, frame))):
        table.notes.append(f"Births too fell within {frame:g} before their recorded times.")
    cells = on_clock(cells, births, drug_times(layout.drug_start, layout.drug_end), framed)
    unborn = np.zeros(len(table), bool)
    return Lives(table, cells, unit_of(table, time), founders, unborn, tracks.faults + faults)


def _check_frame(frame: float, step: float) -> None:
    if frame and abs(frame - step) > _SAME_FRAME * step:
        raise InputError(
            f"--frame is {frame:g}, but the frames are {step:g} apart. To say how long a frame "
            f"lasts in your unit of time, use --frame-time {frame:g}."
        )
