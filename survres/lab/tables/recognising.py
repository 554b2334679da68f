"""Signs that a table is not what it would be taken for, and the options that would read it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survres.lab.tables.fates import codes_in
from survres.lab.tables.films import combined, labels
from survres.lab.tables.frames import stated_fates
from survres.lab.tables.layout import UnsureError
from survres.lab.tables.lives import family, is_age
from survres.lab.tables.names import HINTS_AT_A_START, HINTS_AT_THE_CYCLE
from survres.lab.tables.table import Table
from survres.lab.tables.trackmate import check_trackmate
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask
from survres.sheets.conditions import NO, meets
from survres.sheets.headings import key

_NEARLY_ALL = 0.95  # so that a few bad rows do not hide a pattern
_LEAST_FRAMES = 3  # rows for each id, on average
_UNNAMED_IDS = 3  # leading columns that are tried as ids, where no name says which it is
_SAME_STEP = 0.05  # the relative difference between two steps, which rounding may cause
#: An order between two columns is no accident if chance would break it in so many rows.
_NO_ACCIDENT = 7
_SAMPLE = 5000  # rows, in which the other columns are compared with the durations


def recognised(table: Table, where: Sequence[str]) -> Table:
    """The table, with what is certain about its layout filled in. What is not is asked.

    Only the rows that may meet `where` can be misread, so the others show no sign.
    """
    check_trackmate(table)
    layout = table.layout
    if table.sheet.is_bare:
        return _challenge(table)
    if layout.track and not (layout.is_by_frame or layout.duration or layout.birth or layout.end):
        time, is_repeated = table.guess("time"), len(table.need("track").texts) < len(table)
        if time is not None and is_repeated:
            table = replace(table, layout=replace(layout, time=table.need("time").name))
    _check_coded_fates(table)
    rows = np.flatnonzero(meets(where, table.sheet) != NO)
    if len(rows) and not table.layout.is_by_frame:
        used = table.take(rows) if len(rows) < len(table) else table
        _check_frames(used)
        _check_entry(used)
        if not table.layout.is_on_clock:
            _check_clock(used)
            _check_looks(used)
            _check_starts(used)
    return table


def _challenge(table: Table) -> Table:
    label, first, last, parent = (table.sheet.column(index) for index in range(4))
    is_ordered = np.all(table.numbers(first) <= table.numbers(last))
    if len(label.texts) < len(table) or not is_ordered or {*parent.texts} - {"0", *label.texts}:
        raise InputError(
            f"{table.name} has four numbers a line and no header, but is no track file of the Cell "
            "Tracking Challenge. There each line has a new label, a first frame, a last frame that "
            "is not earlier, and a parent's label or 0. Correct the file, or give it a header."
        )
    table.notes.append("It is a track file of the Cell Tracking Challenge, with times in frames.")
    return replace(table, layout=replace(table.layout, birth=first.name, end=last.name))


def _check_coded_fates(table: Table) -> None:
    """A column whose heading explains its codes."""
    fate = table.guess("fate")
    for name in [fate.name] if fate else table.free_headings:
        codes = codes_in(name)
        if codes and not (fate and table.layout.fate_codes):
            raise UnsureError(
                f"In {table.name}, {name!r} seems to hold the fates, as codes. If so, say that "
                "with --fate and --fate-codes.",
                {"fate": name, "fate_codes": table.layout.fate_codes or codes},
            )


def _numbers(table: Table, column: Column) -> Floats:
    """A column's numbers for a comparison, which neither fails nor adds a note."""
    try:
        return replace(table, notes=[], warnings=[]).numbers(column)
    except InputError:  # an unclear decimal mark, which is refused only where the column is used
        return np.full(len(table), np.nan)


