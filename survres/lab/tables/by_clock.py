"""Lives from times on a film's clock: births and ends, or the frames of tracks."""

import re
from dataclasses import replace

import numpy as np

from survres.lab.tables.by_age import lives_of_aged_frames
from survres.lab.tables.cells import Cells, Fault, with_widths
from survres.lab.tables.exposure import drug_times, on_clock
from survres.lab.tables.founders import find_founders
from survres.lab.tables.grids import are_framed, with_framed_births
from survres.lab.tables.lives import (
    Lives,
    between_looks,
    check_frame,
    counts_frames,
    ends_and_widths,
    entry_ages,
    family,
    is_age,
    scale_of,
    unit_of,
)
from survres.lab.tables.outcomes import all_fates, fate_flags, stated_fates
from survres.lab.tables.repairs import repaired
from survres.lab.tables.table import Table, no_number
from survres.lab.tables.tracks import Tracks, are_censored
from survres.lab.tables.trees import lineages_of, plain_ids, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column
from survres.sheets.headings import key


def _end_column(table: Table) -> tuple[Column, bool]:
    """The column that says when a life ended, and whether it counts from the birth."""
    layout, duration, end = table.layout, table.guess("duration"), table.guess("end")
    if duration and not layout.end and (layout.duration or is_age(duration) or end is None):
        return table.need("duration"), bool(layout.duration) or is_age(duration)
    return table.need("end"), False


def lives_on_clock(table: Table) -> Lives:
    """From a birth and an end in each row. Without births, a life starts at its mother's end."""
    (tree, films, ids), (end, is_duration) = family(table), _end_column(table)
    from_mothers = not table.places("birth") and ids is not None and not is_duration
    birth = end if from_mothers else table.need("birth")
    table.check_units(birth, end)
    fates, unknown = all_fates(table) if ids is None else stated_fates(table)
    first, last = table.numbers(birth), ends_and_widths(table, end, fates)[0]
    is_unread = np.where(birth.blanks(), 0.0, first)  # an empty birth marks a founder
    faults = [no_number(end, last, "end"), no_number(birth, is_unread, "birth")]
    if from_mothers and tree is not None:
        first = np.where(tree.is_linked, last[np.where(tree.is_linked, tree.mothers, 0)], np.nan)
    last = first + last if is_duration else last
    for daughters in table.every("daughter"):  # even of daughters that have no row
        named = without_zero(plain_ids(table, daughters), ids)
        fates[(fates == "") & ~named.blanks()] = "divided"
    faults += [*unknown, backwards := _ends_first(first, last)]
    if backwards.cells.mean() > 1 / 2:  # the columns are swapped, and the tree would seem wrong
        row = int(backwards.cells.argmax())
        raise InputError(f"{table.sheet.place(row)}: {backwards.describe(row)}")
    # Both the first and the last frame belong to a life, where the tree does not show otherwise.
    is_span = bool(re.search("first.*frame|frame.*first", key(birth.name))) and not is_duration
    steps = np.full(len(table), float(is_span or counts_frames(table, birth)))
    tracks = Tracks(table, first, last, fates, tree, films.films, ids, steps, is_span, faults)
    if not tracks.step and are_framed(last, float(tracks.gaps[0])):
        tracks = replace(tracks, steps=tracks.gaps)
    starts = "the mothers' ends" if from_mothers else repr(birth.name)
    table.notes.insert(0, f"Read {len(table)} cells: lives from {starts} to {end.name!r}.")
    lives = _from_tracks(tracks, end, birth)
    is_read = ~(lives.faults[0].cells | lives.faults[1].cells)  # or else it is no founder
    founders = [x._replace(cells=x.cells & is_read) for x in lives.founders]
    return replace(lives, founders=founders, unborn=lives.unborn & is_read)


def _ends_first(first: Floats, last: Floats) -> Fault:
    return Fault(
        last < first,
        lambda n: (
            f"the life ends at {last[n]:g}, before its birth at {first[n]:g}. If that is its "
            "length, name the column with --duration. If the clock passed 24 h, give the days too."
        ),
    )


def lives_of_frames(tracks: Tracks, time: Column, rows: int) -> Lives:
    """From tracks that were made of so many rows."""
    table = tracks.table
    is_flagged = any(flag.fate == "divided" for flag in fate_flags(table))
    if tracks.tree is None and not table.places("fate") and not is_flagged:
        raise InputError(
            f"{table.name} does not say which tracks divided. Name the column of each track's "
            "mother with --parent, or that of its fate with --fate."
        )
    table.notes.insert(
        0, f"Read {rows} rows as {len(table)} tracks, with times from {time.name!r}."
    )
    if is_age(time):
        return lives_of_aged_frames(tracks, time)
    return _from_tracks(tracks, time, None)


def _from_tracks(tracks: Tracks, time: Column, birth: Column | None) -> Lives:
    layout = tracks.table.layout
    scale = scale_of(tracks.table, time, tracks.step or float(tracks.gaps[0]))
    tracks = repaired(tracks, scale)
    table, fates = tracks.table, tracks.inferred_fates(has_clock=True)
    births, gaps, steps = tracks.first * scale, tracks.gaps * scale, tracks.steps * scale
    unborn, starts = np.isnan(births), np.nan_to_num(births)  # such a founder counts from time 0
    lengths = np.where(unborn, tracks.last + tracks.gaps, tracks.lengths)
    if gaps.any():
        table.notes.append(
            f"A life lasts from its first time to its last, and {np.median(gaps):g} more, which is "
            "the time from a mother's last frame to her daughters' first."
        )
    entries, faults = entry_ages(table, time)
    cells = Cells(lengths * scale, fates, entries * scale, lineages=lineages_of(table, tracks.tree))
    drug = drug_times(layout.drug_start, layout.drug_end)
    time = table.column(time.name)  # with one row for each of these tracks
    if layout.last_seen and (widths := ends_and_widths(table, time, fates)[1]) is not None:
        cells, fault = between_looks(table, on_clock(cells, starts, drug), widths * scale)
        faults.append(fault)
    elif steps.any() and layout.frame != 0 and (gaps.any() or layout.frame is None):
        check_frame(layout.frame, float(np.median(steps)))
        table.notes.append(
            f"Births and events are each known to within a frame of {np.median(steps):g}."
        )
        # An event came after the cell's last frame, but a censored cell was seen only until that.
        is_open = are_censored(table, fates)
        cells = on_clock(replace(cells, ages=cells.ages - gaps * is_open), starts, drug)
        cells = with_framed_births(with_widths(cells, steps))
    else:
        cells = on_clock(cells, starts - gaps / 2, drug)
    founders = find_founders(table, tracks.tree, tracks.films, tracks.first, birth, entries > 0)
    unit = unit_of(table, time)
    return Lives(table, cells, unit, founders, unborn, tracks.faults + faults, births, tracks.tree)