def _check_frames(table: Table) -> None:
    """Rows that are the frames of tracks."""
    track, fate = table.guess("track"), table.guess("fate")
    leading = [n for n, name in enumerate(table.free_headings[:_UNNAMED_IDS]) if name]
    clocks = dict.fromkeys(filter(None, map(table.guess, ("time", "duration", "end"))))
    is_open = np.zeros(len(table), bool)
    if fate is not None:
        is_open = np.isin(stated_fates(table, fate)[0], ("", "censored"))
    for ids in [track] if track else [table.sheet.column(index) for index in leading]:
        if len(ids.texts) * _LEAST_FRAMES > len(table):
            continue
        places = [x.codes for x in labels(table, "film", "dose", "treatment")]
        for time in (column for column in clocks if column is not ids and ids is not fate):
            owners = ids.codes, combined(len(table), ids.codes, *places)
            times = _numbers(table, time)
            if any(_are_frames(x, times, is_open, ids is track) for x in owners):
                parent = table.guess("parent")
                raise UnsureError(
                    f"{table.name} seems to have a row for each frame: {ids.name!r} repeats while "
                    f"{time.name!r} goes on. If so, say that with --track and --time. If each row "
                    f"is a cell of its own, add --ignore {ids.name!r}.",
                    {"track": ids.name, "time": time.name, "parent": parent and parent.name},
                )


def _are_frames(owners: Indices, times: Floats, is_open: Mask, is_named: bool) -> bool:
    """Whether each owner's rows follow one another, evenly or with no event before the last."""
    order = np.lexsort((times, owners))
    goes_on = (np.diff(owners[order]) == 0) & np.isfinite(np.diff(times[order]))
    steps = np.diff(times[order])[goes_on]
    if len(steps) < len(times) * (1 - 1 / _LEAST_FRAMES) or not (steps > 0).any():
        return False
    step = np.median(steps[steps > 0])
    is_even = np.abs(steps - step) <= _SAME_STEP * step
    waits = np.mean(is_open[order][:-1][goes_on]) >= _NEARLY_ALL
    if not is_named:
        return bool(waits and is_even.mean() > 1 / 2)
    # Tracks of several films that share their ids have each time more than once.
    is_regular = np.mean(is_even[steps > 0]) >= _NEARLY_ALL
    is_regular &= is_even.sum() >= _LEAST_FRAMES * (owners.max() + 1)
    return bool(is_even.mean() > 4 / 5 or (waits and (is_regular or np.mean(steps > 0) > 4 / 5)))


def _check_entry(table: Table) -> None:
    """A column whose name says that cells came into view late."""
    entry = table.guess("entry")
    if entry is not None and not table.layout.entry and (_numbers(table, entry) > 0).any():
        raise _late_entry(table, entry)


def _late_entry(table: Table, entry: Column) -> UnsureError:
    return UnsureError(
        f"In {table.name}, {entry.name!r} seems to be the age at which a cell came into view. "
        "Cells that ended before that are missing, so the fit must allow for it with --entry. If "
        f"the column means something else, add --ignore {entry.name!r}.",
        {"entry": entry.name},
    )


def _check_clock(table: Table) -> None:
    """Times on the film's clock, with no column that is named as an age."""
    duration, birth, end = map(table.guess, ("duration", "birth", "end"))
    if table.layout.duration or (duration and is_age(duration)) or not (end := end or duration):
        return
    times = _numbers(table, end)
    if birth is not None:
        births = _numbers(table, birth)
        if duration is None or ((births > 0).any() and _share_before(births, times) >= _NEARLY_ALL):
            raise _on_clock(table, birth, end)
    elif (tree := family(table)[0]) is not None and tree.is_linked.sum() >= 2 * _NO_ACCIDENT:
        mothers = times[tree.mothers[tree.is_linked]]
        if _share_before(mothers, times[tree.is_linked]) >= _NEARLY_ALL:
            raise _on_clock(table, None, end)


def _on_clock(table: Table, birth: Column | None, end: Column) -> UnsureError:
    reading: dict[str, Any] = {"birth": birth and birth.name, "end": end.name, "duration": None}
    if daughters := table.every("daughter"):
        reading["daughter"] = [column.name for column in daughters]
    since = (
        f"{birth.name!r} stands beside it" if birth else "it is later in daughters than in mothers"
    )
    otherwise = f"add --ignore {birth.name!r}" if birth else "name it with --duration"
    return UnsureError(
        f"In {table.name}, {end.name!r} seems to be a time on the film's clock and not an age, "
        f"since {since}. If so, say that with {'--birth and ' * bool(birth)}--end, and add "
        f"--drug-start if the drug came during the film. If it is an age, {otherwise}.",
        reading,
    )


def _share_before(starts: Floats, ends: Floats) -> float:
    both = np.isfinite(starts) & np.isfinite(ends)
    return float(np.mean(starts[both] <= ends[both])) if both.any() else 0.0


def _check_looks(table: Table) -> None:
    """A column that says when a cell was last seen before its event."""
    before, duration, fate = map(table.guess, ("last_seen", "duration", "fate"))
    if before is None or duration is None or fate is None:
        return
    fates = stated_fates(table, fate)[0]
    starts = _numbers(table, before)
    # The first look may come sooner than the others, so an event before it shows no width.
    widths = (_numbers(table, duration) - starts)[
        np.isin(fates, ("divided", "died")) & (starts != 0)
    ]
    if not len(widths) or np.mean(widths == 0) > 1 / 2 or np.mean(widths < 0) > 1 - _NEARLY_ALL:
        return  # it is the end itself, or a time on the film's clock
    width = float(np.median(widths))
    if not np.mean(np.abs(widths - width) <= _SAME_STEP * width) >= _NEARLY_ALL:
        raise InputError(
            f"In {table.name}, each event seems to have fallen between {before.name!r} and "
            f"{duration.name!r}, but these are not always the same time apart, as --frame needs. "
            f"Give the middle of each span as its duration, and add --ignore {before.name!r}. If "
            "that column is the age at which a cell came into view, name it with --entry."
        )
    frame = (table.layout.frame or 0.0) / (table.layout.frame_time or 1.0)
    if abs(frame - width) > _SAME_STEP * width:
        raise _between_frames(table, before, duration, width)


def _check_starts(table: Table) -> None:
    """Any other column that is below the duration in every row, and not by chance."""
    if (duration := table.guess("duration")) is None:
        return
    sample = table.take(np.arange(0, len(table), max(1, len(table) // _SAMPLE)))
    ages = _numbers(sample, sample.column(duration.name))
    known = {"", duration.name, *(column.name for column in table.every("last_seen"))}
    for index, name in enumerate(table.free_headings):
        if name in known or HINTS_AT_THE_CYCLE.search(key(name)):
            continue
        column = sample.sheet.passing_column(index)
        starts = _numbers(sample, column)
        if not _always_before(starts, ages):
            continue
        widths = (ages - starts)[ages > starts]
        width = float(np.median(widths)) if len(widths) else 0.0
        is_hinted = bool(HINTS_AT_A_START.search(key(name)))
        if not width or np.mean(np.abs(widths - width) <= _SAME_STEP * width) > 1 / 2:
            if width and is_hinted and table.layout.frame is None:
                raise _between_frames(table, column, duration, width)
        elif is_hinted and not table.layout.entry:
            is_clock = not is_age(duration) or re.search("birth|born", key(name))
            raise _on_clock(table, column, duration) if is_clock else _late_entry(table, column)
        elif not table.layout.entry:
            table.warnings.append(
                f"{name!r} is never above {duration.name!r}. If cells came into view at "
                "that age, add --entry. If they were born at that time, give --birth and --end."
            )


def _always_before(starts: Floats, ages: Floats) -> bool:
    both = np.isfinite(starts) & np.isfinite(ages)
    starts, ages = starts[both], ages[both]
    by_chance = np.searchsorted(np.sort(ages), starts).sum() / max(len(ages), 1)
    return bool(
        by_chance * (1 - _NEARLY_ALL) >= np.sum(starts > ages) and by_chance >= _NO_ACCIDENT
    )


def _between_frames(table: Table, before: Column, duration: Column, width: float) -> UnsureError:
    frame = float(f"{width * (table.layout.frame_time or 1):.6g}")
    return UnsureError(
        f"In {table.name}, {before.name!r} is {width:g} before {duration.name!r}, so each event "
        "seems to have fallen between two looks. If so, say that with --frame. If the ages are "
        f"exact, add --ignore {before.name!r}.",
        {"duration": duration.name, "frame": frame},
    )
